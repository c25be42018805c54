"""The merit function f + μ·|w ∘ max(c, 0)|, by which steps under constraints are judged.

It is the exact ℓ₂ penalty function of SQP methods, with a weight wᵢ for each constraint cᵢ. The
norm is called the excess here. The population ranks feasible points first, but steps do better if
they may pass through slightly infeasible ones, and along an equality there is no other way.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sspcx._domain.outcome import misses_of
from sspcx._domain.types import Array, Stored
from sspcx._surrogates.results import Results, are_flags

_RECENT = 8  # results between two looks at the weights, and in one such look
_FLATTER = 1e-8  # a weighted slope under this has all but vanished from the excess


def _spreads(modelled: Array) -> Array:
    """Return each column's median absolute deviation, without zeros; or 0 if it is level."""
    spreads = np.zeros(modelled.shape[1])
    for i, column in enumerate(modelled.T):
        known = np.sort(column[np.isfinite(column)])
        distances = np.sort(np.abs(known - known[len(known) // 2 :][:1]))
        if distances.any():
            spreads[i] = distances[distances > 0][np.count_nonzero(distances) // 2]
    return spreads


def _slope_across(points: Array, column: Array) -> float:
    """Return the recent slope of a constraint, in the direction in which it has risen overall."""
    is_known = np.isfinite(column)
    points, column = points[is_known] - points[is_known][-1], column[is_known]
    normal = np.linalg.lstsq(points, column - column[-1], rcond=None)[0]
    rise, run = np.ptp(column[-_RECENT:]), np.ptp(points[-_RECENT:].dot(normal))
    return float(np.linalg.norm(normal) * rise / run) if run else np.inf


class Merit:
    slacks: Stored[Array] = np.empty(0)  # the tolerances of the equalities
    penalty: Stored[float] = 0.0  # μ; it starts as the spread of the values
    weights: Stored[Array] = np.empty(0)  # 0 for a constraint that has shown no slope yet
    decay: Stored[float] = 0.8  # or a penalty that one step needed would shorten all later ones

    @property
    def n_equalities(self) -> int:
        return len(self.slacks)

    @property
    def is_active(self) -> bool:
        """Whether steps are under constraints. One that is only passed or failed does not count."""
        return bool(self.weights.any())

    @property
    def effective_penalty(self) -> float:
        """The penalty, or inf while the values have shown no spread to set it by."""
        return self.penalty or (np.inf if self.is_active else 0.0)

    def calibrate(self, results: Results, scale: Array) -> None:
        """Weigh each constraint by 1 ÷ its spread, as soon as it has one.

        A weight then stays, so that merits can be compared from step to step, unless its constraint
        turns out far flatter than it was: then it is set anew, and so is the penalty.
        """
        modelled = results.modelled
        self.weights = np.append(self.weights, np.zeros(modelled.shape[1] - len(self.weights)))
        is_flag = are_flags(modelled)
        self.weights[is_flag] = 0
        unknown = np.flatnonzero((self.weights == 0) & ~is_flag)
        if len(unknown) and (len(results.points) % _RECENT == 0 or not self.is_active):
            spreads = _spreads(modelled[:, unknown])
            self.weights[unknown] = 1 / np.where(spreads > 0, spreads, np.inf)
        if len(results.points) % _RECENT == 0:
            self._reweigh(results.points / scale, modelled)
        self.penalty = self.penalty or float(_spreads(results.values[:, None])[0])

    def _reweigh(self, points: Array, modelled: Array) -> None:
        """Weigh those that have gone flat, as an exponential does, by 1 ÷ their present slope."""
        slopes = _spreads(modelled[-_RECENT:]) / np.linalg.norm(_spreads(points[-_RECENT:]))
        is_flatter = (slopes * self.weights > 0) & (slopes * self.weights < _FLATTER)
        for i in np.flatnonzero(is_flatter):  # steps that run along one see it level too
            is_flatter[i] = _slope_across(points, modelled[:, i]) * self.weights[i] < _FLATTER
        if is_flatter.any():
            self.weights[is_flatter], self.penalty = 1 / slopes[is_flatter], 0.0

    def beyond(self, constraints: Array) -> Array:
        """Return the cᵢ, which are above 0 if violated. For an equality h it is |h| − tolerance."""
        beyond = constraints.copy()
        equalities = beyond[..., : self.n_equalities]
        equalities[:] = misses_of(equalities, self.slacks[: equalities.shape[-1]])
        return beyond

    def excesses(self, results: Results) -> Array:
        modelled, violations = results.modelled, results.violations
        if modelled.shape[1] != len(self.weights) or not violations.any():
            return np.where(violations > 0, np.inf, 0.0)
        beyond = self.beyond(modelled)
        excesses = np.linalg.norm(np.fmax(beyond * self.weights, 0), axis=1)
        # The told violation decides what is feasible. One that no weighted constraint accounts
        # for has no slope to follow, and is as bad as a failure.
        is_explained = (excesses > 0) & (violations < np.inf)
        is_explained &= ~(beyond[:, self.weights == 0] > 0).any(axis=1)
        return np.where(violations > 0, np.where(is_explained, excesses, np.inf), 0.0)

    def of(self, value: Any, excess: Any, penalty: float) -> Any:
        """An infinite penalty ranks by excess alone, as is needed until results have values."""
        return excess if penalty == np.inf else value + np.where(excess > 0, penalty * excess, 0)

    def best(self, results: Results) -> int:
        """Return the index of the latest of the best results."""
        merits = results.values
        if results.violations.any():
            merits = self.of(merits, self.excesses(results), self.effective_penalty)
            merits = np.fmin(merits, np.inf)  # and not NaN
        return len(merits) - 1 - int(merits[::-1].argmin())

    def follow(self, penalty: float) -> None:
        """Take the penalty that a step has been judged by."""
        if penalty < np.inf:
            self.penalty = self.decay * max(self.penalty, penalty)
