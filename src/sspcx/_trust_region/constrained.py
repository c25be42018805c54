"""The step under modelled constraints l <= c(s) <= u, in Byrd and Omojokun's two stages.

    normal      minimise |w ∘ (c(s) − clip(c(s), l, u))|², for |s| <= 0.8·Δ
    tangential  minimise q(s), for |s| <= Δ, with no constraint worse than after the first

Both keep to the bounds, and to any conditions that are known exactly. The models are quadratic, so
SciPy's SLSQP finds a local minimum of each.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array
from sspcx._surrogates.quadratic import Quadratic, Quadratics
from sspcx._trust_region.slsqp import REDUNDANT, Conditions, Slsqp
from sspcx._trust_region.subproblem import Bounds

_FIRST_STAGE = 0.8  # of the radius, which leaves room for the second
_MARGIN = 0.5  # of a constraint's error of prediction, so that points land just inside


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
        models = Quadratics.joined([self.models, other.models])
        return ConstraintModels(models, *map(np.concatenate, zip(self[1:], other[1:], strict=True)))

    def distance(self) -> float:
        """Return the length of the Newton step from the centre to where they are all met."""
        overshoots = self.overshoots(np.zeros(self.models.gradients.shape[1]))
        rows = (overshoots != 0) | np.isfinite(self.lowest)
        slopes = self.models.gradients[rows] * self.weights[rows, None]
        if not (overshoots.any() and np.isfinite(slopes).all()):
            return 0.0
        return float(np.linalg.norm(np.linalg.lstsq(slopes, overshoots[rows], REDUNDANT)[0]))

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
    value: Quadratics | None,
    constraints: ConstraintModels | None,
    radius: float,
    bounds: Bounds,
    known: Sequence[Conditions] = (),
) -> Array:
    """With no `value` to lower, return the normal step alone."""
    constraints = constraints and constraints.with_margins()
    solver, step = Slsqp(bounds, radius, known), np.zeros(len(bounds.axes))
    excess = constraints.excess(step) if constraints else 0.0
    if constraints and excess > 0:
        step = _normal_step(constraints._replace(weights=constraints.weights / excess), solver)
    if value is None:
        return step
    size = radius * np.linalg.norm(value.gradients) + radius**2 * np.abs(value.hessians).max()
    if not size > 0:
        return step

    def scaled_value(step: Array) -> tuple[float, Array]:
        return value.at(step)[0] / size, value.slopes(step)[0] / size

    conditions = [_no_worse_than(step, constraints, radius)] if constraints else []
    starts = solver.starts(step, Quadratic.of(value.slopes(step)[0], value.hessians[0]))
    steps = [solver.minimise(scaled_value, start, 1, conditions) for start in starts]
    if constraints and excess > 0:  # SLSQP may give up at a point that undoes the normal step
        halfway = (constraints.excess(step) + excess) / 2
        steps = [each for each in steps if not constraints.excess(each) > halfway]
    return min(steps, key=lambda each: value.at(each)[0], default=step)


def _normal_step(constraints: ConstraintModels, solver: Slsqp) -> Array:
    models, weights = constraints.models, constraints.weights

    def half_square(step: Array) -> tuple[float, Array]:
        overshoots = constraints.overshoots(step)
        return overshoots.dot(overshoots) / 2, (overshoots * weights).dot(models.slopes(step))

    centre = np.zeros(models.gradients.shape[1])
    overshoots = constraints.overshoots(centre)
    normals = (models.gradients * weights[:, None])[overshoots != 0]
    hessian = normals.T.dot(normals) + np.tensordot(overshoots * weights, models.hessians, 1)
    starts = solver.starts(centre, Quadratic.of(half_square(centre)[1], hessian))
    steps = (solver.minimise(half_square, start, _FIRST_STAGE, []) for start in starts)
    return min(steps, key=constraints.excess)


def _no_worse_than(step: Array, constraints: ConstraintModels, radius: float) -> Conditions:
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
    room = room.part(matters)
    return Conditions(room.at, room.slopes, is_equality[matters])
