"""What the searches for one objective share: a best point, and the check around it."""

from __future__ import annotations

import math

from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Stored
from sspcx._engine.draws import Draws
from sspcx._engine.population import Member, as_member
from sspcx._engine.proposals import Origin
from sspcx._engine.search import Search
from sspcx._strategies.convergence import ConvergenceCheck


class SingleSearch(Search):
    best: Stored[Member | None] = None
    estimate: Stored[Member | None] = None  # under noise: a point, with its mean value
    convergence: Stored[ConvergenceCheck]

    def __init__(self, space: Space, draws: Draws) -> None:
        super().__init__(space, draws)
        self.convergence = ConvergenceCheck(space)

    def rank(self, outcome: Outcome, number: int, is_unasked: bool = False) -> Member:
        member, best = as_member(outcome, number, is_unasked), self.best
        if member.value < math.inf and (best is None or member.standing < best.standing):
            self.best = member
        return member

    def inspect(self, member: Member, outcome: Outcome, origin: Origin) -> bool:
        if self.best:
            self.convergence.note(member, origin.kind, self.best)
        return True
