"""The bounds of a problem, where it starts, and the natural length of each coordinate."""

from __future__ import annotations

import math
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain import box_input
from sspcx._domain.box_input import HUGE
from sspcx._domain.grid import Grid
from sspcx._domain.types import Array, Flags

# A search stays within this many start ranges of its start, so that squared distances and sums of
# points cannot overflow.
_REACH = 1e90


class Box:
    """The search sees its free coordinates only: those with lower < upper. It never changes."""

    def __init__(
        self,
        bounds: ArrayLike | None,
        init_bounds: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        integrality: Any = None,
        categorical: Any = None,
    ) -> None:
        first = None if x0 is None else box_input.read_point(x0)
        box = None if bounds is None else box_input.read_box("bounds", bounds, first)
        start = (
            None if init_bounds is None else box_input.read_box("init_bounds", init_bounds, first)
        )
        self.full_dim = box_input.common_length(bounds=box, init_bounds=start, x0=first)
        if box is None:
            box = np.tile([-np.inf, np.inf], (self.full_dim, 1))
        if first is not None:
            first = box_input.drawn_in(first[:, None], box)[:, 0]
            box_input.require_inside("x0", first, first, box)
        self.start_is_guessed = start is None
        start = (
            box_input.default_start(box, first)
            if start is None
            else box_input.checked_start(start, box)
        )
        self.bounds, self.init_bounds = box, start
        self.x0 = self.given_x0 = first  # they differ in a space that does not admit the given one
        self.levels = box_input.read_levels(integrality, categorical, self.full_dim)
        self._lay_out(box_input.whole_box(box, self.levels, first), start.copy())

    def _lay_out(self, box: Array, start: Array) -> None:
        is_whole = np.array([each is not None and each.ticks is None for each in self.levels])
        is_choice = np.array([each is not None and not each.ordered for each in self.levels])
        start[is_choice] = box[is_choice]  # no choice is nearer to the start than another
        start[is_whole] = np.rint(start[is_whole]).clip(box[is_whole, :1], box[is_whole, 1:])
        self._fixed_point = start[:, 0] + 0.0
        free = np.where(is_whole, box[:, 1] > box[:, 0], start[:, 1] - start[:, 0] > 1 / HUGE)
        # With nothing free there is nothing to leave out: clipping alone keeps the one point.
        self.free = np.flatnonzero(free) if free.any() else np.arange(self.full_dim)
        self.dim = len(self.free)
        self.has_fixed = self.dim < self.full_dim
        self.choices = np.flatnonzero((is_choice & free)[self.free])  # the unordered coordinates
        levels = [self.levels[i] if free[i] else None for i in self.free]
        self.grid = Grid(levels, box[self.free]) if any(levels) else None
        self.is_discrete = np.array([each is not None for each in levels])
        self.ordered = np.delete(np.arange(self.dim), self.choices)
        self.size = self.grid.size if self.grid else math.inf if free.any() else 1  # in points

        # A whole number owns the half unit on either side, so that the end ones are no rarer.
        margin = np.outer(is_whole & free, [-0.5, 0.5])
        box, start = (box + margin)[self.free], (start + margin)[self.free]
        self.start_lower: Array = start[:, 0]
        self.scale: Array = np.where(free[self.free], start[:, 1] - start[:, 0], 1.0)
        self.middle, self.is_cube = (
            self.from_unit(np.full(self.dim, 0.5)),
            self._is_cube(self.scale),
        )
        reach = np.minimum(self.scale, HUGE / _REACH) * _REACH
        self.lower: Array = np.maximum(box[:, 0], start[:, 0] - reach)
        self.upper: Array = np.minimum(box[:, 1], start[:, 1] + reach)
        # Most batches are of two points, and NumPy is much quicker when it need not broadcast.
        self._pair = (2, self.dim)
        self._for_a_pair = np.tile(self.lower, (2, 1)), np.tile(self.upper, (2, 1))

    def starting_in(self, lower: Array, scale: Array) -> Self:
        """Return the same points with another start range, by which all lengths then go."""
        box = copy(self)
        box.start_lower, box.scale = lower, scale
        box.middle, box.is_cube = box.from_unit(np.full(self.dim, 0.5)), self._is_cube(scale)
        return box

    def _is_cube(self, scale: Array) -> bool:
        is_even = np.all(scale == scale[0]) and 1e-30 < scale[0] < 1e30
        return bool(is_even and not len(self.choices))

    def clip(self, points: Array) -> Array:
        lower, upper = self._for_a_pair if points.shape == self._pair else (self.lower, self.upper)
        return np.minimum(np.maximum(points, lower), upper)

    def snap(self, points: Array) -> Array:
        """Return the nearest points of the box that have discrete values where they must."""
        points = self.clip(points)
        return self.grid.place(points, self.grid.indices(points)) if self.grid else points

    def box_at(self, x: Array) -> Array:
        """Return the lower and upper bounds, with the discrete coordinates held at a point's."""
        return np.where(self.is_discrete, x, [self.lower, self.upper])

    def room_at(self, x: Array) -> Array:
        """Return how far each coordinate is from its nearer bound."""
        room: Array = np.minimum(x - self.lower, self.upper - x)
        return room

    def moved(self, point: Array, axis: int, step: float) -> Array:
        """Return a copy that is moved along an axis: the other way, if a bound would clip it."""
        x = point.copy()
        x[axis] += step if self.lower[axis] <= x[axis] + step <= self.upper[axis] else -step
        return x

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
        return points[..., self.free] if self.has_fixed else points

    def expand(self, points: Array) -> Array:
        """Put the fixed coordinates back."""
        if not self.has_fixed:
            return points
        full = np.tile(self._fixed_point, (*points.shape[:-1], 1))
        full[..., self.free] = points
        return full

    def holds(self, points: Array, were_asked: Any = False) -> Flags:
        """Say which full points are in the space, give or take a rounding.

        Those that `were_asked` and then rounded are within the bounds, however coarse that was.
        """
        lower, upper = box_input.rounding_slack(self.bounds).T
        is_inside = ((points >= lower) & (points <= upper)).all(axis=1) | were_asked
        whole = points[:, [i for i, each in enumerate(self.levels) if each and each.ticks is None]]
        holds: Flags = is_inside & (np.abs(whole - np.rint(whole)) < 1e-6).all(axis=1)
        return holds
