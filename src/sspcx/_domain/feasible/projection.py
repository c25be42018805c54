"""From a point to a feasible one nearby, by the slopes of the constraints.

It is Newton's method for an underdetermined system: each iteration takes the shortest step, in
start ranges, that meets the linearised constraints. Linear ones need one, and a second for the last
digits. Discrete coordinates move only if the real ones cannot do it alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sspcx._domain.box import Box
from sspcx._domain.feasible.polytope import Planes, shortest_step
from sspcx._domain.feasible.rows import Known, rounding_of
from sspcx._domain.types import Array

_ITERATIONS, _DISCRETE_ROUNDS = 80, 5
_SLOW, _PATIENCE, _PATIENCE_IF_DISCRETE = 0.6, 12, 1  # a step that leaves more, and how many may
_SHARES = (1.0, 0.3, 0.03)  # of the violation: if the planes leave no room to undo it all
_SHORTENINGS = (1.0, 0.5, 0.2, 0.05)
# Of a row's violation, so that it is not approached for ever from outside.
_OVERSHOOT, _OVERSHOOT_IF_LINEAR = 1e-6, 1e-13
_STRAIGHT = 1e-4  # after a step that leaves less, the slopes stay as they are
_NODES = 200  # of the branch and bound, beyond one for each coordinate
_WHOLE = 1e-9  # of a scale: a coordinate this near to a discrete value has it


class _Step(NamedTuple):
    x: Array
    values: Array
    left: float  # the share of the distance


def projected(known: Known, space: Box, x: Array) -> Array:
    """Return as feasible a point as the slopes lead to. It may still be outside."""
    x = _along_the_reals(known, space, x)
    for _ in range((1 if known.is_linear else _DISCRETE_ROUNDS) if space.grid else 0):
        if known.holds(x):
            break
        planes = known.planes(x, np.ones(space.dim, dtype=bool))
        planes = planes.part(np.isfinite(planes.values) & planes.slopes.any(axis=1))
        if (other := nearest_setting(planes, space, x)) is None or (other == x).all():
            break
        x = _along_the_reals(known, space, other)
    return x


def _along_the_reals(known: Known, space: Box, x: Array) -> Array:
    is_real, planes = ~space.is_discrete, None
    if not is_real.any():
        return x
    values, patience = known.values(x), _PATIENCE_IF_DISCRETE if space.grid else _PATIENCE
    for _ in range(_ITERATIONS):
        # Linear rows keep a margin, so that they hold in any order of summing.
        margins = known.rounding(x)
        is_clear = ((values <= -margins) | known.is_equality).all()
        if not patience or (is_clear and not known.is_equality.any()):
            break
        planes = known.planes(x, is_real) if planes is None else planes._replace(values=values)
        rounding = np.maximum(margins, rounding_of(planes.slopes, x))
        if is_clear and (np.abs(values) <= rounding)[planes.is_equality].all():
            break
        overshoot = np.where(margins, _OVERSHOOT_IF_LINEAR, _OVERSHOOT)
        aims = 2 * rounding + overshoot * np.fmax(values, 0)
        if not (step := _newton_step(known, space, x, planes, aims * ~planes.is_equality)):
            break
        if not (known.is_linear or step.left < _STRAIGHT):
            planes = None
        x, values, patience = step.x, step.values, patience - (step.left > _SLOW)
    return x


def _newton_step(known: Known, space: Box, x: Array, planes: Planes, aims: Array) -> _Step | None:
    """Return one to a point that misses by less. `aims` are how far inside to land."""
    norms = np.linalg.norm(planes.slopes * space.scale, axis=1)
    used = np.isfinite(planes.values) & (norms > 0)

    def distance(values: Array) -> float:
        return float((planes.misses(values + aims / 2)[used] / norms[used]).sum())

    if not (before := distance(planes.values)):
        return None
    box = space.box_at(x)
    for values in islice(_ever_less(planes, aims), 2 if known.is_linear else None):
        target = nearest_point(planes._replace(values=values), space, x, box)
        if target is None or (target == x).all():
            continue
        for share in _SHORTENINGS[: 1 if known.is_linear else None]:
            moved = target if share == 1 else x + share * (target - x)
            values = known.values(moved)
            if len(values) != len(used):  # a function has returned for the first time
                return _Step(moved, values, 0.0)
            if (after := distance(values)) < before:
                return _Step(moved, values, after / before)
    return None


def _ever_less(planes: Planes, aims: Array) -> Iterator[Array]:
    """Yield values for a step to undo: all and more, then all, then shares of the violations."""
    yield planes.values + aims
    misses = np.copysign(planes.misses(planes.values), planes.values)
    yield from (planes.values - (1 - share) * misses for share in _SHARES)


def nearest_point(planes: Planes, space: Box, x: Array, box: Array) -> Array | None:
    """Return the point of `box` that is nearest to `x`, in start ranges, and meets the planes.

    Discrete coordinates are taken as real, and `x` may lie outside the box.
    """
    start = np.where(box[0] < box[1], x, box[0])
    room = (box - start) / space.scale
    values = planes.values + planes.slopes.dot(start - x)
    step = shortest_step(Planes(values, planes.slopes * space.scale, planes.is_equality), *room)
    if step is None or not np.isfinite(step).all():
        return None
    moved: Array = start + step * space.scale
    for side, is_on in zip(box, step == room, strict=True):
        moved[is_on] = side[is_on]
    return space.clip(moved)


def nearest_setting(planes: Planes, space: Box, x: Array) -> Array | None:
    """Return one with discrete values: the first that a depth-first branch and bound finds.

    SciPy's `milp` would do, but its solver prints to the terminal now and then.
    """
    grid, box = space.grid, np.array([space.lower, space.upper])
    assert grid
    boxes = [space.snap(box)]
    for _ in range(_NODES + space.dim):
        if not boxes:
            break
        box = boxes.pop()
        if (relaxed := nearest_point(planes, space, x, box)) is None:
            continue
        rounded = space.snap(relaxed)
        offsets = (relaxed - rounded) / space.scale
        slack = _WHOLE * np.abs(planes.slopes).dot(space.scale)
        if (planes.misses(planes.values + planes.slopes.dot(rounded - x)) <= slack).all():
            return rounded
        axis = int(np.abs(offsets).argmax())
        if way := int(np.sign(offsets[axis])):
            indices = grid.indices(rounded) + way * (grid.axes == axis)
            beyond = grid.place(rounded, indices.clip(grid.first, grid.last))
            near, far = box.copy(), box.copy()
            near[int(way > 0), axis], far[int(way < 0), axis] = rounded[axis], beyond[axis]
            boxes += [far, near]
    return None
