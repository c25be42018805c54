"""The kept rows of the constraints, as functions of the search's coordinates.

Each is met at 0 or less, or at 0 if it is an equality. Where a function raises, its rows are NaN,
and a point at which any is NaN lies outside.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from sspcx._domain.box import Box
from sspcx._domain.constraints import Constraint, Sides
from sspcx._domain.feasible.polytope import Planes
from sspcx._domain.outcome import EQUALITY_TOLERANCE
from sspcx._domain.tolerance import default_for, sizes_of
from sspcx._domain.types import Array, Flags, Indices

_EPSILON = float(np.finfo(float).eps)
_DIFFERENCE = 1e-7  # of a coordinate's size, near the root of the rounding
_LEAST_SIZE = 1e-3  # of its scale, for a coordinate that is near 0


class KeptRows:
    """Those of one constraint. How many a function has shows only once it has returned."""

    def __init__(self, constraint: Constraint, space: Box) -> None:
        self.constraint, self.space = constraint, space
        self.error: Exception | None = None  # the latest that it has raised
        self.is_on_trial = True  # until a feasible point is known: a malformed answer is refused
        self.indices: Indices = np.zeros(1, dtype=np.intp)
        self.is_equality: Flags = np.zeros(1, dtype=bool)
        self.is_level: Flags = np.zeros(1, dtype=bool)  # all over the inside, as a flag is
        self._was_undefined = False
        self.count = 0  # of the values that it returns
        self._slopes: Array | None = None
        if (matrix := constraint.matrix) is not None:
            self._lay_out(len(matrix))
            self._slopes = space.reduce(matrix[self._sides.indices]) * self._sides.signs[:, None]

    def _lay_out(self, count: int) -> None:
        sides = self.constraint.sides(count)
        kept = np.broadcast_to(self.constraint.kept, count)[sides.indices]
        self._sides = Sides._make(each[kept] for each in sides)
        self.count, self.is_equality = count, self._sides.is_equality
        self.is_level = np.zeros_like(self.is_equality)
        self.indices = self._sides.indices  # of each row's value, among those of the function
        self._met = np.full((2, kept.sum()), np.nan)  # the least and greatest value of 0 or less
        self._was_missed = np.zeros_like(self.is_equality)  # by a number, and not by NaN

    def values(self, x: Array) -> Array:
        constraint, full = self.constraint, self.space.expand(x)
        if constraint.matrix is not None:
            return self._sides.of(constraint.function(full))
        try:
            returned = constraint.function(full.copy(), *constraint.arguments)
        except Exception as error:
            self.error, returned = error, np.nan
        try:
            return self._read(returned)
        except (TypeError, ValueError) as error:
            if self.is_on_trial:
                raise
            self.error = error
            return self._read(np.nan)

    def _read(self, returned: object) -> Array:
        if isinstance(returned, float) and np.isnan(returned):
            self._was_undefined |= self.is_on_trial
            return np.full(len(self.is_equality), np.nan)
        numbers = self.constraint.read(returned, self.count)
        if not self.count:
            self._lay_out(len(numbers))
        values = self._sides.of(numbers)
        if self.is_on_trial:
            self._was_missed |= values > 0
            self._was_undefined |= bool(np.isnan(values).any())
            met = np.where(values <= 0, values, np.nan)
            self._met = np.array([np.fmin(self._met[0], met), np.fmax(self._met[1], met)])
        return values

    def end_the_trial(self) -> None:
        self.is_on_trial = False
        # A row that ends where it is undefined, as a root does, is infinitely steep there.
        is_cut_off = self._was_undefined & ~self._was_missed
        self.is_level = ((self._met[0] == self._met[1]) | is_cut_off) & ~self.is_equality

    def planes(self, x: Array, axes: Flags) -> Planes:
        """Linearise them along some axes, by forward differences if they are not linear."""
        values = self.values(x)
        if self._slopes is not None:
            return Planes(values, self._slopes * axes, self.is_equality)
        slopes = np.zeros((len(x), len(values)))
        # A level row has no slope where it is met, and a difference would only show its edge.
        has_slope = np.isfinite(values) & ~(self.is_level & (values <= 0))
        for axis in np.flatnonzero(axes).tolist() if has_slope.any() else ():
            for other in self._beside(x, axis):
                slopes[axis] = has_slope * (self.values(other) - values) / (other - x)[axis]
                if np.isfinite(slopes[axis, has_slope]).all():
                    break
        return Planes(values, np.where(np.isfinite(slopes), slopes, 0).T, self.is_equality)

    def _beside(self, x: Array, axis: int) -> list[Array]:
        """Return its neighbours along an axis. A function sees only points of the space."""
        space, pair = self.space, np.array([x, x])
        if space.grid and space.is_discrete[axis]:
            indices = space.grid.indices(pair) + np.outer([1, -1], space.grid.axes == axis)
            pair = space.grid.place(pair, indices.clip(space.grid.first, space.grid.last))
        else:
            size = min(max(abs(x[axis]), _LEAST_SIZE * space.scale[axis]), space.scale[axis])
            move = max(_DIFFERENCE * size, 1e3 * _EPSILON * abs(x[axis]))
            pair[0, axis] = min(x[axis] + move, space.upper[axis])
            pair[1, axis] = max(x[axis] - move, space.lower[axis])
            if pair[0, axis] < x[axis] + move:
                pair = pair[::-1]
        return [each for each in pair if each[axis] != x[axis]]

    def rounding(self, x: Array) -> Array:
        """Return by how much another order of summing could change each linear row; else 0."""
        if self._slopes is None:
            return np.zeros(len(self.is_equality))
        return rounding_of(self._slopes, x, self._sides.limits)


def rounding_of(slopes: Array, x: Array, limits: Array | float = 0.0) -> Array:
    size = np.abs(slopes).dot(np.abs(x)) + np.abs(limits)
    rounding: Array = _EPSILON / 2 * np.sqrt((slopes != 0).sum(axis=1).clip(1)) * size
    return rounding


class Known:
    """Those of all constraints, one after another."""

    def __init__(self, constraints: list[Constraint], space: Box, tolerances: Array | None) -> None:
        self.parts = [KeptRows(each, space) for each in constraints]
        self.is_linear = all(each.matrix is not None for each in constraints)
        self._least = _LEAST_SIZE * np.minimum(space.scale, 1)
        self._given, self._space = tolerances, space

    def _tolerances(self, x: Array, values: Array) -> Array:
        """By default they go by the size of an equality's terms at the point."""
        if self._given is not None:
            return self._given
        misses = np.abs(values[self.is_equality])
        if self.is_linear or not 0 < misses.max() <= EQUALITY_TOLERANCE:
            return np.array([EQUALITY_TOLERANCE])
        with np.errstate(all="ignore"):
            slopes = self.planes(x, np.ones(len(x), dtype=bool)).slopes[self.is_equality]
            return default_for(np.abs(slopes).dot(sizes_of(x, self._space)).clip(1e-300))

    def measured_in(self, space: Box) -> Known:
        """Return the same rows, with differences that suit another start range."""
        known = copy(self)
        known.parts = [*map(copy, self.parts)]
        for part in known.parts:
            part.space = space
        return known

    def _joined(self, rows: list[np.ndarray]) -> np.ndarray:
        return rows[0] if len(rows) == 1 else np.concatenate(rows)

    @property
    def is_equality(self) -> Flags:
        return self._joined([part.is_equality for part in self.parts])

    @property
    def is_level(self) -> Flags:
        return self._joined([part.is_level for part in self.parts])

    def values(self, x: Array) -> Array:
        return self._joined([part.values(x) for part in self.parts])

    def planes(self, x: Array, axes: Flags) -> Planes:
        parts = (part.planes(x, axes) for part in self.parts)
        return Planes(*map(self._joined, map(list, zip(*parts, strict=True))))

    def rounding(self, x: Array) -> Array:
        sizes = np.abs(x) + self._least
        return self._joined([part.rounding(sizes) for part in self.parts])

    def are_met(self, x: Array, values: Array) -> Flags:
        """An inequality is met exactly, a linear equality to rounding, others within tolerance."""
        is_equality, is_met = self.is_equality, values <= 0
        if count := np.count_nonzero(is_equality):
            # Which of several tolerances are theirs is plain only if there are no other equalities.
            sizes = self._tolerances(x, values)
            given = sizes if len(sizes) == count else sizes.min()
            rounding = 4 * self.rounding(x)[is_equality]
            allowed = np.where(rounding > 0, np.minimum(rounding, given), given)
            is_met[is_equality] = np.abs(values[is_equality]) <= allowed
        return is_met

    def holds(self, x: Array) -> bool:
        return bool(self.are_met(x, self.values(x)).all())

    def is_unseen(self, x: Array) -> bool:
        """Say whether a point is outside for a reason that no slope inside would have shown."""
        values = self.values(x)
        return bool((np.isnan(values) | (self.is_level & (values > 0))).any())
