"""The step under modelled constraints l <= c(s) <= u, in Byrd and Omojokun's two stages.

    normal      minimise |w ∘ (c(s) − clip(c(s), l, u))|², for |s| <= 0.8·Δ
    tangential  minimise q(s), for |s| <= Δ, with no constraint worse than after the first

Both keep to the bounds. The models are quadratic, so SciPy's SLSQP finds a local minimum of each.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sspcx._domain.types import Array
from sspcx._surrogates.linalg import independent_rows
from sspcx._surrogates.quadratic import Quadratic, Quadratics
from sspcx._trust_region.subproblem import Bounds, hard_directions

_FIRST_STAGE = 0.8  # of the radius, which leaves room for the second
_MARGIN = 0.5  # of a constraint's error of prediction, so that points land just inside
_NUDGE = 0.05  # of the radius: far enough for SLSQP to see a slope
_ITERATIONS = 30  # of SLSQP: a step need not be exact
_REDUNDANT = 1e-5  # an equality that adds less than this to the others is left to them


class ConstraintModels(NamedTuple):
    """Modelled constraints, each met between its `lowest` and `highest`, and its weight."""

    models: Quadratics
    lowest: Array
    highest: Array
    weights: Array

    def overshoots(self, step: Array) -> Array:
        values = self.models.at(step)
        overshoots: Array = self.weights * (values - values.clip(self.lowest, self.highest))
        return overshoots

    def excess(self, step: Array) -> float:
        return float(np.linalg.norm(self.overshoots(step)))

    def joined(self, other: ConstraintModels) -> ConstraintModels:
        models = Quadratics(*map(np.concatenate, zip(self.models, other.models, strict=True)))
        return ConstraintModels(models, *map(np.concatenate, zip(self[1:], other[1:], strict=True)))

    def distance(self) -> float:
        """Return the length of the Newton step from the centre to where they are all met."""
        overshoots = self.overshoots(np.zeros(self.models.gradients.shape[1]))
        rows = (overshoots != 0) | np.isfinite(self.lowest)
        slopes = self.models.gradients[rows] * self.weights[rows, None]
        if not (overshoots.any() and np.isfinite(slopes).all()):
            return 0.0
        return float(np.linalg.norm(np.linalg.lstsq(slopes, overshoots[rows], _REDUNDANT)[0]))

    def with_margins(self) -> ConstraintModels:
        """Draw the limits in, but not past a centre that meets them, nor past each other."""
        here = self.models.constants
        margins = _MARGIN * self.models.errors + 1e-9 * np.abs(self.models.gradients).sum(axis=1)
        margins = np.minimum(margins, (self.highest - self.lowest) / 2)
        lowest, highest = self.lowest + margins, self.highest - margins
        is_met = (self.lowest <= here) & (here <= self.highest)
        lowest = np.where(is_met, np.minimum(lowest, here), lowest)
        highest = np.where(is_met, np.maximum(highest, here), highest)
        return self._replace(lowest=lowest, highest=highest)


def constrained_step(
    value: Quadratics | None, constraints: ConstraintModels, radius: float, bounds: Bounds
) -> Array:
    """With no `value` to lower, return the normal step alone."""
    constraints, solver = constraints.with_margins(), _Slsqp(bounds, radius)
    step = np.zeros(len(bounds.axes))
    if (excess := constraints.excess(step)) > 0:
        step = _normal_step(constraints._replace(weights=constraints.weights / excess), solver)
    if value is None:
        return step
    size = radius * np.linalg.norm(value.gradients) + radius**2 * np.abs(value.hessians).max()
    if not size > 0:
        return step

    def scaled_value(step: Array) -> tuple[float, Array]:
        return value.at(step)[0] / size, value.slopes(step)[0] / size

    conditions = _no_worse_than(step, constraints, radius)
    starts = solver.starts(step, Quadratic.of(value.slopes(step)[0], value.hessians[0]))
    steps = [solver.minimise(scaled_value, start, 1, conditions) for start in starts]
    if excess > 0:  # SLSQP may give up at a point that undoes the normal step
        halfway = (constraints.excess(step) + excess) / 2
        steps = [each for each in steps if not constraints.excess(each) > halfway]
    return min(steps, key=lambda each: value.at(each)[0], default=step)


def _normal_step(constraints: ConstraintModels, solver: _Slsqp) -> Array:
    models, weights = constraints.models, constraints.weights

    def half_square(step: Array) -> tuple[float, Array]:
        overshoots = constraints.overshoots(step)
        return overshoots.dot(overshoots) / 2, (overshoots * weights).dot(models.slopes(step))

    centre = np.zeros(models.gradients.shape[1])
    overshoots = constraints.overshoots(centre)
    normals = (models.gradients * weights[:, None])[overshoots != 0]
    hessian = normals.T.dot(normals) + np.tensordot(overshoots * weights, models.hessians, 1)
    starts = solver.starts(centre, Quadratic.of(half_square(centre)[1], hessian))
    steps = (solver.minimise(half_square, start, _FIRST_STAGE, {}) for start in starts)
    return min(steps, key=constraints.excess)


def _no_worse_than(
    step: Array, constraints: ConstraintModels, radius: float
) -> dict[str, Quadratics]:
    """Return conditions that hold each equality where it is, and let no inequality get worse."""
    models, reached = constraints.models, constraints.models.at(step)
    reaches = radius * np.linalg.norm(models.gradients, axis=1)
    reaches += radius**2 / 2 * np.linalg.norm(models.hessians, axis=(1, 2))
    is_equality = np.isfinite(constraints.lowest)
    ceilings = np.where(is_equality, reached, np.maximum(constraints.highest, reached))
    matters = (reaches > 0) & (models.constants + reaches >= ceilings)
    reaches[~matters] = 1
    room = Quadratics(*(-(part.T / reaches).T for part in models))
    room.constants[:] += ceilings / reaches
    return {"eq": room.part(matters & is_equality), "ineq": room.part(matters & ~is_equality)}


class _Slsqp:
    """SLSQP within the ball and the bounds. It sees steps as shares of the radius."""

    def __init__(self, bounds: Bounds, radius: float) -> None:
        self._radius, is_free = radius, bounds.free()
        low, high = is_free & (bounds.lower > -radius), is_free & (bounds.upper < radius)
        self._normals = np.vstack([bounds.axes.T[low], -bounds.axes.T[high]])
        self._offsets = np.concatenate([-bounds.lower[low], bounds.upper[high]]) / radius
        self._held, self._places = bounds.axes.T[~is_free], bounds.lower[~is_free] / radius

    def starts(self, step: Array, near: Quadratic) -> list[Array]:
        """It follows gradients, so in the hard case it must start off the ridge, on either side."""
        off = near.eigenvectors.dot(hard_directions(near, self._radius)) * (_NUDGE * self._radius)
        return [step + off, step - off] if off.any() else [step]

    def _independent(self, equalities: Quadratics, at: Array) -> Quadratics:
        """Drop those that the others and the held coordinates imply.

        With dependent rows SLSQP does not move, and with more than variables it corrupts memory.
        """
        slopes = self._radius * equalities.slopes(at)
        if not len(slopes) or not np.isfinite(slopes).all():
            return equalities.part(slice(0))
        basis = np.linalg.qr(self._held.T)[0]
        return equalities.part(independent_rows(slopes - slopes @ basis @ basis.T, _REDUNDANT))

    def minimise(
        self,
        function: Callable[[Array], tuple[float, Array]],
        start: Array,
        share: float,
        conditions: dict[str, Quadratics],
    ) -> Array:
        """Minimise in `share` of the ball, where the conditions "eq" are 0 and "ineq" >= 0."""
        from scipy.optimize import minimize

        radius, normals, held = self._radius, self._normals, self._held
        square = share**2 + self._places.dot(self._places)

        if "eq" in conditions:
            conditions = {**conditions, "eq": self._independent(conditions["eq"], start)}
            if len(conditions["eq"].constants) + len(held) >= len(start):
                return start  # there is no freedom left

        def scaled(v: Array) -> tuple[float, Array]:
            value, slope = function(radius * v)
            return value, radius * slope

        rows: list[Any] = [
            {
                "type": kind,
                "fun": lambda v, each=each: each.at(radius * v),
                "jac": lambda v, each=each: radius * each.slopes(radius * v),
            }
            for kind, each in conditions.items()
            if len(each.constants)
        ]
        rows.append(
            {
                "type": "ineq",
                "fun": lambda v: np.append(normals.dot(v) + self._offsets, square - v.dot(v)),
                "jac": lambda v: np.vstack([normals, -2 * v]),
            }
        )
        if len(held):
            rows.append(
                {"type": "eq", "fun": lambda v: held.dot(v) - self._places, "jac": lambda v: held}
            )
        options: Any = {"maxiter": _ITERATIONS, "ftol": 1e-10}
        settings = {"jac": True, "method": "SLSQP", "constraints": rows, "options": options}
        found = minimize(scaled, start / radius, **settings).x
        is_sound = np.isfinite(found).all() and found.dot(found) < 2 * square
        return radius * found if is_sound else start
