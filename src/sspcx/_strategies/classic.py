"""The procedure as the paper gives it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np

from sspcx._domain.checks import (
    MAX_BATCH,
    MAX_POPULATION,
    brief,
    fits_in_memory,
    real_array,
    whole_number,
)
from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._engine import plans
from sspcx._engine.draws import Draws
from sspcx._engine.mutation import mix_discrete, mutants
from sspcx._engine.outside import Outside
from sspcx._engine.population import Member, Population, SummedPopulation, points_of
from sspcx._engine.proposals import Batch, Kind, Origin
from sspcx._engine.run import Plans, RankPlan, Run, State, UpdatePlan
from sspcx._strategies.convergence import CloseLooks
from sspcx._strategies.single import SingleSearch, SingleTally

PLAN_NAMES = ("selection", "generation", "replacement", "update")
_MAX_PARENTS = 1_000  # a step works out a μ × μ matrix
PAPER_BUDGET = 10_000  # evaluations a coordinate; it stands in where no budget is given
GenerationPlan = Callable[[Array, State], Array]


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


class ClassicRun(Run):
    """The paper has one loop, so after a cataclysm the same object begins again."""

    tally: SingleTally
    _steps: Annotated[int, Lasting("steps")] = 0
    # Told, and waiting for the update plan.
    _offspring: Annotated[list[Member], Lasting("offspring")]

    def __init__(self, settings: Classic, space: Space, draws: Draws, tally: SingleTally) -> None:
        super().__init__(space, draws, tally)
        self.population_size, self.modality = settings.population_size, settings.modality
        self.n_parents, self.n_offspring = settings.n_parents, settings.n_offspring
        self.n_replaced = settings.n_replaced
        self._reads_the_mean = self.modality > 1 or any(getattr(settings, n) for n in PLAN_NAMES)
        self.plans = Plans(
            _plan(settings.selection, _checked_selection, plans.selection_plan),
            self._generate,
            _plan(settings.replacement, _checked_replacement, plans.replacement_plan),
            _plan(settings.update, _checked_update, plans.update_plan),
        )
        self._generation_plan = _plan(
            settings.generation, _checked_generation, plans.generation_plan
        )
        self.begin(0)

    def begin(self, number: int) -> None:
        self.number, self._offspring = number, []
        self.use(SummedPopulation(self.space.dim) if self._reads_the_mean else Population())
        if self.tally.best:
            self.population.add(self.tally.best)

    def fill(self, count: int) -> Batch:
        space, best = self.space, self.tally.best
        if self.number and best:  # the cataclysm
            return self.as_newcomers(mutants(best.x, count, space.scale, self.rng))
        return self.as_newcomers(space.from_unit(self.rng.random((count, space.dim))))

    def _generate(self, parents: Array, count: int) -> Batch:
        """Apply the generation plan. With no proposers, the count is always that of whole steps."""
        self._keep_time()
        children = self._generation_plan(parents, self)
        if children.ndim == 3:
            children = children.reshape(-1, self.space.dim)
        batch = Batch(children, [self.origin(Kind.CHILD)] * len(children))
        if self.space.grid:
            mix_discrete(batch, parents, self.space, self.rng)
        return batch

    def take(self, member: Member, kind: Kind) -> bool:
        """Take a result, and return whether it has ended a step after which diversity is lost."""
        if len(self.members) < self.population_size:
            self.join(member)
        elif kind is not Kind.CHILD:  # a newcomer that came late has no siblings to wait for
            self.compete([member])
        elif len(self._offspring) + 1 < self.n_offspring:
            self._offspring.append(member)
        else:
            offspring, self._offspring = [*self._offspring, member], []
            self._keep_time()
            self.compete(offspring)
            self._steps += 1
            # Looking once in N steps keeps the cost of a step free of N.
            return self._steps % self.population_size == 0 and self._diversity_is_lost()
        return False

    def _keep_time(self) -> None:
        spent = self.tally.evaluations / (self.tally.budget or PAPER_BUDGET * self.space.dim)
        self.progress = spent if spent < 1 else 1.0

    def _diversity_is_lost(self) -> bool:
        """Say whether the members are all equally good, or all in one place."""
        best, worst = self.members[0], self.members[-1]
        extent = np.ptp(points_of(self.members), axis=0)
        resolution = 1e-12 * self.space.scale + 1e-15 * np.abs(best.x)  # of range and of floats
        return best.standing == worst.standing or bool(np.all(extent <= resolution))


class ClassicSearch(SingleSearch):
    run: Stored[ClassicRun]
    looks: Stored[CloseLooks]

    def __init__(self, settings: Classic, space: Space, budget: int | None, draws: Draws) -> None:
        fits_in_memory("population_size", settings.population_size, space.dim)
        fits_in_memory("n_offspring", settings.n_offspring, space.full_dim)
        super().__init__(ClassicRun(settings, space, draws, SingleTally(budget)), Outside(space, 1))
        self.looks = CloseLooks(space, self.tally)

    @property
    def is_examined(self) -> bool:
        return self.looks.is_examined

    def know_the_tried(self, is_tried: Callable[[Array], bool]) -> None:
        self.looks.is_tried = is_tried

    def take(self, outcome: Outcome, origin: Origin | None) -> Member:
        """Take a result. One that was never asked counts as a child."""
        run, member = self.run, self.tally.add(outcome)
        origin = origin or run.origin(Kind.CHILD)
        if origin.run > run.number:  # another process that shares this search has restarted already
            self._restart(origin.run)
        self.looks.note(member, origin.kind)
        # A straggler would drag the new run back to where the last one ended.
        if origin.run == run.number and run.take(member, origin.kind):
            self._restart(run.number + 1)
        return member

    def _restart(self, number: int) -> None:
        self._spares = []
        self.run.begin(number)


def _plan(own: Any, checked: Callable[..., Any], papers: Callable[..., Any]) -> Callable[..., Any]:
    """Return the paper's plan, or a user's, wrapped so that a wrong answer can do no harm."""
    return partial(checked, own) if own else papers


def _checked_selection(plan: RankPlan, state: State) -> Sequence[int]:
    return _ranks("selection", plan(state), state.n_parents, state, distinct=False)


def _checked_replacement(plan: RankPlan, state: State) -> Sequence[int]:
    return _ranks("replacement", plan(state), state.n_replaced, state, distinct=True)


def _ranks(name: str, answer: Sequence[int], count: int, state: State, distinct: bool) -> list[int]:
    ranks = np.asarray(answer)
    if (
        ranks.shape != (count,)
        or ranks.dtype.kind not in "iu"
        or not 0 <= ranks.min() <= ranks.max() < state.population_size
        or (distinct and len(set(answer)) < count)
    ):
        raise ValueError(
            f"the {name} plan returned {brief(answer)}; return {count} "
            f"{'distinct ' * distinct}rank(s) from 0 to {state.population_size - 1}"
        )
    return [int(rank) for rank in ranks]


def _checked_generation(plan: GenerationPlan, parents: Array, state: State) -> Array:
    if parents.ndim == 3:
        return np.array([_checked_generation(plan, family, state) for family in parents])
    shape = (state.n_offspring, parents.shape[1])
    remedy = f"return finite children of shape {shape}"
    children = real_array("the generation plan's answer", plan(parents.copy(), state), remedy)
    if children.shape != shape or not np.isfinite(children).all():
        raise ValueError(f"the generation plan returned {brief(children)}; {remedy}")
    return children


def _checked_update(
    plan: UpdatePlan, rivals: Sequence[Member], offspring: Sequence[Member], state: State
) -> Sequence[Member]:
    winners = plan(list(rivals), list(offspring), state)
    pool = [*rivals, *offspring]
    if not (
        isinstance(winners, list | tuple)
        and all(isinstance(winner, Member) and winner in pool for winner in winners)
        and len(winners) == len(set(winners)) == len(rivals)
    ):
        raise ValueError(
            f"the update plan returned {brief(winners)}; return a list of {len(rivals)} distinct "
            "member(s) taken from the rivals and the offspring"
        )
    return list(winners)
