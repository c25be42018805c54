"""The trust-region method for over 100 coordinates, on a least-change model.

One result says little here, so a step that fails is no reason to stop making them. It corrects the
slope in its direction, and where the model sees no more to gain, a probe along an axis does.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.held import OF_THIS_RUN, Ranked
from sspcx._engine.population import Member
from sspcx._engine.proposals import Prediction
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.steps.base import Step, TrustRegion
from sspcx._strategies.adaptive.steps.design import AxisDesign
from sspcx._strategies.archive import Archive
from sspcx._surrogates.least_change import LeastChangeModel
from sspcx._surrogates.linalg import fitting
from sspcx._surrogates.results import constraint_columns
from sspcx._surrogates.subspace import SubspaceFit
from sspcx._trust_region.local_problem import LocalProblem
from sspcx._trust_region.radius import RadiusRule

MOST_COORDINATES, _MOST_COLUMNS = 500, 200  # the latter of constraints: more would take too long
_RULE = partial(RadiusRule, growth=2.0, kept=1.0, kept_if_fair=1.0, floor=1.0)
_NO_STEP = Prediction(length=0.0, merit=math.inf, reduction=0.0, penalty=math.inf)  # a probe alone
_FINEST = 1e-13  # of the first radius: a smaller one is rounding


class LargeTrustRegion(TrustRegion):
    _n_constraints: Stored[int] = 0  # the columns beside the value
    _n_residuals: Stored[int] = 0
    _design: Stored[AxisDesign | None] = None
    _model: Stored[LeastChangeModel | None] = None
    _factors: Stored[Array] = np.empty(0)  # from a point to the model's coordinates
    _probes: Stored[int] = 0

    def __init__(self, space: Space) -> None:
        super().__init__(
            space,
            Archive(
                space.dim, tuning.LargeSteps.memory, tuning.LargeSteps.memory // 4, OF_THIS_RUN
            ),
        )
        self._radius = 1.0  # the length of the design's moves
        self._cached: LocalProblem | None = None

    def restored(self) -> None:
        if self._design:
            self._design.lay_out(self._space, self._n_residuals > 0)
        if model := self._model:
            self._model = None
            with fitting():
                self._model = model.factorised()

    @property
    def _dim(self) -> int:
        return len(self._model.origin) if self._model else self._space.dim

    @property
    def is_in_design(self) -> bool:
        return self._design is not None

    @property
    def _knows_slopes(self) -> bool:
        """Residuals and constraints are nearly linear, so their models need few probes."""
        return bool(self._n_residuals or self.merit.is_active)

    def _is_ready(self) -> bool:
        return self._model is not None

    def chance(self) -> float:
        if self._model is None:
            return float(self.is_in_design)
        span = max(self._dim, tuning.LargeSteps.least_span)
        return 0.0 if self.has_converged() else 1 / (1 + (self.failures / span) ** 2)

    def has_converged(self) -> bool:
        return self._radius <= _FINEST

    def _subproblem(self) -> LocalProblem:
        if self._cached is None:
            assert self._model
            results, space = self._archive.results, self._space
            centre, box = self.merit.best(results), (space.lower, space.upper)
            x, region = results.points[centre], space.feasible
            known = region.known.planes(x, ~space.is_discrete)[:2] if region else None
            fit = SubspaceFit(self._model, self._factors, results, centre, box, known)
            self._cached = LocalProblem(results, self.merit, space, centre, fit)
        return self._cached

    def _reach(self, problem: LocalProblem) -> float:
        return self._radius

    def propose(self, crowd: int, is_new: Callable[[Array], bool], draws: Draws) -> Step | None:
        if self._design:
            x = next(filter(is_new, self._design.wanted()), None)
            return None if x is None else Step(x)
        x = None
        with fitting():
            problem = self._subproblem()
            if restoring := self._restoration_if_due(problem, is_new):
                return restoring
            step, x = self._as_step(problem, problem.solve(self._radius)), problem.fit.x
            if step and step.prediction:
                is_long = step.prediction.length >= tuning.LargeSteps.short * self._radius
                is_first = draws.uniform() * (1 + crowd) < tuning.LargeSteps.alone
                if is_first and (is_long or self._goes_alone()) and is_new(step.x):
                    return step
                return self._probed(step.x, step.prediction, crowd, draws)
        x = self._archive.results.points[self._archive.ranking()[0]] if x is None else x
        return self._probed(x, _NO_STEP, crowd, draws)

    def _goes_alone(self) -> bool:
        """A probe spoils the value of a step, so now and then a short one does without."""
        return (
            self._knows_slopes and not self.failures
        ) or self._steps % tuning.LargeSteps.alone_every == 0

    def _probed(self, x: Array, prediction: Prediction, crowd: int, draws: Draws) -> Step:
        """Add a move along the next axis in turn, which stands in for NEWUOA's geometry step."""
        axis = np.flatnonzero(self._factors)[(self._probes + crowd) % self._dim]
        length = tuning.LargeSteps.probe * min(self._radius, 1) / self._factors[axis]
        x = self._space.moved(x, axis, length if draws.uniform() < 0.5 else -length)
        return Step(self._space.moved_in(x), replace(prediction, tests_radius=False))

    def _targets(self, member: Member, outcome: Outcome) -> Array | None:
        """Return a result's columns, or None if it lacks any. More of them start the model anew."""
        told = np.empty(0) if outcome.constraints is None else outcome.constraints
        if outcome.is_constrained or self._n_constraints:
            told = constraint_columns(told, member.violation)
        residuals = np.empty(0) if outcome.residuals is None else outcome.residuals
        targets = np.concatenate([[member.value], told[:_MOST_COLUMNS], residuals])
        if not np.isfinite(targets).all():
            return None
        counts = min(len(told), _MOST_COLUMNS), len(residuals)
        if counts[0] > self._n_constraints or counts[1] > self._n_residuals:
            self._n_constraints, self._n_residuals = counts
            self._design, self._model, self._radius = None, None, 1.0
            self._archive = Archive(
                self._space.dim,
                tuning.LargeSteps.memory,
                tuning.LargeSteps.memory // 4,
                OF_THIS_RUN,
            )
        return targets if counts == (self._n_constraints, self._n_residuals) else None

    def learn(self, member: Member, outcome: Outcome, prediction: Prediction | None) -> None:
        targets, self._cached = self._targets(member, outcome), None
        self._steps += prediction is not None
        if targets is None:  # it cannot be the centre
            member, outcome = Member(math.inf, math.inf, 0, member.x), Outcome(member.x, math.inf)
        self._store(member, outcome, prediction)
        model, self._model = self._model, None  # after a fit that fails, there is a new design
        with fitting():
            learn = partial(self._updated, model) if model else self._designed
            self._model = learn(member.x, targets)

    def replay(self, told: list[Ranked]) -> None:
        """Take them in order, as a design's base comes first. Their progress sets the radius."""
        best = min(told, key=itemgetter(0))
        for member, outcome in told:
            if not member.caveat:
                self.learn(member, outcome, None)
        if self._design and np.count_nonzero(self._design.base != best[0].x) > 1:
            self._design = None  # what is left of one that the search has long passed
            self.learn(*best, None)
        elif self._model:
            before = min(member for member, _ in told[: -self._dim // 2] or told)
            latest = (member.x for member, _ in told[-tuning.LargeSteps.memory :])
            progress, *spread = (
                np.linalg.norm(self._place(x - best[0].x)) for x in (before.x, *latest)
            )
            self._radius = float(max(2 * progress, np.median(spread))) or 1.0
            self._steps = self._probes = len(told)

    def _designed(self, x: Array, targets: Array | None) -> LeastChangeModel | None:
        design, archive = self._design, self._archive
        if design is None or not (design.note(x, targets) or design.has_begun):
            if targets is not None and (design is None or archive.ranking()[0] == len(archive) - 1):
                self._design = AxisDesign(x, targets)
                self._design.lay_out(self._space, self._n_residuals > 0)
            return None
        if not design.is_over:
            return None
        self._design, self._radius = None, _FINEST  # if all is level, that is the end
        self._factors, model = design.conclude(self._space)
        self._radius = 1.0
        return model

    def _updated(
        self, model: LeastChangeModel, x: Array, targets: Array | None
    ) -> LeastChangeModel:
        if targets is not None:
            model.add(self._place(x), targets)
        archive = self._archive.results
        centre = self.merit.best(archive)
        if not model.needs_shift(self._place(archive.points[centre]), self._radius):
            return model
        told, residuals = archive.columns[centre], archive.residuals[centre]
        targets = np.append(archive.values[centre], told[: self._n_constraints])
        targets = targets if residuals is None else np.append(targets, residuals)
        return model.shifted(self._place(archive.points[centre]), targets, self._radius)

    def _place(self, x: Array) -> Array:
        placed: Array = (x * self._factors)[self._factors > 0]
        return placed

    def _judge(self, prediction: Prediction, ratio: float) -> None:
        span = max(self._dim, tuning.LargeSteps.least_span)
        self._count(ratio)
        if prediction.tests_radius:
            quick = tuning.LargeSteps.quick_shrinking * self._knows_slopes
            rule = _RULE(shrinking=math.exp(-max(tuning.LargeSteps.after_a_failure / span, quick)))
            self._radius = rule.resized(self._radius, prediction.length, ratio)
        else:
            self._probes += 1
            self._radius = min(self._radius, 1) * math.exp(-tuning.LargeSteps.after_a_probe / span)
