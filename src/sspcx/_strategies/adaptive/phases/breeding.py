"""What the phases that make PCX children share: an elite, and updates of the covariance."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from sspcx._domain.types import Array, Stored
from sspcx._engine.population import Member
from sspcx._engine.proposals import Batch, Note, Origin
from sspcx._engine.search import Plans, RankPlan
from sspcx._strategies.adaptive import plans
from sspcx._strategies.adaptive.phases.base import Ending, Phase
from sspcx._strategies.adaptive.state import AdaptiveState

_ELITE = 0.12  # M is the mean of this share of the population
_STALE = 8  # M is found again once one in this many of the elite is new
_BLIND_REVIEWS = 12  # updates' worth from one huge batch, or the covariance would overshoot


@dataclass(slots=True)
class ChildDraw:
    child: Member
    draw: Array
    lag: int  # how many results came between its ask and its tell


class Breeding(Phase):
    centre: Stored[Array]  # M, once the population is full
    child_draws: Stored[list[ChildDraw]]  # since the last update of the covariance
    _elite_changes: Stored[int] = 0

    def __init__(self, search: AdaptiveState, replacement: RankPlan) -> None:
        super().__init__(search)
        self.plans = Plans(plans.selection_plan, self.generate, replacement, plans.update_plan)
        self.centre, self.child_draws = search.space.middle, []

    @property
    def _elite_size(self) -> int:
        return int(1.7 + _ELITE * self.search.population_size)  # two at least, to average

    @abstractmethod
    def child_settings(self) -> plans.ChildSettings: ...

    def generate(self, parents: Array, count: int) -> Batch:
        return plans.generation_plan(parents, count, self.search, self.child_settings())

    def on_full(self) -> Ending | None:
        self._find_centre()
        return None

    def elite(self) -> list[Array]:
        """Return the best few points, less those that are no better than the worst of all."""
        members = self.search.members
        elite, worst = members[: self._elite_size], members[-1].standing
        return [member.x for member in elite if member.standing < worst] or [members[0].x]

    def _find_centre(self) -> None:
        elite = self.elite()
        self.centre, self._elite_changes = sum(elite[1:], elite[0]) * (1 / len(elite)), 0

    def keep_draw(self, child: Member, origin: Origin) -> Note:
        """Keep a child's draw for the next update, and return its note."""
        search, note = self.search, origin.note
        # It may have been changed after it was asked, or never asked, or made in another space.
        if note is None or len(note.draw) != search.covariance.dim:
            best, draw = search.members[0], search.covariance.whiten(child.x - self.centre)
            note = Note(best.violation, best.caveat, best.value, draw)
        self.child_draws.append(ChildDraw(child, note.draw, search.evaluations - origin.asked))
        return note

    def admit(self, child: Member) -> None:
        """Let a child compete, and keep M up to date."""
        members, elite = self.search.members, self._elite_size
        last_of_elite = members[elite - 1]
        self.search.compete([child])
        if members[elite - 1] is not last_of_elite:
            self._elite_changes += 1
            if _STALE * self._elite_changes >= elite:  # which keeps the cost of a step free of N
                self._find_centre()

    def update_covariance(self, move: Array | None) -> None:
        """Update it by the ranks of the children since the last review."""
        search = self.search
        search.stopping.note_lags([each.lag for each in self.child_draws])
        pace = (search.local_size / search.population_size) ** 0.3  # many members explore slowly
        pace *= min(1, _BLIND_REVIEWS * search.review_size / search.stopping.lag)
        ranked = sorted(self.child_draws, key=attrgetter("child"))
        search.covariance.update(np.array([each.draw for each in ranked]), pace, move)
        self.child_draws = []
