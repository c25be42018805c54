"""Steps for a front: a quadratic for each objective and constraint, around one member.

What a step adds to the front is no quadratic, so the solvers of `_trust_region` do not serve. Many
steps are tried on the models at once, each projected onto the constraints, and the best is taken.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sspcx._domain.neighbours import has_a_twin
from sspcx._domain.outcome import EQUALITY_TOLERANCE, misses_of
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Flags
from sspcx._strategies.pareto import tuning
from sspcx._strategies.pareto.run import ParetoRun
from sspcx._surrogates.classifier import separating_plane
from sspcx._surrogates.covariance import Covariance
from sspcx._surrogates.local_fit import LocalFit
from sspcx._surrogates.quadratic import Quadratics
from sspcx._surrogates.results import (
    MOST_CONSTRAINTS,
    Results,
    are_flags,
    modelled_constraints,
    uncensored,
)
from sspcx._surrogates.taylor import Hyperparameters

_MOST_PLANES = 2  # between failures and the rest, for one step
_HAIR = 1e-7  # in the fit's unit: a point this near to a result or a bound is as good as on it
_PROJECTIONS = 3  # Gauss-Newton iterations, which converge quadratically

Score = Callable[[Array], Array]  # of scaled objectives: higher is better


class ParetoStep:
    @classmethod
    def around(
        cls, run: ParetoRun, centre: int, covariance: Covariance, slacks: Array
    ) -> ParetoStep | None:
        """Return the models around a member, or None if the results are too few."""
        space, told = run.space, run.pool.results()
        results, row = _of_its_choices(told, centre, space)
        most = max(tuning.Steps.neighbours, 3 * space.dim)
        fit = LocalFit.around(results, row, covariance, Hyperparameters(), most, space.n_fixed)
        return cls(run, centre, fit, covariance, results, told.points, slacks) if fit else None

    def __init__(
        self,
        run: ParetoRun,
        centre: int,
        fit: LocalFit,
        covariance: Covariance,
        results: Results,
        points_told: Array,
        slacks: Array,
    ) -> None:
        pool, space, count = run.pool, run.space, run.goal.objectives
        self._run, self._centre, self._fit, self._points_told = run, centre, fit, points_told
        self._widths = fit.unit * space.scale[space.ordered]
        # Steps here are along the axes, for the sake of bounds. Their lengths are whitened.
        self._whitening = covariance.whiten(np.diag(space.scale)[space.ordered])
        self._colouring = (covariance.colouring / space.scale)[:, space.ordered]
        self._hair = _HAIR * fit.unit * space.scale
        self._radius = min(
            max(pool.radii[centre] / fit.unit or 1.0, tuning.Steps.narrowest), tuning.Steps.widest
        )

        scaled = run.normalisation.scaled(results.constraints[:, :count])
        told, is_equality = with_slopes(results, count, slacks)
        models = fit.quadratics(np.hstack([scaled, told]), tuning.Steps.rivals)
        self._whitened = models.part(slice(count))
        models = models.after(self._whitening)
        self._objectives = models.part(slice(count))
        learnt = models.part(slice(count, None))
        if not pool.violations[centre]:  # a fit to the violated side alone may deny that
            learnt.constants[~is_equality & (learnt.constants > 0)] = 0
        self._constraints = StepConstraints(learnt, is_equality)
        if space.feasible:
            planes = space.feasible.known.planes(fit.x, ~space.is_discrete)
            slopes = planes.slopes[:, space.ordered] * self._widths
            planes = planes._replace(slopes=slopes).normalised()
            kept = Quadratics.planes(planes.values, planes.slopes)
            self._constraints = self._constraints.joined(kept, planes.is_equality)
        self._has_failed = failures(results, told, is_equality)
        self._is_in_failure = bool(self._has_failed[fit.centre])

    def best(self, score: Score, is_new: Callable[[Array], bool]) -> Array | None:
        """Return the best new point, on this side of the plane between failures and the rest.

        A long step may reach failures that the centre's plane is blind to, so it gets its own.
        """
        if self._is_in_failure:
            return self._search_the_models(score, is_new)
        step, offsets = np.zeros(len(self._widths)), self._fit.offsets.dot(self._colouring)
        plane = separating_plane(offsets, self._has_failed)
        for _ in range(_MOST_PLANES):
            if plane:
                from_the_centre = plane._replace(constants=plane.at(-step))
                self._constraints = self._constraints.joined(from_the_centre)
            if (x := self._search_the_models(score, is_new)) is None:
                break
            step = self._steps_to(x[None])[0]
            plane = separating_plane(offsets - step, self._has_failed)
            if plane is None or plane.constants[0] < 0:
                return x
        return None

    def _search_the_models(self, score: Score, is_new: Callable[[Array], bool]) -> Array | None:
        """Improve some first steps by differential evolution, and return the best new point."""
        rng, dim = self._run.rng, len(self._widths)
        steps, scores = self._tried(np.vstack([self._descents(), self._along_the_front()]), score)
        for turn in range(tuning.Steps.rounds):
            bases = steps[
                (-scores).argsort(kind="stable")[
                    rng.integers(tuning.Steps.bases, size=tuning.Steps.variations)
                ]
            ]
            others = steps[rng.integers(len(steps), size=(2, tuning.Steps.variations))]
            moves = rng.standard_normal(bases.shape) * (self._radius / np.sqrt(dim))
            moves *= rng.random(bases.shape) < max(2 / dim, tuning.Steps.least_moved)
            moves = moves.dot(self._colouring)
            moves += (others[0] - others[1]) * (rng.random((tuning.Steps.variations, 1)) < 0.5)
            moves = moves * rng.random((tuning.Steps.variations, 1)) * tuning.Steps.shortening**turn
            more = self._tried(bases + moves, score)
            steps, scores = np.vstack([steps, more[0]]), np.append(scores, more[1])
        order = (-scores).argsort(kind="stable")[: tuning.Steps.variations]
        points = self._points(steps[order[np.isfinite(scores[order])]])
        # Steps part of the way to a member, or onto one plane, come to the same points again.
        inside = map(self._moved_in, points)
        different = (x for x in inside if not has_a_twin(x, self._points_told, self._hair))
        return next(filter(is_new, different), None)

    def _moved_in(self, x: Array) -> Array:
        space = self._run.space
        for bound in (space.lower, space.upper):
            x = np.where(np.abs(x - bound) < self._hair, bound, x)
        return space.moved_in(x, self._fit.x)

    def expected(self, x: Array) -> Array:
        """Return the scaled objectives at a point, as one row."""
        return self._objectives.at_each(self._steps_to(x[None]))

    def hessian(self) -> Array:
        """Return the whitened one of that weighted sum in which the objectives' slopes cancel."""
        slopes = np.linalg.norm(self._whitened.gradients, axis=1) + 1e-300
        return np.tensordot(slopes.min() / slopes, self._whitened.hessians, 1)

    def _points(self, steps: Array) -> Array:
        points = np.tile(self._fit.x, (len(steps), 1))
        points[:, self._run.space.ordered] += steps * self._widths
        return self._run.space.snap(points)

    def _steps_to(self, points: Array) -> Array:
        steps: Array = (points - self._fit.x)[:, self._run.space.ordered] / self._widths
        return steps

    def _descents(self) -> Array:
        """Return damped Newton steps on random weighted sums of the objectives."""
        models = self._objectives
        weights = self._run.rng.exponential(size=(tuning.Steps.sums, len(models.constants))) ** 2
        gradients = weights.dot(models.gradients)
        is_free = ~self._is_pressed(self._fit.x, gradients)
        hessians = np.tensordot(weights, models.hessians, 1) * is_free[:, None] * is_free[..., None]
        # Bases in which the trust region is round, with the pressed coordinates set apart.
        roots = [
            self._whitening.T * is_free[:, None],
            np.eye(len(self._widths)) * ~is_free[:, None],
        ]
        bases = np.linalg.inv(np.linalg.qr(np.concatenate(roots, axis=1), mode="r"))
        eigenvalues, axes = np.linalg.eigh(bases.swapaxes(1, 2) @ hessians @ bases)
        axes = bases @ axes
        slopes = np.einsum("sij,si->sj", axes, gradients * is_free)
        least = np.linalg.norm(slopes, axis=1, keepdims=True) / self._radius
        dampings = least / np.array(tuning.Steps.lengths)[:, None, None] + 1e-300
        steps = -np.einsum("sij,lsj->lsi", axes, slopes / (np.abs(eigenvalues) + dampings))
        # Where the way is steep in some coordinates, the others can go to their bounds at once.
        corners = -np.sign(gradients) * np.minimum(
            np.abs(gradients) / np.median(np.abs(gradients) + 1e-300), 1
        )
        return np.vstack([*steps, corners * is_free * self._radius])

    def _within(self, steps: Array, radius: float) -> Array:
        lengths = np.linalg.norm(steps.dot(self._whitening), axis=1, keepdims=True)
        shortened: Array = steps / np.maximum(lengths / radius, 1)
        return shortened

    def _along_the_front(self) -> Array:
        run, pool = self._run, self._run.pool
        here = run.normalisation.scaled(pool.bounded([self._centre]))
        nearest = np.nan_to_num(run.distances(here)[0]).argsort(kind="stable")[
            : tuning.Steps.nearest
        ]
        steps = self._steps_to(pool.points[pool.front[nearest]])
        along: Array = np.vstack([share * steps for share in tuning.Steps.along])
        return along

    def _is_pressed(self, points: Array, slopes: Array) -> Any:
        """Say in which coordinates the way down is barred by a bound."""
        space = self._run.space
        at_lower, at_upper = (points == side for side in (space.lower, space.upper))
        at_lower, at_upper = at_lower[..., space.ordered], at_upper[..., space.ordered]
        return (at_lower & (slopes > 0)) | (at_upper & (slopes < 0))

    def _projected(self, steps: Array) -> Array:
        """Move steps onto the constraints that they would violate, by Gauss-Newton iterations."""
        constraints = self._constraints
        for _ in range(_PROJECTIONS if len(constraints.slopes) else 0):
            overshoots = constraints.overshoots(steps, aims_inside=True)
            rows = np.flatnonzero(overshoots.any(axis=1))
            if not len(rows):
                break
            active = np.flatnonzero(overshoots.any(axis=0) | constraints.is_equality)
            overshoots, near = overshoots[np.ix_(rows, active)], constraints.models.part(active)
            counts = (overshoots != 0) | constraints.is_equality[active]
            normals = near.gradients + np.einsum("cij,sj->sci", near.hessians, steps[rows])
            normals *= (counts / constraints.slopes[active])[..., None]
            pulls = np.einsum("sc,sci->si", overshoots, normals)
            normals *= ~self._is_pressed(self._points(steps[rows]), pulls)[:, None]
            grams = normals @ normals.swapaxes(1, 2) + 1e-10 * np.eye(len(active))
            moves = (np.linalg.solve(grams, overshoots[..., None]) * normals).sum(axis=1)
            moved = steps[rows] - self._within(moves, 2 * self._radius)
            steps[rows] = self._steps_to(self._points(moved))
        return steps

    def _tried(self, steps: Array, score: Score) -> tuple[Array, Array]:
        """Return the steps as they can be made, and their scores."""
        steps = self._steps_to(self._points(np.nan_to_num(steps)))
        steps = self._projected(self._steps_to(self._points(self._within(steps, self._radius))))
        scores = score(self._objectives.at_each(steps))
        if len(self._constraints.slopes):  # any feasible step ranks above any other
            excess = np.linalg.norm(self._constraints.overshoots(steps, aims_inside=False), axis=1)
            scores = np.where(excess > 0, -1e6 * (1 + excess), np.fmax(scores, -1e5))
        # A projection onto a constraint that has no slope overflows.
        is_a_step = steps.any(axis=1) & np.isfinite(steps).all(axis=1)
        return steps, np.where(is_a_step & ~np.isnan(scores), scores, -np.inf)


def _of_its_choices(results: Results, centre: int, space: Space) -> tuple[Results, int]:
    """Return those with the centre's choices, if they are enough, and its row among them.

    The fit gives each choice a constant of its own, but a choice may change the slopes too.
    """
    choices = results.points[:, space.choices]
    rows = np.flatnonzero((choices == choices[centre]).all(axis=1))
    if (
        len(rows) == len(choices)
        or (results.violations[rows] < np.inf).sum() < tuning.Steps.own * space.dim
    ):
        return results, centre
    points, violations, values, constraints = (each[rows] for each in results[:-1])
    own = Results(points, violations, values, constraints, [None] * len(rows))
    return own, int(rows.searchsorted(centre))


class StepConstraints:
    """Quadratics of a step, each met at 0 or less; or near 0, if it is an equality."""

    def __init__(self, models: Quadratics, is_equality: Flags) -> None:
        self.models, self.is_equality = models, is_equality
        self.slopes = np.linalg.norm(models.gradients, axis=1) + 1e-300

    def joined(self, models: Quadratics, is_equality: Flags | bool = False) -> StepConstraints:
        both = Quadratics.joined([self.models, models])
        return StepConstraints(both, np.append(self.is_equality, is_equality))

    def overshoots(self, steps: Array, aims_inside: bool) -> Array:
        """Return by how far steps are expected to miss each, as lengths."""
        values, slack = self.models.at_each(steps), EQUALITY_TOLERANCE * (not aims_inside)
        if aims_inside:
            lengths = np.minimum(np.linalg.norm(steps, axis=1, keepdims=True), 1)
            margins = tuning.Steps.margin * self.models.errors * lengths + 1e-9 * self.slopes
            values = values + margins * ~self.is_equality
        misses = np.where(self.is_equality, values - values.clip(-slack, slack), values.clip(0))
        overshoots: Array = misses / self.slopes
        return overshoots


def with_slopes(results: Results, n_objectives: int, slacks: Array) -> tuple[Array, Flags]:
    """Return the constraints that can be fitted, or the violations, and which are equalities."""
    told = modelled_constraints(results.constraints[:, n_objectives:], results.violations)
    told = told[:, :MOST_CONSTRAINTS]
    is_equality = np.arange(told.shape[1]) < len(slacks)
    # Equalities are put into the units in which their tolerance is the usual one.
    told = told * np.append(EQUALITY_TOLERANCE / slacks, np.ones(told.shape[1]))[: told.shape[1]]
    has_slope = ~are_flags(told) & (np.abs(told) > 0).any(axis=0)
    return np.where(is_equality, told, uncensored(told))[:, has_slope], is_equality[has_slope]


def failures(results: Results, fitted: Array, is_equality: Flags) -> Flags:
    """Say which results are outside for a reason that no fitted constraint accounts for."""
    is_explained = (np.where(is_equality, misses_of(fitted), fitted) > 0).any(axis=1)
    has_failed: Flags = (results.violations == np.inf) | ((results.violations > 0) & ~is_explained)
    return has_failed
