"""What a plan can see of a search."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.population import Member, Population


class State:
    """The search as a plan sees it. Plans read it, draw from `rng`, and change nothing else."""

    population_size: int  # N
    modality: int  # κ
    n_parents: int  # μ
    n_offspring: int  # λ
    n_replaced: int  # r
    # α: the share of the schedule that is spent, from 0 to 1.
    progress: Annotated[float, Lasting("progress")] = 0.0
    draws: Stored[Draws]
    population: Stored[Population]

    def __init__(self, space: Space, draws: Draws) -> None:
        self.space = space
        self.draws = draws
        self.use(Population())

    def use(self, population: Population) -> None:
        self.population = population
        self.members: Sequence[Member] = population.members  # best first: a rank is a place here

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
