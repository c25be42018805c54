"""Polynomial mutation (Deb and Goyal 1996), and what stands in for it in discrete coordinates."""

from __future__ import annotations

import numpy as np

from sspcx._domain.neighbours import neighbours
from sspcx._domain.space import Space
from sspcx._domain.types import Array
from sspcx._engine.draws import Draws
from sspcx._engine.proposals import Batch, Origin

DISTRIBUTION_INDEX = 20  # the customary one: a mean shift of 1/22 of the range
_NEIGHBOUR_CHANCE = 0.25  # of a discrete mutation, as short steps all round to the parent's integer
_INHERITED = 0.7  # the chance that a child has the index parent's choice, else any parent's


def polynomial_shifts(uniforms: Array, index: float = DISTRIBUTION_INDEX) -> Array:
    """Map uniform numbers to shifts in (−1, 1) whose density is proportional to (1 − |δ|)^index."""
    signed = 2 * uniforms - 1
    shifts: Array = np.copysign(1 - (1 - np.abs(signed)) ** (1 / (index + 1)), signed)
    return shifts


def mutants(point: Array, count: int, scale: Array, rng: np.random.Generator) -> Array:
    """Mutate copies of `point`: each coordinate with chance 1/D, and never none of them."""
    dim = len(point)
    chosen = rng.random((count, dim)) < 1 / dim
    unchanged = np.flatnonzero(~chosen.any(axis=1))
    chosen[unchanged, rng.integers(dim, size=len(unchanged))] = True
    return point + chosen * scale * polynomial_shifts(rng.random((count, dim)))


def mutant_along(axis: int, point: Array, space: Space, draws: Draws) -> Array:
    """Mutate a copy of `point` in one coordinate, by a wider shift than `mutants` makes."""
    if space.is_discrete[axis]:  # a shift means nothing for a choice, and may not leave an integer
        chosen = np.arange(space.dim)[None] == axis
        moved: Array = neighbours(point[None], chosen, space, draws.rng)[0]
        return moved
    shift = polynomial_shifts(np.array(draws.uniform()), index=10)
    return space.moved(point, axis, float(shift) * space.scale[axis])


def mix_discrete(batch: Batch, parents: Array, space: Space, rng: np.random.Generator) -> None:
    """The discrete part of each generation plan: inherit choices, and mutate some children."""
    assert space.grid is not None
    count, axes, choices = len(batch.points), space.grid.axes, space.choices
    families = parents.reshape(-1, *parents.shape[-2:])
    family = np.arange(count)[:, None] * len(families) // count
    donors = rng.integers(families.shape[1], size=(count, len(choices)))
    donors[rng.random(donors.shape) < _INHERITED] = 0
    batch.points[:, choices] = families[family, donors, choices]

    movers = np.flatnonzero(rng.random(count) < _NEIGHBOUR_CHANCE)
    if len(movers):
        chosen = rng.choice(axes, (len(movers), 1)) == np.arange(space.dim)
        batch.points[movers] = neighbours(space.snap(batch.points[movers]), chosen, space, rng)
        for i in movers:  # the covariance would take the mutation's effect for the step's
            batch.origins[i] = Origin(batch.origins[i].run, batch.origins[i].asked)
