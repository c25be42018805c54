"""The four plans of `Adaptive`, and what the runs that breed by them share.

Selection and update are the paper's, with μ = 6 and κ = 1. Children are made in the coordinates of
a covariance that is adapted by their ranks, and M is the mean of an elite.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from sspcx._domain.types import Array, Stored
from sspcx._engine.mutation import mix_discrete
from sspcx._engine.pcx import pcx_steps
from sspcx._engine.plans import selection_plan, update_plan
from sspcx._engine.population import Member
from sspcx._engine.proposals import Batch, Kind, Note, Origin
from sspcx._engine.run import Plans, RankPlan, State
from sspcx._strategies.adaptive.controller import Event
from sspcx._strategies.adaptive.runs.base import AdaptiveRun, Setup
from sspcx._strategies.adaptive.tuning import Children


def replacement_plan(state: State) -> Sequence[int]:
    """Return one rank, with a chance in proportion to it: the worse, the likelier."""
    return (int(math.sqrt(state.draws.uniform()) * state.population_size),)


@dataclass(slots=True)
class ChildSettings:
    """What a kind of run asks of its children."""

    width: float  # c in ω_η = c/√D
    lead: float = 0.0  # the mean of a step, in units of D⃗
    pinned: Sequence[int] = ()  # the coordinates to keep on their bounds


@dataclass(slots=True)
class ChildDraw:
    child: Member
    draw: Array


class Breeding(AdaptiveRun):
    centre: Stored[Array]  # M, once the population is full
    child_draws: Stored[list[ChildDraw]]  # since the last update of the covariance
    _elite_changes: Stored[int] = 0

    def __init__(self, setup: Setup, replacement: RankPlan) -> None:
        super().__init__(setup)
        self.plans = Plans(selection_plan, self.generation_plan, replacement, update_plan)
        self.centre, self.child_draws = setup.space.middle, []

    def can_breed(self) -> bool:
        return self.is_full

    @abstractmethod
    def child_settings(self) -> ChildSettings: ...

    def generation_plan(self, parents: Array, count: int) -> Batch:
        """Return `count` children. Choices, which PCX cannot make, come from the parents."""
        batch = self._pcx_children(parents, count, self.child_settings())
        if self.space.grid:
            batch.is_clear = False
            mix_discrete(batch, parents, self.space, self.rng)
        return batch

    def _pcx_children(self, parents: Array, count: int, settings: ChildSettings) -> Batch:
        """Apply equation 1 in whitened coordinates."""
        covariance, draws, best = self.covariance, self.draws, self.members[0]
        across = settings.width / math.sqrt(covariance.dim or 1)
        z = draws.normals((*parents.shape[:-2], min(self.n_offspring, count), covariance.dim))
        shape = Children.along * across, across, settings.lead, Children.least_width
        steps = pcx_steps(covariance.whiten(parents), z, *shape)
        if z.ndim == 3:
            steps, z = np.concatenate(steps)[:count], np.concatenate(z)[:count]
        bases, origins, now = [], [], self.now
        for i in range(len(z)):
            bases.append(self.centre if draws.uniform() < Children.mean_centric else best.x)
            note = Note(best.violation, best.caveat, best.value, z[i])
            origins.append(Origin(self.number, now, Kind.CHILD, note))
        children = covariance.colour(steps) + np.array(bases)
        for child in children if settings.pinned else ():
            if draws.uniform() < Children.pinned:
                child[settings.pinned] = best.x[settings.pinned]

        inside = self.space.clip(children)
        is_clear = inside.tobytes() == children.tobytes() and not settings.pinned
        return Batch(inside, origins, is_clear=is_clear)

    def on_full(self) -> Event | None:
        self._find_centre()
        return None

    @property
    def _elite_size(self) -> int:
        return int(1.7 + Children.elite * self.population_size)  # two at least, to average

    def elite(self) -> list[Array]:
        """Return the best few points, less those that are no better than the worst of all."""
        members = self.members
        elite, worst = members[: self._elite_size], members[-1].standing
        return [member.x for member in elite if member.standing < worst] or [members[0].x]

    def _find_centre(self) -> None:
        elite = self.elite()
        self.centre, self._elite_changes = sum(elite[1:], elite[0]) * (1 / len(elite)), 0

    def keep_draw(self, child: Member, origin: Origin) -> Note:
        """Keep a child's draw for the next update, and return its note."""
        note = origin.note
        # It may have been changed after it was asked, or never asked, or made in another space.
        if note is None or len(note.draw) != self.covariance.dim:
            best, draw = self.members[0], self.covariance.whiten(child.x - self.centre)
            note = Note(best.violation, best.caveat, best.value, draw)
        self.child_draws.append(ChildDraw(child, note.draw))
        return note

    def admit(self, child: Member) -> None:
        """Let a child compete, and keep M up to date."""
        members, elite = self.members, self._elite_size
        last_of_elite = members[elite - 1]
        self.compete([child])
        if members[elite - 1] is not last_of_elite:
            self._elite_changes += 1
            if Children.stale * self._elite_changes >= elite:  # so the cost of a step is free of N
                self._find_centre()

    def update_covariance(self, move: Array | None) -> None:
        """Update it by the ranks of the children since the last update."""
        pace = (self.setup.local_size / self.population_size) ** Children.slowing
        pace *= min(1, Children.blind_reviews * self.review_size / max(self.setup.workers.count, 1))
        ranked = sorted(self.child_draws, key=attrgetter("child"))
        self.covariance.update(np.array([each.draw for each in ranked]), pace, move)
        self.child_draws = []
