"""The procedure as the paper gives it."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from sspcx import _own_plans
from sspcx._checks import MAX_BATCH, MAX_POPULATION, Array, brief, fits_in_memory, whole_number
from sspcx._draws import Draws
from sspcx._mutation import mutants
from sspcx._own_plans import GenerationPlan, RankPlan, UpdatePlan
from sspcx._population import Member
from sspcx._search import Note, Origin, Search
from sspcx._space import Space
from sspcx.plans import generation_plan

PLAN_NAMES = ("selection", "generation", "replacement", "update")
_MAX_PARENTS = 1_000  # a step works out a μ × μ matrix
PAPER_BUDGET = 10_000  # evaluations a coordinate; it stands in where no budget is given


@dataclass(frozen=True)
class Classic:
    """The paper's procedure, with its constants.

    Args:
        population_size: N.
        modality: κ, from 1 for a problem with one optimum up to N. The paper uses 1 and 10.
        n_parents: μ.
        n_offspring: λ, the size of a batch.
        n_replaced: r, the number of members that compete with each batch.
        selection, generation, replacement, update: your own plan in place of the one in
            `sspcx.plans`, with the same arguments and result.
    """

    population_size: int = 100
    modality: int = 1
    n_parents: int = 3
    n_offspring: int = 2
    n_replaced: int = 1
    _: KW_ONLY
    selection: RankPlan | None = None
    generation: GenerationPlan | None = None
    replacement: RankPlan | None = None
    update: UpdatePlan | None = None

    def __post_init__(self) -> None:
        size = whole_number("population_size", self.population_size, 2, MAX_POPULATION)
        object.__setattr__(self, "population_size", size)
        for name, least, most in [
            ("modality", 1, size),
            ("n_parents", 2, min(size, _MAX_PARENTS)),
            ("n_offspring", 1, MAX_BATCH),
            ("n_replaced", 1, size),
        ]:
            try:
                number = whole_number(name, getattr(self, name), least, most)
            except ValueError as error:
                hint = f" (population_size is {size})" if most == size else ""
                raise ValueError(f"{error}{hint}") from None
            object.__setattr__(self, name, number)
        for name in PLAN_NAMES:
            plan = getattr(self, name)
            if plan is not None and not callable(plan):
                raise TypeError(
                    f"{name}={brief(plan)} is not callable; pass a function like "
                    f"sspcx.plans.{name}_plan, or None"
                )

    def _start(self, space: Space, budget: int | None, draws: Draws) -> Search:
        fits_in_memory("population_size", self.population_size, space.dim)
        fits_in_memory("n_offspring", self.n_offspring, space.full_dim)
        return _ClassicSearch(self, space, budget, draws)


class _ClassicSearch(Search):
    def __init__(self, settings: Classic, space: Space, budget: int | None, draws: Draws) -> None:
        super().__init__(space, draws)
        self.population_size, self.modality = settings.population_size, settings.modality
        self.n_parents, self.n_offspring = settings.n_parents, settings.n_offspring
        self.n_replaced = settings.n_replaced
        self._horizon = budget or PAPER_BUDGET * space.dim
        self._steps = 0
        self._offspring: list[Member] = []  # told, and waiting for the update plan
        self._generation: GenerationPlan = generation_plan
        if settings.selection:
            self._select = partial(_own_plans.checked_selection, settings.selection)
        if settings.generation:
            self._generation = partial(_own_plans.checked_generation, settings.generation)
        if settings.replacement:
            self._replace = partial(_own_plans.checked_replacement, settings.replacement)
        if settings.update:
            self._update = partial(_own_plans.checked_update, settings.update)

    def _newcomers(self, count: int) -> Array:
        if self._run and self.best:  # the cataclysm
            return mutants(self.best.x, count, self._space.scale, self.rng)
        return self._space.from_unit(self.rng.random((count, self._space.dim)))

    def _generate(self, parents: Array) -> tuple[Array, list[Origin]]:
        self.progress = min(self.evaluations / self._horizon, 1.0)
        children = self._generation(parents, self)
        if children.ndim == 3:
            children = children.reshape(-1, self._space.dim)
        return children, [(self._run, ())] * len(children)

    def _receive(self, child: Member, note: Note) -> None:
        if note is None:  # a newcomer that came late has no siblings to wait for
            self._compete([child])
            return
        self._offspring.append(child)
        if len(self._offspring) < self.n_offspring:
            return
        offspring, self._offspring = self._offspring, []
        self.progress = min(self.evaluations / self._horizon, 1.0)
        self._compete(offspring)
        self._steps += 1
        # Looking once in N steps keeps the cost of a step free of N.
        if self._steps % self.population_size == 0 and self._diversity_is_lost():
            self._restart(self._run + 1)

    def _diversity_is_lost(self) -> bool:
        """Say whether the members are all equally good, or all in one place."""
        best, worst = self.members[0], self.members[-1]
        extent = np.ptp(self._population.points(), axis=0)
        resolution = 1e-12 * self._space.scale + 1e-15 * np.abs(best.x)
        return best[:2] == worst[:2] or bool(np.all(extent <= resolution))

    def _begin_run(self) -> None:
        self._offspring = []
        if self.best:
            self._population.add(self.best)

    def state(self) -> dict[str, Any]:
        return {**super().state(), "steps": self._steps, "offspring": self._offspring}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._steps = state["steps"]
        self._offspring = list(state["offspring"])
