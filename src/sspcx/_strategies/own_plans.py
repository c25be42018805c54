"""A user's own plans, wrapped so that a wrong answer is refused before it can do harm."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from sspcx._domain.checks import brief, real_array
from sspcx._domain.types import Array
from sspcx._engine.population import Member
from sspcx._engine.run import RankPlan, State, UpdatePlan

GenerationPlan = Callable[[Array, State], Array]


def checked_selection(plan: RankPlan, state: State) -> Sequence[int]:
    return _ranks("selection", plan(state), state.n_parents, state, distinct=False)


def checked_replacement(plan: RankPlan, state: State) -> Sequence[int]:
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


def checked_generation(plan: GenerationPlan, parents: Array, state: State) -> Array:
    if parents.ndim == 3:
        return np.array([checked_generation(plan, family, state) for family in parents])
    shape = (state.n_offspring, parents.shape[1])
    remedy = f"return finite children of shape {shape}"
    children = real_array("the generation plan's answer", plan(parents.copy(), state), remedy)
    if children.shape != shape or not np.isfinite(children).all():
        raise ValueError(f"the generation plan returned {brief(children)}; {remedy}")
    return children


def checked_update(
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
