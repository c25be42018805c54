"""The trust-region method for up to 100 coordinates, whose model is fitted anew for each step."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from sspcx._domain.neighbours import axis_moves
from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.held import OF_THIS_RUN
from sspcx._engine.population import Member
from sspcx._engine.proposals import Prediction
from sspcx._strategies.adaptive.old_results import OldResults
from sspcx._strategies.adaptive.steps.base import Step, TrustRegion
from sspcx._strategies.archive import Archive
from sspcx._surrogates.covariance import Covariance
from sspcx._surrogates.linalg import fitting
from sspcx._surrogates.local_fit import LocalFit, sample_size
from sspcx._surrogates.taylor import Hyperparameters
from sspcx._trust_region.local_problem import LocalProblem
from sspcx._trust_region.radius import RadiusRule

# Tuned on BBOB instances 1 to 5 and on pymoo's g problems; with residuals, on Moré-Wild.
# Steps get this share of turns ÷ (1 + rate·failures in a row), so that children take over on kinks.
_CHANCE, _BACKING_OFF, _MOST_FAILURES = 0.95, 0.28, 16
_SLOW_BACKING_OFF = 0.02  # the rate where children are far worse: on residuals and equalities
_RULE = RadiusRule(growth=2.8, kept=0.85, kept_if_fair=0.6, shrinking=0.5, floor=0.0)
# The radius in the fit's unit. A step far shorter than the sample's spacing teaches the fit little,
# which matters less for residuals and constraints, as those are nearly linear.
_NARROWEST, _NARROWEST_WITH_RESIDUALS, _NARROWEST_CONSTRAINED, _WIDEST = 0.4, 0.2, 0.1, 30.0
_DESIGN_MOVE, _FIRST_REACH = 0.05, 2.5  # with residuals: of the start range; and of such a move
_CURVATURE_PACE = 3.0  # ÷ (D + 5), times the rate of success, which says if the Hessian is right
_PACE_WITH_RESIDUALS = 0.5  # their own models show most of that curvature already
_CLOSE = 1e-3  # of the start range: near enough for a slope, and far enough from rounding
_ON, _BESIDE = 1e-3, 10  # times that: on a bound; and how far constraints may move the others
_TRIES = 3  # for the slope off one bound
_FLAT = 0.01  # of the start range: results that spread less in some direction have not tried it
# A compass search on the likelihood tries one hyperparameter every few steps, as that costs a fit.
_TUNE_EVERY, _TUNING_FACTOR = 3, 5.0
_TUNING_LIMITS = Hyperparameters(1e-6, 0.01), Hyperparameters(100, 1e4)
_REPLAYED, _REPLAYED_REACH = 30, 0.7  # the old results that each get a fit; the radius after them
# With others in flight, a step's radius is varied, and most steps are scattered.
_JITTER, _SCATTER, _UNSCATTERED = 0.9, 0.3, 0.4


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

    def _fitted(self) -> tuple[LocalProblem, LocalFit]:
        """They follow from the state alone, so a resumed search makes the same ones again."""
        if self._cached is None or self._cached[0] is not self._covariance.colouring:
            if not self._is_ready():
                raise np.linalg.LinAlgError("too few results")
            results = self._archive.results
            centre = self.merit.best(results)
            fit = LocalFit(
                results, centre, self._covariance, self._hyper, n_fixed=self._space.n_fixed
            )
            problem = LocalProblem(results, self.merit, self._space, centre, fit)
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
        failures = min(self.failures, _MOST_FAILURES)
        if self.has_residuals:
            return 1 / (1 + _SLOW_BACKING_OFF * failures)
        is_narrow = self.merit.n_equalities and self._archive.results.violations.any()
        rate = _SLOW_BACKING_OFF if is_narrow else _BACKING_OFF
        return _CHANCE / (1 + rate * failures) if self._is_ready() else 0.0

    def propose(self, crowd: int, is_new: Callable[[Array], bool], draws: Draws) -> Step | None:
        with fitting():
            if self.is_in_design:
                return self._design_point(crowd, is_new)
            problem, _ = self._fitted()
            if restoring := self._restoration_if_due(problem, is_new):
                return restoring
            step = self._scattered(problem, draws) if crowd else problem.solve(self._reach(problem))
            found = self._as_step(problem, step) or self._restoration(problem, is_new)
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

    def _scattered(self, problem: LocalProblem, draws: Draws) -> Array:
        z = draws.normals((self._covariance.dim + 1,))
        step = problem.solve(self._reach(problem) * math.exp(_JITTER * z[-1]))
        if draws.uniform() > _UNSCATTERED:
            step = step + z[:-1] * (_SCATTER * math.sqrt(step.dot(step) / len(step)))
        return step

    def _design_point(self, crowd: int, is_new: Callable[[Array], bool]) -> Step | None:
        """Move the best point along the axis that the results have varied least."""
        space, archive = self._space, self._archive
        rows = [i for i in archive.ranking() if archive.residuals[i] is not None]
        base = archive.results.points[rows[0]]
        offsets = ((archive.results.points[rows[1:]] - base) / space.scale)[:, space.ordered]
        # Rounded, so that ties stay ties.
        varied = np.square(np.linalg.qr(offsets.T)[0]).sum(axis=1).round(9)
        axes = space.ordered[varied.argsort(kind="stable")[: len(varied) - len(offsets)]]
        for moves in axis_moves(space, base, _DESIGN_MOVE):
            for axis in np.roll(axes, -crowd):
                x = base.copy()
                x[axis] += moves[axis]
                if moves[axis] and is_new(x := space.moved_in(x, base)):
                    return Step(x)
        return None

    def _reach(self, problem: LocalProblem) -> float:
        narrowest = _NARROWEST_WITH_RESIDUALS if self.has_residuals else _NARROWEST
        narrowest = _NARROWEST_CONSTRAINED if self.merit.is_active else narrowest
        first = _FIRST_REACH if self.has_residuals else 1
        return min(max(self._radius / problem.fit.unit or first, narrowest), _WIDEST)

    def has_converged(self) -> bool:
        # With plain values the model may be blind to a sharp ridge along which children still gain.
        is_plain = not (self.merit.is_active or self.has_residuals)
        if is_plain and not self._space.feasible:
            return False
        with fitting():
            problem, _ = self._fitted()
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

    def replay(self, old: OldResults) -> None:
        """They come worst first, as in a run: one fit to all of them has a far poorer Hessian."""
        near = [each for each in old.sample(self._capacity) if not each[0].caveat]
        for left, (member, outcome) in reversed([*enumerate(near)]):
            if left < _REPLAYED and self._is_ready():
                with fitting():
                    self._learn_from_fit()
                    self._follow_the_penalty()
            self.learn(member, outcome, None)
        with fitting():
            self._radius = _REPLAYED_REACH * self._fitted()[1].unit
        self._steps = self._steps and len(old.ranked)  # for what is due every few steps

    def _follow_the_penalty(self) -> None:
        if self.merit.is_active:
            problem, _ = self._fitted()
            self.merit.follow(problem.prediction(problem.solve(self._reach(problem))).penalty)

    def _learn_from_fit(self) -> None:
        """Adapt the covariance and the kernel, by the fit that most likely made the step."""
        self._steps += 1
        problem, fit = self._fitted()
        if self._steps % _TUNE_EVERY == 0:
            i = self._steps // _TUNE_EVERY % 2
            weights = list(self._hyper)
            weights[i] *= _TUNING_FACTOR ** self._ways[i]
            is_allowed = _TUNING_LIMITS[0][i] < weights[i] < _TUNING_LIMITS[1][i]
            if is_allowed and fit.prefers(Hyperparameters(*weights)):
                self._hyper = Hyperparameters(*weights)
            else:
                self._ways[i] *= -1
        if problem.is_free(self._reach(problem)):
            pace = _CURVATURE_PACE / (self._covariance.dim + 5) * self.success
            pace *= _PACE_WITH_RESIDUALS if self.has_residuals else 1
            _, _, eigenvalues, eigenvectors = fit.quadratic
            self._covariance.adapt_to_hessian(eigenvalues, eigenvectors, pace)

    def _judge(self, prediction: Prediction, ratio: float) -> None:
        if prediction.tests_radius:
            length = prediction.length
            self._radius = _RULE.resized(self._radius or length, length, ratio)
            self._count(ratio)
