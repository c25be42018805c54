"""A cataclysm, or mutation run: mutants of the best point, for as long as they find better dips."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from sspcx._domain.neighbours import is_within
from sspcx._domain.types import Array, Stored
from sspcx._engine.mutation import mutant_along
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind, Origin, Proposal, Proposer, Request
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.controller import Event
from sspcx._strategies.adaptive.runs.base import AdaptiveRun, Setup
from sspcx._surrogates.lines import Lines


def is_a_jump(x: Array, before: Array, scale: Array) -> bool:
    """Say whether a better point lies so far from the last as to be in another dip."""
    return not is_within(tuning.Cataclysm.jump * scale, x, before)


class Cataclysm(AdaptiveRun):
    patience: Stored[int]  # how long it waits for a first jump
    _start: Stored[int]
    _lines: Stored[Lines | None]  # a model along each axis
    _jumps: Stored[int] = 0  # gains that have led to another dip
    _jumped_at: Stored[int] = 0
    # A move from before a jump, to be made again: its axis, position and rise.
    _retest: Stored[tuple[int, float, float] | None] = None
    _is_additive: Stored[bool | None] = None  # that rise was the same again

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._start, self._lines = self.now, Lines() if setup.allowance else None
        # 1% of the search may always be spared.
        self.patience = max(tuning.Cataclysm.patience * setup.space.dim, self.now // 100)

    def begin(self) -> None:
        if self.tally.best:
            self.population.add(self.tally.best)

    @property
    def _seems_separable(self) -> bool:
        """Whether mutation alone may finish the search, as a jump changed no other axis's line."""
        return bool(self._is_additive) or self._jumps >= tuning.Cataclysm.many_jumps

    def proposers(self, can_breed: bool) -> Iterable[Proposer | None]:
        return (self._mutation,)

    def _mutation(self, request: Request) -> Proposal:
        """Change one coordinate: to where the model of its line says, or else at random."""
        best, axis = self.members[0].x, self._draw_an_axis()
        wanted = self._on_the_line(best, axis)
        if self._retest:
            again, position, _ = self._retest
            wanted.insert(0, np.where(np.arange(len(best)) == again, position, best))
        x = next(filter(request.is_new, wanted), None)
        if x is None:
            x = mutant_along(axis, best, self.space, self.draws)
        return self.proposal(x, Kind.NEWCOMER)

    def _draw_an_axis(self) -> int:
        """Draw one, and seldom one that has shown a single dip, unless jumps have been many."""
        lines = None if self._seems_separable else self._lines
        while True:
            axis = int(self.draws.uniform() * self.space.dim)
            is_plain = lines and lines.is_one_dip(axis)
            if not is_plain or self.draws.uniform() < tuning.Cataclysm.if_one_dip:
                return axis

    def _on_the_line(self, best: Array, axis: int) -> list[Array]:
        space = self.space
        if self._lines is None or space.is_discrete[axis]:
            return []
        ends = np.array(space.region(space.middle, 1))[:, axis]
        split = 0.5 + tuning.Cataclysm.jitter * (self.draws.uniform() - 0.5)
        with np.errstate(all="ignore"):
            moves = self._lines.moves(axis, best[axis], space.scale[axis], ends, split)
        return [space.clip(best + move * (np.arange(space.dim) == axis)) for move in moves]

    def take(self, member: Member, origin: Origin) -> Event | None:
        best = self.members[0] if self.members else None
        if best and best.is_valid and math.isfinite(best.value):
            self._compare(member, best)
        return super().take(member, origin)

    def _compare(self, member: Member, best: Member) -> None:
        rise = member.value - best.value if member.is_valid else math.inf
        if self._retest and member.x[self._retest[0]] == self._retest[1]:
            self._is_additive = math.isclose(rise, self._retest[2], rel_tol=tuning.Cataclysm.same)
            self._retest = None
        if rise < 0 and is_a_jump(member.x, best.x, self.space.scale):
            self._jumped_at, self._jumps = self.now, self._jumps + 1
            if self._lines and self._is_additive is None:
                self._retest = self._lines.known_move(best.x, other_than=member.x != best.x)
        if self._lines:
            self._lines.add(member.x, best.x, rise)

    def learn(self, child: Member, origin: Origin) -> Event | None:
        if child < self.members[-1]:
            self.population.swap(self.members[-1], child)
        numbers = tuning.Cataclysm
        # Among coupled coordinates a jump calls for a local run, so the wait has to be earned.
        wait = numbers.after_many if self._seems_separable else numbers.each_jump * self._jumps
        if self._is_additive or (self._lines is None and self._jumps):
            wait = numbers.longer
        end = max(self._start + self.patience, self._jumped_at + wait * self.patience)
        if self.now <= min(end, self._start + numbers.longest * self.patience):
            return None
        # If the best is an old result, those have converged there, and only lack a check.
        return Event.CONVERGED if self.members[0].is_unasked else Event.MUTANTS_RAN_DRY
