"""Steps to the least point of a local model, within a radius in which it has proved right."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sspcx._checks import Array
from sspcx._engine.archive import Archive
from sspcx._engine.draws import Draws
from sspcx._engine.population import Member
from sspcx._engine.records import Forecast, Outcome
from sspcx._engine.space import Space
from sspcx._models.algebra import fitting
from sspcx._models.fit import sample_size
from sspcx._models.merit import Merit
from sspcx._models.metric import Metric
from sspcx._models.subproblem import Subproblem
from sspcx._models.taylor import Shape

# Tuned on BBOB instances 1 to 5 and on pymoo's g problems.
_CHANCE, _BACKING_OFF, _MOST_FAILURES = 0.95, 0.28, 16
_NARROWEST, _NARROWEST_CONSTRAINED, _WIDEST = 0.4, 0.1, 30.0  # the radius, in the fit's unit
_GROWTH, _SHRINKING = 2.8, 0.5
_SHORTEST, _SHORTEST_CONSTRAINED = 1e-12, 1e-8  # of the start range: a step that is worth making
_CURVATURE_PACE = 2.3
_TRUSTED = 0.75  # with a lower rate of success, the metric learns less from the Hessian
_FLAT = 0.01  # of the start range: results that spread less in some direction have not tried it
_SHAPE_EVERY = 3  # steps
_SHAPE_LIMITS = Shape(1e-6, 0.01), Shape(100, 1e4)
_SHAPE_FACTORS = Shape(4.5, 7.4)
# With others in flight, a step's radius is varied, and all but a few steps are scattered.
_JITTER, _SCATTER, _UNSCATTERED = 0.4, 0.3, 0.15
_RESTORE_EVERY = 4  # steps, so that a search which ends early has a feasible point to show
_PENALTY_DECAY = 0.8  # a price that one step needed would otherwise shorten all later ones


Step = tuple[Array, Forecast]


class Stepper:
    def __init__(self, space: Space, metric: Metric) -> None:
        self._space, self._metric = space, metric
        self._archive = Archive(space.dim, max(3 * sample_size(metric.dim), 100))
        self._merit = Merit()
        self._shape, self._ways = Shape(), [1, 1]  # and whether to try more of each next, or less
        self._radius = 0.0  # in the metric's coordinates; 0 until a step has been told
        self._steps = 0
        self._failures = 0  # in a row
        self.success = 0.5  # a fading mean
        self._cached: tuple[Array, Subproblem] | None = None

    def _subproblem(self) -> Subproblem:
        """It follows from the state alone, so a resumed search makes the same one again."""
        if self._cached is None or self._cached[0] is not self._metric.colouring:
            problem = Subproblem(self._archive, self._merit, self._space, self._metric, self._shape)
            self._cached = self._metric.colouring, problem
        return self._cached[1]

    def is_constrained(self) -> bool:
        return bool(self._merit.weights.any())

    def has_seen_all_directions(self) -> bool:
        """Old results may be many, and still have varied only a few coordinates."""
        points = self._archive.points[self._archive.violations < np.inf]
        with fitting():
            offsets = self._metric.whiten(points - points[:1])
            return len(points) > 1 and np.linalg.matrix_rank(offsets, _FLAT) == self._metric.dim
        return False

    def chance(self) -> float:
        """Return the share of points that should be steps. It falls while they keep failing."""
        if len(self._archive) < self._metric.dim + 2:
            return 0.0
        return _CHANCE / (1 + _BACKING_OFF * self._failures)

    def propose(self, crowd: int, is_new: Callable[[Array], bool], draws: Draws) -> Step | None:
        """Return a step. With a `crowd` of others in flight, it is varied to differ from them."""
        with fitting():
            problem = self._subproblem()
            radius = self._reach(problem)
            if self._steps % _RESTORE_EVERY == 0 and (due := self._restore(problem, is_new)):
                return due
            if not crowd:
                return self._vet(problem, problem.solve(radius)) or self._restore(problem, is_new)
            z = draws.normals((self._metric.dim + 1,))
            step = problem.solve(radius * math.exp(_JITTER * z[-1]))
            if draws.uniform() > _UNSCATTERED:
                step = step + z[:-1] * (_SCATTER * math.sqrt(step.dot(step) / len(step)))
            return self._vet(problem, step) or self._restore(problem, is_new)
        return None

    def _restore(self, problem: Subproblem, is_new: Callable[[Array], bool]) -> Step | None:
        step = problem.restoring_step(self._reach(problem))
        if step is None or not np.isfinite(step).all():
            return None
        x = self._space.snap(problem.fit.point(step))
        is_due = (x != problem.fit.x).any() and is_new(x)
        # Its length says nothing of how far the model holds.
        return (x, replace(problem.forecast(step), length=0.0)) if is_due else None

    def _reach(self, problem: Subproblem) -> float:
        narrowest = _NARROWEST_CONSTRAINED if problem.is_constrained else _NARROWEST
        return min(max(self._radius / problem.fit.unit or 1.0, narrowest), _WIDEST)

    def _vet(self, problem: Subproblem, step: Array) -> Step | None:
        fit = problem.fit
        aimed = fit.point(step)
        if not np.isfinite(aimed).all():
            return None
        x = self._space.snap(aimed)
        forecast = problem.forecast(step if (x == aimed).all() else fit.step_to(x))
        is_sound = 0 < forecast.gain < math.inf and math.isfinite(forecast.merit)
        is_polish = problem.is_constrained and problem.is_feasible
        shortest = _SHORTEST_CONSTRAINED if is_polish else _SHORTEST
        moves = (np.abs(x - fit.x) / self._space.scale).max() > shortest
        return (x, forecast) if is_sound and moves else None

    def is_spent(self) -> bool:
        """Say whether the model fits, and has no step to offer."""
        with fitting():
            problem = self._subproblem()
            # Where only feasible points have values, a run that has just arrived knows too few.
            values = np.count_nonzero(np.isfinite(self._archive.values))
            if problem.is_feasible and values < self._metric.dim + 2:
                return False
            step = self._vet(problem, problem.solve(self._reach(problem)))
            return not (step or self._restore(problem, lambda x: True))
        return False

    def learn(self, member: Member, outcome: Outcome, forecast: Forecast | None) -> None:
        if forecast:
            with fitting():
                self._learn_from_fit()
        self._cached = None
        self._archive.add(member, outcome.constraints)
        if outcome.constraints is not None:
            self._merit.n_equalities = outcome.n_equalities
        has_constraints = (
            outcome.constraints is not None or member.violation or self.is_constrained()
        )
        if has_constraints and len(self._archive) >= self._metric.dim + 2:
            with fitting():
                self._merit.calibrate(self._archive, self._space.scale)
        if forecast and not has_constraints:
            self._judge(forecast, member.value)
        elif forecast:
            with fitting():
                excess = self._merit.excesses(self._archive)[-1]
                self._judge(forecast, float(self._merit.of(member.value, excess, forecast.penalty)))

    def _learn_from_fit(self) -> None:
        """Teach the metric and the prior, from the fit that the step was most likely made with."""
        self._steps += 1
        problem = self._subproblem()
        if self._steps % _SHAPE_EVERY == 0:
            i = self._steps // _SHAPE_EVERY % 2
            weights = list(self._shape)
            weights[i] *= _SHAPE_FACTORS[i] ** self._ways[i]
            is_allowed = _SHAPE_LIMITS[0][i] < weights[i] < _SHAPE_LIMITS[1][i]
            if is_allowed and problem.fit.prefers(Shape(*weights)):
                self._shape = Shape(*weights)
            else:
                self._ways[i] *= -1
        if problem.is_free(self._reach(problem)):
            pace = _CURVATURE_PACE / (self._metric.dim + 5) * min(1, self.success / _TRUSTED)
            self._metric.learn_curvature(problem.fit.bowl.sizes, problem.fit.bowl.directions, pace)

    def _judge(self, forecast: Forecast, merit: float) -> None:
        """Resize the trust region by the share of the forecast gain that came true."""
        if forecast.penalty < math.inf:
            self._merit.penalty = _PENALTY_DECAY * max(self._merit.penalty, forecast.penalty)
        if not forecast.length:
            return
        share, length = (forecast.merit - merit) / forecast.gain, forecast.length
        radius, is_success = self._radius or length, share > 0.1
        if share > 0.7:
            self._radius = max(_GROWTH * length, 0.85 * radius)
        elif is_success:
            self._radius = max(length, 0.6 * radius)
        else:
            self._radius = _SHRINKING * min(radius, length)
        self._failures = 0 if is_success else min(self._failures + 1, _MOST_FAILURES)
        self.success += 0.05 * (is_success - self.success)

    def state(self) -> dict[str, Any]:
        return {
            "archive": self._archive.state(),
            "merit": self._merit.state(),
            "shape": self._shape,
            "ways": self._ways,
            "radius": self._radius,
            "steps": self._steps,
            "failures": self._failures,
            "success": self.success,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._archive.restore(state["archive"])
        self._merit.restore(state["merit"])
        self._shape, self._ways, self._radius = state["shape"], list(state["ways"]), state["radius"]
        self._steps, self._failures = state["steps"], state["failures"]
        self.success = state["success"]
