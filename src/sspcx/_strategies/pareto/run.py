"""The one run of a search for a front: its population, and distances along its front."""

from __future__ import annotations

from typing import Any

import numpy as np

from sspcx._domain.checks import MAX_NUMBERS, fits_in_memory
from sspcx._domain.problem import Objectives
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Indices, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.proposals import Batch
from sspcx._engine.run import Run
from sspcx._engine.tally import Tally
from sspcx._strategies.pareto import tuning
from sspcx._strategies.pareto.normalisation import Normalisation, measure
from sspcx._strategies.pareto.population import ParetoMember, ParetoPopulation

FRONT_SIZE = 300  # members, unless the strategy gives a population size
_MOST_FIRST = 50  # newcomers before it breeds
_CROWDED = 60  # members of the front, for each further child of one family


class ParetoRun(Run):
    normalisation: Stored[Normalisation]
    normalised_at: Stored[int] = 0  # the results told by then

    def __init__(self, size: int | None, space: Space, draws: Draws, goal: Objectives) -> None:
        super().__init__(space, draws, Tally())
        self.goal = goal
        size = size or min(FRONT_SIZE, MAX_NUMBERS // 10 // space.dim)
        self.population_size = max(size, goal.objectives + 1)
        fits_in_memory("population_size", self.population_size, space.dim)
        self.modality, self.n_parents, self.n_replaced = 1, 3, 1
        self.pool = ParetoPopulation(space.dim, goal.objectives)
        self.use(self.pool)
        ones = np.ones(goal.objectives)
        self.normalisation = Normalisation(0 * ones, ones, ones)
        self._scaled: tuple[Any, Any, Array] | None = None

    @property
    def n_offspring(self) -> int:  # type: ignore[override]
        """On a crowded front, choosing parents takes most of the time, and any will do."""
        return 1 + len(self.pool.front) // _CROWDED

    def can_breed(self) -> bool:
        wanted = min(self.space.dim + 3, _MOST_FIRST, self.population_size)
        return len(self.members) >= wanted and bool((self.pool.violations < np.inf).any())

    def is_level(self) -> bool:
        """Say whether all members tie or have failed, and so show no way."""
        pool = self.pool
        if len(pool.front) != 1:
            return False
        ties = pool.of_its_grade()
        if not pool.front_violation:
            ties &= (pool.objectives == pool.objectives[pool.front]).all(axis=1)
        return bool((ties | (pool.violations == np.inf)).all())

    def fill(self, count: int) -> Batch:
        """Start at the middle or around x0. Later points, for many workers, cover all the range."""
        space = self.space
        unit = self.rng.random((count, space.dim))
        points, first = space.from_unit(unit), max(space.dim + 3 - self.tally.made, 0)
        if space.x0 is None:
            close = space.from_unit(0.5 + tuning.Members.first_spread * (unit - 0.5))
            close[: self.tally.made == 0] = space.middle
        else:  # from a tenth of its own size up to the start range
            x0 = space.reduce(space.x0)
            least = np.minimum(0.1 * np.maximum(np.abs(x0), 1) / space.scale, 1)
            close = x0 + (points - x0) * least ** self.rng.random((len(points), 1))
        if space.grid:
            close[:, space.grid.axes] = points[:, space.grid.axes]
        points[:first] = close[:first]
        return self.as_newcomers(points)

    def take(self, child: ParetoMember) -> None:
        if not self.is_full:
            self.join(child)
            return
        if not child.is_beaten or len(self.pool.front) < len(self.members):
            self.compete([child])
        if child.row is None:
            self.pool.retire(child)

    def normalise(self) -> None:
        """Measure the extent of the front anew, if there is one."""
        pool = self.pool
        if len(pool.front):
            others = pool.bounded(pool.has_values)
            self.normalisation = measure(pool.bounded(pool.front), others, self.goal.reference)
            self.normalised_at = self.tally.told

    def scaled_front(self) -> Array:
        cached, front = self._scaled, self.pool.front
        if cached is None or cached[0] is not front or cached[1] is not self.normalisation:
            scaled = np.asfortranarray(self.normalisation.scaled(self.pool.bounded(front)))
            cached = self._scaled = front, self.normalisation, scaled
        return cached[2]

    def scaled_member(self, member: ParetoMember) -> Array:
        """Return its objectives as one row."""
        return self.normalisation.scaled(member.outputs[None, : self.goal.objectives])

    def leads(self, scaled: Array) -> Array:
        return self.normalisation.leads(scaled, self.scaled_front())

    def gains(self, scaled: Array) -> Array:
        return self.normalisation.gains(scaled, self.scaled_front())

    def distances(self, points: Array) -> Array:
        """Return the squared distances of scaled points from each member of the front."""
        front = self.scaled_front()
        squares: Array = np.square(front[:, 0] - points[:, :1])
        for i in range(1, front.shape[1]):
            squares += np.square(front[:, i] - points[:, i, None])
        return squares

    def sample_of_the_front(self) -> tuple[Indices, Array]:
        """Return some positions along it, and their squared distances from all other members."""
        count = len(self.pool.front)
        chosen = np.arange(count)
        if count > tuning.Members.sampled:
            chosen = (self.rng.random(tuning.Members.sampled) * count).astype(int)
        squares = self.distances(self.scaled_front()[chosen])
        squares[np.arange(len(chosen)), chosen] = np.inf
        return chosen, squares

    def choose_member(self, avoids_failures: bool) -> tuple[int, Array]:
        """Return the index of a member with room around it, and its distances along the front."""
        chosen, squares = self.sample_of_the_front()
        second = min(1, squares.shape[1] - 1)
        # Room counts up to half the extent, or one far member would take all turns.
        weights = np.minimum(np.partition(squares, second, axis=1)[:, second], 0.25) + 1e-30
        is_outside = (self.scaled_front()[chosen] > self.normalisation.reference).any(axis=1)
        weights[is_outside] *= tuning.Members.outside
        indices = self.pool.front[chosen]
        i = self.draw_among(indices, weights, avoids_failures)
        return int(indices[i]), squares[i]

    def draw_among(self, indices: Indices, weights: Array, avoids_failures: bool) -> int:
        """Return the position of one among some members, drawn by their weights."""
        if avoids_failures:
            failures = self.pool.failures[indices]
            weights = weights * tuning.Members.discouraged ** (failures - failures.min())
        ends = weights.cumsum()
        return int(ends.searchsorted(self.draws.uniform() * ends[-1]))
