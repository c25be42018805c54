"""The convergence check: has the search sampled closely around its best point?

That nothing better has turned up for a while means little, as the search may have been elsewhere.
"""

from __future__ import annotations

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind

_CLOSE = 0.01  # of a coordinate's size, and at most of its start range


def closeness(space: Space, x: Array) -> Array:
    """Return how near to `x` is close. In a discrete coordinate, any value will do."""
    radius: Array = _CLOSE * np.minimum(space.scale, np.maximum(np.abs(x), 1))
    radius[space.is_discrete] = np.inf
    return radius


class ConvergenceCheck:
    _anchor: Stored[Array | None] = None  # the best point when the count began
    _radius: Stored[Array] = np.empty(0)
    looks: Stored[int] = 0

    def __init__(self, space: Space) -> None:
        self._space = space

    @property
    def is_examined(self) -> bool:
        return self.looks >= 2 * self._space.dim

    def begin(self, best: Member) -> None:
        self._anchor, self._radius, self.looks = best.x, closeness(self._space, best.x), 0

    def note(self, member: Member, kind: Kind, best: Member) -> None:
        """Count a result that closes in on the best point, or shows that all is level."""
        if self._anchor is None:
            self.begin(best)
        elif self.is_examined and member is not best:
            return
        elif kind is not Kind.NEWCOMER and (np.abs(member.x - self._anchor) <= self._radius).all():
            self.looks += 1
        elif member is best:
            self.begin(best)
        elif member.standing == best.standing:
            self.looks += 1

    def probe(self, best: Array, number: int, share: float) -> Array:
        """Return a point of a compass search: each way along each axis in turn."""
        space = self._space
        i, is_down = divmod(number % (2 * space.dim), 2)
        step = share * min(self._radius[i], space.scale[i])
        return space.moved(best, i, -step if is_down else step)
