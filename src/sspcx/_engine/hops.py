"""Hops to other values of a few coordinates: how a search moves where PCX's steps do not reach.

Once a population has narrowed, its steps no longer reach another integer; they never mean anything
for a category; and they may lead to a point that has been tried.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from sspcx._checks import Array
from sspcx._engine.grid import Grid
from sspcx._engine.records import Brood, Origin
from sspcx._engine.space import Space

_HOP_CHANCE = 0.25
_INHERITED = 0.7  # the chance that a child has the index parent's choice, else any parent's
_NEAR_TRIES = 48
_FAR_TRIES = 400
_LONGEST_WALK = 10_000


def hop(points: Array, chosen: NDArray[np.bool_], space: Space, rng: np.random.Generator) -> Array:
    """Move the chosen coordinates: to any other choice, or by a share of the start range."""
    shifts = rng.standard_normal(points.shape) * 10 ** rng.uniform(-1.5, -0.3, points.shape)
    moved = points + shifts * space.scale
    moved = space.clip(np.where(space.clip(moved) == points, points - shifts * space.scale, moved))
    if grid := space.grid:
        here, there = grid.indices(points), grid.indices(moved)
        way = np.copysign(1, shifts[:, grid.columns])
        way = np.where((here + way < grid.first) | (here + way > grid.last), -way, way)
        there = np.where(there == here, here + way, there)
        first, counts = grid.first[grid.unordered], grid.counts[grid.unordered]
        turns = 1 + np.floor(rng.random((len(points), len(counts))) * (counts - 1))
        there[:, grid.unordered] = first + (here[:, grid.unordered] - first + turns) % counts
        moved = grid.place(moved, there.clip(grid.first, grid.last))
    return np.where(chosen, moved, points)


def mix_discrete(brood: Brood, parents: Array, space: Space, rng: np.random.Generator) -> None:
    """Give each child its parents' choices, and let some children hop in a discrete coordinate."""
    assert space.grid is not None
    count, columns, choices = len(brood.points), space.grid.columns, space.choices
    families = parents.reshape(-1, *parents.shape[-2:])
    family = np.arange(count)[:, None] * len(families) // count
    donors = rng.integers(families.shape[1], size=(count, len(choices)))
    donors[rng.random(donors.shape) < _INHERITED] = 0
    brood.points[:, choices] = families[family, donors, choices]

    hoppers = np.flatnonzero(rng.random(count) < _HOP_CHANCE)
    if len(hoppers):
        chosen = rng.choice(columns, (len(hoppers), 1)) == np.arange(space.dim)
        brood.points[hoppers] = hop(space.snap(brood.points[hoppers]), chosen, space, rng)
        for i in hoppers:  # the hop would be mistaken for what the step did
            brood.origins[i] = Origin(brood.origins[i].run, brood.origins[i].asked)


def new_point_near(
    x: Array, is_new: Callable[[Array], bool], space: Space, rng: np.random.Generator
) -> Array:
    """Hop further and further from `x`, until a point is new or none seems to be left."""
    for point in _ever_further(x, space, rng):
        if is_new(point):
            return point
    is_new(x)  # a host may count on the last point that it was shown
    return x


def _ever_further(x: Array, space: Space, rng: np.random.Generator) -> Iterator[Array]:
    if space.size == 1:
        return
    for moves in range(1, 4):
        chosen = np.zeros((_NEAR_TRIES // 3, space.dim), dtype=bool)
        np.put_along_axis(chosen, rng.integers(space.dim, size=(len(chosen), moves)), True, axis=1)
        yield from hop(np.tile(x, (len(chosen), 1)), chosen, space, rng)
    if space.grid and space.size <= _LONGEST_WALK:
        yield from _every_point(x, space.grid, rng)
        return
    for attempt in range(_FAR_TRIES // 8):  # where a side is open, the range grows
        lower, upper = space.region(space.middle, 1.2**attempt)
        yield from space.snap(rng.uniform(lower, upper, (8, space.dim)))


def _every_point(x: Array, grid: Grid, rng: np.random.Generator) -> Array:
    """Return all points of a small discrete space, those nearest to `x` first."""
    strides = [math.prod(grid.counts[:i]) for i in range(len(x))]
    indices = grid.first + rng.permutation(int(grid.size))[:, None] // strides % grid.counts
    changed = (indices != grid.indices(x)).sum(axis=1)
    return grid.place(indices, indices[changed.argsort(kind="stable")])
