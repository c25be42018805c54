"""The search of `Adaptive`: who proposes the next point, and where a result goes.

It holds the present run and all that outlasts one. What happens is reported to the controller, and
`report` carries out the answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from sspcx._domain.checks import fits_in_memory
from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.held import Held, Ranked
from sspcx._engine.outside import Outside
from sspcx._engine.population import Member
from sspcx._engine.proposals import LOOKS, Judge, Kind, Origin, Proposal, Proposer, Request
from sspcx._probes.differences import Differences
from sspcx._probes.driver import Reading
from sspcx._strategies.adaptive import controller, tuning
from sspcx._strategies.adaptive.acquisition import GlobalSurrogate
from sspcx._strategies.adaptive.check import ConvergenceCheck
from sspcx._strategies.adaptive.controller import Event, Response, RunKind, Situation
from sspcx._strategies.adaptive.examination import Verdict
from sspcx._strategies.adaptive.rounds.clouds import Clouds
from sspcx._strategies.adaptive.rounds.workers import Workers
from sspcx._strategies.adaptive.runs.averaging import Averaging
from sspcx._strategies.adaptive.runs.base import AdaptiveRun, Setup, local_size
from sspcx._strategies.adaptive.runs.cataclysm import Cataclysm
from sspcx._strategies.adaptive.runs.local import Local
from sspcx._strategies.adaptive.runs.plateau import Plateau
from sspcx._strategies.adaptive.scaling import Scaling
from sspcx._strategies.adaptive.schedule import Schedule
from sspcx._strategies.adaptive.start_range import StartRange
from sspcx._strategies.adaptive.stopping import is_a_gain
from sspcx._strategies.adaptive.takeover import Takeover
from sspcx._strategies.adaptive.warm_start import WarmStart
from sspcx._strategies.allowance import Allowance
from sspcx._strategies.noise.measurements import Measurements
from sspcx._strategies.noise.second_look import is_looking, second_look
from sspcx._strategies.settings import Adaptive, Tolerant
from sspcx._strategies.single import SingleSearch, SingleTally

_Run = TypeVar("_Run", bound=AdaptiveRun)


class AdaptiveSearch(SingleSearch):
    start_range: Stored[StartRange]
    schedule: Stored[Schedule]
    run: Stored[AdaptiveRun]  # after those two, as `new_run` reads them
    allowance: Stored[Allowance | None]
    global_surrogate: Stored[GlobalSurrogate | None] = None  # if there is a range for it
    workers: Stored[Workers]
    clouds: Stored[Clouds]
    check: Stored[ConvergenceCheck]
    scaling: Stored[Scaling | None] = None  # the search for scales, while it is under way
    warm_start: Stored[WarmStart]
    _has_stopped_averaging: Stored[bool] = False
    _inherited: Stored[Held | None] = None  # until the search goes on, so that a save loses none

    def __init__(
        self,
        settings: Adaptive,
        space: Space,
        budget: int | None,
        draws: Draws,
        measurements: Measurements,
    ) -> None:
        self._local_size = settings.population_size or local_size(space.dim)
        self.measurements = measurements
        fits_in_memory("population_size", self._local_size, space.dim)
        self.tally, self.draws, self.start_range = SingleTally(budget), draws, StartRange(space)
        self.workers = Workers()
        self.schedule = Schedule(self.start_range.space, self.tally, self.workers)
        self.clouds = Clouds(space, self.workers)
        shares = tuning.Allowance.per_coordinate, tuning.Allowance.lasting_share
        self.allowance = Allowance(space.dim, self.tally, *shares) if settings.model else None
        outside = Outside(space, 1)
        if self.allowance and self.setup().has_a_surrogate:
            given = measurements, outside, self.allowance
            self.global_surrogate = GlobalSurrogate(space.dim, *given)
        tolerance = settings.negligible if isinstance(settings, Tolerant) else None
        self.check = ConvergenceCheck(self.start_range, tolerance)
        if tolerance:  # the host is waiting for the check's verdict
            measurements.averages_small_noise = False
        self.warm_start = WarmStart()
        super().__init__(self.new_run(Local), outside)

    # Who proposes the next point

    def proposers(self, can_breed: bool) -> Iterable[Proposer | None]:
        """Return them in their order: the first that has a point takes the turn.

        Only x0 and other spares come before them. The run makes the points that are left: children
        by its four plans if it `can_breed`, and else newcomers by `fill`.
        """
        run, start, surrogate = self.run, self.start_range, self.global_surrogate
        may_leap = start.is_in_doubt and len(run.members) > 0
        has_clouds = self.clouds.serve(run)  # which see more of the range than acquisitions do
        may_acquire = surrogate and run.heeds_models(can_breed) and not has_clouds
        look = partial(second_look, self.measurements, run, self._wants_a_twin)
        return (
            self._probe if self.scaling or self.check.is_under_way else None,
            look if self._may_look() else None,
            partial(surrogate.lead, run) if surrogate and surrogate.share(run) else None,
            partial(self.outside.moved_in, run) if self._starts_from_outside() else None,
            partial(start.leap_alone, run) if may_leap else None,
            partial(self.clouds.propose, run) if has_clouds else None,
            # Local: a wrap around a bound, a repeat under noise, a trust-region step.
            # Cataclysm: a mutant. Trend: the cloud's centre. Averaging: a repeat of the estimate.
            *run.proposers(can_breed),
            partial(start.leap_across, run) if may_leap and self.schedule.is_first_run else None,
            partial(surrogate.acquisition, run) if surrogate and may_acquire else None,
        )

    def _starts_from_outside(self) -> bool:
        """Where no surrogate can lead, the best of those results still show where to begin."""
        return self.outside.lead(2 * max(self.tally.made, self.measurements.count))

    def judge(self, request: Request) -> Judge | None:
        return self.global_surrogate.judge(self.run, request) if self.global_surrogate else None

    @property
    def _wants_a_twin(self) -> bool:
        """Whether to look at one before a repeat. Steps with no surrogate do without."""
        return bool(self.global_surrogate or not self.allowance)

    def _may_look(self) -> bool:
        """Say whether to find noise out.

        Steps along constraints or on residuals need few results, of which one is much. So there it
        waits while they do as predicted, which they would not under noise.
        """
        region, surrogate, numbers = self.run.region_in_use, self.global_surrogate, tuning.Steps
        if not is_looking(self.measurements, wants_roughness=self._wants_a_twin):
            return False
        if region is None or (surrogate and region.is_plain and not self.space.feasible):
            return True
        age = self.tally.told / (self.space.dim + 1)
        if surrogate and not region.has_residuals:
            return age >= numbers.undisturbed or not region.is_gaining
        return age >= numbers.undisturbed_fit and not region.is_gaining

    @property
    def is_on_the_whole_range(self) -> bool:
        """Whether the global surrogate has all turns, so that the run is idle and has not ended."""
        return bool(self.global_surrogate and self.global_surrogate.share(self.run) == 1)

    def _probe(self, request: Request) -> Proposal | None:
        if self.scaling:
            centre, wanted = self.scaling.scales.x, self.scaling.driver.wanted()
            probes = ((number, self.space.moved_in(x, centre)) for number, x in wanted)
            return self.next_probe(probes, centre, Kind.SCALING, request)
        assert self.check.differences
        return self.next_probe(self.check.wanted(), self.check.differences.x, Kind.PROBE, request)

    # Where a result goes

    def take(self, outcome: Outcome, origin: Origin | None) -> Member:
        if origin is None:
            return self._keep_for_a_warm_start(outcome)
        self._act_on_old_results()
        if self.workers.begins_a_batch(origin.asked):  # a replica has seen no ask
            self._end_the_stages()
        record, member = self.tally.best, self.tally.add(outcome)
        self.workers.note(origin.asked, self.tally.evaluations)
        # Steps on residuals see through small noise, as the check does.
        if outcome.residuals is not None:
            self.measurements.averages_small_noise = False
        if origin.run > self.run.number:
            self.run.number = origin.run - 1
            self.report(Event.ENDED_ELSEWHERE)
        is_exact = not (self.measurements.roughness or self.measurements.noise_matters)
        if origin.kind in LOOKS and is_exact:  # it has nothing new to teach
            self._show_the_check(member, outcome, None)
            return member
        # Each returns whether the result goes on, or is used up.
        if (
            self._show_the_check(member, outcome, origin)
            and self._show_the_clouds(member, outcome, origin, record)
            and self._show_the_scaling(member, outcome, origin)
            and self._show_the_start_range(member, outcome, origin)
            and self._show_the_models(member, outcome, origin)
            # A straggler would drag the new run back to where the last one ended.
            and origin.run == self.run.number
        ):
            self.enrol(member, origin)
        return member

    def _show_the_check(self, member: Member, outcome: Outcome, origin: Origin | None) -> bool:
        check, run, best, now = self.check, self.run, self.tally.best, self.tally.evaluations
        if best is None or self.measurements.noise_matters or self.is_on_the_whole_range:
            check.cancel()
            return True
        verdict = check.note(member, outcome, origin, best, now)
        if verdict is Verdict.GAINED:
            at_best = Outcome(best.x, best.value, residuals=check.residuals)
            self.report(Event.CHECK_GAINED, [(best, at_best)])
        elif verdict is Verdict.STRANDED:
            self.report(Event.CHECK_STRANDED, [(member, outcome)])
        elif verdict:
            self.report(Event.CHECK_ENDED)
        elif (
            not self.scaling
            and check.is_due(best, now, is_final=False, workers=self.workers.count)
            and run.holds_the_record()
        ):
            check.begin(self.tally, self.scale_at(best.x), is_final=False)
        return verdict is None and not (origin and origin.kind is Kind.PROBE)

    def _show_the_clouds(
        self, member: Member, outcome: Outcome, origin: Origin, record: Member | None
    ) -> bool:
        """Of their own results, a local run at the earlier `record` gets those that it can use."""
        self.clouds.take(member, origin)
        if origin.kind not in (Kind.CLOUD, Kind.SWEEP):
            return True
        run = self.run
        if not (isinstance(run, Local | Cataclysm) and record):  # the workers have other work now
            return False
        if isinstance(run, Local) and run.members and not is_a_gain(record, run.members[0]):
            if member < run.members[-1] or (run.is_focused and not run.is_full):
                run.add_to_model(member, outcome)
                self.enrol(member, origin)
        elif member is self.tally.best and is_a_gain(member, record):
            self.report(Event.RECORD_ELSEWHERE, [(member, outcome)])
        return False

    def _show_the_scaling(self, member: Member, outcome: Outcome, origin: Origin) -> bool:
        scaling, now = self.scaling, self.tally.evaluations
        if scaling is None:
            is_guess = origin.kind is Kind.GUESS and self.space.start_is_guessed
            if is_guess and not (self.run.number or self.tally.unasked):
                self.scaling = Scaling.around(member, outcome, self.space, now)
            return origin.kind is not Kind.SCALING
        is_of_use, scales = scaling.note(member, outcome, origin, now), scaling.scales
        if not scaling.is_over:
            return is_of_use
        self.scaling, factors = None, scales.factors()
        self.start_range.trust(scales.evident())
        if (factors == 1).all():
            return is_of_use
        self.start_range.rescale(scales.x, factors, is_guess=not scales.have_failed)
        self.clouds.clear()
        self.report(Event.WRONG_SCALE, scaling.of_use(factors))
        return False

    def _show_the_start_range(self, member: Member, outcome: Outcome, origin: Origin) -> bool:
        """Take a point that tests the range: beyond a bound by wrapping around, or by a leap."""
        run, start = self.run, self.start_range
        if origin.kind is Kind.WRAP:
            if isinstance(run, Local) and (event := run.wrapping.take(run, member, origin)):
                self.report(event, [(member, outcome)])
                assert isinstance(self.run, Local)
                self.run.wrapping.review(self.run, at_once=True)
            return False
        if not start.is_in_doubt:
            return True
        if run.members and member.standing < run.members[0].standing and start.widen_to(member.x):
            run.measure_in(start.space)
        # A poor point from afar, as a parent, would make every step as long as its own.
        return not (origin.kind is Kind.LEAP and start.is_in_doubt and run.is_poor(member))

    def _show_the_models(self, member: Member, outcome: Outcome, origin: Origin) -> bool:
        run, surrogate = self.run, self.global_surrogate
        if self.allowance is None:
            return True
        self.allowance.note(origin)
        if surrogate:
            surrogate.learn(run, member, outcome, origin.kind is Kind.ACQUISITION)
        if origin.run == run.number:
            run.add_to_model(member, outcome, origin.prediction)
        # Among reals, a poor acquisition lies far off, and as a parent would lengthen every step.
        is_far = origin.kind is Kind.ACQUISITION and not run.space.grid
        return not (is_far and run.is_full and (run.is_poor(member) or not run.can_breed()))

    def enrol(self, member: Member, origin: Origin) -> None:
        """Give the present run a result for its population, and report what comes of it."""
        run, was_full = self.run, self.run.is_full
        event = run.take(member, origin)
        if self.is_on_the_whole_range:
            return
        if was_full and not (event or self.check.is_under_way):
            event = run.review(origin)
        if event:
            self.report(event)

    # Results that it did not ask for

    def _keep_for_a_warm_start(self, outcome: Outcome) -> Member:
        """Count one against the budget. It moves neither the run nor the schedule on."""
        self._begin_with_the_inherited()
        member = self.tally.add(outcome, is_unasked=True)
        self.run.fit_to_budget()
        self.warm_start.add(member, outcome, self.space)
        if self.global_surrogate:
            self.global_surrogate.learn(self.run, member, outcome)
        self._show_the_check(member, outcome, None)
        if isinstance(run := self.run, Local):
            x, is_best = member.x, member is self.tally.best
            if is_best and (self.start_range.follow(x) or run.is_out_of_reach(x)):
                self.report(Event.RECORD_ELSEWHERE)
            elif self.tally.unasked > self.space.dim and not (run.number or run.is_full):
                run.is_focused = True
        return member

    def take_from_outside(self, outcome: Outcome) -> None:
        super().take_from_outside(outcome)
        if self.global_surrogate:
            self.global_surrogate.note_constraints(outcome)

    @property
    def must_catch_up(self) -> bool:
        has_old_results = self.warm_start.is_due or self._inherited or self.outside.are_news
        return bool(has_old_results or self.run.stage_is_due or self.clouds.is_due(self.run))

    def catch_up(self) -> None:
        self._act_on_old_results()
        self._end_the_stages()

    def _end_the_stages(self) -> None:
        """Move the clouds that have results enough. That waits for the end of a batch."""
        if self.run.stage_is_due and (event := self.run.end_a_stage()):
            self.report(event)
        if self.clouds.is_due(self.run):
            self.clouds.end_a_stage(self.run)

    def _act_on_old_results(self) -> None:
        self._begin_with_the_inherited()
        if self.outside.are_news and self.global_surrogate:
            self.global_surrogate.tune(self.space, tuning.Acquisition.tunings_for_old)
        self.outside.are_news = False
        if self.warm_start.is_due:
            self.warm_start.apply_to(self)

    def take_over(self, held: Held) -> None:
        self._inherited, self.outside.are_news = held, len(self.outside) > 0

    def _begin_with_the_inherited(self) -> None:
        if held := self._inherited:
            self._inherited = None
            Takeover(held, self).apply()

    # From one run to the next

    def report(self, event: Event, results: Sequence[Ranked] = ()) -> None:
        """Do what the controller says to an event. A focused run starts with the `results`."""
        best, now = self.tally.best, self.tally.evaluations
        response = controller.respond(event, self._situation())
        if event is Event.PAUSED and response is not Response.GO_ON:
            idle = self.run.stopping.idle(now)
            self.schedule.parking.park(self.run, self.start_range.is_near, idle)
        match response:
            case Response.SEE_IT_THROUGH:
                self.schedule.parking.clear()
                self.run.stopping.see_through()
            case Response.CHECK:
                assert best
                self.check.begin(self.tally, self.scale_at(best.x), is_final=True)
                if not self.check.is_under_way:  # it has nothing to probe
                    self.report(Event.CHECK_ENDED)
            case Response.COVER_THE_PLATEAU:
                self._hand_over_to(Plateau)
            case Response.AVERAGE:
                self.measurements.averages_small_noise |= self._has_stopped_averaging
                self._hand_over_to(Averaging)
                self.clouds.clear()
            case Response.STOP_AVERAGING:
                self._has_stopped_averaging, self.measurements.averages_small_noise = True, False
                self._hand_over_to(Local)
            case Response.CONVERGE:
                self._hand_over_to(Local)
            case Response.FOCUS:
                self._focus_on(results)
            case Response.FOCUS_AND_FIND_SCALES:
                self._focus_on(results)
                self.schedule.parking.clear()
                self.run.stopping.patience = math.inf  # its scales would not outlast parking
                self.scaling = Scaling.around(*results[0], self.space, now, self.tally.gained)
            case Response.NEXT_RUN:
                self._begin_the_next_run()

    def _situation(self) -> Situation:
        check, run, best = self.check, self.run, self.tally.best
        return Situation(
            is_probing=bool(self.scaling) or check.is_under_way,
            needs_a_check=bool(best and not run.setup.noisy and check.is_due(best, run.now, True)),
            has_found_nothing=check.has_found_nothing,
            check_was_final=check.is_final,
            has_residuals=check.residuals is not None,
            is_on_first_pause=run.stopping.is_on_first_pause,
            is_to_average_again=self._has_stopped_averaging
            and run.is_full
            and run.holds_the_record(),
            is_interim=self.schedule.kind is RunKind.AT_THE_BOTTOM and self.schedule.trial.is_open,
        )

    def _hand_over_to(self, kind: type[AdaptiveRun]) -> None:
        run = self.new_run(kind)
        run.go_on_from(self.run)
        self.run = run
        if event := run.on_full():
            self.report(event)

    def _focus_on(self, results: Sequence[Ranked]) -> None:
        run = self.new_run(Local)
        run.is_focused = True
        # A run with no members has nothing to lose, and its pending points still count.
        self.switch_to(run, self.run.number + bool(self.run.members))
        self._seed(results)

    def _begin_the_next_run(self) -> None:
        schedule, start, number = self.schedule, self.start_range, self.run.number + 1
        start.stay_near(False)
        schedule.close(self.run)
        kind = controller.next_run(schedule.outlook(self.run, start.space))
        is_near = controller.starts_near_the_guess(kind, number)
        start.stay_near(schedule.parking.is_near if kind is RunKind.RESUMED else is_near)
        self.switch_to(schedule.begin(kind, self.setup()), number)
        if kind is RunKind.RESUMED:
            self._seed(schedule.parking.resume_in(self.run))

    def switch_to(self, run: AdaptiveRun, number: int) -> None:
        """Make a new run the present one. Probes that are under way were for the last."""
        if number != self.run.number:
            self._spares = []
        self.run, run.number, self.scaling = run, number, None
        self.check.cancel()

    def _seed(self, results: Sequence[Ranked]) -> None:
        for member, outcome in results:
            self.run.add_to_model(member, outcome)
            self.enrol(member, self.run.origin())

    def setup(self) -> Setup:
        """Return what a run that begins now is given."""
        start = self.start_range
        given = self.draws, self.tally, self._local_size, self.measurements, self.workers
        return Setup(
            start.space, *given, self.allowance, start.is_by_the_guess, start.near_if_narrower
        )

    def new_run(self, kind: type[_Run]) -> _Run:
        return self.schedule.new_run(kind, self.setup())

    # What others ask of it

    def set_budget(self, budget: int | None) -> None:
        super().set_budget(budget)
        self.run.fit_to_budget()

    def know_the_tried(self, is_tried: Callable[[Array], bool]) -> None:
        self.check.is_tried = is_tried

    @property
    def is_examined(self) -> bool:
        return self.check.is_examined

    @property
    def differences(self) -> Differences | None:
        return self.check.differences

    @property
    def readings(self) -> list[tuple[int, Reading]]:
        return self.check.readings

    def scale_at(self, x: Array) -> Array:
        """Return lengths that reach back to the start, as a coordinate may be on a plateau now."""
        return np.maximum(self.start_range.lasting_scale, np.abs(x - self.start_range.origin))
