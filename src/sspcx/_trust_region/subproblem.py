"""The least point of a quadratic within a ball and the bounds: the trust-region subproblem."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sspcx._domain.checks import Array
from sspcx._surrogates.linalg import eigenpairs

_ROUNDS = 4


class Walls(NamedTuple):
    """The bounds as a step sees them: lower <= step @ axes <= upper."""

    axes: Array
    lower: Array
    upper: Array

    def free(self) -> NDArray[np.bool_]:
        return self.lower < self.upper


class Bowl(NamedTuple):
    """A quadratic, with the eigenpairs of its Hessian."""

    gradient: Array
    hessian: Array
    sizes: Array
    directions: Array

    @classmethod
    def of(cls, gradient: Array, hessian: Array) -> Bowl:
        return cls(gradient, hessian, *eigenpairs(hessian))


def least_in_ball(bowl: Bowl, radius: float) -> Array:
    """Solve for the multiplier by Newton's method on 1/|step| (Moré and Sorensen 1983)."""
    slopes, sizes = bowl.gradient.dot(bowl.directions), bowl.sizes
    shift = max(0.0, float((np.abs(slopes) / radius - sizes).max())) + 1e-14 * abs(sizes[0]) + 1e-99
    for _ in range(20):
        step = slopes / (sizes + shift)
        square = step.dot(step)
        if not square > (1.01 * radius) ** 2:
            break
        shift += (math.sqrt(square) / radius - 1) * square / step.dot(step / (sizes + shift))
    least: Array = -bowl.directions.dot(step)
    return least


def least_within(bowl: Bowl, radius: float, walls: Walls) -> Array:
    """Hold each coordinate that is pressed against a bound or crosses one, and solve again."""
    held = np.where(walls.free(), np.nan, walls.lower)
    if not (walls.lower.all() and walls.upper.all()):
        slopes = np.linalg.solve(walls.axes, bowl.gradient)
        held[((walls.lower == 0) & (slopes > 0)) | ((walls.upper == 0) & (slopes < 0))] = 0
    for _ in range(_ROUNDS):
        step = _least_holding(bowl, radius, walls.axes, held)
        moves = step.dot(walls.axes)
        allowed = np.minimum(np.maximum(moves, walls.lower), walls.upper)
        crossing = (allowed != moves) & np.isnan(held)
        if not crossing.any():
            break
        held[crossing] = allowed[crossing]
    return step


def _least_holding(bowl: Bowl, radius: float, axes: Array, held: Array) -> Array:
    fixed = np.flatnonzero(~np.isnan(held))
    if not len(fixed):
        return least_in_ball(bowl, radius)
    basis, triangle = np.linalg.qr(axes[:, fixed], mode="complete")
    start: Array = basis[:, : len(fixed)].dot(
        np.linalg.solve(triangle[: len(fixed)].T, held[fixed])
    )
    rest = basis[:, len(fixed) :]
    if not rest.size:
        return start
    gradient = (bowl.gradient + bowl.hessian.dot(start)).dot(rest)
    room = math.sqrt(max(radius**2 - start.dot(start), 0.1 * radius**2))
    inner = least_in_ball(Bowl.of(gradient, rest.T.dot(bowl.hessian).dot(rest)), room)
    step: Array = start + rest.dot(inner)
    return step
