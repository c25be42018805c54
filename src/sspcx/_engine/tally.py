"""The counts of a search, which outlast its runs."""

import math
from typing import Annotated

from sspcx._domain.types import Lasting


class Tally:
    """The search keeps it, and its runs read it."""

    evaluations: Annotated[int, Lasting("evaluations")] = 0  # the search's own, which are its clock
    unasked: Annotated[int, Lasting("unasked")] = 0  # the results beside those
    # Results that only count against the budget: they lie outside the space, or were deleted.
    passed_over: Annotated[int, Lasting("passed_over")] = 0
    made: Annotated[int, Lasting("made")] = 0  # the points made so far, asked or spare

    def __init__(self, budget: int | None = None) -> None:
        self.budget = budget

    @property
    def told(self) -> int:
        return self.evaluations + self.unasked + self.passed_over

    @property
    def left(self) -> float:
        """What the budget has left. A search that has gone beyond it has no end in sight."""
        return self.budget - self.told if self.budget and self.told < self.budget else math.inf
