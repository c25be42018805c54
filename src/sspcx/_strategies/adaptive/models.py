"""The two proposers that use a surrogate, `step` and `acquisition`, and how often each does."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.types import Stored
from sspcx._engine.held import Ranked
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind, Origin, Prediction, Proposal, Request
from sspcx._engine.search import Search
from sspcx._strategies.acquisition import acquire
from sspcx._strategies.adaptive.global_surrogate import GlobalSurrogate
from sspcx._strategies.adaptive.old_results import OldResults
from sspcx._strategies.adaptive.steps.base import TrustRegion
from sspcx._strategies.adaptive.steps.large import MOST_COORDINATES, LargeTrustRegion
from sspcx._strategies.adaptive.steps.small import SmallTrustRegion
from sspcx._strategies.allowance import allowance, is_coarse
from sspcx._surrogates.covariance import FULL_MATRIX_LIMIT, Covariance
from sspcx._surrogates.linalg import fitting

_ALLOWANCE, _LASTING_SHARE = 300, 0.01  # points a coordinate, and then a share of all results
_STEPS_IF_DISCRETE, _STEPS_IF_COARSE = 0.6, 0.2  # factors on their chance, as they change no choice
# Acquisition: β, and the evaluations a coordinate after which its chance has halved. A bold one
# delays the steps, which are worth most if no coordinate is discrete.
_BETA, _BETA_IF_SMOOTH = 2.3, 1.5
_ACQUISITION_FADES, _ACQUISITION_FADES_IF_SMOOTH = 100, 15
_BACKING_OFF, _MOST_MISSES = 0.4, 6  # then also a factor on that chance for each miss in a row
_TUNINGS = 4  # Newton steps on the global surrogate's hyperparameters, for old results


@final
class Models:
    trust_region: Stored[TrustRegion | None]  # of the present run
    _global: Stored[GlobalSurrogate | None]
    _misses: Stored[int] = 0  # acquisitions in a row that the population had no use for
    _chosen: Stored[int] = 0  # of the results, how many a surrogate chose
    _lag: Stored[int] = 0  # the results that came between the ask and the tell of the latest

    def __init__(self, search: Search, noisy: bool, has_range: bool) -> None:
        """`has_range` says that the start range is the user's, and not made up around a guess."""
        self._search, self._space, space = search, search.space, search.space
        has_global = space.grid or (has_range and space.dim <= FULL_MATRIX_LIMIT)
        self._global = GlobalSurrogate(space, noisy) if has_global else None
        self._step_share = 1.0
        if space.grid:
            self._step_share = _STEPS_IF_COARSE if is_coarse(space) else _STEPS_IF_DISCRETE

    def begin_run(self, covariance: Covariance) -> None:
        space, self.trust_region = self._space, None
        if covariance.dim and space.dim <= FULL_MATRIX_LIMIT:
            self.trust_region = SmallTrustRegion(space, covariance)
        elif covariance.dim and space.dim <= MOST_COORDINATES:
            self.trust_region = LargeTrustRegion(space)

    def can_afford(self) -> bool:
        told = self._search.evaluations
        return self._chosen < allowance(self._space.dim, told, _ALLOWANCE, _LASTING_SHARE)

    def _waiting(self, request: Request) -> int:
        """Points that are never told stay in flight for ever, and do not delay those that are."""
        return min(request.in_flight, self._lag)

    def _has_turn(self, chance: float, request: Request) -> bool:
        """The chance falls once over 2D + 16 points are in flight, as all come from one fit."""
        crowding = (self._waiting(request) + request.turn) / (2 * self._space.dim + 16)
        return self._search.draws.uniform() * max(1, crowding) < chance

    def step(self, request: Request) -> Proposal | None:
        search, region = self._search, self.trust_region
        if not (region and self._has_turn(region.chance() * self._step_share, request)):
            return None
        crowd = self._waiting(request) + len(request.taken)
        step = region.propose(crowd, request.is_new, search.draws)
        if step is None or not request.is_new(step.x):
            return None
        return search.proposal(step.x, Kind.STEP, step.prediction)

    def acquisition(self, request: Request) -> Proposal | None:
        """Steps soon outdo it on a smooth function, but cannot reach another choice."""
        search, age = self._search, self._search.told / self._space.dim
        beta, chance = _BETA, 1 / (1 + age / _ACQUISITION_FADES)
        if not self._space.grid:
            fading = 1 + (age / _ACQUISITION_FADES_IF_SMOOTH) ** 2
            beta, chance = _BETA_IF_SMOOTH, _BACKING_OFF**self._misses / fading
        if self._global and self._global.is_ready and self._has_turn(chance, request):
            with fitting():
                surrogates, bases = self._global.fitted()
                x = acquire(surrogates, beta, np.ravel, bases, search, request)
                return None if x is None else search.proposal(x, Kind.ACQUISITION)
        return None

    def learn(self, member: Member, outcome: Outcome, origin: Origin) -> None:
        self._lag = max(self._search.evaluations - origin.asked - 1, 0)
        self._chosen += origin.kind in (Kind.STEP, Kind.ACQUISITION)
        # Among reals it only finds the first run a valley, and under constraints steps do better.
        has_served = origin.run or outcome.is_constrained or self._misses == _MOST_MISSES
        if has_served:
            self.drop_the_global()
        self.add_to_global(member, outcome, origin.kind is Kind.ACQUISITION)
        if origin.run == self._search.run:
            self.add_to_local(member, outcome, origin.prediction)

    def drop_the_global(self) -> None:
        if not self._space.grid:
            self._global = None

    def take_over(self, results: list[Ranked], had_one: bool) -> None:
        """Give the global surrogate the results of another release's, if that still `had_one`."""
        if not had_one:
            self.drop_the_global()
        for result in results:
            self.add_to_global(*result)

    def replay(self, old: OldResults) -> None:
        """Begin a run's models with old results, and adapt them as if they had chosen those."""
        if region := self.trust_region:
            region.replay(old)
            if region.merit.is_active:
                self.drop_the_global()
        if self._global:
            self._global.tune(_TUNINGS)

    def add_to_global(self, member: Member, outcome: Outcome, is_acquired: bool = False) -> None:
        if self._global:
            self._global.learn(member, outcome, is_acquired)

    def add_to_local(
        self, member: Member, outcome: Outcome, prediction: Prediction | None = None
    ) -> None:
        if member.caveat:  # it has no value to fit, but a step to it has failed
            if prediction is None:
                return
            member = Member(math.inf, math.inf, member.tiebreak, member.x)
        if self.trust_region:
            self.trust_region.learn(member, outcome, prediction)

    def judge_acquisition(self, is_useful: bool) -> None:
        self._misses = 0 if is_useful else min(self._misses + 1, _MOST_MISSES)
