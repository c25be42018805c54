"""The best run, while others look elsewhere.

It has paused and passed a check, but on a sharp ridge that proves nothing. So it goes on later,
with twice the patience each time, until it has converged or stalled.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Stored
from sspcx._engine.population import Member
from sspcx._surrogates.covariance import Covariance

_WAIT = 4  # times the patience that it gets next
_SAME = 1e-3  # of the start range: a best point that is further off is another run's


class Parking:
    _members: Stored[list[Member]]  # none, if no run is parked
    covariance: Stored[Covariance]
    is_near: Stored[bool] = False  # whether its start range was that near the guess
    patience: Stored[int] = 0  # results without a gain, once it goes on
    _since: Stored[int] = 0

    def __init__(self, space: Space) -> None:
        self._space, self._members = space, []
        self.covariance = Covariance(space.scale, space.ordered)

    def park(
        self, members: Sequence[Member], covariance: Covariance, is_near: bool, idle: int, now: int
    ) -> None:
        self._members, self.is_near, self.patience, self._since = [*members], is_near, 2 * idle, now
        self.covariance.take_shape_of(covariance)

    def is_due(self, best: Member | None, now: int, is_urgent: bool) -> bool:
        if not (self._members and best):
            return False
        is_best = (np.abs(best.x - self._members[0].x) < _SAME * self._space.scale).all()
        return bool(is_best) and (is_urgent or now - self._since >= _WAIT * self.patience)

    def clear(self) -> None:
        self._members = []

    def take(self, best: Member | None) -> list[Member]:
        """Return its members, with a `best` point that has bettered them since."""
        members, self._members = self._members, []
        return members if best is None or best in members else [best, *members[:-1]]
