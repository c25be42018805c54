"""One number that weighs value against violation, by which the model's steps are judged.

The population ranks feasible points first. Steps do better if they may pass through points that are
slightly infeasible, and along an equality there is no other way.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sspcx._domain.checks import Array
from sspcx._domain.outcome import misses_of
from sspcx._strategies.archive import Archive

_RECENT = 8  # results
_FLATTER = 1e-8  # times its slope when it was weighed


def constraint_columns(archive: Archive) -> Array:
    """Return the constraints. If only violations were told, those are the one constraint."""
    if archive.constraints.size:
        return archive.constraints
    violations = archive.violations[:, None]
    return violations if ((violations > 0) & (violations < np.inf)).any() else archive.constraints


def are_flags(columns: Array) -> Any:
    """Say which columns are only passed or failed: they take one value for each."""
    is_failed, is_passed = columns > 0, columns <= 0
    levels = [
        np.where(side, columns, -np.inf).max(axis=0) <= np.where(side, columns, np.inf).min(axis=0)
        for side in (is_failed, is_passed)
    ]
    return levels[0] & levels[1] & is_failed.any(axis=0)


def uncensored(columns: Array) -> Array:
    """Forget the zeros of a column like max(0, g), which say only that g is 0 or less there."""
    is_censored = ~(columns < 0).any(axis=0) & (columns > 0).any(axis=0)
    return np.where(is_censored & (columns == 0), np.nan, columns)


def _spreads(columns: Array) -> Array:
    """Return the typical distance of each column from its middle, or 0 if it has none."""
    spreads = np.zeros(columns.shape[1])
    for i, column in enumerate(columns.T):
        known = np.sort(column[np.isfinite(column)])
        distances = np.sort(np.abs(known - known[len(known) // 2 :][:1]))
        if distances.any():
            spreads[i] = distances[distances > 0][np.count_nonzero(distances) // 2]
    return spreads


class Merit:
    """Merit is value + penalty·excess, and excess the length of the violations in their spreads."""

    def __init__(self) -> None:
        self.n_equalities = 0
        self.penalty = 0.0  # it starts as the spread of the values
        self.weights: Array = np.empty(0)  # 0 for a constraint that has shown no slope yet

    def calibrate(self, archive: Archive, scale: Array) -> None:
        """Set what is not yet known. Were it to change later, merits could not be compared."""
        columns = constraint_columns(archive)
        if not columns.size:
            return
        self.weights = np.append(self.weights, np.zeros(columns.shape[1] - len(self.weights)))
        is_flag = are_flags(columns)
        self.weights[is_flag] = 0
        unknown = np.flatnonzero((self.weights == 0) & ~is_flag)
        if len(unknown) and (len(archive) % 8 == 0 or not self.weights.any()):
            spreads = _spreads(columns[:, unknown])
            self.weights[unknown] = np.where(spreads > 0, 1 / spreads, 0)
        if len(archive) % 8 == 0:
            self._reweigh(archive.points[-_RECENT:] / scale, columns[-_RECENT:])
        self.penalty = self.penalty or float(_spreads(archive.values[:, None])[0])

    def _reweigh(self, points: Array, columns: Array) -> None:
        """Weigh a constraint anew if it is far flatter here than it was, as an exponential is."""
        slopes = _spreads(columns) / np.linalg.norm(_spreads(points))
        is_flatter = (slopes * self.weights > 0) & (slopes * self.weights < _FLATTER)
        if is_flatter.any():
            self.weights[is_flatter], self.penalty = 1 / slopes[is_flatter], 0.0

    def beyond(self, constraints: Array) -> Array:
        """Return how far each constraint is from being violated, which is above 0 if it is."""
        beyond = constraints.copy()
        beyond[..., : self.n_equalities] = misses_of(constraints[..., : self.n_equalities])
        return beyond

    def excesses(self, archive: Archive) -> Array:
        columns, violations = constraint_columns(archive), archive.violations
        if columns.shape[1] != len(self.weights) or not columns.size:
            return np.where(violations > 0, np.inf, 0.0)
        beyond = self.beyond(columns)
        excesses = np.linalg.norm(np.fmax(beyond * self.weights, 0), axis=1)
        # What is feasible is for the violations to say. If the rest cannot explain one, it is dire.
        is_explained = (excesses > 0) & (violations < np.inf)
        is_explained &= ~(beyond[:, self.weights == 0] > 0).any(axis=1)
        return np.where(violations > 0, np.where(is_explained, excesses, np.inf), 0.0)

    def of(self, value: Any, excess: Any, penalty: float) -> Any:
        """An infinite penalty stands for a search that has no values yet, and goes by excess."""
        return excess if penalty == np.inf else value + np.where(excess > 0, penalty * excess, 0)

    def state(self) -> dict[str, Any]:
        return {"n_equalities": self.n_equalities, "penalty": self.penalty, "weights": self.weights}

    def restore(self, state: dict[str, Any]) -> None:
        self.n_equalities, self.penalty = state["n_equalities"], state["penalty"]
        self.weights = state["weights"].copy()
