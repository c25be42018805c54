"""The point nearest to x, in start ranges, that meets the constraints as linearised there."""

from __future__ import annotations

import numpy as np

from sspcx._domain.box import Box
from sspcx._domain.feasible.polytope import Planes, shortest_step
from sspcx._domain.types import Array

_NODES = 200  # of the branch and bound, beyond one for each coordinate
_WHOLE = 1e-9  # of a scale: a coordinate this near to a discrete value has it


def nearest_point(planes: Planes, space: Box, x: Array, box: Array) -> Array | None:
    """Return that within `box`, with discrete coordinates taken as real. `x` may lie outside it."""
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
