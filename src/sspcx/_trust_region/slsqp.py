"""SciPy's SLSQP on a step s: minimise f(s) for |s| <= Δ, within bounds and under conditions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sspcx._domain.types import Array, Flags
from sspcx._numerics.linalg import independent_rows
from sspcx._surrogates.quadratic import Quadratic
from sspcx._trust_region.subproblem import Bounds, hard_directions

_PERTURBATION = 0.05  # of the radius: far enough for SLSQP to see a slope
_ITERATIONS = 30  # a step need not be exact
REDUNDANT = 1e-5  # an equality that adds less than this to the others is left to them


class Conditions(NamedTuple):
    """Functions of a step, each to be 0 or more; or 0, if it is an equality."""

    at: Callable[[Array], Array]
    slopes: Callable[[Array], Array]
    is_equality: Flags

    @classmethod
    def linear(cls, constants: Array, slopes: Array, is_equality: Flags) -> Conditions:
        return cls(lambda step: constants + slopes.dot(step), lambda _: slopes, is_equality)

    @classmethod
    def joined(cls, parts: Sequence[Conditions]) -> Conditions:
        if len(parts) == 1:
            return parts[0]
        return cls(
            lambda step: np.concatenate([each.at(step) for each in parts]),
            lambda step: np.concatenate([each.slopes(step) for each in parts]),
            np.concatenate([each.is_equality for each in parts]),
        )


class Slsqp:
    """It sees steps as shares of the radius. The `known` conditions hold for every problem."""

    def __init__(self, bounds: Bounds, radius: float, known: Sequence[Conditions]) -> None:
        self._radius, self._known, is_free = radius, known, bounds.free()
        low, high = is_free & (bounds.lower > -radius), is_free & (bounds.upper < radius)
        self._normals = np.vstack([bounds.axes.T[low], -bounds.axes.T[high]])
        self._offsets = np.concatenate([-bounds.lower[low], bounds.upper[high]]) / radius
        self._held, self._held_at = bounds.axes.T[~is_free], bounds.lower[~is_free] / radius

    def starts(self, step: Array, near: Quadratic) -> list[Array]:
        """Return the steps for SLSQP to start from.

        It follows gradients, so in the hard case it must start off the ridge, on either side.
        """
        off = near.eigenvectors.dot(hard_directions(near, self._radius)) * (
            _PERTURBATION * self._radius
        )
        return [step + off, step - off] if off.any() else [step]

    def _independent(self, conditions: Conditions, at: Array) -> Any:
        """Return the indices of the equalities that the others and the held coordinates leave open.

        With dependent rows SLSQP does not move, and with more than variables it corrupts memory.
        """
        indices = np.flatnonzero(conditions.is_equality)
        if not len(indices):
            return indices
        slopes = self._radius * conditions.slopes(at)[indices]
        if not np.isfinite(slopes).all():
            return indices[:0]
        basis = np.linalg.qr(self._held.T)[0]
        return indices[independent_rows(slopes - slopes @ basis @ basis.T, REDUNDANT)]

    def minimise(
        self,
        function: Callable[[Array], tuple[float, Array]],
        start: Array,
        share: float,
        further: Sequence[Conditions],
    ) -> Array:
        """Minimise in `share` of the ball."""
        from scipy.optimize import minimize

        radius, normals, held = self._radius, self._normals, self._held
        square, rows = share**2 + self._held_at.dot(self._held_at), []
        if parts := [*further, *self._known]:
            each = Conditions.joined(parts)
            equalities = self._independent(each, start)
            if len(equalities) + len(held) >= len(start):
                return start  # there is no freedom left
            for kind, chosen in ("eq", equalities), ("ineq", np.flatnonzero(~each.is_equality)):
                rows += [self._row(kind, each, chosen)] if len(chosen) else []

        def scaled(v: Array) -> tuple[float, Array]:
            value, slope = function(radius * v)
            return value, radius * slope

        rows.append(
            {
                "type": "ineq",
                "fun": lambda v: np.append(normals.dot(v) + self._offsets, square - v.dot(v)),
                "jac": lambda v: np.vstack([normals, -2 * v]),
            }
        )
        if len(held):
            rows.append(
                {"type": "eq", "fun": lambda v: held.dot(v) - self._held_at, "jac": lambda v: held}
            )
        options: Any = {"maxiter": _ITERATIONS, "ftol": 1e-10}
        settings = {"jac": True, "method": "SLSQP", "constraints": rows, "options": options}
        found = minimize(scaled, start / radius, **settings).x
        is_sound = np.isfinite(found).all() and found.dot(found) < 2 * square
        return radius * found if is_sound else start

    def _row(self, kind: str, conditions: Conditions, chosen: Any) -> dict[str, Any]:
        radius = self._radius
        return {
            "type": kind,
            "fun": lambda v: conditions.at(radius * v)[chosen],
            "jac": lambda v: radius * conditions.slopes(radius * v)[chosen],
        }
