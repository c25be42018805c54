"""A step under modelled constraints: first less violation, then a lower value that keeps it.

The two stages are those of Byrd and Omojokun's trust-region method. SciPy's SLSQP solves each.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sspcx._checks import Array
from sspcx._strategies.adaptive.model.ball import Walls
from sspcx._strategies.adaptive.model.taylor import Quadratics

_FIRST_STAGE = 0.8  # of the radius
_MARGIN = 0.5  # of a constraint's error of prediction, so that points land just inside
_ITERATIONS = 30


class Limits(NamedTuple):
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

    def with_margins(self) -> Limits:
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
    value: Quadratics | None, limits: Limits, radius: float, walls: Walls
) -> Array:
    limits, region = limits.with_margins(), _Region(walls, radius)
    step, excess = np.zeros(len(walls.axes)), limits.excess(np.zeros(len(walls.axes)))
    if excess > 0:

        def squared_excess(step: Array) -> tuple[float, Array]:
            overshoots = limits.overshoots(step) / excess
            slope = (overshoots * limits.weights / excess).dot(limits.models.slopes(step))
            return overshoots.dot(overshoots) / 2, slope

        step = region.minimise(squared_excess, step, _FIRST_STAGE, [])
    if value is None:
        return step

    size = radius * np.linalg.norm(value.gradients) + radius**2 * np.abs(value.hessians).max()
    if not size > 0:
        return step

    def scaled_value(step: Array) -> tuple[float, Array]:
        return value.at(step)[0] / size, value.slopes(step)[0] / size

    further = region.minimise(scaled_value, step, 1, _no_worse_than(step, limits, radius))
    # SLSQP may give up at a point that undoes the first stage.
    is_undone = excess > 0 and limits.excess(further) > (limits.excess(step) + excess) / 2
    return step if is_undone else further


Condition = tuple[str, Callable[[Array], Array], Callable[[Array], Array]]


def _no_worse_than(step: Array, limits: Limits, radius: float) -> list[Condition]:
    """Return conditions that hold each equality where it is, and let no inequality get worse."""
    models, reached = limits.models, limits.models.at(step)
    reaches = radius * np.linalg.norm(models.gradients, axis=1)
    reaches += radius**2 / 2 * np.linalg.norm(models.hessians, axis=(1, 2))
    is_equality = np.isfinite(limits.lowest)
    ceilings = np.where(is_equality, reached, np.maximum(limits.highest, reached))
    matters = (reaches > 0) & (models.constants + reaches >= ceilings)
    conditions: list[Condition] = []
    for kind, chosen in (("eq", matters & is_equality), ("ineq", matters & ~is_equality)):
        if chosen.any():
            room = Quadratics(*(-(part[chosen].T / reaches[chosen]).T for part in models))
            room.constants[:] += ceilings[chosen] / reaches[chosen]
            conditions.append((kind, room.at, room.slopes))
    return conditions


class _Region:
    """The ball and the bounds, in which SLSQP sees steps as shares of the radius."""

    def __init__(self, walls: Walls, radius: float) -> None:
        self._radius, is_free = radius, walls.free()
        low, high = is_free & (walls.lower > -radius), is_free & (walls.upper < radius)
        self._normals = np.vstack([walls.axes.T[low], -walls.axes.T[high]])
        self._offsets = np.concatenate([-walls.lower[low], walls.upper[high]]) / radius
        self._held, self._places = walls.axes.T[~is_free], walls.lower[~is_free] / radius

    def minimise(
        self,
        function: Callable[[Array], tuple[float, Array]],
        start: Array,
        share: float,
        conditions: list[Condition],
    ) -> Array:
        from scipy.optimize import minimize

        radius, normals, held = self._radius, self._normals, self._held
        square = share**2 + self._places.dot(self._places)

        def scaled(v: Array) -> tuple[float, Array]:
            value, slope = function(radius * v)
            return value, radius * slope

        constraints: list[Any] = [
            {
                "type": kind,
                "fun": lambda v, f=f: f(radius * v),
                "jac": lambda v, j=j: radius * j(radius * v),
            }
            for kind, f, j in conditions
        ]
        constraints.append(
            {
                "type": "ineq",
                "fun": lambda v: np.append(normals.dot(v) + self._offsets, square - v.dot(v)),
                "jac": lambda v: np.vstack([normals, -2 * v]),
            }
        )
        if len(held):
            constraints.append(
                {"type": "eq", "fun": lambda v: held.dot(v) - self._places, "jac": lambda v: held}
            )
        options: Any = {"maxiter": _ITERATIONS, "ftol": 1e-10}
        found = minimize(
            scaled,
            start / radius,
            jac=True,
            method="SLSQP",
            constraints=constraints,
            options=options,
        ).x
        is_sound = np.isfinite(found).all() and found.dot(found) < 2 * square
        return radius * found if is_sound else start
