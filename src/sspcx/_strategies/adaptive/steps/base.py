"""What the two trust-region methods share: the archive and merit, and how a step is judged."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.held import Ranked
from sspcx._engine.population import Member
from sspcx._engine.proposals import Prediction
from sspcx._numerics.linalg import fitting
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.archive import Archive
from sspcx._trust_region.local_problem import LocalProblem
from sspcx._trust_region.merit import Merit
from sspcx._trust_region.radius import FAIR

_SHORTEST, _SHORTEST_CONSTRAINED = 1e-12, 1e-8  # of the start range: a step that is worth making


class Step(NamedTuple):
    x: Array
    prediction: Prediction | None = None  # a point that only gathers data has none


class TrustRegion(ABC):
    _archive: Stored[Archive]
    merit: Stored[Merit]
    _radius: Stored[float] = 0.0  # in the model's coordinates; 0 until a step has been judged
    _steps: Stored[int] = 0
    failures: Stored[float] = 0.0  # in a row
    success: Stored[float] = 0.5  # a fading mean

    def __init__(self, space: Space, archive: Archive) -> None:
        self._space, self._archive, self.merit = space, archive, Merit()

    @property
    @abstractmethod
    def is_in_design(self) -> bool:
        """Whether it is asking for the points of its initial design."""

    def has_seen_all_directions(self) -> bool:
        """Without a design, old results may be many and still have varied few coordinates."""
        return True

    @abstractmethod
    def replay(self, told: list[Ranked]) -> None:
        """Take old results in the order told, and adapt to them as if they had been steps."""

    @abstractmethod
    def chance(self) -> float:
        """Return the share of points that should be steps. It falls while they keep failing."""

    @abstractmethod
    def propose(self, crowd: int, is_new: Callable[[Array], bool], draws: Draws) -> Step | None:
        """Return a step. With a `crowd` of others in flight, it is varied to differ from them."""

    @abstractmethod
    def learn(self, member: Member, outcome: Outcome, prediction: Prediction | None) -> None: ...

    @abstractmethod
    def has_converged(self) -> bool:
        """Say whether the model fits, and has no step to offer."""

    @abstractmethod
    def _is_ready(self) -> bool:
        """Say whether there are enough results to step by."""

    @abstractmethod
    def _reach(self, problem: LocalProblem) -> float:
        """Return the radius, in the unit of the fit."""

    @abstractmethod
    def _judge(self, prediction: Prediction, ratio: float) -> None:
        """Take the ratio of a step's actual reduction to the predicted one."""

    @property
    def has_residuals(self) -> bool:
        return self._archive.n_with_residuals > 0

    def with_residuals(self) -> tuple[Array, list[Array]]:
        """Return the points of this run that have residuals, and those."""
        points, _, _, _, residuals = self._archive.results
        own = {i: each for i, each in enumerate(residuals) if each is not None}
        return points[[*own]], [*own.values()]

    def latest(self, count: int) -> list[Member]:
        """Return the latest results that it holds, oldest first."""
        points, violations, values, *_ = self._archive.results
        return [*map(Member, violations, values, repeat(0), points.copy())][-count:]

    @property
    def is_leading(self) -> bool:
        return self.success > tuning.Steps.leading

    @property
    def is_plain(self) -> bool:
        """Whether it has only values to go by, and no residuals or learnt constraints."""
        return not (self.merit.is_active or self.has_residuals)

    @property
    def is_gaining(self) -> bool:
        """Whether steps are about to begin, or have lately done as predicted."""
        return self.failures < tuning.Steps.faltering

    def _restoration_if_due(
        self, problem: LocalProblem, is_new: Callable[[Array], bool]
    ) -> Step | None:
        return (
            None if self._steps % tuning.Steps.restore_every else self._restoration(problem, is_new)
        )

    def _restoration(self, problem: LocalProblem, is_new: Callable[[Array], bool]) -> Step | None:
        step = problem.restoring_step(self._reach(problem))
        if step is None or not np.isfinite(step).all():
            return None
        x = self._space.moved_in(problem.fit.point(step), problem.fit.x)
        is_due = (x != problem.fit.x).any() and is_new(x)
        return Step(x, replace(problem.prediction(step), tests_radius=False)) if is_due else None

    def _as_step(self, problem: LocalProblem, step: Array) -> Step | None:
        """Move a step into the space, unless it then predicts no reduction, or hardly moves."""
        fit = problem.fit
        aimed = fit.point(step)
        if not np.isfinite(aimed).all():
            return None
        x = self._space.moved_in(aimed, fit.x)
        prediction = problem.prediction(step if (x == aimed).all() else fit.step_to(x))
        is_sound = 0 < prediction.reduction < math.inf and math.isfinite(prediction.merit)
        is_polish = self.merit.is_active and problem.is_feasible
        shortest = _SHORTEST_CONSTRAINED if is_polish else _SHORTEST
        moves = (np.abs(x - fit.x) / self._space.scale).max() > shortest
        return Step(x, prediction) if is_sound and moves else None

    def _store(self, member: Member, outcome: Outcome, prediction: Prediction | None) -> None:
        """Put a result into the archive, and judge the step that led to it."""
        self._archive.add(member, outcome.constraints, outcome.residuals)
        if outcome.constraints is not None:
            self.merit.slacks = outcome.slacks
        merit = member.value
        if outcome.is_constrained or self.merit.is_active:
            with fitting():
                if self._is_ready():
                    self.merit.calibrate(self._archive.results, self._space.scale)
                if prediction:
                    excess = self.merit.excesses(self._archive.results)[-1]
                    merit = float(self.merit.of(merit, excess, prediction.penalty))
        if prediction:
            self.merit.follow(prediction.penalty)
            expected = prediction.reduction
            self._judge(prediction, (prediction.merit - merit) / expected if expected > 0 else 0.0)

    def _count(self, ratio: float, weight: float = 1.0) -> None:
        self.failures = 0.0 if ratio > FAIR else self.failures + weight
        self.success += tuning.Steps.fading * ((ratio > FAIR) - self.success)
