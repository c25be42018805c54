"""The cataclysm: mutants of the best point, for as long as they improve on it."""

from __future__ import annotations

import math

import numpy as np

from sspcx._domain.checks import Array
from sspcx._domain.stored import Stored
from sspcx._engine.mutation import one_coordinate_mutants
from sspcx._engine.population import Member
from sspcx._engine.proposals import Batch, Origin, Request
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

    def fill(self, request: Request) -> Batch:
        search, best = self.search, self.search.members[0].x
        mutants = one_coordinate_mutants(best, request.count, search.space, search.draws)
        if self._lines:
            with np.errstate(all="ignore"):
                self._aim(mutants, self._lines, request)
        return search.as_newcomers(mutants)

    def _aim(self, mutants: Array, lines: Lines, request: Request) -> None:
        """Let the model say where each mutant goes, on the axis that chance has chosen."""
        space, best, taken = self.search.space, self.search.members[0].x, set()
        for mutant in mutants:
            axis = int((mutant != best).argmax())
            if space.grid and axis in space.grid.columns:
                continue
            ends = np.array(space.region(space.middle, 1))[:, axis]
            for move in lines.moves(axis, best[axis], space.scale[axis], ends, self._split):
                x = best.copy()
                x[axis] += move
                x = space.clip(x)
                if x.tobytes() not in taken and (request.is_new is None or request.is_new(x)):
                    mutant[:] = x
                    taken.add(x.tobytes())
                    break

    def _split(self) -> float:
        return 0.5 + _JITTER * (self.search.draws.uniform() - 0.5)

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
        found = -best.tiebreak if best and not best.is_unasked else 0  # the evaluation that was it
        end = found + _PATIENCE_AFTER_A_GAIN * patience if found > start else start + patience
        if search.evaluations <= min(end, start + _LONGEST * patience):
            return None
        return Ending.SETTLED if search.convergence.is_examined else Ending.GO_LOCAL
