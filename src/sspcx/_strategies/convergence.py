"""Has a search sampled closely around its best point? This is for those that make no probes.

That nothing better has turned up for a while means little, as the search may have been elsewhere.
The paper's procedure has no probes, and under declared noise they would show nothing.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np

from sspcx._domain.neighbours import is_within
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Lasting
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind
from sspcx._strategies.single import SingleTally

_CLOSE = 0.01  # of a coordinate's size, and at most of its start range
_LEVEL = 1e-6  # of all that the search has gained: a result that is much worse was not close


def closeness(space: Space, x: Array) -> Array:
    """Return how near to `x` is close. In a discrete coordinate, any value will do."""
    radius: Array = _CLOSE * np.minimum(space.scale, np.maximum(np.abs(x), 1))
    radius[space.is_discrete] = np.inf
    return radius


class CloseLooks:
    # The best point when the count began.
    _anchor: Annotated[Array | None, Lasting("looks_centre")] = None
    _radius: Annotated[Array, Lasting("looks_radius")] = np.empty(0)
    looks: Annotated[int, Lasting("looks")] = 0

    def __init__(self, space: Space) -> None:
        self._space = space

    @property
    def is_examined(self) -> bool:
        return self.looks >= 2 * self._space.dim

    def _begin(self, best: Member) -> None:
        self._anchor, self._radius, self.looks = best.x, closeness(self._space, best.x), 0

    def note(self, member: Member, kind: Kind, tally: SingleTally) -> None:
        """Count a result that closes in on the best point, or shows that all is level."""
        best, first = tally.best, tally.first_value
        if best is None or (member is not best and self.is_examined):
            return
        if self._anchor is None or (member is best and not self._is_near(member)):
            self._begin(best)
        elif member.standing == best.standing and member is not best:
            self.looks += 1
        elif kind is not Kind.NEWCOMER and first is not None and member is not best:
            # A radius may be far too wide for the function, so its values must be close too.
            is_level = member.value - best.value <= _LEVEL * (first - best.value)
            self.looks += is_level and self._is_near(member)

    def _is_near(self, member: Member) -> bool:
        anchor = self._anchor
        return anchor is not None and is_within(self._radius, member.x, anchor)
