"""Two proposers that test a start range which was only guessed: many leaps at first, then fewer."""

from __future__ import annotations

from typing import final

import numpy as np

from sspcx._engine.proposals import Kind, Proposal, Request
from sspcx._engine.search import Search
from sspcx._strategies.adaptive.schedule import Schedule
from sspcx._strategies.adaptive.start_range import StartRange

_RAREST = 0.02  # a tiny coordinate may begin to matter only once the others are right
_FADES = 10  # evaluations for each tiny coordinate, after which its leaps are half as frequent
_REACH = 0.45  # the share of the bounds that leaps across them cover


@final
class Leaps:
    def __init__(self, search: Search, start: StartRange, schedule: Schedule) -> None:
        self._search, self._start, self._schedule = search, start, schedule

    def alone(self, request: Request) -> Proposal | None:
        """Move a tiny coordinate of the best member, by up to a quarter of the usual range."""
        search, doubtful, usual = self._search, self._start.doubtful, self._start.usual.scale
        space, draws = search.space, search.draws
        if not doubtful:
            return None
        age = search.told / (_FADES * len(doubtful))
        if draws.uniform() >= max(0.5 / (1 + age), _RAREST):
            return None
        i = doubtful[int(draws.uniform() * len(doubtful))]
        shortening = (space.scale[i] / usual[i]) ** (draws.uniform() ** 3)  # mostly a long way
        leap = usual[i] / 4 * shortening * (1 if draws.uniform() < 0.5 else -1)
        return search.proposal(space.moved(search.members[0].x, i, leap), Kind.LEAP)

    def across(self, request: Request) -> Proposal | None:
        """In the first run, move all its coordinates that have room beyond the near range."""
        search, start, best = self._search, self._start, self._search.members[0].x
        chance = 0.65 / (1 + search.told / (len(best) + 1))
        if self._schedule.start or not start.is_near or search.draws.uniform() >= chance:
            return None
        has_room = start.near.scale < start.whole.scale
        has_room[start.doubtful] = False
        if not has_room.any():
            return None
        lower, scale = start.around(best, _REACH / 2 * start.whole.scale)
        x = np.where(has_room, lower + scale * search.rng.random(len(best)), best)
        return search.proposal(x, Kind.LEAP)
