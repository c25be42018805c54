"""A local run: a small population converges, with the model's help."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from sspcx._domain.types import Array, Stored
from sspcx._engine.population import FAILED, Member, Population, points_of
from sspcx._engine.proposals import Batch, Kind, Origin, Proposal, Proposer, Request
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.controller import Event
from sspcx._strategies.adaptive.runs.base import Setup
from sspcx._strategies.adaptive.runs.breeding import Breeding, ChildSettings, replacement_plan
from sspcx._strategies.adaptive.runs.plateau import even_points, is_on_a_plateau, level
from sspcx._strategies.adaptive.runs.wrapping import Wrapping
from sspcx._strategies.adaptive.stopping import gap, has_converged
from sspcx._strategies.allowance import is_coarse


class Local(Breeding):
    is_focused: Stored[bool] = False  # it starts around the best point
    wrapping: Stored[Wrapping]
    _boost: Stored[float] = 0.0  # the logarithm of a factor on ω
    _reviewed: Stored[Member | None] = None  # the best member at the last update of the covariance
    _pinned: Stored[list[int]]
    _bad_looks: Stored[int] = 0  # repeats in a row that ranked low

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, replacement_plan)
        self.wrapping, self._pinned = Wrapping(), []
        self._boost_rate = tuning.Local.boost_rate / math.sqrt(setup.space.dim)
        self._step_share = 1.0
        if setup.space.grid:
            steps = tuning.Steps
            self._step_share = steps.if_coarse if is_coarse(setup.space) else steps.if_discrete

    @property
    def _may_average(self) -> bool:
        """Whether a cloud is to take over once luck decides. It cannot move a discrete value."""
        return self.setup.noisy and not self.space.grid

    # Making points

    def proposers(self, can_breed: bool) -> Iterable[Proposer | None]:
        return (
            partial(self.wrapping.across, self) if self.wrapping.due else None,
            self._repeat if can_breed and self._may_average else None,
            self._step if self.heeds_models(can_breed) else None,
        )

    def heeds_models(self, can_breed: bool) -> bool:
        allowance = self.setup.allowance
        return bool(allowance and allowance.lasts() and (can_breed or self._may_step_early()))

    def _may_step_early(self) -> bool:
        """Say whether the models have a say before the population is full."""
        region, space = self.region_in_use, self.space
        if not self.members or self._is_level():
            return False
        if region and (region.is_in_design or region.has_residuals):
            return True
        if self.is_focused:
            return region is None or region.has_seen_all_directions()
        # Given a guess and a start range, the whole first population keeps to that range.
        return self.number > 0 or space.x0 is None or space.start_is_guessed

    def _step(self, request: Request) -> Proposal | None:
        """Propose a trust-region step, in a share of turns that falls while steps fail."""
        region, allowance = self.trust_region, self.setup.allowance
        assert allowance
        if not (region and allowance.wins(region.chance() * self._step_share, request, self.draws)):
            return None
        crowd = allowance.waiting(request) + len(request.taken)
        step = region.propose(crowd, request.is_new, self.draws)
        if step is None or not request.is_new(step.x):
            return None
        return self.proposal(step.x, Kind.STEP, step.prediction)

    def _repeat(self, request: Request) -> Proposal | None:
        """Propose the best member again, to see if its value was luck."""
        is_in_doubt = self._bad_looks or self._fit_falters()
        chance = tuning.Local.second_looks if is_in_doubt else tuning.Local.repeats
        is_due = self.draws.uniform() < chance
        return self.proposal(self.members[0].x, Kind.REPEAT) if is_due else None

    def fill(self, count: int) -> Batch:
        if self._is_level():
            return self.as_newcomers(self.spread(even_points(self, count)))
        unit = self.rng.random((count, self.space.dim))
        batch, first = self.as_newcomers(self.spread(unit)), self.setup.local_size - self.tally.made
        if self.is_focused and self.tally.best:
            self._draw_in(batch.points, unit, (self.members or [self.tally.best])[0].x)
        elif self.number == 0 and first > 0:
            self._draw_in(batch.points[:first], unit, None)
        return batch

    def _draw_in(self, close: Array, unit: Array, focus: Array | None) -> None:
        """Put the first population close to the focus, or else to x0 or the middle.

        Further points are asked for if workers are many or evaluations fail, and either way they
        should cover the whole range.
        """
        space = self.space
        start = space.region(space.middle, 1)
        guess = space.x0 if space.x0 is None else space.reduce(space.x0).clip(*start)
        if focus is not None:
            guess, start = focus, (space.lower, space.upper)
        centre = space.middle if guess is None else guess
        has_missed = any(member.violation for member in self.members) and guess is None
        spread = tuning.Local.wider_spread if has_missed else tuning.Local.first_spread
        lower, upper = np.clip(space.region(centre, spread), *start)
        drawn = lower + unit[: len(close)] * (upper - lower)
        if self.setup.is_by_the_guess:
            # Nothing says what a small change is, so the points lie at several distances.
            shares = tuning.Local.nearest ** self.rng.random((len(drawn), 1))
            drawn = centre + (drawn - centre) * shares
        # The middle choice is nothing special, and a few integers need no drawing in.
        if space.grid:
            whole = space.grid.axes if guess is None else space.choices
            drawn[:, whole] = close[:, whole]
        if guess is None and self.setup.has_a_surrogate:  # which needs the edges too
            opening = max(tuning.Acquisition.opening - self.tally.made, 0)
            drawn[:opening] = close[:opening]
        if self.tally.made == 0 and guess is None:
            drawn[0, space.ordered] = centre[space.ordered]
        close[:] = drawn

    def child_settings(self) -> ChildSettings:
        width = tuning.Local.width * (1 + 1 / self.space.dim) * math.exp(self._boost)
        return ChildSettings(width, tuning.Local.lead, self._pinned)

    # Taking results

    def go_on_with(self, members: list[Member]) -> None:
        """Take another population, best first, and keep all that it has learnt of the shape."""
        self.use(Population())
        self.population.members += members
        if self.is_full:
            self.on_full()
            self._pinned = self._pressed_axes()

    def on_full(self) -> Event | None:
        super().on_full()
        return Event.LEVEL if is_on_a_plateau(self) and not self._is_in_design() else None

    def learn(self, child: Member, origin: Origin) -> Event | None:
        if origin.kind is Kind.REPEAT:
            return self._take_a_repeat(child) if self._may_average else None
        if origin.kind is Kind.CHILD:
            is_success = child.standing < self.keep_draw(child, origin).standing
            # Frequent successes mean that the population is too tight.
            boost = self._boost + self._boost_rate * (is_success - tuning.Local.success_rate)
            self._boost = 0.0 if boost < 0.0 else 2.0 if boost > 2.0 else boost
        self.admit(child)
        if len(self.child_draws) >= self.review_size:
            best = self.members[0]
            self.update_covariance(move=best.x - (self._reviewed or best).x)
            self._reviewed = best
        return None

    def _take_a_repeat(self, repeat: Member) -> Event | None:
        """Report luck if a repeat of the best ranks low. One outlier proves nothing."""
        members, region = self.members, self.region_in_use
        best, median = members[0], members[len(members) // 2]
        # In a batch, true gains may have overtaken the point since it was the best.
        if not any((member.x == repeat.x).all() for member in members[: len(members) // 2]):
            return None
        if self._fit_falters():
            return Event.LUCKY if members[2].standing < repeat.standing < FAILED else None
        # Steps on residuals go on succeeding long after noise has hidden the ranks of their sum.
        if repeat.value == math.inf or (region and region.has_residuals and region.is_leading):
            return None
        self._bad_looks = self._bad_looks + 1 if median.standing < repeat.standing else 0
        is_outlier = gap(best, repeat) > tuning.Local.outlying * gap(best, median)
        is_luck = self._bad_looks >= (tuning.Local.bad_looks if is_outlier else 1)
        return Event.LUCKY if is_luck else None

    def review(self, origin: Origin) -> Event | None:
        if self.now % self.review_size or origin.kind is Kind.REPEAT or self._is_in_design():
            return None
        members, stopping, scale, now = self.members, self.stopping, self.space.scale, self.now
        is_ahead, self._pinned = stopping.is_ahead(members[0]), self._pressed_axes()
        if is_ahead and not self.setup.noisy:
            self.wrapping.review(self)
        if is_on_a_plateau(self):
            return Event.LEVEL
        has_stalled = stopping.has_stalled(members[0], now)
        stopping.move_the_window(members[0], now)
        if has_stalled or self._has_converged():
            return Event.CONVERGED
        if not self._may_leave_early():
            return None
        stopping.note_progress(members[0], scale, self.tally.gained, now)
        if not stopping.has_paused(members, scale, now, lag=now - origin.asked):
            return None
        stopping.note_a_pause()
        return Event.PAUSED if is_ahead else Event.BEHIND

    # Questions

    def holds_the_record(self) -> bool:
        best = self.tally.best
        if not (self.members and best):
            return False
        # A probe may have bettered it by a hair, and is no member.
        is_own = best.standing != (self.stopping.record or best).standing or not self.number
        return is_own or self.members[0].standing == best.standing

    def is_out_of_reach(self, x: Array) -> bool:
        if not self.is_full:
            return False
        offsets = np.vstack([x, points_of(self.members)]) - self.members[0].x
        distances = np.linalg.norm(self.covariance.whiten(offsets), axis=1)
        return bool(distances[0] > tuning.Local.reach * distances[1:].max() > 0)

    def _may_leave_early(self) -> bool:
        """Say whether an idle best member means an idle run.

        It does not under noise, among discrete neighbours, or while steps pass through infeasible
        points.
        """
        region = self.region_in_use
        return not (self.setup.noisy or self.space.grid or (region and region.merit.is_active))

    def _has_converged(self) -> bool:
        """Say so of the population or of the steps, which converge long before it."""
        if has_converged(self.members, self.space.scale):
            return True
        region, is_exact = self.region_in_use, not (self.space.grid or self.setup.noisy)
        return bool(region and is_exact and region.has_converged())

    def _is_in_design(self) -> bool:
        """Say whether the model is moving along the axes. Those moves may all tie for a while."""
        region = self.region_in_use
        return region is not None and region.is_in_design

    def _is_level(self) -> bool:
        members = self.members
        is_level = len(members) > 2 and level(members[0]) == level(members[-1])
        return is_level and not self._is_in_design()

    def _fit_falters(self) -> bool:
        """Say whether steps on residuals fail, as they seldom do until noise hides their slopes."""
        region = self.residual_model
        return region is not None and not region.is_gaining

    def _pressed_axes(self) -> list[int]:
        """Return the coordinates in which the elite is pressed against a bound.

        Steps off such a bound cost so much that they would hide what the other coordinates gain.
        """
        space, best = self.space, self.members[0].x
        on_bound = (best == space.lower) | (best == space.upper)
        if not np.count_nonzero(on_bound):
            return []
        is_pressed = on_bound & (np.array(self.elite()) == best).all(axis=0)
        return [int(i) for i in np.flatnonzero(is_pressed)]


def is_barren(run: Local) -> bool:
    """Say whether a whole population's worth of points has failed where a run has begun."""
    return not run.members and run.now - run.stopping.start > run.setup.local_size
