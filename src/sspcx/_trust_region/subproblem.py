"""The trust-region subproblem: minimise g·s + ½ sᵀHs for |s| <= Δ, and within bounds."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array, Flags
from sspcx._surrogates.quadratic import Quadratic

_TOLERANCE = 1e-10  # relative: of the step's length, and of what counts as 0
_ITERATIONS = 50  # of Newton's method, which mostly needs three or four
_IMPLIED = 1e-7  # a normal that adds less than this to the held ones
_LEAST_ROOM = 0.1  # of Δ², left to the others however far the fixed coordinates must move


class Bounds(NamedTuple):
    """The bounds as a step sees them: lower <= step @ axes <= upper.

    After a column for each coordinate, there may be more: unit normals of linear constraints.
    """

    axes: Array
    lower: Array
    upper: Array

    def free(self) -> Flags:
        return self.lower < self.upper


def solve_in_ball(quadratic: Quadratic, radius: float) -> list[Array]:
    """Return the global minimiser: s = −(H + λI)⁻¹g, with the least λ >= max(0, −λ₁) that fits.

    λ comes from Newton's method on 1/|s| = 1/Δ, which rises to it (Moré and Sorensen 1983). In the
    hard case, g has no part along the eigenvector of λ₁ < 0, and s falls short of the boundary. It
    then goes the rest of the way along that vector, and both directions are returned.
    """
    _, _, eigenvalues, eigenvectors = quadratic
    slopes, lifted = quadratic.gradient.dot(eigenvectors), eigenvalues - min(eigenvalues[0], 0)
    shift = max(float((np.abs(slopes) / radius - lifted).max()), 1e-99)
    for _ in range(_ITERATIONS):
        step = -slopes / (lifted + shift)
        square = step.dot(step)
        if not square > (1 + _TOLERANCE) * radius**2:
            break
        shift += (math.sqrt(square) / radius - 1) * square / step.dot(step / (lifted + shift))
    if not hard_directions(quadratic, radius)[0]:
        return [eigenvectors.dot(step)]
    rest = math.sqrt(max(radius**2 - step[1:].dot(step[1:]), 0))
    return [eigenvectors.dot([way, *step[1:]]) for way in (rest, -rest)]


def hard_directions(quadratic: Quadratic, radius: float) -> Flags:
    """Say which eigenvectors curve down and have no slope, so that no gradient leads along them."""
    eigenvalues, slopes = quadratic.eigenvalues, quadratic.gradient.dot(quadratic.eigenvectors)
    is_level = np.abs(slopes) < -_TOLERANCE * radius * eigenvalues
    return is_level & (eigenvalues < -_TOLERANCE * eigenvalues[-1])  # type: ignore[no-any-return]


def solve_in_bounds(quadratic: Quadratic, radius: float, bounds: Bounds) -> Array:
    """Solve it by the primal active-set method (Nocedal and Wright 2006, section 16.5).

    With a working set of coordinates held, go towards the minimiser in the ball. A bound in the way
    is held too. Once there, release the bound whose multiplier has the wrong sign by most. If H is
    positive semidefinite, that ends at the minimiser. If not, return the lowest point on the way.
    """
    axes, lower, upper = bounds
    is_a_box = len(axes) == len(lower)
    step, held = (
        _first_point(quadratic.gradient, bounds) if is_a_box else _at_the_centre(bounds, radius)
    )
    radius = math.sqrt(max(radius**2, step.dot(step) + _LEAST_ROOM * radius**2))
    iterates, faces = [step], set()
    while True:
        targets, multiplier = _solve_on_face(quadratic, radius, axes, held)
        stops = [_first_bound(step, target, bounds, held) for target in targets]
        _, step, axis, side = max(stops, key=lambda stop: stop[0])
        iterates.append(step)
        if axis is not None:
            held[axis] = side
            continue
        if np.isnan(held).all():  # the minimiser in the whole ball
            return step
        signs = (held == lower).astype(float) - (held == upper)  # 0 for a fixed coordinate
        if not signs.any() or held.tobytes() in faces:  # only negative curvature leads in a circle
            break
        faces.add(held.tobytes())
        slope = quadratic.gradient + quadratic.hessian.dot(step) + multiplier * step
        multipliers, is_held = np.zeros(len(held)), ~np.isnan(held)
        multipliers[is_held] = signs[is_held] * np.linalg.lstsq(axes[:, is_held], slope, None)[0]
        if not multipliers.min() < -_TOLERANCE * np.abs(quadratic.gradient).max():
            break
        held[multipliers.argmin()] = np.nan
    return min(reversed(iterates), key=quadratic.at)


def _first_point(gradient: Array, bounds: Bounds) -> tuple[Array, Array]:
    """Return a short step that keeps to the bounds, and where each coordinate is held, or NaN."""
    axes, lower, upper = bounds
    step, held = np.zeros(len(axes)), np.where(bounds.free(), np.nan, lower)
    if not (lower.all() and upper.all()):  # the centre is on a bound, and may be pressed against it
        slopes = np.linalg.solve(axes, gradient)
        held[((lower == 0) & (slopes > 0)) | ((upper == 0) & (slopes < 0))] = 0
    is_outside = (lower > 0) | (upper < 0)
    held[is_outside] = np.where(lower > 0, lower, upper)[is_outside]
    while is_outside.any():  # each round holds more
        step = _face(axes, held)[0]
        moves = step.dot(axes)
        is_outside = ((moves < lower) | (moves > upper)) & np.isnan(held)
        held[is_outside] = np.where(moves < lower, lower, upper)[is_outside]
    return step, held


def _at_the_centre(bounds: Bounds, radius: float) -> tuple[Array, Array]:
    """The same for a centre that meets them: hold all that it lies on, and no other implies."""
    axes, lower, upper = bounds
    held, sides = np.full(len(lower), np.nan), np.where(upper < -lower, upper, lower)
    is_on, left = np.minimum(upper, -lower) < _TOLERANCE * radius, axes
    for column in [*np.flatnonzero(~bounds.free()), *np.flatnonzero(is_on & bounds.free())]:
        rest = left[:, column]
        if (square := rest.dot(rest)) > _IMPLIED**2:
            held[column], left = sides[column], left - rest[:, None] * (rest.dot(left) / square)
    return np.zeros(len(axes)), held


def _face(axes: Array, held: Array) -> tuple[Array, Array]:
    """Return the shortest step to the held values, and a basis of the steps that keep them."""
    fixed = np.flatnonzero(~np.isnan(held))
    basis, triangle = np.linalg.qr(axes[:, fixed], mode="complete")
    count = len(fixed)
    return basis[:, :count].dot(np.linalg.solve(triangle[:count].T, held[fixed])), basis[:, count:]


def _solve_on_face(
    quadratic: Quadratic, radius: float, axes: Array, held: Array
) -> tuple[list[Array], float]:
    """Return the minimisers in the ball with the held values, and λ: 0 if none is held."""
    if np.isnan(held).all():
        return solve_in_ball(quadratic, radius), 0.0
    start, rest = _face(axes, held)
    room = radius**2 - start.dot(start)
    if not (rest.size and room > 0):
        return [start], 0.0
    gradient = (quadratic.gradient + quadratic.hessian.dot(start)).dot(rest)
    hessian = rest.T.dot(quadratic.hessian).dot(rest)
    inner = solve_in_ball(Quadratic.of(gradient, hessian), math.sqrt(room))
    multiplier = -inner[0].dot(gradient + hessian.dot(inner[0])) / room  # 0 inside the ball
    return [start + rest.dot(each) for each in inner], multiplier


def _first_bound(
    step: Array, target: Array, bounds: Bounds, held: Array
) -> tuple[float, Array, int | None, float]:
    """Go towards a target. Return the share of the way, the step, and the axis and bound hit."""
    here, there = step.dot(bounds.axes), target.dot(bounds.axes)
    sides = np.minimum(np.maximum(there, bounds.lower), bounds.upper)
    crossing = np.flatnonzero((np.abs(sides - there) > 0) & np.isnan(held) & (here != there))
    if len(crossing) and len(here) > len(step):  # one that the held imply moves only by rounding
        along = _face(bounds.axes, held)[1].T.dot(bounds.axes[:, crossing])
        crossing = crossing[np.einsum("ij,ij->j", along, along) > _IMPLIED**2]
    if not len(crossing):
        return 1.0, target, None, math.nan
    shares = ((sides - here)[crossing] / (there - here)[crossing]).clip(0, 1)
    axis, share = int(crossing[shares.argmin()]), float(shares.min())
    return share, step + share * (target - step), axis, sides[axis]
