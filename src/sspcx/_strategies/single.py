"""What the searches for one objective share: a best point, and the check around it."""

from __future__ import annotations

import math
from typing import Any

from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._engine.draws import Draws
from sspcx._engine.population import Member
from sspcx._engine.proposals import Origin
from sspcx._engine.search import Search, as_member
from sspcx._strategies.convergence import ConvergenceCheck


class SingleSearch(Search):
    def __init__(self, space: Space, draws: Draws) -> None:
        super().__init__(space, draws)
        self.convergence = ConvergenceCheck(space)
        self.best: Member | None = None
        self.estimate: Member | None = None  # under noise: a point, with its mean value

    def rank(self, outcome: Outcome, number: int) -> Member:
        member, best = as_member(outcome, number), self.best
        if member.value < math.inf and (best is None or member.standing < best.standing):
            self.best = member
        return member

    def inspect(self, member: Member, outcome: Outcome, origin: Origin) -> bool:
        if self.best:
            self.convergence.note(member, origin.kind, self.best)
        return True

    def state(self) -> dict[str, Any]:
        own = {"scrutiny": self.convergence.state(), "best": self.best, "estimate": self.estimate}
        return {**super().state(), **own}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.best, self.estimate = state["best"], state["estimate"]
        self.convergence.restore(state["scrutiny"])
