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

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.types import Array
from sspcx._engine.held import OF_A_CLOUD, OF_ANY_RUN, OF_THIS_RUN, Held, Ranked
from sspcx._engine.population import Member, as_outcome, points_of
from sspcx._strategies.adaptive.old_results import OldResults
from sspcx._strategies.adaptive.phases.wide import length_for
from sspcx._strategies.adaptive.schedule import AT_THE_BOTTOM, CATACLYSM, TREND, WIDE
from sspcx._strategies.adaptive.state import AdaptiveState
from sspcx._strategies.adaptive.stopping import is_a_gain

_LATEST = 0.99  # the most progress of a wide run that has members to spare


class Takeover:
    """It reads a search that has only its lasting fields: the population, the best, the counts."""

    def __init__(self, held: Held, search: AdaptiveState) -> None:
        self._search, self._members, dim = search, [*search.members], search.space.dim
        self._single, self.cloud = held.results, held.rows(OF_A_CLOUD)
        self._of_this_run = held.ranked(OF_THIS_RUN, dim)
        self._of_any_run = held.ranked(OF_ANY_RUN, dim)
        best, members = search.best, self._members
        self._holds_the_record = bool(best and members and not is_a_gain(best, members[0]))
        # The best point of an earlier run has had its cataclysm, and needs no second visit.
        self._settled = best if search.run and not self._holds_the_record else None

    def plan(self) -> None:
        """Set what outlasts a run, and the kind of run to begin."""
        search, now, best = self._search, self._search.evaluations, self._search.best
        if best:
            search.start_range.stay_near(not search.start_range.is_beyond(best.x))
            search.start_range.widen_to(best.x)
            residuals = (each.residuals for each in self._results_at(best.x))
            search.convergence.take_over(best, next((r for r in residuals if r is not None), None))
        if search.models:
            search.models.take_over(self._of_any_run, had_one=bool(self._of_any_run) or not now)
        search.schedule.skip_to(now, self._settled)
        if self._settled:
            search.basins.add_end(self._settled)
        self._choose_the_run()

    def _choose_the_run(self) -> None:
        search, schedule, now = self._search, self._search.schedule, self._search.evaluations
        has_a_trend = len(self.cloud) and not search.noisy
        if has_a_trend and search.trial.take_over(self.cloud, now, schedule.room(now), search.best):
            schedule.kind = TREND if len(self._members) < 2 else AT_THE_BOTTOM
            schedule.has_tried_a_trend = True
        elif (extra := len(self._members) - search.local_size) > 0:
            progress = min(search.progress, _LATEST)  # its extra members fall to 0 in step with it
            length = length_for(search.local_size + extra / (1 - progress))
            schedule.join_a_wide_run(now, length, progress)
        elif search.run and self._are_mutants():
            schedule.plan_a_cataclysm(now, search.best)
        else:
            search.is_focused = self._holds_the_record and bool(search.run or search.unasked)

    def _are_mutants(self) -> bool:
        members, is_real = self._members, ~self._search.space.is_discrete
        if self._search.noisy or not (self._holds_the_record and members[1:] and is_real.any()):
            return False
        are_same = (points_of(members[1:]) == members[0].x)[:, is_real]
        return bool(np.median(are_same.mean(axis=1)) >= 0.5)

    def fill_the_run(self) -> None:
        """Give the run that has begun its members, their shape, and the results for its model."""
        search, members, kind = self._search, self._members, self._search.schedule.kind
        if kind == TREND:
            return
        search.stopping.record = self._settled
        search.stopping.start -= len(self._of_this_run)
        search.population.members[:] = members
        if kind == WIDE or len(members) > search.population_size:
            search.population_size = len(members)
        if kind != CATACLYSM:
            search.covariance.take_shape_from(points_of(members))
        results = self._of_this_run or [(each, as_outcome(each)) for each in members]
        if search.models and results:
            search.models.replay(OldResults(results, search.space))

    def _results_at(self, x: Array) -> list[Outcome]:
        return [each for _, each in (*self._of_this_run, *self._single) if (each.x == x).all()]

    @property
    def own_estimate(self) -> Member | None:
        """The estimate, if this run is repeating it, and it is not that of an earlier one."""
        estimate = self._search.estimate
        return estimate if estimate and self._results_at(estimate.x) else None

    @property
    def is_averaging(self) -> bool:
        return self._search.noisy and bool(self._members and (len(self.cloud) or self.own_estimate))

    @property
    def latest(self) -> list[Member]:
        """The latest results of this run, oldest first."""
        single = sorted({member for member, _ in self._single}, key=lambda each: each.number)
        return [member for member, _ in self._of_this_run] or single

    def unasked(self) -> list[Ranked]:
        """Return the results that no run had seen yet, in the order told."""
        seen = {each.x.tobytes() for each in (*self._members, *dict(self._of_this_run))}
        own: dict[int, Ranked] = {}
        for member, outcome in self._single:  # a mark may hold one again, without its rows
            has_rows = outcome.constraints is not None or outcome.residuals is not None
            is_unseen = member.is_unasked and member.x.tobytes() not in seen
            if is_unseen and (has_rows or member.number not in own):
                own[member.number] = member, outcome
        return [own[number] for number in sorted(own)]
