"""The four plans for a front. A rank is a member's index in the population, in no order."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sspcx._domain.types import Array
from sspcx._engine.mutation import mix_discrete, mutant_along
from sspcx._engine.pcx import pcx_steps
from sspcx._engine.population import Member
from sspcx._engine.proposals import Batch, Kind, Origin
from sspcx._strategies.pareto import tuning
from sspcx._strategies.pareto.population import ParetoMember
from sspcx._strategies.pareto.run import ParetoRun


def selection_plan(state: ParetoRun) -> Sequence[int]:
    """Return a member with room around it, a neighbour of it, and another that is further off."""
    pool, draws = state.pool, state.draws
    if not len(pool.front):  # nothing has a value yet
        return [int(index) for index in pool.violations.argsort(kind="stable")[[0, 1, -1]]]
    first, squares = state.choose_member(avoids_failures=False)
    others = pool.front[squares.argsort()[:-1]]
    if (
        len(others) < tuning.Children.few
        and draws.uniform() * tuning.Children.few >= len(others) - 1
    ):
        offsets = (pool.points - pool.points[first]) / state.space.scale
        others = np.einsum("ij,ij->i", offsets, offsets).argsort(kind="stable")[
            1 : 3 * tuning.Children.few
        ]
    near, far = (int((len(others) + 1) ** (draws.uniform() ** power)) - 1 for power in (2, 0.5))
    return first, int(others[near]), int(others[far])


def generation_plan(parents: Array, kind: Kind, state: ParetoRun) -> Array:
    """Return one point: a PCX child, a mutant of the first parent, or a cross with the last."""
    if kind is Kind.MUTANT:
        return _mutant(parents, state)
    if kind is Kind.CROSS:
        cross: Array = np.where(state.rng.random(parents.shape[1]) < 0.5, parents[0], parents[-1])
        return cross
    space, draws = state.space, state.draws
    scaled = parents / space.scale
    scaled[:, space.choices] = 0  # there is no distance between choices
    # The width is varied, as it is not adapted.
    across = tuning.Children.across / math.sqrt(space.dim) * 10 ** -draws.uniform()
    step = pcx_steps(
        scaled,
        draws.normals((1, space.dim)),
        tuning.Children.along,
        across,
        least=tuning.Children.least,
    )
    # What the parents agree on, as on a bound, is likely to be right.
    batch = Batch(parents[:1] + step * space.scale * (np.ptp(scaled, axis=0) > 0), [Origin(0, 0)])
    if space.grid:
        mix_discrete(batch, parents, space, state.rng)
    child: Array = batch.points[0]
    return child


def _mutant(parents: Array, state: ParetoRun) -> Array:
    """Change one coordinate, by any length from a hair to its whole range."""
    space, draws = state.space, state.draws
    x: Array = parents[0].copy()
    i = int(draws.uniform() * space.dim)
    if (
        draws.uniform() < tuning.Children.along_the_front
    ):  # which is where the pieces of a broken front lie
        i = int((np.abs(x - parents[-1]) / space.scale * state.rng.random(space.dim)).argmax())
    if space.grid and space.size == math.inf and draws.uniform() < tuning.Children.discrete:
        i = int(state.rng.choice(space.grid.axes))
    if space.is_discrete[i]:
        return mutant_along(i, x, space, draws)
    reach = max(space.scale[i], abs(x[i] - space.middle[i]))
    if draws.uniform() < tuning.Children.redrawn:
        low, high = max(x[i] - reach, space.lower[i]), min(x[i] + reach, space.upper[i])
        x[i] = low + draws.uniform() * (high - low)
        return x
    move = (
        reach * 10 ** (-tuning.Children.finest * draws.uniform() ** 1.5) * (draws.uniform() - 0.5)
    )
    is_on_a_bound = abs(x[i] - (space.upper[i] if move > 0 else space.lower[i])) < 1e-9 * reach
    x[i] += -move if is_on_a_bound else move
    return x


def replacement_plan(state: ParetoRun) -> Sequence[int]:
    """Return the oldest member that is beaten, or else one of two that are close on the front."""
    pool = state.pool
    if len(pool.front) < len(pool.members):
        beaten = np.flatnonzero(~pool.is_on_front)
        return (int(beaten[pool.numbers[beaten].argmin()]),)
    chosen, squares = state.sample_of_the_front()
    front = state.scaled_front()
    ends = set(front.argmin(axis=0).tolist())
    for i in squares.min(axis=1).argsort(kind="stable"):
        # The one that lags behind goes, which with many objectives is all the pressure there is.
        pair = sorted((chosen[i], squares[i].argmin()), key=lambda each: -front[each].sum())
        if spare := [each for each in pair if each not in ends]:
            return (int(pool.front[spare[0]]),)
    return (int(pool.front[min(set(range(len(front))) - ends)]),)


def update_plan(
    rivals: Sequence[Member], offspring: Sequence[Member], state: ParetoRun
) -> Sequence[Member]:
    """Any child replaces a beaten member. On a full front, it needs more room than its rival."""
    (rival,), (child,), pool = rivals, offspring, state.pool
    assert isinstance(child, ParetoMember) and isinstance(rival, ParetoMember)
    if len(pool.front) < len(pool.members):
        return offspring
    count = pool.n_objectives
    pair = state.normalisation.scaled(np.array([child.outputs[:count], rival.outputs[:count]]))
    squares = np.partition(state.distances(pair), 1, axis=1)
    is_an_end = (pair[0] < state.scaled_front().min(axis=0)).any()
    return offspring if is_an_end or squares[0, 0] > squares[1, 1] else rivals
