"""Neighbours: points that differ in a few coordinates, for where PCX's steps do not reach.

Once a population has narrowed, its steps no longer reach another integer; they never mean anything
for a category; and they may lead to a point that has been tried.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from sspcx._domain.grid import Grid
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Flags

_NEAR_TRIES = 48
_FAR_TRIES = 400
_LONGEST_WALK = 10_000
_PROJECTED = 4  # of the points in each try, as under an equality no other is feasible
_ROUNDING = 1e-10  # of a coordinate


def neighbours(points: Array, chosen: Flags, space: Space, rng: np.random.Generator) -> Array:
    """Move the chosen coordinates: to any other choice, or by a share of the start range."""
    shifts = rng.standard_normal(points.shape) * 10 ** rng.uniform(-1.5, -0.3, points.shape)
    moved = points + shifts * space.scale
    moved = space.clip(np.where(space.clip(moved) == points, points - shifts * space.scale, moved))
    if grid := space.grid:
        here, there = grid.indices(points), grid.indices(moved)
        way = np.copysign(1, shifts[:, grid.axes])
        way = np.where((here + way < grid.first) | (here + way > grid.last), -way, way)
        there = np.where(there == here, here + way, there)
        first, counts = grid.first[grid.unordered], grid.counts[grid.unordered]
        turns = 1 + np.floor(rng.random((len(points), len(counts))) * (counts - 1))
        there[:, grid.unordered] = first + (here[:, grid.unordered] - first + turns) % counts
        moved = grid.place(moved, there.clip(grid.first, grid.last))
    return np.where(chosen, moved, points)


def new_point_near(
    x: Array, is_new: Callable[[Array], bool], space: Space, rng: np.random.Generator
) -> Array:
    """Move further and further from `x`, until a point is new or none seems to be left."""
    for point in _ever_further(x, space, rng):
        if is_new(point):
            return point
    is_new(x)  # a host may count on the last point that it was shown
    return x


def _ever_further(x: Array, space: Space, rng: np.random.Generator) -> Iterator[Array]:
    if space.size == 1:
        return
    is_small = space.size <= _LONGEST_WALK

    def with_projections(points: Array) -> Iterator[Array]:
        yield from points
        if space.feasible and not is_small:
            moved = map(space.feasible.projection, points[:_PROJECTED])
            yield from (point for point in moved if point is not None)

    for moves in range(1, 4):
        chosen = np.zeros((_NEAR_TRIES // 3, space.dim), dtype=bool)
        np.put_along_axis(chosen, rng.integers(space.dim, size=(len(chosen), moves)), True, axis=1)
        yield from with_projections(neighbours(np.tile(x, (len(chosen), 1)), chosen, space, rng))
    if space.grid and is_small:
        yield from _every_point(x, space.grid, rng)
        return
    for attempt in range(_FAR_TRIES // 8):  # where a side is open, the range grows
        lower, upper = space.region(space.middle, 1.2**attempt)
        points = space.snap(rng.uniform(lower, upper, (8, space.dim)))
        yield from points if attempt else with_projections(points)


def _every_point(x: Array, grid: Grid, rng: np.random.Generator) -> Array:
    """Return all points of a small discrete space, those nearest to `x` first."""
    strides = [math.prod(grid.counts[:i]) for i in range(len(x))]
    indices = grid.first + rng.permutation(int(grid.size))[:, None] // strides % grid.counts
    changed = (indices != grid.indices(x)).sum(axis=1)
    return grid.place(indices, indices[changed.argsort(kind="stable")])


def next_settings(space: Space, x: Array) -> Iterator[tuple[int, Array]]:
    """Yield the points that are one step of an ordered discrete value away, with its axis."""
    if not (grid := space.grid):
        return
    indices = grid.indices(x)
    for k, way in product(np.flatnonzero(~grid.unordered), (-1, 1)):
        moved = (indices + way * (np.arange(len(indices)) == k)).clip(grid.first, grid.last)
        if moved[k] != indices[k] and space.admits(point := grid.place(x, moved)):
            yield int(grid.axes[k]), point


def axis_moves(space: Space, x: Array, share: float) -> Array:
    """Return two moves (2, D) for each coordinate: up and down, or both one way near a bound."""
    length = share * space.scale
    if space.grid:  # far enough to reach another value
        axes = space.grid.axes
        spacing = np.minimum((space.upper - space.lower)[axes] / space.grid.counts, 1e300)
        length[axes] = np.maximum(length[axes], np.where(spacing < 1e300, spacing, 1))
    first = np.where(x + length <= space.upper, length, -length)
    is_inside = (space.lower <= x - first) & (x - first <= space.upper)
    moves: Array = space.snap(x + np.array([first, np.where(is_inside, -first, 2 * first)])) - x
    moves[:, space.choices] = 0
    return moves


def is_within(reach: Array, x: Array, other: Array) -> bool:
    """Say whether two points differ by no more than `reach` in every coordinate."""
    return bool(np.count_nonzero(np.abs(x - other) <= reach) == len(x))  # quicker than all()


def has_a_twin(x: Array, points: Array, slack: Array | float = 0.0) -> bool:
    """Say whether one of some points is this one, but for rounding and some `slack`."""
    return bool((np.abs(points - x) <= _ROUNDING * np.abs(x) + slack).all(axis=1).any())
