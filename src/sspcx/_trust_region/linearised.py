"""The step on a measured Jacobian: minimise |r + Js|² + λ·|Es|² for l <= s <= u.

The second term damps the step by the errors E of the Jacobian, as in Levenberg and
Marquardt's method, so that it does not follow a direction which is only their error. The normal
equations are never formed, as a fit's Jacobian may be too ill-conditioned for them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sspcx._domain.types import Array
from sspcx._probes.differences import Differences
from sspcx._probes.pairs import size_of

_DAMPING = 0.01  # √λ: little, as the errors are upper bounds, and a step that fails is shortened
_ROUNDING = 1e-14  # the same for columns with no error, which may be equal
_FARTHEST = 10.0  # in scales, or in lengths that would undo all the residuals
_GROWTH, _SHRINKING = 10.0, 5.0  # of a step: after a gain, and after a failure
_LAST_DIGIT = 1e-16  # of the sum of squares
_NO_ROOM = 1e-11  # of the most that an axis can change the residuals: less misleads the solver


@dataclass
class Descent:
    """Steps on one Jacobian, in a box that grows until one fails, and then shrinks."""

    reach: Array
    may_grow: bool = True  # each step so far has gone all that way, and has gained

    def step(
        self, differences: Differences, x: Array, residuals: Array, least: float
    ) -> Array | None:
        """Return the next point, unless it predicts a gain of `least` or less.

        While the box may grow, any gain will do: along a long valley, the first ones are small.
        """
        point, reduction = linearised_step(differences, x, residuals, self.reach)
        if not reduction > (_LAST_DIGIT * residuals.dot(residuals) if self.may_grow else least):
            return None
        self.may_grow &= bool((np.abs(point - x) > 0.9 * self.reach).any())
        return point

    def note_gain(self) -> None:
        self.reach = self.reach * (_GROWTH if self.may_grow else 1)

    def note_failure(self, step: Array) -> None:
        shares = np.abs(step)[self.reach > 0] / self.reach[self.reach > 0]
        self.reach, self.may_grow = self.reach * min(shares.max(initial=0), 1) / _SHRINKING, False


def first_reach(differences: Differences) -> Array:
    """Return how far a step may go along each axis: as far as the residuals stay straight."""
    with np.errstate(all="ignore"):
        residuals, jacobian = differences.linearised(differences.at_x)
        undoing = size_of(residuals) / np.linalg.norm(jacobian, axis=0)
    farthest = _FARTHEST * np.fmax(differences.scale, undoing)
    reach: Array = np.fmin(differences.straight_lengths(), farthest)
    return reach


def linearised_step(
    differences: Differences, x: Array, residuals: Array, reach: Array
) -> tuple[Array, float]:
    """Return the point, and the predicted reduction of |r|²: 0 if it is `x` but for rounding."""
    room = differences.box - x
    (residuals, jacobian), errors = differences.linearised(residuals), differences.errors()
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
    with np.errstate(all="ignore"):
        units = size / norms
        room = np.nan_to_num(upper / units - lower / units).clip(0, 1) * np.isfinite(norms)
    used = room > _NO_ROOM * room.max()
    if not (size and used.any()):
        return step, 0.0
    units = units[used]
    basis, triangle = np.linalg.qr(jacobian[:, used] / norms[used])
    target = -basis.T.dot(residuals / size)
    damped = np.vstack(
        [triangle, _DAMPING * errors[:, used].clip(-1, 1), _ROUNDING * np.eye(len(units))]
    )
    box = lower[used] / units, upper[used] / units
    options = {"method": "bvls", "tol": 1e-15, "max_iter": 50 + 10 * len(units)}
    found = lsq_linear(
        damped, np.append(target, np.zeros(len(damped) - len(target))), box, **options
    )
    change = triangle.dot(found.x)
    if not (share := change.dot(2 * target - change)) > -1e-12:  # which must not pass for no gain
        raise np.linalg.LinAlgError("the step leads uphill")
    sides = [found.active_mask < 0, found.active_mask > 0]
    step[used] = np.select(sides, [lower[used], upper[used]], found.x * units)
    return step, float(share * size**2)
