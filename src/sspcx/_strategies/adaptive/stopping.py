"""The criteria by which a run of `Adaptive` has converged, stalled or paused, or must end in time.

Values are only ever compared as ratios of differences, so their offset and scale do not matter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sspcx._domain.neighbours import is_within
from sspcx._domain.types import Array, Stored
from sspcx._engine.population import Member
from sspcx._engine.tally import Tally
from sspcx._strategies.adaptive.rounds.workers import Workers
from sspcx._strategies.adaptive.tuning import Schedule, Stopping
from sspcx._strategies.settings import Negligible

# Of the start range. Along a ridge a population still gains when it is hardly wider than this.
_ROUNDING = 1e-14
LAST_DIGITS = 1e-13  # of all gains: at a kink, tiny moves still gain more
_HAIR = Negligible(1e-9)  # a basin that is known may still give that much


def gap(better: Member, worse: Member) -> float:
    """Return how far `worse` is behind: in violation, or in value if the violations are equal."""
    if better.grade == worse.grade:
        return worse.value - better.value
    return worse.violation - better.violation if better.violation else math.inf


def is_a_gain(best: Member, before: Member | None) -> bool:
    return before is None or gap(best, before) > _HAIR.beside(before.value)


def _rounding(x: Array, scale: Array) -> Array:
    """Return that of the range, or far from 0 the coarser one of the numbers."""
    rounding: Array = np.maximum(_ROUNDING * scale, 4 * np.spacing(np.abs(x)))
    return rounding


def has_converged(members: Sequence[Member], scale: Array) -> bool:
    best, median = members[0], members[len(members) // 2]
    if best.standing == members[-1].standing:
        return True
    return not np.count_nonzero(np.abs(best.x - median.x) >= _rounding(best.x, scale))


def room_for_long_runs(tally: Tally, dim: int) -> float:
    """Return what the budget has left for them. The rest is for converging."""
    return Schedule.long_share * tally.left - Schedule.reserve * dim


def is_running_out(tally: Tally, dim: int) -> bool:
    """Say whether the budget has room for one local run at most."""
    return tally.left <= Schedule.last_run * (dim + 2)


class StallMark(NamedTuple):
    at: int
    best: Member


class StoppingCriteria:
    """Follows one run, to end it early if it is going nowhere."""

    record: Stored[Member | None]  # the best point of the earlier runs
    stall_mark: Stored[StallMark | None] = None
    pause_mark: Stored[StallMark | None] = None  # the latest progress
    start: Stored[int]
    patience: Stored[float] = 0  # the least pause, once one has not been the end
    is_on_first_pause: Stored[bool] = False

    def __init__(self, dim: int, record: Member | None, now: int, workers: Workers) -> None:
        self.dim, self.record, self.start, self._workers = dim, record, now, workers

    def is_ahead(self, best: Member) -> bool:
        return self.record is None or best.standing <= self.record.standing

    def _behind(self, best: Member) -> float:
        """Return the gap to the record, or 0 if there is none or the two cannot be compared."""
        if self.record is None or best < self.record or best.grade != self.record.grade:
            return 0.0
        return gap(self.record, best)

    def _window_is_over(self, now: int) -> bool:
        window = max(Stopping.stall * (self.dim + 2), Stopping.stall_rounds * self._workers.count)
        return self.stall_mark is None or now - self.stall_mark.at >= window

    def has_stalled(self, best: Member, now: int) -> bool:
        """Say whether a whole window brought no gain, or too little to catch up with the record."""
        if not (self.stall_mark and self._window_is_over(now)):
            return False
        return not gap(best, self.stall_mark.best) > self._behind(best) / Stopping.catching_up

    def move_the_window(self, best: Member, now: int) -> None:
        if self._window_is_over(now):
            self.stall_mark = StallMark(now, best)

    def note_progress(self, best: Member, scale: Array, gained: float, now: int) -> None:
        """Mark the time, if there is progress. `gained` is what the search has gained in all."""
        mark = self.pause_mark
        if mark is None or self._has_progressed(best, mark.best, scale, gained):
            self.pause_mark = StallMark(now, best)

    def idle(self, now: int) -> int:
        """Return for how long the run has made no progress."""
        return now - self.pause_mark.at if self.pause_mark else 0

    def has_paused(self, members: Sequence[Member], scale: Array, now: int, lag: int) -> bool:
        """Say whether the run has been idle for a while, which comes long before a stall.

        It needs the best members to be close, as a wide population is often idle before its next
        gain. `lag` is the number of results since the latest was asked.
        """
        best, third, idle = members[0], members[2], self.idle(now)
        least = max(
            Stopping.pause * (self.dim + 2), Stopping.pause_rounds * max(self._workers.count, lag)
        )
        least = max(least, self.patience, Stopping.pause_share * (now - self.start))
        if not idle or idle - (lag - 1) < least:
            return False
        is_hopeless = gap(best, third) < Stopping.hope * self._behind(best)
        return is_hopeless or is_within(Stopping.close * scale, best.x, third.x)

    def note_a_pause(self) -> None:
        self.is_on_first_pause = not self.patience

    def _has_progressed(self, best: Member, before: Member, scale: Array, gained: float) -> bool:
        gain, behind = gap(best, before), self._behind(best)
        if gain <= (Stopping.hope * behind or Negligible().beside(before.value)):
            return False
        has_moved = not is_within(Stopping.still * scale, best.x, before.x)
        return bool(has_moved or behind or self.patience or gain > LAST_DIGITS * gained)

    def see_through(self) -> None:
        """Go on after a pause. From now on, any gain is progress."""
        self.pause_mark, self.is_on_first_pause = None, False
        self.patience = Stopping.seeing_through * (self.dim + 2)
