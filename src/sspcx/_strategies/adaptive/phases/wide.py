"""The wide phase: a large population shrinks while its steps are annealed."""

from __future__ import annotations

import numpy as np

from sspcx._domain.checks import MAX_NUMBERS
from sspcx._domain.types import Array, Stored
from sspcx._engine.plans import replacement_plan
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind, Origin
from sspcx._strategies.adaptive.phases.base import Ending
from sspcx._strategies.adaptive.phases.breeding import Breeding
from sspcx._strategies.adaptive.plans import ChildSettings
from sspcx._strategies.adaptive.schedule import WIDE
from sspcx._strategies.adaptive.state import AdaptiveState
from sspcx._strategies.adaptive.stopping import has_converged

_FIRST_WIDTH, _LAST_WIDTH = 0.95, 0.6  # c in ω_η = c/√D, which falls as the paper's does
_NEAR_SHARE = 0.5  # of the newcomers in generous bounds, as the guess may be good or poor
_LARGEST = 2000  # members; below that, they grow with the length of the phase
_SIZE, _SIZE_POWER = 75, 0.7  # at a length of 1,000; a longer one has more, and more turns each


def length_for(size: float) -> float:
    """Return the length of a wide phase that begins with so many members."""
    return float(1000 * (size / _SIZE) ** (1 / _SIZE_POWER))


class Wide(Breeding):
    name = WIDE
    _first_size: Stored[int]

    def __init__(self, search: AdaptiveState) -> None:
        super().__init__(search, replacement_plan)  # the paper's, which keeps more diversity
        size = int(_SIZE * (search.schedule.length / 1000) ** _SIZE_POWER)
        size = min(size, _LARGEST, MAX_NUMBERS // 10 // search.space.dim)
        self._first_size = max(search.local_size, size)

    def begin_run(self) -> None:
        self.search.population_size = self._first_size

    def spread(self, unit: Array) -> Array:
        """If the bounds are generous, some newcomers start near the guess, and rank decides."""
        points, start = super().spread(unit), self.search.start_range
        if start.has_room:
            is_near = self.search.rng.random((len(unit), 1)) < _NEAR_SHARE
            points = np.where(is_near, start.near.lower + unit * start.near.scale, points)
        return points

    def child_settings(self) -> ChildSettings:
        width = _FIRST_WIDTH * (_LAST_WIDTH / _FIRST_WIDTH) ** self.search.progress
        width *= 1 + 0.3 / self.search.space.dim  # by tuning: few coordinates need wider steps
        return ChildSettings(self.centre, width)

    def learn(self, child: Member, origin: Origin) -> Ending | None:
        search = self.search
        if origin.kind is Kind.CHILD:
            self.keep_draw(child, origin)
        self.admit(child)
        self._anneal()
        if search.progress == 1:
            return Ending.GO_LOCAL
        if len(self.child_draws) < 2 * search.review_size:
            return None
        self.update_covariance(move=None)
        return Ending.CONVERGED if has_converged(search.members, search.space.scale) else None

    def _anneal(self) -> None:
        search, schedule = self.search, self.search.schedule
        spent = (search.evaluations - schedule.start) / schedule.length
        search.progress = spent if spent < 1 else 1.0
        extra = (self._first_size - search.local_size) * (1 - search.progress)
        while search.population_size > search.local_size + extra:
            search.population.members.pop()
            search.population_size -= 1
