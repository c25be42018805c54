"""The cataclysm: mutants of the best point, for as long as they improve on it."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from sspcx._domain.types import Array, Stored
from sspcx._engine.mutation import mutant_along
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind, Origin, Proposal, Proposer, Request
from sspcx._strategies.adaptive.phases.base import Ending, Phase
from sspcx._strategies.adaptive.schedule import CATACLYSM
from sspcx._strategies.adaptive.state import AdaptiveState
from sspcx._surrogates.lines import Lines

_PATIENCE_AFTER_A_GAIN = 3  # times as much: the coordinates have shown that they act independently
_JITTER = 0.2  # of an interval, around its middle, so that points in flight differ
_LONGEST = 10  # times its patience


class Cataclysm(Phase):
    name = CATACLYSM
    _lines: Stored[Lines | None]

    def __init__(self, search: AdaptiveState) -> None:
        super().__init__(search)
        self._lines = Lines() if search.models else None

    def begin_run(self) -> None:
        super().begin_run()
        if self.search.best:
            self.search.population.add(self.search.best)

    def proposers(self, can_step: bool) -> Iterable[Proposer | None]:
        return (*super().proposers(can_step), self._mutation)

    def _mutation(self, request: Request) -> Proposal:
        """Change one coordinate: to where the model of its line says, or else at random."""
        search, best = self.search, self.search.members[0].x
        axis = int(search.draws.uniform() * search.space.dim)
        x = next(filter(request.is_new, self._on_the_line(best, axis)), None)
        if x is None:
            x = mutant_along(axis, best, search.space, search.draws)
        return search.proposal(x, Kind.NEWCOMER)

    def _on_the_line(self, best: Array, axis: int) -> list[Array]:
        space = self.search.space
        if self._lines is None or space.is_discrete[axis]:
            return []
        ends = np.array(space.region(space.middle, 1))[:, axis]
        split = 0.5 + _JITTER * (self.search.draws.uniform() - 0.5)
        with np.errstate(all="ignore"):
            moves = self._lines.moves(axis, best[axis], space.scale[axis], ends, split)
        return [space.clip(best + move * (np.arange(space.dim) == axis)) for move in moves]

    def notice(self, member: Member) -> None:
        if self._lines and self.search.members:
            best = self.search.members[0]
            if best.is_valid and math.isfinite(best.value):
                rise = member.value - best.value if member.is_valid else math.inf
                self._lines.add(member.x, best.x, rise)

    def learn(self, child: Member, origin: Origin) -> Ending | None:
        search = self.search
        if child < search.members[-1]:
            search.population.swap(search.members[-1], child)
        start, patience = search.schedule.start, search.schedule.length
        best = search.best
        found = best.number if best and not best.is_unasked else 0
        end = found + _PATIENCE_AFTER_A_GAIN * patience if found > start else start + patience
        if search.evaluations <= min(end, start + _LONGEST * patience):
            return None
        return Ending.SETTLED if search.is_examined else Ending.GO_LOCAL
