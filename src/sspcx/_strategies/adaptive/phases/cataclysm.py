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

_JUMP = 0.02  # of the start range: a shorter move that gains has not left its dip
_AFTER_A_JUMP = 3  # times its patience
_IF_ONE_DIP = 0.15  # a factor on the chance of an axis
_JITTER = 0.2  # of an interval, around its middle, so that points in flight differ
_LONGEST = 10  # times its patience


class Cataclysm(Phase):
    name = CATACLYSM
    _lines: Stored[Lines | None]
    _jumps: Stored[int] = 0
    _gained_at: Stored[int] = 0  # of the latest gain that counts

    def __init__(self, search: AdaptiveState) -> None:
        super().__init__(search)
        self._lines = Lines() if search.models else None

    @property
    def _is_separable(self) -> bool:
        """Then mutation alone can finish the search: every axis counts, and every gain."""
        return self._jumps > 1

    def begin_run(self) -> None:
        super().begin_run()
        if self.search.best:
            self.search.population.add(self.search.best)

    def proposers(self, can_step: bool) -> Iterable[Proposer | None]:
        return (*super().proposers(can_step), self._mutation)

    def _mutation(self, request: Request) -> Proposal:
        """Change one coordinate: to where the model of its line says, or else at random."""
        search, best = self.search, self.search.members[0].x
        axis = self._choose_an_axis()
        x = next(filter(request.is_new, self._on_the_line(best, axis)), None)
        if x is None:
            x = mutant_along(axis, best, search.space, search.draws)
        return search.proposal(x, Kind.NEWCOMER)

    def _choose_an_axis(self) -> int:
        """One that has shown a single dip is less likely to hide a better one."""
        draws, dim = self.search.draws, self.search.space.dim
        lines = None if self._is_separable else self._lines
        while True:
            axis = int(draws.uniform() * dim)
            is_plain = lines and lines.is_one_dip(axis)
            if not is_plain or draws.uniform() < _IF_ONE_DIP:
                return axis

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
        search = self.search
        best = search.members[0] if search.members else None
        if not (best and best.is_valid and math.isfinite(best.value)):
            return
        rise = member.value - best.value if member.is_valid else math.inf
        is_jump = rise < 0 and (np.abs(member.x - best.x) > _JUMP * search.space.scale).any()
        if is_jump or (rise < 0 and self._is_separable):
            self._gained_at, self._jumps = search.evaluations, self._jumps + int(is_jump)
        if self._lines:
            self._lines.add(member.x, best.x, rise)

    def learn(self, child: Member, origin: Origin) -> Ending | None:
        search = self.search
        if child < search.members[-1]:
            search.population.swap(search.members[-1], child)
        start, patience = search.schedule.start, search.schedule.length
        end = max(
            start + patience, self._gained_at + _AFTER_A_JUMP * patience if self._jumps else 0
        )
        if search.evaluations <= min(end, start + _LONGEST * patience):
            return None
        if search.members[0].is_unasked:  # old results have converged there, and only lack a check
            return Ending.CONVERGED
        return Ending.SETTLED if search.is_examined else Ending.GO_LOCAL
