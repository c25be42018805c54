"""The bounds of a problem, where it starts, and the natural length of each coordinate."""

from __future__ import annotations

import math
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.checks import MAX_CHOICES, MAX_DIMENSION, brief, listed, real_array
from sspcx._domain.grid import Grid, Levels
from sspcx._domain.types import Array, Flags

# A search stays within this many start ranges of its start, so that squared distances and sums of
# points cannot overflow.
_REACH = 1e90
_ON_A_VALUE = 1e-6  # a discrete coordinate that is off by less has only been rounded
HUGE = 1e250  # a bound beyond this counts as infinite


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
        first = None if x0 is None else read_point(x0)
        box = None if bounds is None else read_box("bounds", bounds, first)
        start = None if init_bounds is None else read_box("init_bounds", init_bounds, first)
        self.full_dim = common_length(bounds=box, init_bounds=start, x0=first)
        if box is None:
            box = np.tile([-np.inf, np.inf], (self.full_dim, 1))
        if first is not None:
            first = drawn_in(first[:, None], box)[:, 0]
            require_inside("x0", first, first, box)
        self.start_is_guessed = start is None
        start = default_start(box, first) if start is None else checked_start(start, box)
        self.bounds, self.init_bounds = box, start
        self.x0 = self.given_x0 = first  # they differ in a space that does not admit the given one
        self.levels = read_levels(integrality, categorical, self.full_dim)
        self._lay_out(whole_box(box, self.levels, first), start.copy())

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

    def has_run_off(self, x: Array) -> bool:
        """Say whether a point has gone along an open side as far as a search may."""
        limits = np.array([self.lower, self.upper])
        is_open = np.abs(self.reduce(self.bounds.T)) > np.abs(limits) + 1
        return bool((is_open & (np.abs(x - limits) < np.abs(x - self.middle))).any())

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

    def is_within_bounds(self, points: Array) -> Flags:
        """Say so of each coordinate of full points, give or take a rounding."""
        lower, upper = rounding_slack(self.bounds).T
        return np.asarray((points >= lower) & (points <= upper))

    def holds(self, points: Array, were_asked: Any = False) -> Flags:
        """Say which full points are within the bounds.

        Those that `were_asked` and then rounded are, however coarse that was. A point may lie
        between two whole numbers or steps, but not between two choices.
        """
        is_inside = self.is_within_bounds(points).all(axis=1) | were_asked
        axes = [i for i, e in enumerate(self.levels) if e and not e.ordered and e.ticks is None]
        is_whole = np.abs(points[:, axes] - np.rint(points[:, axes])) < _ON_A_VALUE
        holds: Flags = is_inside & is_whole.all(axis=1)
        return holds

    def as_measured(self, points: Array) -> Array:
        """Return points that it `holds` without their rounding, and between steps if they are."""
        snapped = self.snap(points)
        if not self.grid:
            return snapped
        is_between = self.is_discrete & (np.abs(points - snapped) >= _ON_A_VALUE)
        is_between[..., self.choices] = False
        return np.where(is_between, points.clip(*self.reduce(self.bounds.T)), snapped)

    def could_ask(self, points: Array) -> Flags:
        """Say which full points are within the bounds, and on the steps."""
        free = self.reduce(points)
        return np.asarray(
            self.holds(points) & (self.as_measured(free) == self.snap(free)).all(axis=1)
        )

    def is_between_steps(self, x: Array) -> bool:
        return bool(self.grid and (self.snap(x) != x).any())


def read_box(name: str, value: ArrayLike, x0: Array | None) -> Array:
    remedy = "pass one (lower, upper) pair a coordinate, such as [(-5, 5)] * 3"
    if hasattr(value, "lb") and hasattr(value, "ub"):  # scipy.optimize.Bounds
        value = np.column_stack([value.lb, value.ub])
        if x0 is not None and len(value) == 1:  # as in scipy, one pair serves every coordinate
            value = np.repeat(value, len(x0), axis=0)
    value = listed(value)
    if isinstance(value, list | tuple):
        value = [_with_open_sides(pair) for pair in value]  # type: ignore[assignment]
    box = real_array(name, value, remedy).copy()
    if box.ndim != 2 or box.shape[1] != 2 or not len(box):
        if box.ndim == 1 and len(box):
            remedy += ", or if this is a point to start from, pass it as x0="
        elif box.ndim == 2 and len(box) == 2:
            remedy += f", or if these are the lower and upper bounds, pass list(zip(*{name}))"
        raise ValueError(f"{name}={brief(value)} has shape {box.shape}; {remedy}")
    box[np.abs(box) > HUGE] *= np.inf
    wrong = ~(box[:, 0] <= box[:, 1]) | (box[:, 0] == np.inf) | (box[:, 1] == -np.inf)
    if wrong.any():
        i = int(wrong.argmax())
        raise ValueError(
            f"{name}[{i}]={tuple(box[i].tolist())} holds no point; pass (lower, upper) with "
            "lower <= upper, and inf or None for an open side"
        )
    return box


def refuse_if_transposed(name: str, given: Any) -> None:
    """At D = 2, scipy's (lowers, uppers) has the right shape, and the wrong meaning."""
    try:
        box = real_array(name, given, "")
    except (TypeError, ValueError):  # it is of another form, or `read_box` says what is wrong
        return
    if box.shape != (2, 2) or not (box[0] < box[1]).all():
        return
    has_no_room = box[:, 0] >= box[:, 1]
    has_tuples = isinstance(given, list | tuple) and isinstance(given[0], tuple)
    is_as_in_fits = isinstance(given, tuple) and not has_tuples
    is_as_pairs = has_tuples if isinstance(given, list) else not isinstance(given, tuple)
    if not (is_as_in_fits or has_no_room.all() or (has_no_room.any() and not is_as_pairs)):
        return
    meant, written = ([*map(tuple, each.tolist())] for each in (box.T, box))
    remedy = f"pass one (lower, upper) pair a coordinate: {meant}"
    if (box[:, 0] <= box[:, 1]).all():
        fixed = f"scipy.optimize.Bounds{(*box.T.tolist(),)}"
        remedy += (
            f". If they are such pairs already, pass {fixed if has_no_room.all() else written}"
        )
    raise ValueError(f"{name}={brief(given)} looks like (lower bounds, upper bounds); {remedy}")


def rounding_slack(box: Array) -> Array:
    """Return the bounds, widened by what a point on them may gain as a float32 or in a text file.

    That is by six significant digits, or six decimals unless the range is too small for those.
    """
    sizes = np.where(np.isfinite(box), np.abs(box), 0)
    widths = np.where(box[:, 0] < box[:, 1], box[:, 1] - box[:, 0], sizes[:, 0])[:, None]
    slack = np.minimum(np.maximum(5.1e-6 * sizes, 5.1e-7 * (sizes > 0)), 1e-3 * widths)
    wider: Array = box + [-1, 1] * np.maximum(slack, 1e-7 * sizes)
    return wider


def drawn_in(values: Array, box: Array) -> Array:
    """Put values, a row for each coordinate, onto the bounds that they miss only by rounding."""
    lower, upper = np.hsplit(rounding_slack(box), 2)
    is_near = (lower <= values) & (values <= upper)
    return np.where(is_near, values.clip(box[:, :1], box[:, 1:]), values)


def _with_open_sides(pair: object) -> object:
    if isinstance(pair, list | tuple) and len(pair) == 2:
        return (-np.inf if pair[0] is None else pair[0], np.inf if pair[1] is None else pair[1])
    return pair


def read_point(x0: ArrayLike) -> Array:
    remedy = "pass one finite number a coordinate"
    point = real_array("x0", x0, remedy).copy()
    if point.ndim != 1 or not len(point) or not np.all(np.abs(point) <= HUGE):
        raise ValueError(f"x0={brief(x0)} is not a finite point; {remedy}")
    return point


def common_length(**arrays: Array | None) -> int:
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


def require_inside(name: str, lower: Array, upper: Array, box: Array) -> None:
    outside = (lower < box[:, 0]) | (upper > box[:, 1])
    if outside.any():
        i = int(outside.argmax())
        shown = lower[i] if lower is upper else (float(lower[i]), float(upper[i]))
        raise ValueError(
            f"{name}[{i}]={shown} is outside bounds[{i}]={tuple(box[i].tolist())}; "
            "move it inside, or widen the bounds"
        )


def checked_start(start: Array, box: Array) -> Array:
    fixed = box[:, 0] == box[:, 1]
    start = drawn_in(start, box)
    start[fixed] = box[fixed]
    useless = ~np.isfinite(start).all(axis=1) | ((start[:, 0] == start[:, 1]) & ~fixed)
    if useless.any():
        i = int(useless.argmax())
        raise ValueError(
            f"init_bounds[{i}]={tuple(start[i].tolist())} cannot be sampled; pass a finite range "
            "with lower < upper, or fix the coordinate in bounds"
        )
    require_inside("init_bounds", start[:, 0], start[:, 1], box)
    return start


def default_start(box: Array, x0: Array | None) -> Array:
    """Start in the bounds; where a side is open, around x0, else at the closed side, else at 0."""
    closed = np.isfinite(box)
    side = np.where(closed, box, 0.0).sum(axis=1)
    centre = side if x0 is None else x0
    radius = np.maximum(1.0, np.abs(centre))
    if x0 is None:
        radius[closed.any(axis=1)] *= 2
    around = np.column_stack([centre - radius, centre + radius]).clip(-HUGE, HUGE)
    return np.where(closed.all(axis=1, keepdims=True), box, around.clip(box[:, :1], box[:, 1:]))


def read_levels(integrality: Any, categorical: Any, dim: int) -> list[Levels | None]:
    """Return the levels of each coordinate, or None for a continuous one."""
    integers = _read_flags("integrality", integrality, dim)
    choices = _read_flags("categorical", categorical, dim)
    return [
        flag if isinstance(flag, Levels) else Levels(not is_choice) if flag or is_choice else None
        for flag, is_choice in zip(integers, choices, strict=True)
    ]


def _read_flags(name: str, value: Any, dim: int) -> list[Any]:
    flags = np.asarray(False if value is None else listed(value), dtype=object)
    flags = np.full(dim, flags.item(), dtype=object) if flags.shape in ((), (1,)) else flags
    if flags.shape != (dim,) or not all(isinstance(f, Levels) or f in (0, 1, None) for f in flags):
        raise ValueError(
            f"{name}={brief(value)} is not {dim} flag(s); pass True or False for each coordinate, "
            "and not the indices of coordinates"
        )
    return list(flags)


def whole_box(box: Array, levels: list[Levels | None], x0: Array | None) -> Array:
    """Return the bounds, with those of integers and categoricals drawn in to whole numbers."""
    whole = box.copy()
    for i, each in enumerate(levels):
        if each is None or each.ticks is not None:
            continue
        low, high = whole[i] = np.ceil(box[i, 0]) + 0.0, np.floor(box[i, 1]) + 0.0
        said = f"bounds[{i}]={tuple(box[i].tolist())}"
        if low > high:
            raise ValueError(f"{said} holds no whole number; widen it, or make it continuous")
        if not each.ordered and high - low >= MAX_CHOICES:
            raise ValueError(
                f"{said} is of a categorical with over {MAX_CHOICES:,} choices; "
                "for k choices, pass (0, k - 1)"
            )
        if x0 is not None and x0[i] % 1:
            raise ValueError(f"x0[{i}]={x0[i]} is not a whole number, as it must be; round it")
    return whole
