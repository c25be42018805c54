"""What the searches for one objective share: a best point."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Annotated

from sspcx._domain.outcome import Outcome
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._engine.population import Member, as_member
from sspcx._engine.search import Search
from sspcx._engine.tally import Tally
from sspcx._probes.differences import Differences
from sspcx._probes.driver import Reading


class SingleTally(Tally):
    best: Annotated[Member | None, Lasting("best")] = None
    first_value: Annotated[float | None, Lasting("first_value")] = None  # that was feasible
    # What an older release had averaged under noise. It stands until the next result.
    estimate: Annotated[Member | None, Lasting("estimate")] = None

    def add(self, outcome: Outcome, is_unasked: bool = False) -> Member:
        """Count a result, and return it as a member."""
        self.estimate = None
        if is_unasked:
            self.unasked, self.made = self.unasked + 1, self.made + 1
        else:
            self.evaluations += 1
        member = as_member(outcome, self.unasked if is_unasked else self.evaluations, is_unasked)
        if member.value < math.inf and (self.best is None or member.standing < self.best.standing):
            self.best = member
        if self.first_value is None and self.best and self.best.is_valid:
            self.first_value = self.best.value
        return member

    @property
    def gained(self) -> float:
        """By how much the best value is below the first feasible one."""
        first = self.first_value
        return max(first - self.best.value, 0) if self.best and first is not None else 0.0


class SingleSearch(Search):
    tally: Stored[SingleTally]

    @property
    @abstractmethod
    def is_examined(self) -> bool:
        """Whether there seems to be nothing to gain beside the best point."""

    @property
    def differences(self) -> Differences | None:
        """Those of the latest convergence check, if it makes any."""
        return None

    @property
    def readings(self) -> list[tuple[int, Reading]]:
        """Those of its probes, while that check is under way."""
        return []

    def scale_at(self, x: Array) -> Array:
        """Return the lengths that probes around a point go by."""
        return self.space.scale
