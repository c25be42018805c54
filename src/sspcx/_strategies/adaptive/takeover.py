"""Going on from another release's search, of which only the results are known.

They show what kind of run was under way, and how wide it was in each direction:

| what is held | the run |
| a cloud, or an estimate that is being repeated, under noise | averaging |
| a cloud, and no population but the best point | a trend |
| a cloud and a population | a local run at the bottom of a trend |
| more members than a local run has | a wide run |
| members that have most coordinates of the best | a cataclysm |
| any other population | a local run |
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.types import Array
from sspcx._engine.held import OF_A_CLOUD, OF_ANY_RUN, OF_THIS_RUN, Held, Ranked
from sspcx._engine.population import Member, as_outcome, points_of
from sspcx._strategies.adaptive.controller import RunKind
from sspcx._strategies.adaptive.runs.averaging import Averaging
from sspcx._strategies.adaptive.runs.base import AdaptiveRun
from sspcx._strategies.adaptive.runs.cataclysm import Cataclysm
from sspcx._strategies.adaptive.runs.local import Local
from sspcx._strategies.adaptive.runs.trend import Trend
from sspcx._strategies.adaptive.runs.wide import Wide, length_for
from sspcx._strategies.adaptive.stopping import is_a_gain
from sspcx._strategies.adaptive.warm_start import replay

if TYPE_CHECKING:
    from sspcx._strategies.adaptive.search import AdaptiveSearch

_LATEST = 0.99  # the most progress of a wide run that has members to spare


class Takeover:
    """It reads a search that has only its lasting fields: the population, the best, the counts."""

    def __init__(self, held: Held, search: AdaptiveSearch) -> None:
        self._search, self._old, dim = search, search.run, search.space.dim
        self._single, self._cloud = held.results, held.rows(OF_A_CLOUD)
        self._of_this_run = held.ranked(OF_THIS_RUN, dim)
        self._of_any_run = held.ranked(OF_ANY_RUN, dim)
        best, self._members = search.tally.best, [*search.run.members]
        self._holds_the_record = bool(
            best and self._members and not is_a_gain(best, self._members[0])
        )
        # The best point of an earlier run has had its cataclysm, and needs no second visit.
        self._settled = best if search.run.number and not self._holds_the_record else None

    def apply(self) -> None:
        search = self._search
        self._set_what_outlasts_a_run()
        search.switch_to(run := self._begin_the_run(), self._old.number)
        if not isinstance(run, Trend):
            self._fill(run)
        estimate = search.measurements.sample.centre if run.setup.noisy else None
        # An older release's may be that of an earlier run, unless this one is repeating it.
        if (old := search.tally.estimate) and self._results_at(old.x):
            estimate = old.x
        if run.setup.noisy and self._members and (len(self._cloud) or estimate is not None):
            search.run = averaging = search.new_run(Averaging)
            averaging.go_on_from(run)
            averaging.take_over(self._cloud, self._latest(), estimate)
        elif run.is_full and (event := run.on_full()):
            search.report(event)
        for result in self._unasked():
            search.warm_start.add(*result, search.space)

    def _set_what_outlasts_a_run(self) -> None:
        search, now, best = self._search, self._old.now, self._search.tally.best
        if best:
            search.start_range.stay_near(not search.start_range.is_beyond(best.x))
            search.start_range.widen_to(best.x)
            self._old.measure_in(search.start_range.space)
            residuals = (each.residuals for each in self._results_at(best.x))
            search.check.take_over(best, next((r for r in residuals if r is not None), None))
        if search.global_surrogate:
            for result in self._of_any_run:
                search.global_surrogate.learn(self._old, *result)
        search.schedule.skip_to(now, self._settled)
        if self._settled:
            search.schedule.basins.add_end(self._settled)

    def _begin_the_run(self) -> AdaptiveRun:
        search, schedule, old = self._search, self._search.schedule, self._old
        if len(self._cloud) and not old.setup.noisy and schedule.trial.fits(math.inf):
            schedule.trial.take_over(self._cloud, old)
            schedule.has_tried_a_trend = True
            kind = RunKind.TREND if len(self._members) < 2 else RunKind.AT_THE_BOTTOM
            return schedule.begin(kind, search.setup())
        if (extra := len(self._members) - old.setup.local_size) > 0:
            progress = min(old.progress, _LATEST)  # its extra members fall to 0 in step with it
            length = length_for(old.setup.local_size + extra / (1 - progress))
            schedule.skip_to(start := max(old.now - int(progress * length), 1), self._settled)
            return schedule.begin_a_wide_run(search.setup(), start, length)
        if old.number and self._are_mutants():
            return schedule.begin(RunKind.CATACLYSM, search.setup())
        run = search.new_run(Local)
        run.is_focused = self._holds_the_record and bool(old.number or search.tally.unasked)
        return run

    def _are_mutants(self) -> bool:
        members, is_real = self._members, ~self._search.space.is_discrete
        if self._old.setup.noisy or not (self._holds_the_record and members[1:] and is_real.any()):
            return False
        are_same = (points_of(members[1:]) == members[0].x)[:, is_real]
        return bool(np.median(are_same.mean(axis=1)) >= 0.5)

    def _fill(self, run: AdaptiveRun) -> None:
        """Give a run its members, their shape, and the results for its model."""
        members = self._members
        run.stopping.record = self._settled
        run.stopping.start -= len(self._of_this_run)
        run.population.members[:] = members
        if isinstance(run, Wide) or len(members) > run.population_size:
            run.population_size = len(members)
        if not isinstance(run, Cataclysm):
            run.covariance.take_shape_from(points_of(members))
        if results := self._of_this_run or [(each, as_outcome(each)) for each in members]:
            replay(results, self._search)

    def _results_at(self, x: Array) -> list[Outcome]:
        return [each for _, each in (*self._of_this_run, *self._single) if (each.x == x).all()]

    def _latest(self) -> list[Member]:
        """Return the latest results of this run, oldest first."""
        single = sorted({member for member, _ in self._single}, key=lambda each: each.number)
        return [member for member, _ in self._of_this_run] or single

    def _unasked(self) -> list[Ranked]:
        """Return the results that no run had seen yet, in the order told."""
        seen = {each.x.tobytes() for each in (*self._members, *dict(self._of_this_run))}
        own: dict[int, Ranked] = {}
        for member, outcome in self._single:  # a mark may hold one again, without its rows
            has_rows = outcome.constraints is not None or outcome.residuals is not None
            is_unseen = member.is_unasked and member.x.tobytes() not in seen
            if is_unseen and (has_rows or member.number not in own):
                own[member.number] = member, outcome
        return [own[number] for number in sorted(own)]
