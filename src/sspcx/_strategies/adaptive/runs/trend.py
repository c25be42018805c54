"""A trend run: many small dips on one large bowl are only noise to a regression.

A `Cloud` shrinks for as long as the trend stands out from the dips. Then it keeps its width, and
the bottom grows surer with each stage.

A `Trend` run asks for the cloud's points. It takes turns with narrow local runs `AtTheBottom`,
which find the bottom of the dip that the trend points to. One comes now and then once the cloud has
stopped shrinking, and one when the trial's time is up.

Most real problems have no such trend, so all this is a `TrendTrial`, which outlasts those runs. It
ends after one stage if that shows no trend, and after a few if it sets no record.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.population import Member
from sspcx._engine.proposals import Batch, Kind, Origin, Proposal, Proposer, Request
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.cloud import (
    MOST_COUPLED,
    NARROWEST,
    Cloud,
    stage_size,
    suits_a_quadratic,
)
from sspcx._strategies.adaptive.controller import Event
from sspcx._strategies.adaptive.runs.base import AdaptiveRun, Setup
from sspcx._strategies.adaptive.runs.local import Local, is_barren
from sspcx._strategies.adaptive.stopping import is_a_gain, is_running_out, room_for_long_runs


class TrendTrial:
    cloud: Stored[Cloud]
    is_open: Stored[bool] = False
    wants_local: Stored[bool] = False  # a run from the cloud's centre, even once it is closed
    _count: Stored[int] = 0  # of the trials so far
    _stage: Stored[int] = 0  # the least number of results in one
    _round: Stored[int] = 1  # the results of one: a stage has no fewer, if they come at once
    _widenings: Stored[int] = 0  # of the start range
    _start: Stored[int] = 0
    _deadline: Stored[int] = 0
    _next_local: Stored[float] = 0.0
    _record: Stored[Member | None] = None

    def __init__(self, space: Space) -> None:
        self._dim, self.cloud = space.dim, Cloud(space)
        self._suits_the_space = suits_a_quadratic(space)

    @property
    def _length(self) -> int:
        """That of the next trial's stages, as a multiple of the shortest."""
        return int(2 ** min(self._count, tuning.Trend.most_doublings))

    @property
    def _patience(self) -> int:
        return tuning.Trend.stages * max(self._stage, self._round)

    def _cost(self, is_dense: bool) -> int:
        """Return the evaluations that the next trial gets to set a record."""
        return tuning.Trend.stages * self._length * stage_size(self._dim, is_dense)

    def fits(self, room: float) -> bool:
        """Say whether a trial suits the space, and so much room in the budget."""
        return self._suits_the_space and self._cost(is_dense=False) <= tuning.Trend.share * room

    def begin(
        self, space: Space, now: int, room: float, best: Member | None, workers: float = 1
    ) -> None:
        most = max(self._cost(is_dense=False), tuning.Trend.share_if_full * room)
        is_dense = self._dim <= MOST_COUPLED and self._cost(True) <= most
        self._stage, self._round = self._length * stage_size(self._dim, is_dense), int(workers)
        self.is_open, self._count, self._record, self._widenings = True, self._count + 1, best, 0
        self._begin_a_cloud(space, is_dense, now)

    def take_over(self, table: Array, run: AdaptiveRun) -> None:
        """Go on with another release's cloud, as a trial that is as old as its rows are many."""
        room = room_for_long_runs(run.tally, self._dim) + 2 * len(table)
        self.begin(run.space, run.now, room if self.fits(room) else math.inf, run.tally.best)
        self.cloud.take_over(table, run.now)
        self._start = run.now - len(table)

    def _begin_a_cloud(self, space: Space, is_dense: bool, now: int) -> None:
        lower, upper = _widened(space, self._widenings)
        self.cloud = Cloud(space, is_dense, upper - lower)
        self.cloud.place(lower + (upper - lower) / 2, tuning.Trend.first_deviation, now)
        self._start = self._next_local = now
        self._deadline = now + self._patience

    def _widen_or_close(self, space: Space, now: int) -> None:
        """Try a wider range if there is one: one that was guessed from x0 may hold few dips."""
        narrow, wide = (np.ptp(_widened(space, self._widenings + i), axis=0) for i in (0, 1))
        if self._widenings == tuning.Trend.most_widenings or (wide < 2 * narrow).all():
            self.close(wants_local=False)
        else:
            self._widenings += 1
            self._begin_a_cloud(space, self.cloud.is_dense, now)

    @property
    def is_due(self) -> bool:
        return self.cloud.bears_a_fit and self.cloud.has_gathered(self._stage)

    def end_a_stage(self, space: Space, now: int, best: Member | None) -> None:
        fit = self.cloud.follow(now, tuning.Trend.signal)
        self._credit(now, best)
        if self.cloud.stages == 1 and not (fit and fit.signal >= tuning.Trend.signal):
            self._widen_or_close(space, now)
        elif fit is None or self.cloud.width < NARROWEST:
            self.close(wants_local=True)
        else:
            is_holding = fit.signal < tuning.Trend.holding and now >= self._next_local
            self.wants_local = is_holding or now >= self._deadline

    def end_a_local_run(self, now: int, best: Member | None) -> None:
        self._credit(now, best)
        self.wants_local, self._next_local = (
            False,
            self._start + tuning.Trend.spacing * (now - self._start),
        )
        if now >= self._deadline:
            self.close(wants_local=False)

    def close(self, wants_local: bool) -> None:
        self.is_open, self.wants_local = False, wants_local
        self.cloud.forget(self.cloud.since)

    def _credit(self, now: int, best: Member | None) -> None:
        """Give a trial that has set a record as long again as it has lasted."""
        if best and is_a_gain(best, self._record):
            self._record = best
            self._deadline = now + max(self._patience, now - self._start)


class Trend(AdaptiveRun):
    def __init__(self, setup: Setup, trial: TrendTrial) -> None:
        super().__init__(setup)
        self._trial = trial

    def begin(self) -> None:
        """Open a trial, unless one is open. The best point alone is the population."""
        trial, best = self._trial, self.tally.best
        if not trial.is_open:
            room = room_for_long_runs(self.tally, self.space.dim)
            trial.begin(self.space, self.now, room, best, self.setup.workers.count)
        self.population_size = 1  # so that the cloud sees every result
        if best:
            self.population.add(best)

    def proposers(self, can_breed: bool) -> Iterable[Proposer | None]:
        return () if self._trial.cloud.fresh else (self._centre,)

    def _centre(self, request: Request) -> Proposal | None:
        """Propose it once a stage: it is far better than the points around it."""
        x = self.space.snap(self._trial.cloud.centre)
        is_due = self._trial.cloud.stages and request.is_new(x)
        return self.proposal(x, Kind.NEWCOMER) if is_due else None

    def fill(self, count: int) -> Batch:
        z = self.draws.normals((count, self.space.dim))
        return self.as_newcomers(self._trial.cloud.points(z))

    def learn(self, child: Member, origin: Origin) -> Event | None:
        trial = self._trial
        trial.cloud.add(child, origin.asked)
        if trial.cloud.is_obstructed or is_running_out(self.tally, self.space.dim):
            trial.close(wants_local=trial.cloud.stages > 0)
        return None if trial.is_open else Event.FINISHED

    @property
    def stage_is_due(self) -> bool:
        return self._trial.is_open and self._trial.is_due

    def end_a_stage(self) -> Event | None:
        trial = self._trial
        trial.end_a_stage(self.space, self.now, self.tally.best)
        return None if trial.is_open and not trial.wants_local else Event.FINISHED


class AtTheBottom(Local):
    def __init__(self, setup: Setup, trial: TrendTrial) -> None:
        super().__init__(setup)
        self._trial = trial

    def begin(self) -> None:
        self.covariance.take_shape_of(self._trial.cloud.covariance)

    def fill(self, count: int) -> Batch:
        if is_barren(self):
            return super().fill(count)
        z = self.draws.normals((count, self.space.dim))
        return self.as_newcomers(self._trial.cloud.points(tuning.Trend.narrow * z))


def _widened(space: Space, times: int) -> tuple[Array, Array]:
    return space.region(space.middle, tuning.Trend.widening**times)
