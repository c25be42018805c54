"""When a run of `Adaptive` is over, or has paused.

Values are only ever compared as ratios of differences, so their offset and scale do not matter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array, Stored
from sspcx._engine.population import Member
from sspcx._strategies.settings import Negligible

# Of the start range. Along a ridge a population still gains when it is hardly wider than this.
_ROUNDING = 1e-14
_STALL_WINDOW, _CATCHING_UP = 50, 100  # times D + 2; and the windows that a run gets to catch up
_STALL_LAGS = 10  # the least window, as a large batch is one generation
# A pause lasts so many results times D + 2, so many lags, and this share of the run: a run that has
# needed long is a slow one.
_PAUSE, _PAUSE_LAGS, _PAUSE_SHARE = 2, 3, 0.15
_STILL, CLOSE = 1e-5, 1e-3  # of the start range: the best point's moves in it, and the best three
LAST_DIGITS = 1e-13  # of all gains: at a kink, tiny moves still gain more
HOPE = 0.3  # of the gap to the record: a run that is behind must gain this much in that time
_SEEING_THROUGH = 10  # times D + 2: the patience of a run whose pause was not its end
_HAIR = Negligible(1e-9)  # a basin that is known may still give that much


def gap(better: Member, worse: Member) -> float:
    """Return how far `worse` is behind: in violation, or in value if the violations are equal."""
    if better.grade == worse.grade:
        return worse.value - better.value
    return worse.violation - better.violation if better.violation else math.inf


def is_a_gain(best: Member, before: Member | None) -> bool:
    return before is None or gap(best, before) > _HAIR.beside(before.value)


def _rounding(x: Array, scale: Array) -> Array:
    """Far from 0, that of the numbers is coarser than that of the range."""
    rounding: Array = np.maximum(_ROUNDING * scale, 4 * np.spacing(np.abs(x)))
    return rounding


def has_converged(members: Sequence[Member], scale: Array) -> bool:
    best, median = members[0], members[len(members) // 2]
    if best.standing == members[-1].standing:
        return True
    return not np.count_nonzero(np.abs(best.x - median.x) >= _rounding(best.x, scale))


class StallMark(NamedTuple):
    at: int
    best: Member


class StoppingCriteria:
    """Follows one run, to end it early if it is going nowhere."""

    record: Stored[Member | None]  # the best point of the earlier runs
    lag: Stored[float] = 1  # how many results come between the ask and the tell of a child
    stall_mark: Stored[StallMark | None] = None
    pause_mark: Stored[StallMark | None] = None  # the latest progress
    start: Stored[int]
    patience: Stored[float] = 0  # the least pause, once one has not been the end
    is_on_first_pause: Stored[bool] = False

    def __init__(self, dim: int, record: Member | None, now: int) -> None:
        self.dim, self.record, self.start = dim, record, now

    def note_lags(self, lags: Sequence[int]) -> None:
        """Keep a fading maximum of the median, which ignores a straggler but not a large batch."""
        self.lag = max(sorted(lags)[len(lags) // 2], 0.995 * self.lag, 1)

    def is_ahead(self, best: Member) -> bool:
        return self.record is None or best.standing <= self.record.standing

    def _behind(self, best: Member) -> float:
        """Return the gap to the record, or 0 if there is none or the two cannot be compared."""
        if self.record is None or best < self.record or best.grade != self.record.grade:
            return 0.0
        return gap(self.record, best)

    def has_stalled(self, best: Member, now: int) -> bool:
        """Say whether a long stretch brought no gain, or too little to catch up with the record."""
        window = max(_STALL_WINDOW * (self.dim + 2), _STALL_LAGS * self.lag)
        if self.stall_mark and now - self.stall_mark.at < window:
            return False
        before, self.stall_mark = self.stall_mark, StallMark(now, best)
        return before is not None and not gap(best, before.best) > self._behind(best) / _CATCHING_UP

    def pause(
        self, members: Sequence[Member], scale: Array, gained: float, now: int, lag: int
    ) -> int:
        """Return for how long the run has made no progress, if that is a pause; and else 0.

        It comes long before a stall. It needs the best members to be close, as a wide population
        is often idle before its next gain. `gained` is what the search has gained in all.
        `lag` is that of the latest result, as a young run has had too few children to know its own.
        """
        best, third, mark = members[0], members[2], self.pause_mark
        if mark is None or self._has_progressed(best, mark.best, scale, gained):
            self.pause_mark = StallMark(now, best)
            return 0
        least = max(_PAUSE * (self.dim + 2), _PAUSE_LAGS * max(self.lag, lag), self.patience)
        if now - (lag - 1) - mark.at < max(least, _PAUSE_SHARE * (now - self.start)):
            return 0
        is_hopeless = gap(best, third) < HOPE * self._behind(best)
        if not (is_hopeless or (np.abs(best.x - third.x) < CLOSE * scale).all()):
            return 0
        self.is_on_first_pause = not self.patience
        return now - mark.at

    def _has_progressed(self, best: Member, before: Member, scale: Array, gained: float) -> bool:
        gain, behind = gap(best, before), self._behind(best)
        if gain <= (HOPE * behind or Negligible().beside(before.value)):
            return False
        has_moved = (np.abs(best.x - before.x) > _STILL * scale).any()
        return bool(has_moved or behind or self.patience or gain > LAST_DIGITS * gained)

    def see_through(self) -> None:
        """Go on after a pause. From now on, any gain is progress."""
        self.pause_mark, self.is_on_first_pause = None, False
        self.patience = _SEEING_THROUGH * (self.dim + 2)
