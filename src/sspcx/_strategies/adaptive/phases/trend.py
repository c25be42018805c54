"""The trend phase: the points are those of a cloud that follows a quadratic through many dips."""

from __future__ import annotations

from collections.abc import Iterable

from sspcx._engine.population import Member
from sspcx._engine.proposals import Batch, Kind, Origin, Proposal, Proposer, Request
from sspcx._strategies.adaptive.phases.base import Ending, Phase
from sspcx._strategies.adaptive.schedule import TREND


class Trend(Phase):
    name = TREND

    def begin_run(self) -> None:
        """The best point alone is the population, so that the cloud sees every result."""
        self.search.population_size = 1
        if self.search.best:
            self.search.population.add(self.search.best)

    def proposers(self, can_step: bool) -> Iterable[Proposer | None]:
        is_new_stage = not self.search.trial.cloud.fresh
        return (*super().proposers(can_step), self._centre if is_new_stage else None)

    def _centre(self, request: Request) -> Proposal | None:
        """It is far better than the points around it, and so shows what the trend is worth."""
        search = self.search
        x = search.space.snap(search.trial.cloud.centre)
        is_due = search.trial.cloud.stages and request.is_new(x)
        return search.proposal(x, Kind.NEWCOMER) if is_due else None

    def fill(self, count: int) -> Batch:
        search = self.search
        z = search.draws.normals((count, search.space.dim))
        return search.as_newcomers(search.trial.cloud.points(z))

    def learn(self, child: Member, origin: Origin) -> Ending | None:
        search, trial, now = self.search, self.search.trial, self.search.evaluations
        trial.cloud.add(child, origin.asked)
        if trial.cloud.is_obstructed or search.schedule.is_running_out(now):
            trial.close(wants_local=trial.cloud.stages > 0)
        elif trial.cloud.is_due:
            trial.end_a_stage(now, search.best)
        return None if trial.is_open and not trial.wants_local else Ending.SETTLED
