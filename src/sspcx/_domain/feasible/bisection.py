"""Boundaries that no slope shows: where a constraint only passes or fails, or has no value."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sspcx._domain.box import Box
from sspcx._domain.types import Array

_HALVINGS = 30
_SHIFT, _STEEPEST = 1e-3, 100  # of the segment; and the way along it ÷ that shift
_SWEEPS, _SHRINKINGS = 30, 12  # of a walk, and of the interval for one of its moves
_SAMPLES, _ROUNDS = 3, 3  # the former times D + 2

Test = Callable[[Array], bool]


def crossing(
    is_inside: Callable[[float], bool], inside: float, outside: float, count: int
) -> float:
    """Return the last number found inside, after halving the interval `count` times."""
    for _ in range(count):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if is_inside(middle) else (inside, middle)
    return inside


def walk(is_inside: Test, space: Box, x: Array) -> Array:
    """Return points that spread over the inside from `x`, by slice sampling along the real axes.

    At the tip of a cone hardly any random direction leads in, but one axis after another does.
    """
    rng, points = np.random.default_rng(0), []
    for _ in range(_SWEEPS):
        for axis in rng.permutation(np.flatnonzero(~space.is_discrete)):
            ends, other = np.array(space.region(x, 2))[:, axis], x.copy()
            for _ in range(_SHRINKINGS):
                other[axis] = rng.uniform(*ends)
                if is_inside(other):
                    x = other
                    break
                ends[int(other[axis] > x[axis])] = other[axis]
        points.append(x)
    return np.array(points)


def deeper(is_inside: Test, space: Box, anchor: Array, outer: Array, far: Array) -> Array:
    """Return the mean of the points around `anchor` that are inside, as far off as `outer` is.

    From the boundary itself, most ways lead out at once. In a corner few random ones do not, so the
    way to a `far` point inside is tried too.
    """
    is_real, rng = ~space.is_discrete, np.random.default_rng(0)  # one question has one answer
    reach, distance = (np.linalg.norm((x - anchor) / space.scale * is_real) for x in (outer, far))
    inner: Array = anchor + (far - anchor) * is_real * min(reach / (distance or 1), 1)
    inner = inner if is_inside(inner) else anchor
    for _ in range(_ROUNDS if reach else 0):
        moves = rng.standard_normal((_SAMPLES * (space.dim + 2), space.dim)) * is_real
        around = space.clip(inner + moves * space.scale * (reach / np.sqrt(space.dim)))
        inside = [*filter(is_inside, around)]
        if inside and is_inside(mean := space.snap(np.mean(inside, axis=0))):
            inner = mean
        if 3 * len(inside) > len(around):
            break
        reach /= 2
    return inner


def tangent_plane(
    is_inside: Test, space: Box, inner: Array, outer: Array
) -> tuple[Array, Array] | None:
    """Return where a segment leaves the region, and the outward normal there.

    Shifted by h along an axis i, the segment crosses a plane later by −h·nᵢ ÷ (n·its direction).
    """
    way, normal = outer - inner, np.zeros(space.dim)
    if not (length := np.linalg.norm(way / space.scale)):
        return None

    def along(start: Array) -> Callable[[float], bool]:
        return lambda share: is_inside(space.clip(start + share * way))

    share = crossing(along(inner), 0, 1, _HALVINGS)
    x, spread = inner + share * way, _STEEPEST * _SHIFT
    for axis in np.flatnonzero(~space.is_discrete).tolist():
        shift = space.moved(x, axis, _SHIFT * length * space.scale[axis]) - x
        if shift[axis]:
            later = crossing(along(x + shift), -spread, spread, _HALVINGS - 6)
            normal[axis] = -later / shift[axis]
    return (x, normal) if normal.any() else None
