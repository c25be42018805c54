"""Where the search may go, where it starts, and the natural length of each coordinate."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from sspcx._checks import MAX_DIMENSION, Array, brief, real_array

# A bound beyond _HUGE counts as infinite. A search stays within _REACH start ranges of its start,
# so that squared distances and sums of points cannot overflow.
_HUGE = 1e250
_REACH = 1e90


class Space:
    """The box of a problem. The search sees its free coordinates only: those with lower < upper."""

    def __init__(
        self, bounds: ArrayLike | None, init_bounds: ArrayLike | None, x0: ArrayLike | None
    ) -> None:
        box = None if bounds is None else _read_box("bounds", bounds)
        start = None if init_bounds is None else _read_box("init_bounds", init_bounds)
        first = None if x0 is None else _read_point(x0)
        self.full_dim = _common_length(bounds=box, init_bounds=start, x0=first)
        if box is None:
            box = np.tile([-np.inf, np.inf], (self.full_dim, 1))
        if first is not None:
            _require_inside("x0", first, first, box)
        start = _default_start(box, first) if start is None else _checked_start(start, box)
        self.bounds, self.init_bounds, self.x0 = box, start, first

        free = start[:, 1] - start[:, 0] > 1 / _HUGE
        # With nothing free there is nothing to leave out: clipping alone keeps the one point.
        self._free = np.flatnonzero(free) if free.any() else np.arange(self.full_dim)
        self.dim = len(self._free)
        self.has_fixed = self.dim < self.full_dim
        self.start_lower, self.start_upper = start[self._free].T.copy()
        self.scale: Array = np.where(free[self._free], self.start_upper - self.start_lower, 1.0)
        self.is_cube = bool(np.all(self.scale == self.scale[0]) and 1e-30 < self.scale[0] < 1e30)
        reach = np.minimum(self.scale, _HUGE / _REACH) * _REACH
        self.lower: Array = np.maximum(box[self._free, 0], self.start_lower - reach)
        self.upper: Array = np.minimum(box[self._free, 1], self.start_upper + reach)
        self.middle = self.from_unit(np.full(self.dim, 0.5))

    def clip(self, points: Array) -> Array:
        return np.minimum(np.maximum(points, self.lower), self.upper)

    def from_unit(self, unit: Array) -> Array:
        """Map the unit cube onto the start range."""
        points: Array = self.start_lower + unit * self.scale
        return points

    def region(self, centre: Array, spread: float) -> tuple[Array, Array]:
        """Return the corners of `spread` start ranges around `centre`, cut to the bounds."""
        radius = self.scale * (spread / 2)
        return self.clip(centre - radius), self.clip(centre + radius)

    def reduce(self, points: Array) -> Array:
        """Drop the fixed coordinates."""
        return points[..., self._free] if self.has_fixed else points

    def expand(self, points: Array) -> Array:
        """Put the fixed coordinates back."""
        if not self.has_fixed:
            return points
        full = np.tile(self.init_bounds[:, 0], (*points.shape[:-1], 1))
        full[..., self._free] = points
        return full

    def holds(self, points: Array) -> list[bool]:
        """Say which full points are inside the bounds, give or take a rounding to float32."""
        slack = 1e-7 * np.abs(self.bounds)
        inside = (points >= self.bounds[:, 0] - slack[:, 0]) & (
            points <= self.bounds[:, 1] + slack[:, 1]
        )
        return [bool(row.all()) for row in inside]


def _read_box(name: str, value: ArrayLike) -> Array:
    remedy = "pass one (lower, upper) pair a coordinate, such as [(-5, 5)] * 3"
    if hasattr(value, "lb") and hasattr(value, "ub"):  # scipy.optimize.Bounds
        value = np.column_stack([value.lb, value.ub])
    if isinstance(value, list | tuple):
        value = [_with_open_sides(pair) for pair in value]  # type: ignore[assignment]
    box = real_array(name, value, remedy).copy()
    if box.ndim != 2 or box.shape[1] != 2 or not len(box):
        raise ValueError(f"{name}={brief(value)} has shape {box.shape}; {remedy}")
    box[np.abs(box) > _HUGE] *= np.inf
    wrong = ~(box[:, 0] <= box[:, 1]) | (box[:, 0] == np.inf) | (box[:, 1] == -np.inf)
    if wrong.any():
        i = int(wrong.argmax())
        raise ValueError(
            f"{name}[{i}]={tuple(box[i].tolist())} holds no point; pass (lower, upper) with "
            "lower <= upper, and inf or None for an open side"
        )
    return box


def _with_open_sides(pair: object) -> object:
    if isinstance(pair, list | tuple) and len(pair) == 2:
        return (-np.inf if pair[0] is None else pair[0], np.inf if pair[1] is None else pair[1])
    return pair


def _read_point(x0: ArrayLike) -> Array:
    remedy = "pass one finite number a coordinate"
    point = real_array("x0", x0, remedy).copy()
    if point.ndim != 1 or not len(point) or not np.all(np.abs(point) <= _HUGE):
        raise ValueError(f"x0={brief(x0)} is not a finite point; {remedy}")
    return point


def _common_length(**arrays: Array | None) -> int:
    lengths = {name: len(array) for name, array in arrays.items() if array is not None}
    if not lengths:
        raise ValueError("bounds=None leaves the dimension unknown; pass bounds, init_bounds or x0")
    said = ", ".join(f"{name} has {length} coordinates" for name, length in lengths.items())
    dim = max(lengths.values())
    if min(lengths.values()) < dim:
        raise ValueError(f"{said}; give them the same length")
    if dim > MAX_DIMENSION:
        raise ValueError(f"{said}; the limit is {MAX_DIMENSION:,}, so search fewer at a time")
    return dim


def _require_inside(name: str, lower: Array, upper: Array, box: Array) -> None:
    outside = (lower < box[:, 0]) | (upper > box[:, 1])
    if outside.any():
        i = int(outside.argmax())
        shown = lower[i] if lower is upper else (float(lower[i]), float(upper[i]))
        raise ValueError(
            f"{name}[{i}]={shown} is outside bounds[{i}]={tuple(box[i].tolist())}; "
            "move it inside, or widen the bounds"
        )


def _checked_start(start: Array, box: Array) -> Array:
    fixed = box[:, 0] == box[:, 1]
    start[fixed] = box[fixed]
    useless = ~np.isfinite(start).all(axis=1) | ((start[:, 0] == start[:, 1]) & ~fixed)
    if useless.any():
        i = int(useless.argmax())
        raise ValueError(
            f"init_bounds[{i}]={tuple(start[i].tolist())} cannot be sampled; pass a finite range "
            "with lower < upper, or fix the coordinate in bounds"
        )
    _require_inside("init_bounds", start[:, 0], start[:, 1], box)
    return start


def _default_start(box: Array, x0: Array | None) -> Array:
    """Start in the bounds; where a side is open, around x0, else at the closed side, else at 0."""
    closed = np.isfinite(box)
    side = np.where(closed, box, 0.0).sum(axis=1)
    centre = side if x0 is None else x0
    radius = np.maximum(1.0, np.abs(centre))
    if x0 is None:
        radius[closed.any(axis=1)] *= 2
    around = np.column_stack([centre - radius, centre + radius]).clip(-_HUGE, _HUGE)
    return np.where(closed.all(axis=1, keepdims=True), box, around.clip(box[:, :1], box[:, 1:]))
