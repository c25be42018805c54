"""From the results of a run and their models to a step, and what is predicted of it."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array
from sspcx._engine.proposals import Prediction
from sspcx._surrogates.classifier import separating_plane
from sspcx._surrogates.local_fit import LocalFit
from sspcx._surrogates.quadratic import Quadratics
from sspcx._surrogates.results import MOST_CONSTRAINTS, Results, uncensored
from sspcx._surrogates.subspace import SubspaceFit
from sspcx._trust_region.constrained import ConstraintModels, constrained_step
from sspcx._trust_region.gauss_newton import gauss_newton
from sspcx._trust_region.kept import KeptConstraints
from sspcx._trust_region.merit import Merit
from sspcx._trust_region.subproblem import Bounds, solve_in_bounds

_NEAR = 1e-2  # of the radius: a centre this near to the constraints can surely be put onto them
_ROOM = 5  # times a shortest move, for what the constraints and their curvature add to it
_MOST_CUTS = 6  # tangent planes for one step
_PENALTY_MARKUP = 2.0  # on the least penalty at which a step that raises the value pays


class LocalProblem:
    """The models around the run's best point by merit."""

    def __init__(
        self, results: Results, merit: Merit, space: Space, centre: int, fit: LocalFit | SubspaceFit
    ) -> None:
        self._results, self._merit, self._space = results, merit, space
        self._centre, self.fit = centre, fit
        self._penalty, excesses = merit.effective_penalty, merit.excesses(results)
        self._value, self._excess = results.values[centre], excesses[centre]
        self._has_failed = excesses == np.inf
        self.is_feasible = not self._excess
        self._kept = KeptConstraints(space, fit) if space.feasible else None

    @cached_property
    def _constraints(self) -> ConstraintModels:
        merit, modelled = self._merit, self._results.modelled
        nearness = np.nan_to_num(merit.beyond(modelled[self._centre]) * merit.weights)
        nearness[: merit.n_equalities] = np.inf
        chosen = np.argsort(-nearness, kind="stable")[:MOST_CONSTRAINTS]
        chosen = chosen[merit.weights[chosen] > 0]
        is_equality = chosen < merit.n_equalities
        told = modelled[:, chosen]
        models = self.fit.constraints(chosen, np.where(is_equality, told, uncensored(told)))
        # A fit to the violated side alone may put the centre on that side, against the facts.
        is_met = ~is_equality & (told[self._centre] <= 0)
        models.constants[is_met] = np.minimum(models.constants[is_met], 0)
        highest = np.append(merit.slacks, 0.0)[np.minimum(chosen, merit.n_equalities)]
        lowest = np.where(is_equality, -highest, -np.inf)
        return ConstraintModels(models, lowest, highest, merit.weights[chosen])

    @cached_property
    def _all_constraints(self) -> ConstraintModels | None:
        """The modelled ones, and the classifier's plane between the failures and the rest."""
        own, failed = self._constraints if self._merit.is_active else None, self._has_failed
        has_sides = self.fit.is_full_space and failed.any() and not failed[self._centre]
        if not (plane := has_sides and separating_plane(self.fit.offsets, failed)):
            return own
        boundary = ConstraintModels(plane, np.array([-np.inf]), np.zeros(1), np.ones(1))
        return own.joined(boundary) if own else boundary

    def restoring_step(self, radius: float) -> Array | None:
        """Return a step that only makes the centre feasible, if it all but is."""
        if self.is_feasible or not self._merit.is_active:
            return None
        constraints, space = self._constraints, self._space
        distance = constraints.with_margins().distance()
        if not 0 < distance < _NEAR * radius:
            return None
        bounds = Bounds(*self.fit.bounds(*space.box_at(self.fit.x)))
        step = self._constrained(None, constraints, _ROOM * distance, bounds)
        misses = np.linalg.norm(self.fit.offsets - step, axis=1)
        return step if misses.min() > distance / 2 else None  # or it has been tried

    def nearest_with(self, axis: int, value: float) -> Array:
        """Return the nearest point to the centre with this coordinate that is likely feasible."""
        space, fit, x = self._space, self.fit, self.fit.x.copy()
        x[axis] = value
        if not (self._merit.is_active or self._kept):
            return x
        lower, upper = space.box_at(x)
        lower[axis] = upper[axis] = value
        step = fit.step_to(x)
        square = Quadratics(np.zeros(1), 0 * step[None], np.eye(len(step))[None], np.zeros(1))
        radius, bounds = _ROOM * math.sqrt(step.dot(step)), Bounds(*fit.bounds(lower, upper))
        models = self._constraints if self._merit.is_active else None
        return space.moved_in(fit.point(self._constrained(square, models, radius, bounds)), fit.x)

    def solve(self, radius: float) -> Array:
        """Return the best step in a ball. Integers are rounded, and the rest solved for again."""
        space, fit = self._space, self.fit
        step = self._solve_between(space.lower, space.upper, radius)
        if not (space.grid and fit.is_full_space) or len(space.choices) == len(space.grid.axes):
            return step
        lower, upper = space.box_at(space.snap(fit.point(step)))
        return step if space.is_discrete.all() else self._solve_between(lower, upper, radius)

    def _solve_between(self, lower: Array, upper: Array, radius: float) -> Array:
        fit, bounds = self.fit, Bounds(*self.fit.bounds(lower, upper))
        if not (self._all_constraints or self._kept):
            return self._least_value(radius, bounds)
        kept = None if self._all_constraints else self._kept
        if kept and (polytope := kept.as_bounds(bounds)):
            return self._least_value(radius, polytope)
        free_step = self._free_step(radius, bounds)
        if free_step is not None:
            return free_step
        value = None if self._penalty == math.inf else fit.value
        return self._constrained(value, self._all_constraints, radius, bounds)

    def _constrained(
        self,
        value: Quadratics | None,
        models: ConstraintModels | None,
        radius: float,
        bounds: Bounds,
    ) -> Array:
        """Return the step under the modelled and the kept constraints.

        A kept constraint that has no slopes is met by cutting planes.
        """
        kept = self._kept
        known = [kept.conditions(radius)] if kept else []
        step = constrained_step(value, models, radius, bounds, known)
        while kept and len(known) <= _MOST_CUTS and (cut := kept.cut(step)):
            known.append(cut)
            step, before = constrained_step(value, models, radius, bounds, known), step
            if np.linalg.norm(step - before) < _NEAR * np.linalg.norm(step):
                break
        return step

    def _least_value(self, radius: float, bounds: Bounds) -> Array:
        fit = self.fit
        step = solve_in_bounds(fit.quadratic, radius, bounds)
        if isinstance(fit, LocalFit) and fit.has_residuals:
            return gauss_newton(fit.residuals_after, step, radius, bounds)
        return step

    def _free_step(self, radius: float, bounds: Bounds) -> Array | None:
        """Return the step that ignores the constraints, if it meets them all anyway."""
        has_equalities = self._merit.n_equalities or self._space.n_fixed
        if has_equalities or not self.is_feasible or self._penalty == math.inf:
            return None
        step = self._least_value(radius, bounds)
        constraints = self._all_constraints
        if constraints and constraints.with_margins().excess(step):
            return None
        return step if self._kept is None or self._kept.allow(step) else None

    def is_free(self, radius: float) -> bool:
        """Say whether no constraint is in the way. Only then does the value's curvature matter."""
        if not (self._all_constraints or self._kept):
            return True
        bounds = Bounds(*self.fit.bounds(self._space.lower, self._space.upper))
        return self._free_step(radius, bounds) is not None

    def prediction(self, step: Array) -> Prediction:
        """Return the predicted reduction of the merit, with a penalty at which the step pays."""
        fit, penalty = self.fit, self._penalty
        rise = 0.0 if penalty == math.inf else fit.change(step)
        reduction, merit = -rise, self._value
        if self._merit.is_active:
            less_excess = self._constraints.excess(0 * step) - self._constraints.excess(step)
            if less_excess > 0:
                penalty = max(penalty, _PENALTY_MARKUP * rise / less_excess)
            reduction = less_excess if penalty == math.inf else penalty * less_excess - rise
            merit = self._merit.of(self._value, self._excess, penalty)
        length = math.sqrt(step.dot(step)) * fit.unit
        return Prediction(length, float(merit), float(reduction), penalty)
