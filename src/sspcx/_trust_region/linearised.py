"""The step on a measured Jacobian: minimise |r + Js|² + λ·Σᵢ (eᵢ·|Jᵢ|·sᵢ)² for l <= s <= u.

The second term damps the step by the relative errors eᵢ of the columns, as in Levenberg and
Marquardt's method, so that it does not follow a direction which is only their error. The normal
equations are never formed, as a fit's Jacobian may be too ill-conditioned for them.
"""

from __future__ import annotations

import numpy as np

from sspcx._domain.types import Array
from sspcx._surrogates.differences import Differences, size_of

_DAMPING = 0.01  # √λ: little, as the errors are upper bounds, and a step that fails is shortened
_FARTHEST = 10.0  # in scales, or in lengths that would undo all the residuals


def first_reach(differences: Differences) -> Array:
    """Return how far a step may go along each axis: as far as the residuals stay straight."""
    with np.errstate(all="ignore"):
        undoing = size_of(differences.at_x) / np.linalg.norm(differences.jacobian(), axis=0)
    farthest = _FARTHEST * np.fmax(differences.scale, undoing)
    reach: Array = np.fmin(differences.straight_lengths(), farthest)
    return reach


def linearised_step(
    differences: Differences, x: Array, residuals: Array, reach: Array
) -> tuple[Array, float]:
    """Return the point, and the predicted reduction of |r|²: 0 if it is `x` but for rounding."""
    room = differences.box - x
    jacobian, errors = differences.jacobian(), differences.errors()
    step, reduction = solve_linear(residuals, jacobian, errors, *room.clip(-reach, reach))
    point = np.select(step == room, differences.box, x + step).clip(*differences.box)
    return point, reduction if (np.abs(point - x) > differences.finest).any() else 0.0


def solve_linear(
    residuals: Array, jacobian: Array, errors: Array, lower: Array, upper: Array
) -> tuple[Array, float]:
    """Return the step, and the reduction of |r|² that it predicts."""
    from scipy.optimize import lsq_linear

    step, size = np.zeros(len(lower)), size_of(residuals)
    norms = np.linalg.norm(jacobian, axis=0)
    used = (lower * norms < upper * norms) & np.isfinite(norms)
    if not (size and used.any()):
        return step, 0.0
    units = size / norms[used]
    basis, triangle = np.linalg.qr(jacobian[:, used] / norms[used])
    target = -basis.T.dot(residuals / size)
    damped = np.vstack([triangle, np.diag(_DAMPING * np.minimum(errors[used], 1))])
    box = lower[used] / units, upper[used] / units
    if not (box[0] < box[1]).all():
        raise np.linalg.LinAlgError("the reach has underflowed")
    options = {"method": "bvls", "tol": 1e-15, "max_iter": 50 + 10 * len(units)}
    found = lsq_linear(damped, np.append(target, 0 * units), box, **options)
    change = triangle.dot(found.x)
    if not (share := change.dot(2 * target - change)) > -1e-12:  # which must not pass for no gain
        raise np.linalg.LinAlgError("the step leads uphill")
    sides = [found.active_mask < 0, found.active_mask > 0]
    step[used] = np.select(sides, [lower[used], upper[used]], found.x * units)
    return step, float(share * size**2)
