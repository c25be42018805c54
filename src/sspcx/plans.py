"""The four plans of section 2 of the paper. `Classic` takes your own in place of any of them."""

from __future__ import annotations

from collections.abc import Sequence

from sspcx._checks import Array
from sspcx._pcx import mean_centric_share, pcx_steps, pcx_steps_stacked, step_widths
from sspcx._population import Member
from sspcx._state import State

__all__ = [
    "Member",
    "State",
    "generation_plan",
    "replacement_plan",
    "selection_plan",
    "update_plan",
]


def selection_plan(state: State) -> Sequence[int]:
    """Return the ranks of μ parents: the best of one of κ equal segments, then others at random."""
    size = state.population_size
    segment = int(state._draws.uniform() * state.modality)
    return state._draws.distinct([segment * size // state.modality], state.n_parents, size)


def generation_plan(parents: Array, state: State) -> Array:
    """Return λ children (λ, D) of the parents (μ, D), by equation 1.

    A stack of families (S, μ, D) gives a stack of broods (S, λ, D).
    """
    space, draws = state._space, state._draws
    shape = (*parents.shape[:-2], state.n_offspring, space.dim)
    count = parents.size // (state.n_parents * space.dim) * state.n_offspring
    z = draws.normals(count * space.dim).reshape(shape)
    along, across = step_widths(state.modality, state.progress)
    recombine = pcx_steps if parents.ndim == 2 else pcx_steps_stacked
    if space.is_cube:
        children = recombine(parents, z, along, across)
    else:  # measure in start ranges, or the widest coordinate would set the step of them all
        children = recombine(parents / space.scale, z, along, across) * space.scale

    bases = parents[..., :1, :].repeat(state.n_offspring, -2)
    if state.modality > 1:
        share, rows = mean_centric_share(state.modality), bases.reshape(count, -1)
        for child in range(count):
            if draws.uniform() <= share:
                rows[child] = state.mean
    children += bases
    return children


def replacement_plan(state: State) -> Sequence[int]:
    """Return the ranks of r members, taken at random, that must compete with the offspring."""
    return state._draws.distinct([], state.n_replaced, state.population_size)


def update_plan(
    rivals: Sequence[Member], offspring: Sequence[Member], state: State
) -> Sequence[Member]:
    """Return those who take the rivals' places: the best r of the pool of r + λ."""
    return sorted([*rivals, *offspring])[: len(rivals)]
