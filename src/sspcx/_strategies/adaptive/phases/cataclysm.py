"""The cataclysm: mutants of the best point, for as long as they improve on it."""

from __future__ import annotations

from sspcx._engine.mutation import one_coordinate_mutants
from sspcx._engine.population import Member
from sspcx._engine.records import Brood, Origin, Request
from sspcx._strategies.adaptive.phases.base import Ending, Phase
from sspcx._strategies.adaptive.schedule import CATACLYSM


class Cataclysm(Phase):
    name = CATACLYSM

    def begin_run(self) -> None:
        super().begin_run()
        if self.search.best:
            self.search.population.add(self.search.best)

    def fill(self, request: Request) -> Brood:
        search, best = self.search, self.search.members[0].x
        mutants = one_coordinate_mutants(best, request.count, search.space, search.draws)
        return search.as_newcomers(mutants)

    def learn(self, child: Member, origin: Origin) -> Ending | None:
        search = self.search
        if child < search.members[-1]:
            search.population.swap(search.members[-1], child)
        start, patience = search.schedule.start, search.schedule.length
        found = -search.best.tiebreak if search.best else 0  # the evaluation that set the record
        if search.evaluations <= min(max(found, start) + patience, start + 10 * patience):
            return None
        return Ending.SETTLED if search.scrutiny.is_thorough else Ending.GO_LOCAL
