"""The runs of `Adaptive`: it hands each step to the present phase, and begins the next."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import get_args

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.held import Held
from sspcx._engine.population import Member, Population, points_of
from sspcx._engine.proposals import Batch, Kind, Origin, Proposal, Proposer, Request
from sspcx._strategies.adaptive import warm_start
from sspcx._strategies.adaptive.check import Verdict
from sspcx._strategies.adaptive.old_results import OldResults
from sspcx._strategies.adaptive.phases.averaging import Averaging
from sspcx._strategies.adaptive.phases.base import Ending
from sspcx._strategies.adaptive.phases.cataclysm import Cataclysm
from sspcx._strategies.adaptive.phases.local import Local
from sspcx._strategies.adaptive.phases.plateau import Plateau
from sspcx._strategies.adaptive.phases.restarts import AtTheBottom, InAGap, Resumed
from sspcx._strategies.adaptive.phases.trend import Trend
from sspcx._strategies.adaptive.phases.wide import Wide
from sspcx._strategies.adaptive.scaling import Scaling
from sspcx._strategies.adaptive.schedule import IN_A_GAP, LOCAL, RESUMED
from sspcx._strategies.adaptive.state import AdaptiveState
from sspcx._strategies.adaptive.stopping import StoppingCriteria
from sspcx._strategies.adaptive.takeover import Takeover
from sspcx._strategies.adaptive.unasked import Unasked
from sspcx._strategies.adaptive.wrapping import Wrapping
from sspcx._strategies.settings import Adaptive
from sspcx._surrogates.covariance import Covariance

_REACH = 2.0  # of a run, in distances from its best member to the farthest
AnyPhase = Local | InAGap | AtTheBottom | Resumed | Wide | Trend | Cataclysm | Plateau | Averaging
_PHASES: dict[str, type[AnyPhase]] = {kind.name: kind for kind in get_args(AnyPhase)}


class AdaptiveSearch(AdaptiveState):
    phase: Stored[AnyPhase]
    _waiting: Stored[Unasked]
    _scaling: Stored[Scaling | None] = None
    _inherited: Stored[Held | None] = None  # until the search goes on, so that a save loses none

    def __init__(
        self, settings: Adaptive, space: Space, budget: int | None, draws: Draws, noisy: bool
    ) -> None:
        super().__init__(settings, space, budget, draws, noisy)
        self._budget = budget
        self._waiting = Unasked(space)
        self.begin_run()

    def set_budget(self, budget: int | None) -> None:
        self._budget = budget
        self.schedule.refit(self._own_budget(), self.evaluations)

    def _own_budget(self) -> int | None:
        return self._budget and self._budget - self.unasked

    def begin_run(self) -> None:
        self.use(Population())
        self.convergence.cancel()
        self._scaling, self.wrapping = None, Wrapping(self)
        self.stopping = StoppingCriteria(self.space.dim, self.best, self.evaluations)
        self._renew_covariance()
        self._enter(LOCAL if self.is_focused else self.schedule.kind)
        self.phase.begin_run()

    def _renew_covariance(self) -> None:
        self.covariance = Covariance(self.space.scale, self.space.ordered)
        if self.models:
            self.models.begin_run(self.covariance)

    def _enter(self, name: str) -> None:
        self.phase, self.progress = _PHASES[name](self), 0.0
        self.plans = self.phase.plans or self.plans

    def can_step(self) -> bool:
        return self.phase.plans is not None and len(self.members) >= self.population_size

    def proposers(self, can_step: bool) -> Iterable[Proposer | None]:
        is_measuring = self._scaling or self.convergence.is_under_way
        return (self._probe if is_measuring else None, *self.phase.proposers(can_step))

    def _probe(self, request: Request) -> Proposal | None:
        if self._scaling:
            scales = self._scaling.scales
            probes = ((number, self.space.moved_in(x, scales.x)) for number, x in scales.wanted())
            return self.next_probe(probes, scales.x, Kind.SCALING, request)
        check = self.convergence
        assert check.differences
        return self.next_probe(check.wanted(), check.differences.x, Kind.PROBE, request)

    def fill(self, count: int) -> Batch:
        return self.phase.fill(count)

    def inspect(self, member: Member, outcome: Outcome, origin: Origin) -> bool:
        if not (self._check(member, outcome, origin) and self._scale(member, outcome, origin)):
            return False
        if origin.kind is Kind.WRAP:
            self._wrap(member, outcome, origin)
            return False
        is_best = self.members and member.standing < self.members[0].standing
        if self.start_range.is_in_doubt and is_best and self.start_range.widen_to(member.x):
            self._renew_covariance()
        # A poor point from afar, as a parent, would make every step as long as its own.
        if origin.kind is Kind.LEAP and self.start_range.is_in_doubt and self._is_poor(member):
            return False
        if self.models:
            self.models.learn(member, outcome, origin)
        if self.models and origin.kind is Kind.ACQUISITION and not self.space.grid:
            self.models.judge_acquisition(is_useful=not self._is_poor(member))
            return not (self._is_poor(member) and self.can_step())
        return True

    def _wrap(self, member: Member, outcome: Outcome, origin: Origin) -> None:
        """The population cannot follow a point across the range, so a new run starts there."""
        if origin.run == self.run and self.wrapping.has_gained(member, origin):
            self._begin_a_focused_run()
            self.take_in(member, outcome)
            self.wrapping.review(at_once=True)

    def _check(self, member: Member, outcome: Outcome, origin: Origin | None) -> bool:
        """Show a result to the convergence check, and say if the run is to see it too."""
        check, best = self.convergence, self.best
        if best is None or self.noisy:
            return True
        verdict = check.note(member, outcome, origin, best, self.evaluations)
        has_paused = self.stopping.is_on_first_pause and check.residuals is None
        if verdict is Verdict.GAINED and has_paused:  # a new run would lose the covariance
            self.parking.clear()
            self.stopping.see_through()
        elif verdict is Verdict.GAINED:
            self._rescale_around(best, Outcome(best.x, best.value, residuals=check.residuals))
        elif verdict is Verdict.STRANDED:
            self._rescale_around(member, outcome)
        elif verdict and (check.is_final or (check.is_examined and check.residuals is not None)):
            self.restart(self.run + 1)  # with one value, a run may still gain along a ridge
        elif not self._scaling and self._holds_the_record():
            self._check_if_due(is_final=False)
        return verdict is None and not (origin and origin.kind is Kind.PROBE)

    def _rescale_around(self, member: Member, outcome: Outcome) -> None:
        self._begin_a_focused_run()
        self.parking.clear()
        self.stopping.patience = math.inf  # its scales would not outlast parking
        self.take_in(member, outcome)
        self._scaling = Scaling.around(member, outcome, self.space, self.evaluations, self.gained)

    def _check_if_due(self, is_final: bool) -> None:
        check, best, now = self.convergence, self.best, self.evaluations
        if best and not self.noisy and check.is_due(best, now, is_final):
            check.begin(best, self.scale_at(best.x), now, is_final)

    def _holds_the_record(self) -> bool:
        if not (isinstance(self.phase, Local) and self.members and self.best):
            return False
        # A probe may have bettered it by a hair, and is no member.
        is_own = self.best.standing != (self.stopping.record or self.best).standing or not self.run
        return is_own or self.members[0].standing == self.best.standing

    def _scale(self, member: Member, outcome: Outcome, origin: Origin) -> bool:
        """Show a result to the search for scales, and say if the run is to see it too."""
        scaling, now = self._scaling, self.evaluations
        if scaling is None:
            is_guess = origin.kind is Kind.GUESS and self.space.start_is_guessed
            if is_guess and not (self.run or self.unasked):
                self._scaling = Scaling.around(member, outcome, self.space, now)
            return origin.kind is not Kind.SCALING
        is_of_use, scales = scaling.note(member, outcome, origin, now), scaling.scales
        if not scales.is_over:
            return is_of_use
        self._scaling, factors = None, scales.factors()
        self.start_range.trust(scales.evident())
        if (factors == 1).all():
            return is_of_use
        self.start_range.rescale(scales.x, factors, is_guess=not scales.have_failed)
        self._begin_a_focused_run()
        for result in scaling.of_use(factors):
            self.take_in(*result)
        return False

    def _is_poor(self, member: Member) -> bool:
        members = self.members
        return bool(members) and member.standing >= members[len(members) // 2].standing

    @property
    def is_behind(self) -> bool:
        return bool(self._waiting or self._inherited)

    def take_over(self, held: Held) -> None:
        self._inherited = held

    def _begin_with_the_inherited(self) -> None:
        if self._inherited is None:
            return
        takeover, self._inherited = Takeover(self._inherited, self), None
        takeover.plan()
        self.begin_run()
        takeover.fill_the_run()
        if takeover.is_averaging:
            self._enter(Averaging.name)
            assert isinstance(self.phase, Averaging)
            self.phase.take_over(takeover.cloud, takeover.latest, takeover.own_estimate)
        elif len(self.members) >= self.population_size:
            self.on_full()
        for result in takeover.unasked():
            self._waiting.add(*result)

    def catch_up(self) -> None:
        self._begin_with_the_inherited()
        if self._waiting:
            warm_start.take_in(OldResults(self._waiting.take(), self.space), self)

    def adopt(self, outcome: Outcome) -> Member:
        """It does not move the run or the schedule on, but it does spend the budget."""
        self._begin_with_the_inherited()
        self.unasked, self.made = self.unasked + 1, self.made + 1
        self.set_budget(self._budget)
        member = self.rank(outcome, self.unasked, is_unasked=True)
        self._waiting.add(member, outcome)
        if self.models:
            self.models.add_to_global(member, outcome)
        self._check(member, outcome, None)
        if member is self.best and isinstance(self.phase, Local):
            self._follow_record(member.x)
        self.is_focused |= self.unasked > self.space.dim and not (self.run or self.can_step())
        return member

    def _follow_record(self, x: Array) -> None:
        """Start again from a new best point, if it lies out of this run's reach."""
        is_beyond = self.start_range.is_beyond(x)
        if is_beyond:
            self.start_range.stay_near(False)
        if self.start_range.widen_to(x) or is_beyond:
            self._begin_a_focused_run()
        elif self.can_step():
            offsets = np.vstack([x, points_of(self.members)]) - self.members[0].x
            distances = np.linalg.norm(self.covariance.whiten(offsets), axis=1)
            if distances[0] > _REACH * distances[1:].max() > 0:
                self._begin_a_focused_run()

    def _begin_a_focused_run(self) -> None:
        self.is_focused = True
        if self.members:
            super().restart(self.run + 1)
        else:
            self.begin_run()

    def enrol(self, member: Member, origin: Origin) -> None:
        self.phase.notice(member)
        super().enrol(member, origin)

    def on_full(self) -> None:
        if ending := self.phase.on_full():
            self._follow(ending)

    def receive(self, child: Member, origin: Origin) -> None:
        if ending := self.phase.learn(child, origin):
            self._follow(ending)

    def _follow(self, ending: Ending) -> None:
        if ending.value in _PHASES:
            self._enter(ending.value)
            self.on_full()
            return
        if self._scaling:  # the run may only seem to be over, at a wrong scale
            return
        if ending is Ending.CONVERGED:
            self._check_if_due(is_final=True)
        if not self.convergence.is_under_way:
            self.restart(self.run + 1)

    def restart(self, run: int) -> None:
        if self.members and isinstance(self.phase, Local):
            self.basins.add_end(self.members[0])
        region = self.models and self.models.trust_region
        is_quick = bool(region and (region.merit.is_active or self.space.feasible))
        is_quick = is_quick and not self.space.grid
        self.start_range.stay_near(False)  # a trend's trial is laid out in the whole range
        # Under noise the best point is a lucky one, and its mutants could only be luckier.
        self.schedule.advance(self.evaluations, self.best, not self.noisy, is_quick)
        self.is_focused = False
        kind = self.schedule.kind
        is_near = kind in (LOCAL, IN_A_GAP) and run % 2 == 1
        self.start_range.stay_near(self.parking.is_near if kind == RESUMED else is_near)
        super().restart(run)

    def restored(self) -> None:
        super().restored()
        self.covariance.rescale(self.space.scale)
        self.plans = self.phase.plans or self.plans
