"""What the phases that make PCX children have in common: an elite, and lessons for the metric."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from sspcx._checks import Array
from sspcx._engine.population import Member, points_of
from sspcx._engine.records import Brood, Note, Origin
from sspcx._engine.search import Plans, RankPlan
from sspcx._strategies.adaptive import plans
from sspcx._strategies.adaptive.phases.base import Phase
from sspcx._strategies.adaptive.state import AdaptiveState

_ELITE = 0.12  # M is the mean of this share of the population
_BLIND_REVIEWS = 12  # the most that the metric learns from one huge batch, or it would overshoot


class Lesson(NamedTuple):
    child: Member
    draw: Array
    lag: int  # how many results came between its ask and its tell


class Breeding(Phase):
    def __init__(self, search: AdaptiveState, replacement: RankPlan) -> None:
        super().__init__(search)
        self.plans = Plans(plans.selection_plan, self.generate, replacement, plans.update_plan)
        self.review_size = int(4.5 + 1.1 * min(search.space.dim, 50))
        self.centre: Array = search.space.middle  # M, once the population is full
        self.lessons: list[Lesson] = []  # since the last review
        self._elite_changes = 0

    @abstractmethod
    def aim(self) -> plans.Aim: ...

    def generate(self, parents: Array) -> Brood:
        return plans.generation_plan(parents, self.search, self.aim())

    def on_full(self) -> None:
        self._find_centre()

    def elite(self) -> Array:
        return points_of(self.search.members[: self._elite_size()])

    def _elite_size(self) -> int:
        return int(1.7 + _ELITE * self.search.population_size)

    def _find_centre(self) -> None:
        elite = self.elite()
        self.centre, self._elite_changes = elite.sum(axis=0) / len(elite), 0

    def take_lesson(self, child: Member, origin: Origin) -> Note:
        """Keep a child for the next review, and return the note on it."""
        search, note = self.search, origin.note
        if note is None:  # it was changed after it was asked, or never asked
            draw = search.metric.whiten(child.x - self.centre)
            note = Note(search.evaluations, *search.members[0].standing, draw)
        self.lessons.append(Lesson(child, note.draw, search.evaluations - note.asked))
        return note

    def admit(self, child: Member) -> None:
        """Let a child compete, and keep M up to date."""
        members, elite = self.search.members, self._elite_size()
        last_of_elite = members[elite - 1]
        self.search.compete([child])
        if members[elite - 1] is not last_of_elite:
            self._elite_changes += 1
            if 8 * self._elite_changes >= elite:  # which keeps the cost of a step free of N
                self._find_centre()

    def teach_metric(self, move: Array | None) -> None:
        """Give the metric the lessons since the last review."""
        search = self.search
        search.watch.note_lags([lesson.lag for lesson in self.lessons])
        pace = (search.local_size / search.population_size) ** 0.3
        pace *= min(1, _BLIND_REVIEWS * self.review_size / search.watch.lag)
        ranked = sorted(self.lessons, key=lambda lesson: lesson.child)
        search.metric.learn(np.array([lesson.draw for lesson in ranked]), pace, move)
        self.lessons = []

    def state(self) -> dict[str, Any]:
        return {
            "centre": self.centre,
            "elite_changes": self._elite_changes,
            "lessons": self.lessons,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.centre, self._elite_changes = state["centre"], state["elite_changes"]
        self.lessons = list(state["lessons"])
