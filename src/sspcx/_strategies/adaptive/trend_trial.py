"""The trial that a trend gets before a wide run. It lasts for as long as it sets records.

The cloud takes turns with narrow local runs from its centre, which find the bottom of the dip that
the trend points to. Most real problems have no such trend, so a trial that shows none ends after
one stage, and one that sets no record after a few.
"""

from __future__ import annotations

import math

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.population import Member
from sspcx._strategies.adaptive.cloud import MOST_COUPLED, Cloud, stage_size
from sspcx._strategies.adaptive.stopping import is_a_gain
from sspcx._strategies.allowance import is_coarse
from sspcx._surrogates.covariance import FULL_MATRIX_LIMIT

_FIRST_DEVIATION = 0.22  # of the start range
_STAGES = 10  # the patience for a record
# Of the room that the budget has for long runs: the most that those stages may take, and the most
# before a diagonal quadratic stands in for the full one.
_SHARE, _SHARE_IF_FULL = 0.5, 0.25
_WIDENING, _MOST_WIDENINGS = 5, 2  # of a range that shows no trend, where the bounds allow
_MOST_DOUBLINGS = 3  # of the stages' length, from each trial to the next
_SIGNAL = 0.4  # that the cloud aims at; with less over the whole range, there is no trend
_HOLDING = 0.8  # with a weaker one, the cloud hardly shrinks
_SPACING = 1.3  # the trial's age grows by this factor from one local run to the next
_NARROWEST = 1e-13  # of the start range


class TrendTrial:
    cloud: Stored[Cloud]
    is_open: Stored[bool] = False
    wants_local: Stored[bool] = False  # a run from the cloud's centre, even once it is closed
    _count: Stored[int] = 0  # of the trials so far
    _widenings: Stored[int] = 0  # of the start range
    _start: Stored[int] = 0
    _deadline: Stored[int] = 0
    _next_local: Stored[float] = 0.0
    _record: Stored[Member | None] = None

    def __init__(self, space: Space) -> None:
        self._space, self.cloud = space, Cloud(space)

    def begin(self, now: int, room: float, best: Member | None) -> bool:
        """Begin one if it suits the space and the `room`, and say if it does."""
        space, length = self._space, 2 ** min(self._count, _MOST_DOUBLINGS)
        full, diagonal = (_STAGES * length * stage_size(space.dim, each) for each in (True, False))
        is_ordered = not (len(space.choices) or is_coarse(space) or space.size == 1)
        if not is_ordered or space.dim > FULL_MATRIX_LIMIT or diagonal > _SHARE * room:
            return False
        is_full = space.dim <= MOST_COUPLED and full <= max(diagonal, _SHARE_IF_FULL * room)
        self.is_open, self._count, self._record, self._widenings = True, self._count + 1, best, 0
        self._begin_a_cloud(is_full, length, now)
        return True

    def take_over(self, table: Array, now: int, room: float, best: Member | None) -> bool:
        """Go on with another release's cloud, as a trial that is as old as its rows are many."""
        if self.begin(now, room + 2 * len(table), best) or self.begin(now, math.inf, best):
            self.cloud.take_over(table, now)
            self._start = now - len(table)
        return self.is_open

    def _range(self, widenings: int) -> tuple[Array, Array]:
        return self._space.region(self._space.middle, _WIDENING**widenings)

    def _begin_a_cloud(self, is_full: bool, length: int, now: int) -> None:
        lower, upper = self._range(self._widenings)
        self.cloud = Cloud(self._space, is_full, length, upper - lower)
        self.cloud.place(lower + (upper - lower) / 2, _FIRST_DEVIATION)
        self._start = self._next_local = now
        self._deadline = now + _STAGES * self.cloud.stage

    def _widen_or_close(self, now: int) -> None:
        """A start range that was guessed from x0 may be no wider than a few dips."""
        narrow, wide = (np.ptp(self._range(self._widenings + i), axis=0) for i in (0, 1))
        if self._widenings == _MOST_WIDENINGS or (wide < 2 * narrow).all():
            self.close(wants_local=False)
        else:
            self._widenings += 1
            self._begin_a_cloud(self.cloud.is_full, self.cloud.length, now)

    def end_a_stage(self, now: int, best: Member | None) -> None:
        fit = self.cloud.follow(_SIGNAL, now)
        self._credit(now, best)
        if self.cloud.stages == 1 and not (fit and fit.signal >= _SIGNAL):
            self._widen_or_close(now)
        elif fit is None or self.cloud.width < _NARROWEST:
            self.close(wants_local=True)
        else:
            is_holding = fit.signal < _HOLDING and now >= self._next_local
            self.wants_local = is_holding or now >= self._deadline

    def end_a_local_run(self, now: int, best: Member | None) -> None:
        self._credit(now, best)
        self.wants_local, self._next_local = False, self._start + _SPACING * (now - self._start)
        if now >= self._deadline:
            self.close(wants_local=False)

    def close(self, wants_local: bool) -> None:
        self.is_open, self.wants_local = False, wants_local
        self.cloud.forget()

    def _credit(self, now: int, best: Member | None) -> None:
        """A record earns as long again as the trial has lasted."""
        if best and is_a_gain(best, self._record):
            self._record = best
            self._deadline = now + max(_STAGES * self.cloud.stage, now - self._start)
