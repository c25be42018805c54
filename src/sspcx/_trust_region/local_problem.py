"""From the results of a run to the point that its model expects most of."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from sspcx._domain.checks import Array
from sspcx._domain.outcome import EQUALITY_TOLERANCE
from sspcx._domain.space import Space
from sspcx._engine.proposals import Prediction
from sspcx._strategies.archive import Archive
from sspcx._surrogates.classifier import find_border
from sspcx._surrogates.local_fit import LocalFit
from sspcx._surrogates.subspace import SubspaceFit
from sspcx._trust_region.constrained import ConstraintModels, constrained_step
from sspcx._trust_region.merit import Merit, constraint_columns, uncensored
from sspcx._trust_region.subproblem import Bounds

_MOST_CONSTRAINTS = 100  # in one step: those nearest to being violated
_HAIR = 1e-2  # of the radius: a centre this near to the constraints can surely be put onto them
_MARKUP = 2.0  # on the least price of violation that makes a step worth its loss


def _weighed(archive: Archive, merit: Merit) -> tuple[bool, float, Array]:
    """Return whether there are constraints to heed, their price, and each result's excess."""
    is_constrained = bool(merit.weights.any() and constraint_columns(archive).size)
    penalty = merit.penalty if merit.penalty or not is_constrained else math.inf
    excesses = archive.violations
    return is_constrained, penalty, merit.excesses(archive) if excesses.any() else excesses


class LocalProblem:
    """The models around the run's best point by merit."""

    def __init__(
        self, archive: Archive, merit: Merit, space: Space, centre: int, fit: LocalFit | SubspaceFit
    ) -> None:
        self._archive, self._merit, self._space = archive, merit, space
        self._centre, self.fit = centre, fit
        self.is_constrained, self._penalty, excesses = _weighed(archive, merit)
        self._value, self._excess = archive.values[centre], excesses[centre]
        self._has_failed = excesses == np.inf
        self.is_feasible = not self._excess

    @staticmethod
    def centre_of(archive: Archive, merit: Merit) -> int:
        """Return the place of the latest of the best results."""
        (_, penalty, excesses), merits = _weighed(archive, merit), archive.values
        if archive.violations.any():
            merits = np.fmin(merit.of(merits, excesses, penalty), np.inf)  # and not NaN
        return len(merits) - 1 - int(merits[::-1].argmin())

    @cached_property
    def _limits(self) -> ConstraintModels:
        merit, columns = self._merit, constraint_columns(self._archive)
        nearness = np.nan_to_num(merit.beyond(columns[self._centre]) * merit.weights)
        nearness[: merit.n_equalities] = np.inf
        chosen = np.argsort(-nearness, kind="stable")[:_MOST_CONSTRAINTS]
        chosen = chosen[merit.weights[chosen] > 0]
        is_equality = chosen < merit.n_equalities
        told = columns[:, chosen]
        models = self.fit.constraints(chosen, np.where(is_equality, told, uncensored(told)))
        # A fit to the violated side alone may put the centre on that side, against the facts.
        is_met = ~is_equality & (told[self._centre] <= 0)
        models.constants[is_met] = np.minimum(models.constants[is_met], 0)
        lowest = np.where(is_equality, -EQUALITY_TOLERANCE, -np.inf)
        highest = np.where(is_equality, EQUALITY_TOLERANCE, 0.0)
        return ConstraintModels(models, lowest, highest, merit.weights[chosen])

    @cached_property
    def _border(self) -> ConstraintModels | None:
        if not (self.fit.is_whole and self._has_failed.any()) or self._has_failed[self._centre]:
            return None
        return find_border(self.fit.offsets(), self._has_failed)

    @cached_property
    def _all_limits(self) -> ConstraintModels | None:
        if not self.is_constrained:
            return self._border
        return self._limits.joined(self._border) if self._border else self._limits

    def restoring_step(self, radius: float) -> Array | None:
        """Return a step that only makes the centre feasible, if it misses that by a hair."""
        if self.is_feasible or not self.is_constrained:
            return None
        limits, space = self._limits, self._space
        distance = limits.with_margins().distance()
        if not 0 < distance < _HAIR * radius:
            return None
        lower, upper = space.lower.copy(), space.upper.copy()
        if space.grid:
            lower[space.grid.columns] = upper[space.grid.columns] = self.fit.x[space.grid.columns]
        step = constrained_step(None, limits, 5 * distance, self.fit.bounds(lower, upper))
        misses = np.linalg.norm(self.fit.offsets() - step, axis=1)
        return step if misses.min() > distance / 2 else None  # or it has been tried

    def solve(self, radius: float) -> Array:
        """Return the best step in a ball. Integers are rounded, and the rest solved for again."""
        space, fit = self._space, self.fit
        step = self._solve_between(space.lower, space.upper, radius)
        if not (space.grid and fit.is_whole) or len(space.choices) == len(space.grid.columns):
            return step
        lower, upper, columns = space.lower.copy(), space.upper.copy(), space.grid.columns
        lower[columns] = upper[columns] = space.snap(fit.point(step))[columns]
        return step if len(columns) == space.dim else self._solve_between(lower, upper, radius)

    def _solve_between(self, lower: Array, upper: Array, radius: float) -> Array:
        fit, bounds = self.fit, self.fit.bounds(lower, upper)
        if self._all_limits is None:
            return fit.least(radius, bounds)
        free_step = self._free_step(radius, bounds)
        if free_step is not None:
            return free_step
        value = None if self._penalty == math.inf else fit.value
        return constrained_step(value, self._all_limits, radius, bounds)

    def _free_step(self, radius: float, bounds: Bounds) -> Array | None:
        """Return the step that heeds no constraint, if it meets them all anyway."""
        if self._merit.n_equalities or not self.is_feasible or self._penalty == math.inf:
            return None
        step = self.fit.least(radius, bounds)
        limits = self._all_limits
        return None if limits and limits.with_margins().excess(step) else step

    def is_free(self, radius: float) -> bool:
        """Say whether no constraint is in the way. Only then does the value's curvature matter."""
        if self._all_limits is None:
            return True
        bounds = self.fit.bounds(self._space.lower, self._space.upper)
        return self._free_step(radius, bounds) is not None

    def prediction(self, step: Array) -> Prediction:
        fit, penalty = self.fit, self._penalty
        loss = 0.0 if penalty == math.inf else fit.change(step)
        gain = -loss
        if self.is_constrained:
            relief = self._limits.excess(0 * step) - self._limits.excess(step)
            if relief > 0:
                penalty = max(penalty, _MARKUP * loss / relief)
            gain = relief if penalty == math.inf else penalty * relief - loss
        merit = self._value
        if self.is_constrained:
            merit = self._merit.of(self._value, self._excess, penalty)
        return Prediction(math.sqrt(step.dot(step)) * fit.unit, float(merit), float(gain), penalty)
