"""The convergence check of `Adaptive`: when the best point is examined, and how long that holds.

`examination.py` has what is measured.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Annotated, NamedTuple

import numpy as np

from sspcx._domain.neighbours import is_within, next_settings
from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind, Origin
from sspcx._probes.chart import Chart
from sspcx._probes.differences import Differences, resolution
from sspcx._probes.driver import Driver, Log, Reading
from sspcx._strategies.adaptive.examination import Examination, Verdict
from sspcx._strategies.adaptive.start_range import StartRange
from sspcx._strategies.adaptive.steps.large import MOST_COORDINATES
from sspcx._strategies.settings import Negligible
from sspcx._strategies.single import SingleTally

_STALL, _STALL_WITH_RESIDUALS = 10, 2  # results without a gain, times D + 2
_STALL_ROUNDS = 2  # and so many rounds at least
_LEVEL_STEPS = 2  # steps on residuals that neither gain nor lose, and so have converged
_CONSTRAINED_WAIT = 30  # evaluations a coordinate: until then, another short run is worth more
_DISCRETE_WAIT = 100  # the same, as other settings may be better than any digit of this one
_FINEST, _FINEST_AT_0 = 1e-10, 1e-3  # for one value: of a coordinate, taken as this of its scale
_CONSTRAINED_FINEST = 1e-6  # of a scale, as steps aim just inside a boundary
# Beside a boundary, a run may be unable to add to a probe's small gain. Then the next gain must be
# this much larger, up to a share of the value, or the two would take turns for ever.
_ESCALATION, _MOST_ESCALATED = 30, 1e-6
_CRAWL = 1e4  # times a probe's gain: a run that has added less to it is on a ridge
# A look between the axes takes about 30·D² evaluations from the search, so unless a host is waiting
# it waits for at least as many. With many coordinates, or on a rugged function, later runs may well
# find a better point, and it waits longer.
_LEAST_WAIT, _LONGEST_WAIT, _WAIT_EACH = 30, 200, 1.5  # times D²; the last times D² again
_MOST_BETWEEN_AXES = 100  # coordinates
_ELSEWHERE = 0.01  # of the start range
_RETRY = 2  # a blurred check is made again once the search is this many times as old


class Gain(NamedTuple):
    value: float  # after it
    size: float
    is_beside_a_wall: bool


class ConvergenceCheck:
    # A check has passed, and nothing has gained since.
    is_examined: Annotated[bool, Lasting("is_examined")] = False
    is_stranded: Stored[bool] = False  # it has ended on a plateau, though the guess was on none
    blurred_at: Stored[int | None] = None  # when it could not tell, if nothing has gained since
    is_final: Stored[bool] = False  # the latest check came at the end of a run
    residuals: Stored[Array | None] = None  # at the best point
    _examination: Stored[Examination | None] = None  # the latest
    _log: Stored[Log | None] = None  # of its probes, while it is under way
    _driver: Driver[Verdict] | None = None
    _anchor: Stored[Member | None] = None  # the best point at its start, or at the latest gain
    _margin: Stored[float] = 0.0  # a gain on the anchor that does not count
    _idle: Stored[int] = 0  # results since the latest gain
    _level_steps: Stored[int] = 0
    _is_constrained: Stored[bool] = False
    _is_blocked: Stored[bool] = False  # since the latest gain, only a final check can decide
    _found: Stored[Gain | None] = None  # by the latest check that gained along an axis
    _is_rugged: Stored[bool] = False  # a point that it had found nothing at was beaten elsewhere
    _has_returned: Stored[bool] = False  # to the guess, from a plateau
    # Whoever drives the search may set these two.
    is_read = True  # its verdict, which is then worth the probes between the axes
    is_tried: Callable[[Array], bool] | None = None  # a discrete point, which is not asked again

    def __init__(self, start: StartRange, tolerance: Negligible | None) -> None:
        """A host that has a `tolerance` is waiting for the verdict, and gets it sooner."""
        self._start, self._negligible, space = start, tolerance or Negligible(), start.space
        self._origin = start.origin  # of the search
        self._is_urgent = tolerance is not None
        # Probes follow any other boundary that is kept, as they do a bound.
        self._is_constrained = bool(space.feasible and space.feasible.has_level_rows)

    @property
    def _space(self) -> Space:
        return self._start.space

    def restored(self) -> None:
        if self._log:
            self._drive(self._log)

    def _drive(self, log: Log) -> None:
        assert self._examination
        differences = self._examination.differences
        self._chart = Chart(self._space, differences.x, differences.scale)
        self._log, self._driver = log, Driver(self._examination.measure(self._chart), log)

    @property
    def is_under_way(self) -> bool:
        return self._log is not None

    @property
    def has_found_nothing(self) -> bool:
        return self.is_examined or self.blurred_at is not None

    @property
    def differences(self) -> Differences | None:
        """Those of the latest check."""
        return self._examination.differences if self._examination else None

    @property
    def readings(self) -> list[tuple[int, Reading]]:
        return self._log.readings if self._log else []

    def take_over(self, best: Member, residuals: Array | None) -> None:
        """Let another release's verdict stand until there is a gain."""
        self._anchor, self._margin = best, self._negligible.beside(best.value)
        self.residuals = residuals

    def is_due(self, best: Member, now: int, is_final: bool, workers: float = 1) -> bool:
        """Say whether to begin: at the end of a run, or else when it has stalled."""
        if self.is_examined or self.is_under_way or not best.is_valid:
            return False
        if self._space.is_between_steps(best.x):  # no probe could be beside it
            return False
        if best.value == -np.inf or now < _RETRY * (self.blurred_at or 0):
            return False
        dim, is_urgent = self._space.dim, self._is_urgent
        if self._space.grid and now < _DISCRETE_WAIT * dim and not is_urgent:
            return False
        if is_final:
            return is_urgent or not self._is_constrained or now >= _CONSTRAINED_WAIT * dim
        if self._is_blocked or self._is_constrained or self._idle < _STALL_ROUNDS * (workers - 1):
            return False
        if self.residuals is None:
            return self._idle >= _STALL * (dim + 2)
        has_stalled = self._idle >= _STALL_WITH_RESIDUALS * (dim + 2)
        return has_stalled or (is_urgent and self._level_steps >= _LEVEL_STEPS)

    def begin(self, tally: SingleTally, scale: Array, is_final: bool) -> None:
        best, now = tally.best, tally.evaluations
        assert best
        space, margin, found = self._space, self._negligible.beside(best.value), self._found
        is_crawling = bool(found and found.value - best.value < _CRAWL * found.size)
        if found and found.is_beside_a_wall and found.value - best.value < found.size:
            margin = max(margin, min(_ESCALATION * found.size, _MOST_ESCALATED * abs(best.value)))
        residuals = self.residuals if space.dim <= MOST_COORDINATES else None
        outputs = np.array([best.value]) if residuals is None else residuals
        of_residuals, box = residuals is not None, Chart(space, best.x, scale).box
        finest = self._finest(best.x, scale, of_residuals)
        differences = Differences(best.x, outputs, of_residuals, box, scale, finest, margin)
        guess, neighbours = None if space.x0 is None else self._origin, []
        if is_tried := self.is_tried:
            near = next_settings(space, best.x)
            neighbours = [(i, x[i] - best.x[i]) for i, x in near if not is_tried(x)]
        # Under constraints, the first feasible point may already be the best.
        is_near = self._is_constrained or is_within(_ELSEWHERE * scale, best.x, self._origin)
        gained = 0.0 if is_near else tally.gained
        may_look = self._may_look_between_axes(now)
        goes_on = is_crawling and may_look and not (found and found.is_beside_a_wall)
        self.cancel()
        self._examination = Examination(
            differences, guess, gained, neighbours, self.is_read, may_look, goes_on
        )
        self._anchor, self._margin, self.is_final = best, margin, is_final
        self._drive(Log(now, of_residuals))
        if self._driver and self._driver.is_over:  # it has nothing to probe
            self._conclude(Verdict.PASSED, best, now)

    def _may_look_between_axes(self, now: int) -> bool:
        dim = self._space.dim
        wait = min(max(_WAIT_EACH * dim**2, _LEAST_WAIT), _LONGEST_WAIT)
        is_time = self._is_urgent or now >= (_LONGEST_WAIT if self._is_rugged else wait) * dim**2
        return self.is_read and dim <= _MOST_BETWEEN_AXES and is_time

    def _finest(self, x: Array, scale: Array, of_residuals: bool) -> Array:
        finest = resolution(x, scale)
        if not of_residuals:  # which shows only half the digits of its minimum
            size = np.minimum(np.abs(x), np.abs(x - self._origin))  # 0 may be far from it all
            finest = np.maximum(finest, _FINEST * np.clip(size, _FINEST_AT_0 * scale, scale))
        return np.maximum(finest, _CONSTRAINED_FINEST * scale) if self._is_constrained else finest

    def cancel(self) -> None:
        self._log, self._driver, self._idle, self._level_steps = None, None, 0, 0

    def wanted(self) -> Iterator[tuple[int, Array]]:
        if self._driver:
            yield from self._chart.points(self._driver.wanted())

    def note(
        self, member: Member, outcome: Outcome, origin: Origin | None, best: Member, now: int
    ) -> Verdict | None:
        """See any result, and return the verdict if it ends a check."""
        if member is best:
            self.residuals = outcome.residuals
        self._idle += 1
        self._is_constrained |= outcome.is_constrained
        driver = self._driver
        probe = origin if origin and origin.kind is Kind.PROBE else None
        if driver and probe and driver.take(probe.number, probe.asked, outcome):
            verdict = self._verdict(driver, best)
            return verdict and self._conclude(verdict, best, now)
        lacks_residuals = member is best and outcome.residuals is None  # as one from a record does
        if self._has_gained(best) or (driver and driver.log.with_residuals and lacks_residuals):
            if self.has_found_nothing and (anchor := self._anchor):
                self._is_rugged |= not is_within(_ELSEWHERE * self._space.scale, best.x, anchor.x)
            self._start_from(best)
        elif origin and driver:
            if driver.gives_up(self._space.dim, now - origin.asked):
                return self._conclude(Verdict.UNDECIDED, best, now)
        elif origin and origin.kind is Kind.STEP and member.is_valid:
            self._level_steps += member.value - best.value <= self._margin
        return None

    def _verdict(self, driver: Driver[Verdict], best: Member) -> Verdict | None:
        """Return the one that follows from the latest probe, if any does."""
        examination, anchor = self._examination, self._anchor
        assert examination and anchor
        self._margin = examination.margin
        is_walled = examination.differences.has_met_a_wall
        self._is_blocked |= is_walled
        if best.value == -np.inf:
            return Verdict.UNDECIDED
        if not examination.ends_at_a_gain:
            self._anchor = best  # it goes on from its own gains
        elif self._has_gained(best) and examination.differences.knows_the_noise:
            if not (self.is_final or self._is_urgent):  # a new run would lose the covariance
                return Verdict.UNDECIDED
            self._found = Gain(best.value, anchor.value - best.value, is_walled)
            return Verdict.GAINED
        return driver.result if driver.is_over else None

    def _has_gained(self, best: Member) -> bool:
        anchor = self._anchor
        if not anchor or best.grade != anchor.grade:
            return True
        if not anchor.value - best.value > self._margin:
            return False
        # Near a minimum of 0, even the last digits of the point make a large relative gain.
        finest = self._finest(best.x, self._space.scale, self.residuals is not None)
        return self.is_under_way or bool((np.abs(best.x - anchor.x) > finest).any())

    def _start_from(self, best: Member) -> None:
        self.cancel()
        self._anchor, self._margin = best, self._negligible.beside(best.value)
        self.is_examined = self.is_stranded = self._is_blocked = False
        self.blurred_at = None

    def _conclude(self, verdict: Verdict, best: Member, now: int) -> Verdict:
        """Note a verdict, and return the one that the search is to act on."""
        assert self._examination
        is_stranded = verdict is not Verdict.GAINED and bool(self._examination.is_stranded)
        if is_stranded and not self._has_returned:
            verdict, self._has_returned = Verdict.STRANDED, True
        # Along a boundary, only the run's own steps can show that there is no way on.
        if verdict in (Verdict.PASSED, Verdict.BLURRED) and self._is_blocked and not self.is_final:
            verdict = Verdict.UNDECIDED
        margin = self._margin
        self._start_from(best)
        if verdict in (Verdict.PASSED, Verdict.BLURRED):
            self.is_examined, self.is_stranded = verdict is Verdict.PASSED, is_stranded
            self.blurred_at, self._margin = None if self.is_examined else now, margin
        self._is_blocked = verdict is Verdict.UNDECIDED
        return verdict
