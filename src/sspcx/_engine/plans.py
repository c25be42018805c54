"""The four plans of section 2 of the paper."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sspcx._domain.types import Array, Indices
from sspcx._engine.pcx import mean_centric_share, pcx_steps, step_widths
from sspcx._engine.population import Member
from sspcx._engine.run import State


def selection_plan(state: State) -> Sequence[int]:
    """Return the ranks of μ parents: the best of one of κ equal segments, then others at random."""
    size = state.population_size
    segment = int(state.draws.uniform() * state.modality)
    return state.draws.distinct([segment * size // state.modality], state.n_parents, size)


def generation_plan(parents: Array, state: State) -> Array:
    """Return λ children (λ, D) of the parents (μ, D), by equation 1.

    A stack of families (S, μ, D) gives a stack of broods (S, λ, D).
    """
    space, draws = state.space, state.draws
    z = draws.normals((*parents.shape[:-2], state.n_offspring, space.dim))
    along, across = step_widths(state.modality, state.progress)
    if space.is_cube:
        children = pcx_steps(parents, z, along, across)
    else:  # measure in start ranges, or the widest coordinate would set the step of them all
        scaled = parents / space.scale
        scaled[..., space.choices] = 0  # there is no distance between choices
        children = pcx_steps(scaled, z, along, across) * space.scale

    bases = parents.take(_index_parent(state.n_offspring), -2)
    if state.modality > 1:
        share = mean_centric_share(state.modality)
        for base in bases.reshape(-1, space.dim):
            if draws.uniform() <= share:
                base[:] = state.mean
    children += bases
    return children


@lru_cache(maxsize=8)
def _index_parent(count: int) -> Indices:
    """Return its index among the parents, once for each child."""
    return np.zeros(count, dtype=np.intp)


def replacement_plan(state: State) -> Sequence[int]:
    """Return the ranks of r members, taken at random, that must compete with the offspring."""
    return state.draws.distinct([], state.n_replaced, state.population_size)


def update_plan(
    rivals: Sequence[Member], offspring: Sequence[Member], state: State
) -> Sequence[Member]:
    """Return those who take the rivals' places: the best r of the pool of r + λ."""
    return sorted([*rivals, *offspring])[: len(rivals)]
