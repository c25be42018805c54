"""The local phase: a small population converges."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sspcx._checks import Array
from sspcx._engine.population import Member
from sspcx._engine.records import Origin
from sspcx._strategies.adaptive import plans
from sspcx._strategies.adaptive.phases.base import Ending
from sspcx._strategies.adaptive.phases.breeding import Breeding
from sspcx._strategies.adaptive.schedule import LOCAL
from sspcx._strategies.adaptive.state import AdaptiveState
from sspcx._strategies.adaptive.stopping import has_converged

_FIRST_SPREAD = 0.45  # the share of the start range that the first population covers
_WIDTH = 0.87
_LEAD = 0.33
_SUCCESS_RATE, _BOOST_RATE = 0.23, 0.2


class Local(Breeding):
    name = LOCAL

    def __init__(self, search: AdaptiveState) -> None:
        super().__init__(search, plans.replacement_plan)
        self._boost = 0.0  # the logarithm of a factor on ω
        self._reviewed: Member | None = None  # the best member at the last review
        self._pinned: list[int] = []

    def fill(self, count: int) -> Array:
        """The first population lies close to x0 or the middle.

        Further points are asked for if workers are many or evaluations fail, and either way they
        should cover the whole range.
        """
        search, space = self.search, self.search.space
        unit = search.rng.random((count, space.dim))
        points, close = self.spread(unit), search.local_size - search.made
        if search.run == 0 and close > 0:
            start = space.region(space.middle, 1)
            centre = space.middle if space.x0 is None else space.reduce(space.x0).clip(*start)
            lower, upper = np.clip(space.region(centre, _FIRST_SPREAD), *start)
            points[:close] = lower + unit[:close] * (upper - lower)
        return points

    def aim(self) -> plans.Aim:
        width = _WIDTH * (1 + 1 / self.search.space.dim) * math.exp(self._boost)
        return plans.Aim(self.centre, width, _LEAD, self._pinned)

    def learn(self, child: Member, origin: Origin) -> Ending | None:
        if origin.is_child:
            note = self.take_lesson(child, origin)
            # Frequent successes mean that the population is too tight.
            surplus = (child.standing < (note.violation, note.value)) - _SUCCESS_RATE
            boost = self._boost + _BOOST_RATE / math.sqrt(self.search.space.dim) * surplus
            self._boost = min(max(boost, 0.0), 2.0)
        self.admit(child)
        return self._review() if len(self.lessons) >= self.review_size else None

    def _review(self) -> Ending | None:
        search = self.search
        members, now, watch = search.members, search.evaluations, search.watch
        self.teach_metric(move=members[0].x - (self._reviewed or members[0]).x)
        self._reviewed, self._pinned = members[0], self._find_pinned()
        if watch.has_stalled(members[0], now) or has_converged(members, search.space.scale):
            return Ending.SETTLED
        if watch.is_crawling(members, now) and search.schedule.can_afford_a_restart(now):
            return Ending.CUT_SHORT
        return None

    def _find_pinned(self) -> list[int]:
        """Return the coordinates in which the elite is pressed against a bound.

        Steps off such a bound cost so much that they would hide what the other coordinates gain.
        """
        space, best = self.search.space, self.search.members[0].x
        on_bound = (best == space.lower) | (best == space.upper)
        if not on_bound.any():
            return []
        return [int(i) for i in np.flatnonzero(on_bound & (self.elite() == best).all(axis=0))]

    def state(self) -> dict[str, Any]:
        own = {"boost": self._boost, "reviewed": self._reviewed, "pinned": self._pinned}
        return {**super().state(), **own}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._boost, self._reviewed = state["boost"], state["reviewed"]
        self._pinned = list(state["pinned"])
