"""The local phase: a small population converges, with the model's help."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from sspcx._domain.types import Array, Stored
from sspcx._engine.population import FAILED, Member
from sspcx._engine.proposals import Batch, Kind, Origin, Proposal, Proposer, Request
from sspcx._strategies.adaptive import plans
from sspcx._strategies.adaptive.phases.base import Ending
from sspcx._strategies.adaptive.phases.breeding import Breeding
from sspcx._strategies.adaptive.phases.noisy_fit import residuals_of
from sspcx._strategies.adaptive.phases.plateau import even_points, is_on_a_plateau, level
from sspcx._strategies.adaptive.schedule import LOCAL
from sspcx._strategies.adaptive.state import AdaptiveState
from sspcx._strategies.adaptive.stopping import gap, has_converged

_FIRST_SPREAD = 0.45  # the share of the start range that the first population covers
_WIDER_SPREAD = 0.8  # once a point has failed or is infeasible, as that pushes an optimum outwards
_NEAREST = 0.1  # of that spread, around a guess
_WIDTH = 0.87  # c in ω_η = c/√D
_LEAD = 0.33  # the mean of a step, in units of D⃗
_SUCCESS_RATE, _BOOST_RATE = 0.23, 0.2  # the one-fifth success rule, which may only widen steps
_REPEATS = 0.12  # under noise, the share of points that evaluate the best again
_SECOND_LOOKS = 0.7  # the same, after one has ranked low
_FALTERING = 2  # steps on residuals that fail in a row
_OUTLYING = 10  # times the gap from the best member to the median
_BAD_LOOKS = 3  # outliers in a row, which are then no outliers


class Local(Breeding):
    name = LOCAL
    _boost: Stored[float] = 0.0  # the logarithm of a factor on ω
    _reviewed: Stored[Member | None] = None  # the best member at the last update of the covariance
    _pinned: Stored[list[int]]
    _bad_looks: Stored[int] = 0  # repeats in a row that ranked low

    def __init__(self, search: AdaptiveState) -> None:
        super().__init__(search, plans.replacement_plan)
        self._pinned, self._boost_rate = [], _BOOST_RATE / math.sqrt(search.space.dim)

    @property
    def _is_in_design(self) -> bool:
        """Moves along the axes may all tie for a while, which says nothing of the rest."""
        region = self.search.trust_region
        return region is not None and region.is_in_design

    @property
    def _may_leave_early(self) -> bool:
        """Say whether an idle best member means an idle run.

        It does not under noise, among discrete neighbours, or while steps pass through infeasible
        points.
        """
        search, region = self.search, self.search.trust_region
        return not (search.noisy or search.space.grid or (region and region.merit.is_active))

    def proposers(self, can_step: bool) -> Iterable[Proposer | None]:
        search, leaps, models = self.search, self.search.leaps, self.search.models
        if models and not (models.can_afford() and (can_step or self._may_step_early())):
            models = None
        return (
            leaps and leaps.alone,
            search.wrapping.across if search.wrapping.due else None,
            self._repeat if can_step and search.noisy and not search.space.grid else None,
            models and models.step,
            leaps and leaps.across,
            models and models.acquisition,
        )

    def _repeat(self, request: Request) -> Proposal | None:
        search = self.search
        chance = _SECOND_LOOKS if self._bad_looks or self._fit_falters() else _REPEATS
        is_due = search.draws.uniform() < chance
        return search.proposal(search.members[0].x, Kind.REPEAT) if is_due else None

    def _fit_falters(self) -> bool:
        """Steps on residuals seldom fail, unless noise has begun to hide their slopes."""
        region = residuals_of(self.search)
        return region is not None and region.failures >= _FALTERING

    def _is_level(self) -> bool:
        members = self.search.members
        is_level = len(members) > 2 and level(members[0]) == level(members[-1])
        return is_level and not self._is_in_design

    def fill(self, count: int) -> Batch:
        search = self.search
        if self._is_level():
            return search.as_newcomers(self.spread(even_points(search, count)))
        unit = search.rng.random((count, search.space.dim))
        batch = search.as_newcomers(self.spread(unit))
        if search.is_focused and search.best:
            self._draw_in(batch.points, unit, (search.members or [search.best])[0].x)
        elif search.run == 0 and search.made < search.local_size:
            self._draw_in(batch.points[: search.local_size - search.made], unit, None)
        return batch

    def _may_step_early(self) -> bool:
        """Say whether the surrogates have a say before the population is full."""
        search, region = self.search, self.search.trust_region
        if not search.members or self._is_level():
            return False
        if region and (region.is_in_design or region.has_residuals):
            return True
        if search.is_focused:
            return region is None or region.has_seen_all_directions()
        # Given a guess and a start range, the whole first population keeps to that range.
        return search.run > 0 or search.space.x0 is None or search.space.start_is_guessed

    def _draw_in(self, close: Array, unit: Array, focus: Array | None) -> None:
        """Put the first population close to the focus, or else to x0 or the middle.

        Further points are asked for if workers are many or evaluations fail, and either way they
        should cover the whole range.
        """
        search, space = self.search, self.search.space
        start = space.region(space.middle, 1)
        guess = space.x0 if space.x0 is None else space.reduce(space.x0).clip(*start)
        if focus is not None:
            guess, start = focus, (space.lower, space.upper)
        centre = space.middle if guess is None else guess
        has_missed = any(member.violation for member in search.members) and guess is None
        spread = _WIDER_SPREAD if has_missed else _FIRST_SPREAD
        lower, upper = np.clip(space.region(centre, spread), *start)
        drawn = lower + unit[: len(close)] * (upper - lower)
        if search.start_range.is_by_the_guess:
            # Nothing says what a small change is, so the points lie at several distances.
            drawn = centre + (drawn - centre) * _NEAREST ** search.rng.random((len(drawn), 1))
        # The middle choice is nothing special, and a few integers need no drawing in.
        if space.grid:
            whole = space.grid.columns if guess is None else space.choices
            drawn[:, whole] = close[:, whole]
        if search.made == 0 and guess is None:
            drawn[0, space.ordered] = centre[space.ordered]
        close[:] = drawn

    def on_full(self) -> Ending | None:
        super().on_full()
        is_flat = is_on_a_plateau(self.search) and not self._is_in_design
        return Ending.GO_PLATEAU if is_flat else None

    def child_settings(self) -> plans.ChildSettings:
        width = _WIDTH * (1 + 1 / self.search.space.dim) * math.exp(self._boost)
        return plans.ChildSettings(self.centre, width, _LEAD, self._pinned)

    def learn(self, child: Member, origin: Origin) -> Ending | None:
        search, members = self.search, self.search.members
        if origin.kind is Kind.CHILD:
            note = self.keep_draw(child, origin)
            is_success = child.standing < note.standing
            # Frequent successes mean that the population is too tight.
            surplus = is_success - _SUCCESS_RATE
            boost = self._boost + self._boost_rate * surplus
            self._boost = 0.0 if boost < 0.0 else 2.0 if boost > 2.0 else boost
        elif origin.kind is Kind.REPEAT:
            return Ending.GO_AVERAGING if self._shows_luck(child) else None
        self.admit(child)
        if len(self.child_draws) >= search.review_size:
            self.update_covariance(move=members[0].x - (self._reviewed or members[0]).x)
            self._reviewed = members[0]
        is_due = search.evaluations % search.review_size == 0 and not self._is_in_design
        is_due = is_due and not search.convergence.is_under_way
        return self.review(lag=search.evaluations - origin.asked) if is_due else None

    def _shows_luck(self, repeat: Member) -> bool:
        """If a repeat of the best ranks low, ranks are mostly luck. An outlier proves nothing."""
        members = self.search.members
        best, median = members[0], members[len(members) // 2]
        region = self.search.trust_region
        if self._fit_falters():
            return members[2].standing < repeat.standing < FAILED
        # Steps on residuals go on succeeding long after noise has hidden the ranks of their sum.
        if repeat.value == math.inf or (region and region.has_residuals and region.is_leading):
            return False
        self._bad_looks = self._bad_looks + 1 if median.standing < repeat.standing else 0
        is_outlier = gap(best, repeat) > _OUTLYING * gap(best, median)
        return self._bad_looks >= (_BAD_LOOKS if is_outlier else 1)

    def review(self, lag: int) -> Ending | None:
        search = self.search
        members, now, stopping = search.members, search.evaluations, search.stopping
        self._pinned = self._find_pinned()
        if stopping.is_ahead(members[0]) and not search.noisy:
            search.wrapping.review()
        if is_on_a_plateau(search):
            return Ending.GO_PLATEAU
        if stopping.has_stalled(members[0], now) or self._has_converged():
            return Ending.CONVERGED
        if self._may_leave_early and self._has_paused(lag):
            return Ending.CONVERGED
        return None

    def _has_paused(self, lag: int) -> bool:
        """Say so, and park the run if it is the best."""
        search, members, now = self.search, self.search.members, self.search.evaluations
        idle = search.stopping.pause(members, search.space.scale, search.gained, now, lag)
        if idle and search.stopping.is_ahead(members[0]):
            search.parking.park(members, search.covariance, search.start_range.is_near, idle, now)
        return idle > 0

    def _has_converged(self) -> bool:
        """Steps converge long before the population does."""
        search, space, region = self.search, self.search.space, self.search.trust_region
        if has_converged(search.members, space.scale):
            return True
        return bool(region and not (space.grid or search.noisy) and region.has_converged())

    def _find_pinned(self) -> list[int]:
        """Return the coordinates in which the elite is pressed against a bound.

        Steps off such a bound cost so much that they would hide what the other coordinates gain.
        """
        space, best = self.search.space, self.search.members[0].x
        on_bound = (best == space.lower) | (best == space.upper)
        if not np.count_nonzero(on_bound):
            return []
        is_pressed = on_bound & (np.array(self.elite()) == best).all(axis=0)
        return [int(i) for i in np.flatnonzero(is_pressed)]
