"""The shortest step s into a polytope: c + Js <= 0, or = 0 for some rows, and l <= s <= u."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sspcx._domain.least_distance import least_distance
from sspcx._domain.types import Array, Flags

REDUNDANT = 1e-6  # a unit row that adds less than this to the others is left to them
_MOST_BOUNDS = 1000  # coordinates whose bounds may be rows, which costs their cube


class Planes(NamedTuple):
    """Linearised constraints, a row each."""

    values: Array  # c
    slopes: Array  # J
    is_equality: Flags

    def part(self, chosen: Any) -> Planes:
        return Planes(*(each[chosen] for each in self))

    def misses(self, values: Array) -> Array:
        """Return by how much other values of these constraints are violated."""
        misses: Array = np.where(self.is_equality, np.abs(values), np.maximum(values, 0))
        return misses

    def normalised(self) -> Planes:
        """Make the values distances. A row with no slope shows no way, and is left out."""
        norms = np.sqrt(np.einsum("ij,ij->i", self.slopes, self.slopes))
        used = (norms > 0) & np.isfinite(norms + self.values)
        if not used.all():
            return self.part(used).normalised()
        return Planes(self.values / norms, self.slopes / norms[:, None], self.is_equality)


def shortest_step(planes: Planes, lower: Array, upper: Array) -> Array | None:
    """Return None if there is none.

    Coordinates that cross a bound are held on it, and the rest solved for again. That is Michelot's
    method: exact for one row, nearly so for more, and quick at any D. Only if it gets stuck do the
    bounds become rows.
    """
    is_free = lower < upper
    planes = planes._replace(slopes=planes.slopes * is_free).normalised()
    values, slopes, is_equality = planes
    step, left = np.zeros(len(lower)), planes
    while (rest := _unbounded_step(left)) is not None:
        wanted = np.where(is_free, rest, step)
        step = np.minimum(np.maximum(wanted, lower), upper)
        if (step == wanted).all():
            misses = planes.misses(values + slopes.dot(step))
            if not (misses > REDUNDANT * np.abs(slopes).dot(np.abs(step)) + 1e-300).any():
                return step
            break
        is_free = is_free & (step == wanted)
        left = Planes(values + slopes.dot(step * ~is_free), slopes * is_free, is_equality)
        left = left.normalised()
    return _with_bounds_as_rows(planes, lower, upper) if len(lower) <= _MOST_BOUNDS else None


def _with_bounds_as_rows(planes: Planes, lower: Array, upper: Array) -> Array | None:
    axes = np.diag(lower < upper) * 1.0
    rows = Planes(
        np.concatenate([planes.values, lower, -upper]),
        np.vstack([planes.slopes, -axes, axes]),
        np.append(planes.is_equality, np.zeros(2 * len(axes), dtype=bool)),
    )
    step = _unbounded_step(rows.normalised())
    return None if step is None else step.clip(lower, upper)


def _unbounded_step(planes: Planes) -> Array | None:
    """Go onto the equalities by least squares, and from there along them."""
    values, slopes, is_equality = planes
    step = np.zeros(slopes.shape[1])
    if is_equality.any():
        left, sizes, normals = np.linalg.svd(slopes[is_equality], full_matrices=False)
        rank = np.count_nonzero(sizes > REDUNDANT)
        normals = normals[:rank]
        step = -(values[is_equality].dot(left[:, :rank]) / sizes[:rank]).dot(normals)
        values, slopes, _ = planes.part(~is_equality)
        values, slopes = values + slopes.dot(step), slopes - slopes.dot(normals.T).dot(normals)
        is_left = np.einsum("ij,ij->i", slopes, slopes) > REDUNDANT**2
        values, slopes = values[is_left], slopes[is_left]
    if not (farthest := values.max(initial=0)) > 0:
        return step
    is_near = values > -farthest / REDUNDANT  # the others would only cost digits
    along = least_distance(-slopes[is_near], values[is_near] / farthest)
    return None if along is None else step + farthest * along
