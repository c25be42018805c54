"""A sweep: the lines of a mutation run, all measured at once by workers that are to spare.

If the coordinates act independently, the best position on each line through any one point gives the
best point of all. That point is tried in each round, and ends the sweep if it is not as predicted.
"""

from __future__ import annotations

import math

import numpy as np

from sspcx._domain.types import Array, Stored
from sspcx._engine.population import Member
from sspcx._engine.proposals import Request
from sspcx._engine.run import Run
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.runs.cataclysm import is_a_jump
from sspcx._surrogates.lines import Lines


class Sweep:
    _base: Stored[Member | None] = None  # while it is under way
    _lines: Stored[Lines]
    _joined: Stored[Array] = np.empty(0)  # the best positions, as of the latest stage
    _idle: Stored[int] = 0  # stages since a position has jumped

    def __init__(self) -> None:
        self._lines = Lines()

    @property
    def is_under_way(self) -> bool:
        return self._base is not None

    def begin(self, base: Member | None) -> None:
        self._base, self._lines, self._idle = base, Lines(), 0
        self._joined = base.x if base else np.empty(0)

    def point(self, run: Run, request: Request, turns: float) -> Array:
        """Return one of so many `turns` of a round."""
        assert self._base
        space, draws, x = run.space, run.draws, self._base.x.copy()
        if (self._joined != x).any() and request.is_new(self._joined):
            return self._joined
        axis, rank = int(draws.uniform() * space.dim), int(draws.uniform() * turns / space.dim)
        ends, here = np.array(space.region(space.middle, 1))[:, axis], self._joined[axis]
        split = 0.5 + tuning.Sweep.jitter * (draws.uniform() - 0.5)
        with np.errstate(all="ignore"):
            moves = self._lines.moves(axis, here, space.scale[axis], ends, split, rank)
        anywhere = ends[0] + draws.uniform() * np.ptp(ends)
        for position in [*(here + move for move in moves), anywhere]:
            x[axis] = position
            if request.is_new(point := space.snap(x)):
                break
        return point

    def take(self, member: Member) -> None:
        if not (base := self._base):
            return
        rise = member.value - base.value if member.is_valid else math.inf
        if np.count_nonzero(member.x != base.x) == 1:
            self._lines.add(member.x, base.x, rise)
            return
        predicted = self._lines.rise(member.x, base.x)
        if abs(rise - predicted) > tuning.Sweep.same * abs(predicted):
            self.begin(None)

    def end_a_stage(self, scale: Array) -> None:
        if not self._base:
            return
        before, self._joined = self._joined, self._lines.lowest(self._base.x)
        self._idle = 0 if is_a_jump(self._joined, before, scale) else self._idle + 1
        is_plain = all(map(self._lines.is_one_dip, range(len(scale))))  # which a cloud does better
        has_nothing_to_join = np.count_nonzero(self._joined != self._base.x) < 2 and self._idle
        if is_plain or has_nothing_to_join or self._idle > tuning.Sweep.patience:
            self.begin(None)
