"""The least point of a quadratic within a ball and the bounds: the trust-region subproblem."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sspcx._domain.checks import Array
from sspcx._surrogates.quadratic import Quadratic

_ROUNDS = 4


class Bounds(NamedTuple):
    """The bounds as a step sees them: lower <= step @ axes <= upper."""

    axes: Array
    lower: Array
    upper: Array

    def free(self) -> NDArray[np.bool_]:
        return self.lower < self.upper


def solve_in_ball(quadratic: Quadratic, radius: float) -> Array:
    """Solve for the multiplier by Newton's method on 1/|step| (Moré and Sorensen 1983)."""
    slopes, eigenvalues = quadratic.gradient.dot(quadratic.eigenvectors), quadratic.eigenvalues
    shift = (
        max(0.0, float((np.abs(slopes) / radius - eigenvalues).max()))
        + 1e-14 * abs(eigenvalues[0])
        + 1e-99
    )
    for _ in range(20):
        step = slopes / (eigenvalues + shift)
        square = step.dot(step)
        if not square > (1.01 * radius) ** 2:
            break
        shift += (math.sqrt(square) / radius - 1) * square / step.dot(step / (eigenvalues + shift))
    least: Array = -quadratic.eigenvectors.dot(step)
    return least


def solve_in_bounds(quadratic: Quadratic, radius: float, bounds: Bounds) -> Array:
    """Hold each coordinate that is pressed against a bound or crosses one, and solve again."""
    held = np.where(bounds.free(), np.nan, bounds.lower)
    if not (bounds.lower.all() and bounds.upper.all()):
        slopes = np.linalg.solve(bounds.axes, quadratic.gradient)
        held[((bounds.lower == 0) & (slopes > 0)) | ((bounds.upper == 0) & (slopes < 0))] = 0
    for _ in range(_ROUNDS):
        step = _least_holding(quadratic, radius, bounds.axes, held)
        moves = step.dot(bounds.axes)
        allowed = np.minimum(np.maximum(moves, bounds.lower), bounds.upper)
        crossing = (allowed != moves) & np.isnan(held)
        if not crossing.any():
            break
        held[crossing] = allowed[crossing]
    return step


def _least_holding(quadratic: Quadratic, radius: float, axes: Array, held: Array) -> Array:
    fixed = np.flatnonzero(~np.isnan(held))
    if not len(fixed):
        return solve_in_ball(quadratic, radius)
    basis, triangle = np.linalg.qr(axes[:, fixed], mode="complete")
    start: Array = basis[:, : len(fixed)].dot(
        np.linalg.solve(triangle[: len(fixed)].T, held[fixed])
    )
    rest = basis[:, len(fixed) :]
    if not rest.size:
        return start
    gradient = (quadratic.gradient + quadratic.hessian.dot(start)).dot(rest)
    room = math.sqrt(max(radius**2 - start.dot(start), 0.1 * radius**2))
    inner = solve_in_ball(Quadratic.of(gradient, rest.T.dot(quadratic.hessian).dot(rest)), room)
    step: Array = start + rest.dot(inner)
    return step
