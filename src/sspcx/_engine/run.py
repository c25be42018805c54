"""A run: one population, which is filled and then stepped by the four plans."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.population import FAILED, Member, Population
from sspcx._engine.proposals import Batch, Kind, Origin, Prediction, Proposal
from sspcx._engine.tally import Tally


class State:
    """The search as a plan sees it. Plans read it, draw from `rng`, and change nothing else."""

    population_size: int  # N
    modality: int  # κ
    n_parents: int  # μ
    n_offspring: int  # λ
    n_replaced: int  # r
    # α: the share of the schedule that is spent, from 0 to 1.
    progress: Annotated[float, Lasting("progress")] = 0.0
    population: Stored[Population]

    def __init__(self, space: Space, draws: Draws) -> None:
        self.space = space
        self.draws = draws
        self.use(Population())

    def use(self, population: Population) -> None:
        self.population = population
        self.members: Sequence[Member] = population.members  # best first: a rank is an index here

    def restored(self) -> None:
        self.use(self.population)

    @property
    def mean(self) -> Array:
        """M, the mean of the population."""
        return self.population.mean()

    @property
    def rng(self) -> np.random.Generator:
        """The seeded generator, which checkpoints save."""
        return self.draws.rng


RankPlan = Callable[[State], Sequence[int]]
UpdatePlan = Callable[[Sequence[Member], Sequence[Member], State], Sequence[Member]]


class Plans(NamedTuple):
    selection: RankPlan
    generation: Callable[[Array, int], Batch]  # so many of a family (μ, D), or a stack (S, μ, D)
    replacement: RankPlan
    update: UpdatePlan


class Run(State, ABC):
    plans: Plans
    number: Annotated[int, Lasting("run")] = 0  # a result counts only for the run that asked for it

    def __init__(self, space: Space, draws: Draws, tally: Tally) -> None:
        super().__init__(space, draws)
        self.tally = tally

    @property
    def is_full(self) -> bool:
        return len(self.members) >= self.population_size

    def can_breed(self) -> bool:
        """Say whether the plans make its next points. If not, `fill` does."""
        return len(self.members) >= self.population_size

    @abstractmethod
    def fill(self, count: int) -> Batch:
        """Return newcomers: points that are not bred."""

    def breed(self, count: int) -> Batch:
        """Apply the selection plan, once for every λ children, and the generation plan."""
        members, select = self.members, self.plans.selection
        if count <= self.n_offspring:
            parents = np.array([members[rank].x for rank in select(self)])
        else:
            steps = range(math.ceil(count / self.n_offspring))
            parents = np.array([[members[rank].x for rank in select(self)] for _ in steps])
        return self.plans.generation(parents, count)

    def join(self, member: Member) -> None:
        """Add a result to a population that is not full. The first must be one that can rank."""
        if self.members or member.standing != FAILED:
            self.population.add(member)

    def compete(self, offspring: list[Member]) -> None:
        """Apply the replacement plan and the update plan."""
        rivals = [*map(self.members.__getitem__, self.plans.replacement(self))]
        winners = self.plans.update(rivals, offspring, self)
        if winners == rivals:
            return
        if len(rivals) > 1:  # those who stay need no swap
            staying = set(rivals).intersection(winners)
            rivals, winners = ([m for m in side if m not in staying] for side in (rivals, winners))
        for i, rival in enumerate(rivals):
            self.population.swap(rival, winners[i])

    def origin(self, kind: Kind = Kind.NEWCOMER) -> Origin:
        """Return that of a point which this run makes now."""
        return Origin(self.number, self.tally.evaluations, kind)

    def proposal(self, x: Array, kind: Kind, prediction: Prediction | None = None) -> Proposal:
        return Proposal(x, Origin(self.number, self.tally.evaluations, kind, None, prediction))

    def as_newcomers(self, points: Array) -> Batch:
        return Batch(points, [self.origin()] * len(points))
