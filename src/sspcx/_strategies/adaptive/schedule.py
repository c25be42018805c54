"""What outlasts a run of `Adaptive`: the accounts that the controller reads, and how runs begin."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from sspcx._domain.space import Space
from sspcx._domain.types import Stored
from sspcx._engine.population import Member
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.controller import Outlook, RunKind
from sspcx._strategies.adaptive.rounds.workers import Workers
from sspcx._strategies.adaptive.runs.base import AdaptiveRun, Setup
from sspcx._strategies.adaptive.runs.basins import Basins, InAGap, Parking
from sspcx._strategies.adaptive.runs.cataclysm import Cataclysm, is_a_jump
from sspcx._strategies.adaptive.runs.local import Local
from sspcx._strategies.adaptive.runs.trend import AtTheBottom, Trend, TrendTrial
from sspcx._strategies.adaptive.runs.wide import Wide
from sspcx._strategies.adaptive.stopping import is_a_gain, is_running_out, room_for_long_runs
from sspcx._strategies.single import SingleTally

RUNS: dict[RunKind, type[AdaptiveRun]] = {
    RunKind.LOCAL: Local,
    RunKind.IN_A_GAP: InAGap,
    RunKind.RESUMED: Local,
    RunKind.AT_THE_BOTTOM: AtTheBottom,
    RunKind.CATACLYSM: Cataclysm,
    RunKind.TREND: Trend,
    RunKind.WIDE: Wide,
}
_Run = TypeVar("_Run", bound=AdaptiveRun)


class Schedule:
    """A run's account includes the runs that take its population over, and focused ones."""

    kind: Stored[RunKind] = RunKind.LOCAL  # of the run that it has begun last
    start: Stored[int] = 0  # the evaluations told before that
    wide_runs: Stored[int] = 0
    longest_wide: Stored[float] = 0.0  # its length
    spent_wide: Stored[int] = 0
    spent_local: Stored[int] = 0
    has_tried_a_trend: Stored[bool] = False  # since the last wide run
    mutated: Stored[Member | None] = None  # the best point that has had its cataclysm
    basins: Stored[Basins]
    parking: Stored[Parking]
    trial: Stored[TrendTrial]

    def __init__(self, space: Space, tally: SingleTally, workers: Workers) -> None:
        self._dim, self._tally, self._workers = space.dim, tally, workers
        self.basins, self.parking = Basins(space.middle), Parking(space)
        self.trial = TrendTrial(space)

    @property
    def is_first_run(self) -> bool:
        return self.start == 0

    def close(self, run: AdaptiveRun) -> None:
        """Settle the account of a run that is over. A kind with no case here counts in no share."""
        now, best = self._tally.evaluations, self._tally.best
        if run.members and isinstance(run, Local):
            self.basins.add_end(run.members[0])
        match self.kind:
            case RunKind.WIDE:
                self.spent_wide += now - self.start
            case RunKind.LOCAL | RunKind.IN_A_GAP if not self.is_first_run:
                self.spent_local += now - self.start
            # After a jump, a local run may have led to a point from which other jumps gain.
            case RunKind.CATACLYSM if best and self.mutated:
                if not is_a_jump(best.x, self.mutated.x, run.space.scale):
                    self.mutated = best
            case RunKind.AT_THE_BOTTOM:
                self.trial.end_a_local_run(now, best)

    def outlook(self, run: AdaptiveRun, space: Space) -> Outlook:
        """Return the facts after a run has been closed. `space` has the whole start range."""
        tally, numbers, dim = self._tally, tuning.Schedule, self._dim
        now, best, region, noisy = tally.evaluations, tally.best, run.trust_region, run.setup.noisy
        follows_constraints = bool(region and (region.merit.is_active or space.feasible))
        early = min(numbers.early * dim, numbers.early_at_most)
        is_young = now < numbers.quick_runs * dim
        # Under noise it is the averaging that follows the trend.
        may_try_a_trend = bool(run.setup.allowance) and not (noisy or self.has_tried_a_trend)
        return Outlook(
            last=self.kind,
            was_first=self.is_first_run,
            is_early=now < max(early, numbers.rounds * self._workers.count),
            is_running_out=is_running_out(tally, dim),
            local_runs_are_quick=follows_constraints and is_young and not space.grid,
            best_is_new=best is not None and not noisy and is_a_gain(best, self.mutated),
            trend_wants_a_local_run=self.trial.wants_local,
            trend_is_open=self.trial.is_open,
            best_is_parked=self.parking.holds(best, space.scale),
            parked_has_waited=self.parking.has_waited(now),
            local_runs_are_owed=self.spent_local < numbers.local_share * self.spent_wide,
            trend_fits=may_try_a_trend and self.trial.fits(room_for_long_runs(tally, dim)),
            wide_run_fits=self._wide_length() >= numbers.shortest_wide * dim,
        )

    def begin(self, kind: RunKind, setup: Setup) -> AdaptiveRun:
        """Open the account of the next run, and return that run."""
        now = self._tally.evaluations
        if kind is RunKind.WIDE:
            return self.begin_a_wide_run(setup, now, int(self._wide_length()))
        self.kind, self.start = kind, now
        self.has_tried_a_trend |= kind is RunKind.TREND
        if kind is RunKind.CATACLYSM:
            self.mutated = self._tally.best
        run = self.new_run(RUNS[kind], setup)
        run.begin()
        return run

    def begin_a_wide_run(self, setup: Setup, start: int, length: float) -> Wide:
        self.kind, self.start, self.has_tried_a_trend = RunKind.WIDE, start, False
        self.wide_runs, self.longest_wide = self.wide_runs + 1, max(self.longest_wide, length)
        run = self.new_run(Wide, setup)
        run.plan(start, int(length))
        return run

    def new_run(self, kind: type[_Run], setup: Setup) -> _Run:
        """Return a run that has not begun, with what earlier runs have left for its kind."""
        widenings = min(max(self.wide_runs - 1, 0), tuning.Schedule.most_widenings)
        setup = replace(setup, reach=tuning.Schedule.reach**widenings)
        if issubclass(kind, InAGap):
            return kind(setup, self.basins)
        if issubclass(kind, (Trend, AtTheBottom)):
            return kind(setup, self.trial)
        return kind(setup)

    def _wide_length(self) -> float:
        """Return the length that a wide run would have now."""
        tally, numbers = self._tally, tuning.Schedule
        length = max(numbers.first_wide * self._dim, numbers.growth * self.longest_wide)
        length = max(length, numbers.rounds * self._workers.count)
        if tally.budget and tally.told < tally.budget:
            length = max(length, (tally.budget - tally.unasked) / numbers.most_wide_runs)
            if numbers.takes_all * length > (room := room_for_long_runs(tally, self._dim)):
                return room
        return length

    def skip_to(self, now: int, mutated: Member | None) -> None:
        """Take the accounts that a search of this age would have, whose past runs are not known."""
        self.mutated, self.start = mutated, now if mutated else 0
        self.wide_runs, self.longest_wide, self.spent_wide = 0, 0.0, 0
        length = tuning.Schedule.first_wide * self._dim
        while self.spent_wide + length < (1 - tuning.Schedule.local_share) * now:
            self.wide_runs, self.longest_wide = self.wide_runs + 1, length
            self.spent_wide, length = self.spent_wide + length, tuning.Schedule.growth * length
        self.spent_local = now - self.spent_wide
