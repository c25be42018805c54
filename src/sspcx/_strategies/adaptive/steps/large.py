"""The trust-region method for over 100 coordinates, on a least-change model.

One result says little here, so a step that fails is no reason to stop making them. It corrects the
slope in its direction, and where the model sees no more to gain, a probe along an axis does.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from sspcx._domain.neighbours import axis_moves
from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Flags, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.held import OF_THIS_RUN, Ranked
from sspcx._engine.population import Member
from sspcx._engine.proposals import Prediction
from sspcx._numerics.linalg import fitting
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.steps.base import Step, TrustRegion
from sspcx._strategies.archive import Archive
from sspcx._surrogates.least_change import LeastChangeModel, Prior, around
from sspcx._surrogates.results import capped, modelled_constraints
from sspcx._surrogates.subspace import SubspaceFit
from sspcx._trust_region.local_problem import LocalProblem
from sspcx._trust_region.radius import RadiusRule

MOST_COORDINATES, _MOST_CONSTRAINTS = (
    500,
    200,
)  # the latter of constraints: more would take too long
_RULE = partial(RadiusRule, growth=2.0, kept=1.0, kept_if_fair=1.0, floor=1.0)
_NO_STEP = Prediction(length=0.0, merit=math.inf, reduction=0.0, penalty=math.inf)  # a probe alone
_FINEST = 1e-13  # of the first radius: a smaller one is rounding
_ROUNDING = 0.01  # of a move: a told point that is off by less is still that move
_IDLE = 1e-13  # a coordinate with less than this share of the largest effect does not matter
_FLATTEST = 1e-8  # of the largest effect: a smaller one makes a coordinate no longer


class LargeTrustRegion(TrustRegion):
    _n_constraints: Stored[int] = 0  # the outputs beside the value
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

    def _subproblem(self) -> LocalProblem | None:
        """Return it, or None if there is no model, or that sees no way down."""
        if self._cached is None and self._model:
            results, space = self._archive.results, self._space
            centre, box = self.merit.best(results), (space.lower, space.upper)
            x, region = results.points[centre], space.feasible
            known = region.known.planes(x, ~space.is_discrete)[:2] if region else None
            fit = SubspaceFit(self._model, self._factors, results, centre, box, known)
            if fit.has_a_way_down:
                self._cached = LocalProblem(results, self.merit, space, centre, fit)
        return self._cached

    def _reach(self, problem: LocalProblem) -> float:
        return self._radius

    def propose(self, crowd: int, is_new: Callable[[Array], bool], draws: Draws) -> Step | None:
        if self._design:
            x = next(filter(is_new, self._design.wanted()), None)
            return None if x is None else Step(x)
        with fitting():
            if problem := self._subproblem():
                restoring = self._restoration_if_due(problem, is_new)
                return restoring or self._step_on(problem, crowd, is_new, draws)
        best = self._archive.results.points[self._archive.ranking()[0]]
        return self._probed(best, _NO_STEP, crowd, draws)

    def _step_on(
        self, problem: LocalProblem, crowd: int, is_new: Callable[[Array], bool], draws: Draws
    ) -> Step:
        numbers = tuning.LargeSteps
        step = self._as_step(problem, problem.solve(self._radius))
        if not (step and step.prediction):
            return self._probed(problem.fit.x, _NO_STEP, crowd, draws)
        is_long = step.prediction.length >= numbers.short * self._radius
        is_first = draws.uniform() * (1 + crowd) < numbers.alone
        if is_first and (is_long or crowd > numbers.few or self._goes_alone()) and is_new(step.x):
            return step
        # With one radius a round, it would take long to find the right one.
        if is_first and crowd > numbers.few:
            radius = self._radius * numbers.further ** draws.uniform()
            if (further := self._as_step(problem, problem.solve(radius))) and is_new(further.x):
                return further
        return self._probed(step.x, step.prediction, crowd, draws)

    def _goes_alone(self) -> bool:
        """Say whether a short step is to do without a probe.

        A probe spoils the value of a step, so now and then a short one does without.
        """
        return (
            self._knows_slopes and not self.failures
        ) or self._steps % tuning.LargeSteps.alone_every == 0

    def _probed(self, x: Array, prediction: Prediction, crowd: int, draws: Draws) -> Step:
        """Add a move along the next axis in turn, which stands in for NEWUOA's geometry step."""
        axis = np.flatnonzero(self._factors)[(self._probes + crowd) % self._dim]
        length = tuning.LargeSteps.probe * min(self._radius, 1) / self._factors[axis]
        x = self._space.moved(x, axis, length if draws.uniform() < 0.5 else -length)
        # Many probes beside one step say no more of the radius than a few do.
        weight = min(tuning.LargeSteps.few / (1 + crowd), 1)
        prediction = replace(prediction, tests_radius=False, weight=weight)
        return Step(self._space.moved_in(x), prediction)

    def _targets(self, member: Member, outcome: Outcome) -> Array | None:
        """Return a result's outputs, or None if it lacks any. More of them start the model anew."""
        told = np.empty(0) if outcome.constraints is None else outcome.constraints
        if outcome.is_constrained or self._n_constraints:
            told = modelled_constraints(told, member.violation)
        residuals = np.empty(0) if outcome.residuals is None else outcome.residuals
        targets = np.concatenate([[member.value], told[:_MOST_CONSTRAINTS], residuals])
        if not np.isfinite(targets).all():
            return None
        counts = min(len(told), _MOST_CONSTRAINTS), len(residuals)
        if counts[0] > self._n_constraints or counts[1] > self._n_residuals:
            self._n_constraints, self._n_residuals = counts
            self._design, self._model, self._radius = None, None, 1.0
            self._archive = Archive(
                self._space.dim,
                tuning.LargeSteps.memory,
                tuning.LargeSteps.memory // 4,
                OF_THIS_RUN,
            )
        return capped(targets) if counts == (self._n_constraints, self._n_residuals) else None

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
                np.linalg.norm(self._in_the_model(x - best[0].x)) for x in (before.x, *latest)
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
        if not (concluded := design.conclude(self._space)):
            return None
        (self._factors, model), self._radius = concluded, 1.0
        return model

    def _updated(
        self, model: LeastChangeModel, x: Array, targets: Array | None
    ) -> LeastChangeModel:
        if targets is not None:
            model.add(self._in_the_model(x), targets)
        archive = self._archive.results
        centre = self.merit.best(archive)
        if not model.needs_shift(self._in_the_model(archive.points[centre]), self._radius):
            return model
        told, residuals = archive.modelled[centre], archive.residuals[centre]
        targets = np.append(archive.values[centre], told[: self._n_constraints])
        targets = targets if residuals is None else np.append(targets, residuals)
        return model.shifted(
            self._in_the_model(archive.points[centre]), capped(targets), self._radius
        )

    def _in_the_model(self, x: Array) -> Array:
        placed: Array = (x * self._factors)[self._factors > 0]
        return placed

    def _judge(self, prediction: Prediction, ratio: float) -> None:
        span = max(self._dim, tuning.LargeSteps.least_span)
        self._count(ratio, prediction.weight)
        if prediction.tests_radius:
            quick = tuning.LargeSteps.quick_shrinking * self._knows_slopes
            rule = _RULE(shrinking=math.exp(-max(tuning.LargeSteps.after_a_failure / span, quick)))
            self._radius = rule.resized(self._radius, prediction.length, ratio)
        else:
            self._probes += 1
            shrunk = min(self._radius, 1) * math.exp(-tuning.LargeSteps.after_a_probe / span)
            self._radius *= (shrunk / self._radius) ** prediction.weight


@dataclass(eq=False)
class AxisDesign:
    """The initial design: a move or two along each axis from one base.

    As in NEWUOA, divided differences give the slope and the curvature along each axis. They also
    show which coordinates matter at all. A move that a kept constraint deflects still counts.
    """

    base: Array
    at_base: Array  # the outputs there
    is_wanted: Flags = field(default_factory=lambda: np.array(True))  # of each move
    found: dict[tuple[int, int], Array] = field(default_factory=dict)  # by side and axis
    others: int = 0  # results that were no part of it

    def lay_out(self, space: Space, has_residuals: bool) -> None:
        # Residuals are modelled by their slopes, which one move gives.
        share, sides = (
            (tuning.LargeSteps.design_move_for_residuals, 1)
            if has_residuals
            else (tuning.LargeSteps.design_move, 2)
        )
        self._moves = axis_moves(space, self.base, share)[:sides]
        self._moved_in: dict[tuple[int, int], Array] = {}
        for side, axis in np.argwhere(self._moves).tolist() if space.feasible else ():
            if not space.admits(x := self._point(side, axis)):
                self._moved_in[side, axis] = x = space.moved_in(x, self.base)
                self._moves[side, axis] = x[axis] - self.base[axis]
        self.is_wanted = self.is_wanted & (self._moves != 0)

    @property
    def has_begun(self) -> bool:
        return bool(self.found)

    @property
    def is_over(self) -> bool:
        return (
            not self.is_wanted.any()
            or self.others > tuning.LargeSteps.design_patience * self._moves.size
        )

    def wanted(self) -> Iterator[Array]:
        for side, axis in np.argwhere(self.is_wanted):
            yield self._point(side, axis)

    def _point(self, side: int, axis: int) -> Array:
        x = self.base.copy()
        x[axis] += self._moves[side, axis]
        return self._moved_in.get((side, axis), x)

    def note(self, x: Array, targets: Array | None) -> bool:
        """Take a result, which has no targets if it failed, and say if it was one of the moves."""
        sides, axis = self._move_to(x)
        self.is_wanted[sides, axis] = False
        self.others += self.has_begun and not sides  # a huge first batch is no sign of lost moves
        if sides and targets is not None:
            self.found[sides[0], axis] = targets
        return bool(sides)

    def _move_to(self, x: Array) -> tuple[list[int], int]:
        """Return the sides and the axis of the moves that lead to a point, the nearest first."""
        for (side, axis), point in self._moved_in.items():
            if self.is_wanted[side, axis] and (x == point).all():
                return [side], axis
        offsets = (x - self.base) / np.where(self._moves[0], self._moves[0], 1)
        axis = int(np.abs(offsets).argmax())
        if np.count_nonzero(np.abs(offsets) > _ROUNDING) != 1:
            return [], axis
        misses = np.abs(x[axis] - self.base[axis] - self._moves[:, axis]) / abs(
            self._moves[0, axis]
        )
        return [
            int(side) for side in misses.argsort(kind="stable") if misses[side] < _ROUNDING
        ], axis

    def _derivatives(self) -> tuple[Array, Array, Any]:
        """Return the slopes and curvatures (D, m) by divided differences, and which are known."""
        dim = len(self.base)
        quotients = np.full((2, dim, len(self.at_base)), np.nan)
        for (side, axis), targets in self.found.items():
            quotients[side, axis] = (targets - self.at_base) / self._moves[side, axis]
        near, far = self._moves[0, :, None], self._moves[-1, :, None]
        curvatures = 2 * (quotients[1] - quotients[0]) / (far - near)
        # Where a move has failed, the others have to say what is usual.
        is_whole = np.isfinite(curvatures[:, 0])
        usual = np.median((curvatures * near**2)[is_whole], axis=0) if is_whole.any() else 0
        curvatures[~is_whole] = usual / np.where(near, near, np.inf)[~is_whole] ** 2
        slopes = quotients - curvatures * np.array([near, far]) / 2
        slopes = np.where(np.isnan(slopes[0]), slopes[1], slopes[0])
        return np.nan_to_num(slopes), curvatures, ~np.isnan(slopes[:, 0])

    def conclude(self, space: Space) -> tuple[Array, LeastChangeModel] | None:
        """Return a factor for each coordinate, 0 if it does not matter, and the first fit.

        If none matters, return None.
        """
        slopes, curvatures, is_known = self._derivatives()
        moves = np.abs(self._moves[0, :, None])
        # The curvature sets a coordinate's scale. The slope shows that a linear one matters too.
        effects = np.abs(curvatures) * moves**2 + 0.01 * np.abs(slopes) * moves
        effects /= np.maximum(effects.max(axis=0), 1e-300)
        matters = ((effects > _IDLE).any(axis=1) | ~is_known) & (moves[:, 0] > 0)
        if not matters.any():
            return None
        factors = matters / np.where(matters, moves[:, 0], 1)
        if len(self.at_base) == 1:  # with more outputs, the value's shape is not all that counts
            sizes = np.where(is_known, effects[:, 0], np.median(effects))
            sizes = np.maximum(sizes, _FLATTEST) ** tuning.LargeSteps.whitening
            factors *= sizes / np.sqrt(np.square(sizes[matters]).mean())

        used, dim = factors[matters], np.count_nonzero(matters)
        parts = slopes[matters] / used[:, None], curvatures[matters] / np.square(used)[:, None]
        points = np.reshape([self._point(*key)[matters] * used for key in self.found], (-1, dim))
        targets = np.array(list(self.found.values())).reshape(len(points), len(self.at_base))
        prior = Prior(self.at_base, *parts, np.zeros((dim, dim)))
        return factors, around(self.base[matters] * used, prior, 1.0, points, targets)
