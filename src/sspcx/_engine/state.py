"""What a plan can see of a search."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sspcx._domain.checks import Array
from sspcx._domain.space import Space
from sspcx._engine.draws import Draws
from sspcx._engine.population import Member, Population


class State:
    """The search as a plan sees it. Plans read it, draw from `rng`, and change nothing else."""

    population_size: int  # N
    modality: int  # κ
    n_parents: int  # μ
    n_offspring: int  # λ
    n_replaced: int  # r
    progress: float  # α: the share of the schedule that is spent, from 0 to 1

    def __init__(self, space: Space, draws: Draws) -> None:
        self.space = space
        self.draws = draws
        self.use(Population())
        self.progress = 0.0

    def use(self, population: Population) -> None:
        self.population = population
        self.members: Sequence[Member] = population.members  # best first: a rank is a place here

    @property
    def mean(self) -> Array:
        """M, the mean of the population."""
        return self.population.mean()

    @property
    def rng(self) -> np.random.Generator:
        """The seeded generator, which checkpoints save."""
        return self.draws.rng
