"""The trust-region method for up to 100 coordinates, whose model is fitted anew for each step."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from operator import itemgetter

import numpy as np

from sspcx._domain.neighbours import axis_moves
from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.held import OF_THIS_RUN, Ranked, ResultTable
from sspcx._engine.population import Member, points_of
from sspcx._engine.proposals import Prediction
from sspcx._numerics.linalg import fitting
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.steps.base import Step, TrustRegion
from sspcx._strategies.archive import Archive, well_apart
from sspcx._surrogates.covariance import Covariance
from sspcx._surrogates.local_fit import LocalFit, sample_size
from sspcx._surrogates.taylor import Hyperparameters
from sspcx._trust_region.local_problem import LocalProblem
from sspcx._trust_region.merit import Merit

_CLOSE = 1e-3  # of the start range: near enough for a slope, and far enough from rounding
_ON, _BESIDE = 1e-3, 10  # times that: on a bound; and how far constraints may move the others
_TRIES = 3  # for the slope off one bound
_FLAT = 0.01  # of the start range: results that spread less in some direction have not tried it


class SmallTrustRegion(TrustRegion):
    _hyper: Stored[Hyperparameters] = Hyperparameters()
    _ways: Stored[list[int]]  # the compass search's next direction for each: 1 or −1

    def __init__(self, space: Space, covariance: Covariance) -> None:
        # More than a fit takes, so that it has some to choose from.
        self._capacity = capacity = max(3 * sample_size(covariance.dim), 100)
        super().__init__(space, Archive(space.dim, capacity, 2 * covariance.dim + 8, OF_THIS_RUN))
        self._covariance = covariance
        self._ways = [1, 1]
        self._cached: tuple[Array, LocalProblem, LocalFit] | None = None

    def _fitted(self) -> tuple[LocalProblem, LocalFit] | None:
        """Return the models, or None if the results are too few.

        They follow from the state alone, so a resumed search makes the same ones again.
        """
        if self._cached is None or self._cached[0] is not self._covariance.colouring:
            if not self._is_ready():
                return None
            results, merit, space = self._archive.results, self.merit, self._space
            centre = merit.best(results)
            fit = LocalFit.around(
                results, centre, self._covariance, self._hyper, n_fixed=space.n_fixed
            )
            seeks_feasibility = merit.is_active and merit.effective_penalty == math.inf
            if not (fit and (fit.has_values or seeks_feasibility)):
                return None
            problem = LocalProblem(results, merit, space, centre, fit)
            self._cached = self._covariance.colouring, problem, fit
        return self._cached[1:]

    def _is_ready(self) -> bool:
        dim = self._space.freedom
        return len(self._archive) >= dim + 2 or self._archive.n_with_residuals > dim

    @property
    def is_in_design(self) -> bool:
        """Residuals need D + 1 results, and those along the axes tell most."""
        return 0 < self._archive.n_with_residuals <= self._space.freedom and not self._steps

    def has_seen_all_directions(self) -> bool:
        points = self._archive.results.points[self._archive.results.violations < np.inf]
        with fitting():
            offsets = self._covariance.whiten(points - points[:1])
            return len(points) > 1 and np.linalg.matrix_rank(offsets, _FLAT) >= self._space.freedom
        return False

    def chance(self) -> float:
        failures = min(self.failures, tuning.Steps.most_failures)
        if self.has_residuals:
            return 1 / (1 + tuning.Steps.slow_backing_off * failures)
        is_narrow = self.merit.n_equalities and self._archive.results.violations.any()
        rate = tuning.Steps.slow_backing_off if is_narrow else tuning.Steps.backing_off
        return tuning.Steps.chance / (1 + rate * failures) if self._is_ready() else 0.0

    def propose(self, crowd: int, is_new: Callable[[Array], bool], draws: Draws) -> Step | None:
        with fitting():
            if self.is_in_design:
                return self._design_point(crowd, is_new)
            if not (fitted := self._fitted()):
                return None
            problem, _ = fitted
            if restoring := self._restoration_if_due(problem, is_new):
                return restoring
            found = self._next_step(problem, crowd, is_new, draws) or self._restoration(
                problem, is_new
            )
            return self._geometry_step(problem, found, is_new) or found
        return None

    def _geometry_step(
        self, problem: LocalProblem, step: Step | None, is_new: Callable[[Array], bool]
    ) -> Step | None:
        """Before steps converge on a bound, measure the slope that holds them there.

        All near results lie on that bound. On residuals there are too few children to leave it, and
        along a constraint hardly any child or probe that does is feasible.
        """
        space, centre, results = self._space, problem.fit.x, self._archive.results
        close, is_constrained = _CLOSE * space.scale, self.merit.is_active or space.feasible
        is_closing_in = not (step and (np.abs(step.x - centre) > close).any())
        if not (is_closing_in and (self.has_residuals or is_constrained)):
            return None
        reach = close * (_BESIDE if is_constrained else 2)
        moves = np.abs(results.points - centre)
        is_off = (moves <= reach).all(axis=1, keepdims=True) & (moves > close / 2)
        # One that has failed still corrects the models of the constraints, for another try.
        is_measured = is_off[results.values < np.inf].any(axis=0) | (is_off.sum(axis=0) >= _TRIES)
        is_on_bound = space.room_at(centre) < _ON * close
        for axis in np.flatnonzero(is_on_bound & ~space.is_discrete & ~is_measured).tolist():
            x = problem.nearest_with(axis, space.moved(centre, axis, close[axis])[axis])
            move = np.abs(x - centre)
            if move[axis] > close[axis] / 2 and (move <= reach).all() and is_new(x):
                return Step(x)
        return None

    def _next_step(
        self, problem: LocalProblem, crowd: int, is_new: Callable[[Array], bool], draws: Draws
    ) -> Step | None:
        """Return the step. In a crowd it has a radius of its own, and may land a little aside.

        Those that do measure the slopes where the next steps will set out.
        """
        numbers, reach = tuning.Steps, self._reach(problem)
        if not crowd:
            return self._as_step(problem, problem.solve(reach))
        z = draws.normals((self._covariance.dim + 1,))
        step = problem.solve(reach * math.exp(numbers.jitter * z[-1]))
        exact = self._as_step(problem, step) if draws.uniform() < numbers.unscattered else None
        if exact and is_new(exact.x):
            return exact
        aside = z[:-1] * (numbers.scatter * math.sqrt(step.dot(step) / len(step)))
        return self._as_step(problem, step + aside)

    def _design_point(self, crowd: int, is_new: Callable[[Array], bool]) -> Step | None:
        """Move the best point along the axis that the results have varied least."""
        space, archive = self._space, self._archive
        rows = [i for i in archive.ranking() if archive.residuals[i] is not None]
        base = archive.results.points[rows[0]]
        offsets = ((archive.results.points[rows[1:]] - base) / space.scale)[:, space.ordered]
        # Rounded, so that ties stay ties.
        varied = np.square(np.linalg.qr(offsets.T)[0]).sum(axis=1).round(9)
        axes = space.ordered[varied.argsort(kind="stable")[: len(varied) - len(offsets)]]
        for moves in axis_moves(space, base, tuning.Steps.design_move):
            for axis in np.roll(axes, -crowd):
                x = base.copy()
                x[axis] += moves[axis]
                if moves[axis] and is_new(x := space.moved_in(x, base)):
                    return Step(x)
        return None

    def _reach(self, problem: LocalProblem) -> float:
        narrowest = (
            tuning.Steps.narrowest_with_residuals if self.has_residuals else tuning.Steps.narrowest
        )
        narrowest = tuning.Steps.narrowest_constrained if self.merit.is_active else narrowest
        first = tuning.Steps.first_reach if self.has_residuals else 1
        return min(max(self._radius / problem.fit.unit or first, narrowest), tuning.Steps.widest)

    def has_converged(self) -> bool:
        # With plain values the model may be blind to a sharp ridge along which children still gain.
        is_plain = self.is_plain
        if is_plain and not self._space.feasible:
            return False
        with fitting():
            if not (fitted := self._fitted()):
                return False
            problem, _ = fitted
            if is_plain and problem.is_free(self._reach(problem)):
                return False
            # Where only feasible points have values, a run that has just arrived knows too few.
            values = np.count_nonzero(np.isfinite(self._archive.results.values))
            if problem.is_feasible and values < self._space.freedom + 2:
                return False
            step = self._as_step(problem, problem.solve(self._reach(problem)))
            step = step or self._restoration(problem, lambda x: True)
            return not (step or self._geometry_step(problem, None, lambda x: True))
        return False

    def learn(self, member: Member, outcome: Outcome, prediction: Prediction | None) -> None:
        if prediction:
            with fitting():
                self._learn_from_fit()
        self._cached = None
        self._store(member, outcome, prediction)

    def replay(self, told: list[Ranked]) -> None:
        """Take them worst first, as in a run: one fit to all of them has a far poorer Hessian."""
        near = [each for each in self._sample_of(told) if not each[0].caveat]
        for left, (member, outcome) in reversed([*enumerate(near)]):
            if left < tuning.Steps.replayed and self._is_ready():
                with fitting():
                    self._learn_from_fit()
                    self._follow_the_penalty()
            self.learn(member, outcome, None)
        with fitting():
            if fitted := self._fitted():
                self._radius = tuning.Steps.replayed_reach * fitted[1].unit
        self._steps = self._steps and len(told)  # for what is due every few steps

    @contextmanager
    def holding(self, rows: Array) -> Iterator[None]:
        """Work for a while on results that are kept elsewhere: those nearest to the first row."""
        dim = self._space.dim
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.square(self._covariance.whiten(rows[:, :dim] - rows[0, :dim])).sum(axis=1)
        nearest = squares.argsort(kind="stable")[: self._capacity - 1]
        self._archive.table = ResultTable(OF_THIS_RUN, rows[nearest[::-1]])
        try:
            yield
        finally:
            self._archive.table, self._cached = ResultTable(OF_THIS_RUN, rows[:0].copy()), None

    def weigh_the_constraints(self, slacks: Array, decay: float) -> None:
        """Begin a merit function for the results that it holds, unless its own fits them."""
        results, weights = self._archive.results, self.merit.weights
        if len(weights) == results.modelled.shape[1] and weights.all():
            return
        self.merit = Merit()
        self.merit.slacks, self.merit.decay = slacks, decay
        if self._is_ready() and (results.constraints.size or results.violations.any()):
            self.merit.calibrate(results, self._space.scale)

    def forget_the_radius(self) -> None:
        self._radius = self.failures = 0.0

    def _sample_of(self, results: list[Ranked]) -> list[Ranked]:
        """Return those near the best, best first. A cluster that is far from it counts as one."""
        ranked, scale = sorted(results, key=itemgetter(0)), self._space.scale
        apart = well_apart(ranked, len(ranked), scale, tuning.WarmStart.cluster)
        with np.errstate(over="ignore"):
            offsets = (points_of(member for member, _ in apart) - ranked[0][0].x) / scale
            nearest = np.linalg.norm(offsets, axis=1).argsort(kind="stable")
        return [apart[i] for i in np.sort(nearest[: self._capacity])]

    def _follow_the_penalty(self) -> None:
        if self.merit.is_active and (fitted := self._fitted()):
            problem, _ = fitted
            self.merit.follow(problem.prediction(problem.solve(self._reach(problem))).penalty)

    def _learn_from_fit(self) -> None:
        """Adapt the covariance and the kernel, by the fit that most likely made the step."""
        self._steps += 1
        if not ((fitted := self._fitted()) and fitted[1].has_values):
            return
        problem, fit = fitted
        if self._steps % tuning.Steps.tune_every == 0:
            i = self._steps // tuning.Steps.tune_every % 2
            weights = list(self._hyper)
            weights[i] *= tuning.Steps.tuning_factor ** self._ways[i]
            is_allowed = (
                tuning.Steps.tuning_limits[0][i] < weights[i] < tuning.Steps.tuning_limits[1][i]
            )
            if is_allowed and fit.prefers(Hyperparameters(*weights)):
                self._hyper = Hyperparameters(*weights)
            else:
                self._ways[i] *= -1
        if problem.is_free(self._reach(problem)):
            pace = tuning.Steps.curvature_pace / (self._covariance.dim + 5) * self.success
            pace *= tuning.Steps.pace_with_residuals if self.has_residuals else 1
            _, _, eigenvalues, eigenvectors = fit.quadratic
            self._covariance.adapt_to_hessian(eigenvalues, eigenvectors, pace)

    def _judge(self, prediction: Prediction, ratio: float) -> None:
        if prediction.tests_radius:
            length = prediction.length
            self._radius = tuning.Steps.rule.resized(self._radius or length, length, ratio)
            self._count(ratio)
