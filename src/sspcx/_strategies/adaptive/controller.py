"""When a run of `Adaptive` ends, and which comes next.

Something happens, and is reported as an `Event`. `respond` says what becomes of the present run. If
that is over, `next_run` chooses the next. Both only read facts, and `AdaptiveSearch.report` acts on
their answers.

The one run that is not chosen here is the first after an upgrade, which `takeover.py` makes out
from the results.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple


class Event(Enum):
    # From the run. `stopping.py` has the numbers behind the first three.
    CONVERGED = auto()  # its members are as one, its model has no step left, or it has stalled
    PAUSED = auto()  # the best local run has been idle for a while; if it is left, it is parked
    BEHIND = auto()  # another is idle behind an earlier run
    FINISHED = auto()  # a trend wants a local run or has failed, or averaging has had its time
    LEVEL = auto()  # a local run's members are far apart, and all equally good
    LUCKY = auto()  # under noise, a repeat has shown that a local run's ranks are mostly luck
    NO_BOTTOM = auto()  # small noise has been averaged for a while, which confirms no minimum
    READY_TO_CONVERGE = auto()  # a run has left a plateau, or a wide one has shrunk
    MUTANTS_RAN_DRY = auto()  # a cataclysm has found no better dip for a while
    # From the probes.
    CHECK_GAINED = auto()  # the convergence check has found a better point beside the best
    CHECK_STRANDED = auto()  # it has found the best point on a plateau, and the guess on none
    CHECK_ENDED = auto()  # it has passed, or could not decide
    WRONG_SCALE = auto()  # the search for scales has found other ones
    # From elsewhere.
    RECORD_ELSEWHERE = auto()  # a better point lies out of the run's reach
    ENDED_ELSEWHERE = auto()  # a replica has ended this run, or old results had converged in it


class Response(Enum):
    GO_ON = auto()  # a run that still wants to end reports that again
    SEE_IT_THROUGH = auto()  # go on, with more patience
    CHECK = auto()  # go on, until the convergence check has a verdict
    # A run of another kind takes its population over.
    COVER_THE_PLATEAU = auto()
    AVERAGE = auto()
    CONVERGE = auto()
    STOP_AVERAGING = auto()  # a local one, as without noise, until a check has found nothing
    # A local run starts around the best point, and counts as part of this one in the schedule.
    FOCUS = auto()
    FOCUS_AND_FIND_SCALES = auto()
    NEXT_RUN = auto()


class Situation(NamedTuple):
    is_probing: bool = False  # the check or the search for scales is under way
    needs_a_check: bool = False  # the best point has had none since it last gained
    has_found_nothing: bool = False  # it has had one, which found no gain
    check_was_final: bool = False  # the latest was begun as a run ended, and not on a stall
    has_residuals: bool = False
    is_on_first_pause: bool = False
    is_interim: bool = False  # it is a local run between two stages of a trend, which may gain more
    is_to_average_again: bool = False  # averaging was stopped for the check, and this run can go on


def respond(event: Event, now: Situation) -> Response:
    """Return what becomes of the present run."""
    match event:
        case Event.LEVEL:
            return Response.COVER_THE_PLATEAU
        case Event.LUCKY:
            return Response.AVERAGE
        case Event.READY_TO_CONVERGE:
            return Response.CONVERGE
        case Event.MUTANTS_RAN_DRY if not now.has_found_nothing:
            return Response.CONVERGE
        case Event.WRONG_SCALE | Event.RECORD_ELSEWHERE:
            return Response.FOCUS
        case Event.NO_BOTTOM:
            return Response.GO_ON if now.has_found_nothing else Response.STOP_AVERAGING
        case Event.CHECK_ENDED if now.has_found_nothing and now.is_to_average_again:
            return Response.AVERAGE
        case Event.CHECK_GAINED if now.is_on_first_pause and not now.has_residuals:
            return Response.SEE_IT_THROUGH  # a new run would lose the covariance
        case Event.CHECK_GAINED | Event.CHECK_STRANDED:
            return Response.FOCUS_AND_FIND_SCALES
        case Event.CHECK_ENDED:  # with one value, a stalled run may still gain along a ridge
            is_over = now.check_was_final or (now.has_found_nothing and now.has_residuals)
            return Response.NEXT_RUN if is_over else Response.GO_ON
        case Event.ENDED_ELSEWHERE:
            return Response.NEXT_RUN
        case Event.FINISHED | Event.MUTANTS_RAN_DRY:
            return Response.GO_ON if now.is_probing else Response.NEXT_RUN
        case Event.CONVERGED | Event.PAUSED | Event.BEHIND:
            if now.is_probing:  # the run may only seem to be over, at a wrong scale
                return Response.GO_ON
            is_checked_first = now.needs_a_check and not now.is_interim
            return Response.CHECK if is_checked_first else Response.NEXT_RUN


class RunKind(Enum):
    LOCAL = auto()  # a small population converges
    IN_A_GAP = auto()  # the same, far from where earlier runs have been
    RESUMED = auto()  # the same, as it was parked
    AT_THE_BOTTOM = auto()  # the same, from the centre of the trend's cloud
    CATACLYSM = auto()  # mutants of the best point, for as long as they find better dips
    TREND = auto()  # a cloud that follows a quadratic through many dips
    WIDE = auto()  # a large population that shrinks as its steps are annealed


class Outlook(NamedTuple):
    """What `Schedule` knows once a run is over."""

    last: RunKind = RunKind.LOCAL
    was_first: bool = False
    is_early: bool = False  # too early for a long run
    is_running_out: bool = False  # the budget has room for one local run at most
    local_runs_are_quick: bool = False  # the model steps along constraints, and the search is young
    best_is_new: bool = False  # it has had no cataclysm, and is not merely lucky under noise
    trend_wants_a_local_run: bool = False
    trend_is_open: bool = False
    best_is_parked: bool = False
    parked_has_waited: bool = False
    local_runs_are_owed: bool = False  # they have had less than their share beside wide runs
    trend_fits: bool = (
        False  # it suits the space and budget, and is untried since the last wide run
    )
    wide_run_fits: bool = False


def next_run(now: Outlook) -> RunKind:
    """Return the kind of the next run: the first whose rule holds.

    A rule that reads `last` holds only straight after that kind, so a new kind that is to come in
    between must be added to it.
    """
    if now.local_runs_are_quick:  # any other would waste most of its points
        return RunKind.LOCAL
    may_mutate = now.was_first or now.is_early or now.last in (RunKind.WIDE, RunKind.CATACLYSM)
    if now.best_is_new and may_mutate:
        return RunKind.CATACLYSM
    if now.trend_wants_a_local_run:
        return RunKind.AT_THE_BOTTOM
    if now.trend_is_open:
        return RunKind.TREND
    next_is_long_or_last = now.is_running_out or not now.is_early
    is_urgent = next_is_long_or_last and now.last is not RunKind.RESUMED
    if now.best_is_parked and (now.parked_has_waited or is_urgent):
        return RunKind.RESUMED
    if now.is_early or now.local_runs_are_owed:
        return RunKind.IN_A_GAP
    if now.trend_fits:
        return RunKind.TREND
    return RunKind.WIDE if now.wide_run_fits else RunKind.IN_A_GAP


def starts_near_the_guess(kind: RunKind, number: int) -> bool:
    """Say whether a fresh run keeps near x0 in generous bounds. Every other local one does."""
    return kind in (RunKind.LOCAL, RunKind.IN_A_GAP) and number % 2 == 1
