"""The convergence check of `Adaptive`: is there anything to gain beside the best point?

That a run has stalled proves nothing, as its steps may be far too long or too short for some
coordinate. So the check measures differences, at lengths that the function itself shows to be
right. With residuals these give the Jacobian, and Gauss-Newton steps on it try all directions at
once, ever shorter, until they predict no gain that counts.
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import Enum, auto
from typing import Annotated, NamedTuple

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind, Origin
from sspcx._numerics.linalg import fitting
from sspcx._probes.chart import Chart
from sspcx._probes.differences import Differences, resolution
from sspcx._probes.probing import is_overdue, lacks_residuals, outputs_of
from sspcx._strategies.adaptive.start_range import StartRange
from sspcx._strategies.adaptive.steps.large import MOST_COORDINATES
from sspcx._strategies.settings import Negligible
from sspcx._trust_region.linearised import Descent, first_reach

_STALL, _STALL_WITH_RESIDUALS = 10, 2  # results without a gain, times D + 2
_LEVEL_STEPS = 2  # steps on residuals that neither gain nor lose, and so have converged
_CONSTRAINED_WAIT = 30  # evaluations a coordinate: until then, another short run is worth more
_DISCRETE_WAIT = 100  # the same, as other settings may be better than any digit of this one
_FINEST, _FINEST_AT_0 = 1e-10, 1e-3  # for one value: of a coordinate, taken as this of its scale
_CONSTRAINED_FINEST = 1e-6  # of a scale, as steps aim just inside a boundary
# Beside a boundary, a run may be unable to add to a probe's small gain. Then the next gain must be
# this much larger, up to a share of the value, or the two would take turns for ever.
_ESCALATION, _MOST_ESCALATED = 30, 1e-6
_STEP, _RETURN = -1, -2  # the numbers of the probes that follow the differences


class Verdict(Enum):
    PASSED = auto()
    GAINED = auto()  # so the search was at a wrong scale
    STRANDED = auto()  # on a plateau, which the latest probe has left for the guess
    UNDECIDED = auto()


class Gain(NamedTuple):
    value: float  # after it
    size: float


class ConvergenceCheck:
    # A check has passed, and nothing has gained since.
    is_examined: Annotated[bool, Lasting("is_examined")] = False
    is_stranded: Stored[bool] = False  # it has passed on a plateau, though the guess was on none
    is_final: Stored[bool] = False  # the latest check came at the end of a run
    residuals: Stored[Array | None] = None  # at the best point
    differences: Stored[Differences | None] = None  # of the latest check
    _anchor: Stored[Member | None] = None  # the best point at its start, or at the latest gain
    _margin: Stored[float] = 0.0  # a gain on the anchor that does not count
    _since: Stored[int | None] = None  # when the check began, while it is under way
    _idle: Stored[int] = 0  # results since the latest gain; in a check, since the latest probe
    _level_steps: Stored[int] = 0
    _is_constrained: Stored[bool] = False
    _is_blocked: Stored[bool] = False  # since the latest gain, only a final check can decide
    _found: Stored[Gain | None] = None  # by the latest check that gained beside a boundary
    _next: Stored[tuple[int, Array] | None] = None  # the probe that follows the differences
    _has_returned: Stored[bool] = False  # to the guess, from a plateau
    _descent: Stored[Descent | None] = None  # on the Jacobian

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
        if self.differences:
            self._chart = Chart(self._space, self.differences.x, self.differences.scale)

    @property
    def is_under_way(self) -> bool:
        return self._since is not None

    def take_over(self, best: Member, residuals: Array | None) -> None:
        """Let another release's verdict stand until there is a gain."""
        self._anchor, self._margin = best, self._negligible.beside(best.value)
        self.residuals = residuals

    def is_due(self, best: Member, now: int, is_final: bool) -> bool:
        """Say whether to begin: at the end of a run, or else when it has stalled."""
        if self.is_examined or self.is_under_way or not best.is_valid:
            return False
        dim, is_urgent = self._space.dim, self._is_urgent
        if self._space.grid and now < _DISCRETE_WAIT * dim and not is_urgent:
            return False
        if is_final:
            return is_urgent or not self._is_constrained or now >= _CONSTRAINED_WAIT * dim
        if self._is_blocked or self._is_constrained:
            return False
        if self.residuals is None:
            return self._idle >= _STALL * (dim + 2)
        has_stalled = self._idle >= _STALL_WITH_RESIDUALS * (dim + 2)
        return has_stalled or (is_urgent and self._level_steps >= _LEVEL_STEPS)

    def begin(self, best: Member, scale: Array, now: int, is_final: bool) -> None:
        space, margin, found = self._space, self._negligible.beside(best.value), self._found
        if found and found.value - best.value < found.size:
            margin = max(margin, min(_ESCALATION * found.size, _MOST_ESCALATED * abs(best.value)))
        residuals = self.residuals if space.dim <= MOST_COORDINATES else None
        outputs = np.array([best.value]) if residuals is None else residuals
        self._chart = Chart(space, best.x, scale)
        of_residuals, box = residuals is not None, self._chart.box
        finest = self._finest(best.x, scale, of_residuals)
        differences = Differences(best.x, outputs, of_residuals, box, scale, finest, margin)
        differences.begin()
        self.cancel()
        self.differences, self._anchor, self._margin = differences, best, margin
        self.is_examined, self.is_final = not differences.open or best.value == -np.inf, is_final
        self._since = None if self.is_examined else now

    def _finest(self, x: Array, scale: Array, of_residuals: bool) -> Array:
        finest = resolution(x, scale)
        if not of_residuals:  # which shows only half the digits of its minimum
            size = np.minimum(np.abs(x), np.abs(x - self._origin))  # 0 may be far from it all
            finest = np.maximum(finest, _FINEST * np.clip(size, _FINEST_AT_0 * scale, scale))
        return np.maximum(finest, _CONSTRAINED_FINEST * scale) if self._is_constrained else finest

    def cancel(self) -> None:
        self._since, self._idle, self._level_steps, self._next = None, 0, 0, None

    def wanted(self) -> Iterator[tuple[int, Array]]:
        if self._next:
            yield self._next
        elif self.differences and self.is_under_way:
            yield from self._chart.points(self.differences.wanted())

    def note(
        self, member: Member, outcome: Outcome, origin: Origin | None, best: Member, now: int
    ) -> Verdict | None:
        """See any result, and return the verdict if it ends a check."""
        if member is best:
            self.residuals = outcome.residuals
        self._idle += 1
        self._is_constrained |= outcome.is_constrained
        is_of_residuals = self.is_under_way and self.differences and self.differences.has_residuals
        if is_of_residuals and lacks_residuals(outcome):
            self.cancel()
        if origin and origin.kind is Kind.PROBE and self._is_awaited(origin):
            self._idle, self._is_blocked = 0, self._is_blocked or not member.is_valid
            if origin.number == _RETURN:
                return self._take_return(member, best)
            if origin.number == _STEP:
                return self._take_step(member, best)
            return self._take_difference(outcome, origin.number, best)
        if self._has_gained(best):
            self._start_from(best)
        elif origin and self.is_under_way:
            if is_overdue(self._idle, self._space.dim, now - origin.asked):
                return self._conclude(Verdict.UNDECIDED, best)
        elif origin and origin.kind is Kind.STEP and member.is_valid:
            self._level_steps += member.value - best.value <= self._margin
        return None

    def _is_awaited(self, origin: Origin) -> bool:
        is_fresh = self._since is not None and origin.asked >= self._since
        return is_fresh and (origin.number == self._next[0] if self._next else origin.number >= 0)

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

    def _take_difference(self, outcome: Outcome, number: int, best: Member) -> Verdict | None:
        differences = self.differences
        assert differences and self._anchor
        differences.take(number, outputs_of(outcome, differences.has_residuals))
        self._margin = max(differences.negligible, differences.noise_of_the_value)
        if differences.has_residuals:
            if differences.open:
                return None
            self._descent = Descent(first_reach(differences))
            return self._next_step(best)
        if self._has_gained(best) and differences.knows_the_noise:
            if not (self.is_final or self._is_urgent):  # a new run would lose the covariance
                return self._conclude(Verdict.UNDECIDED, best)
            if self._is_blocked:
                self._found = Gain(best.value, self._anchor.value - best.value)
            return self._conclude(Verdict.GAINED, best)
        return None if differences.open else self._pass(best)

    def _take_step(self, member: Member, best: Member) -> Verdict | None:
        assert self._descent
        if member is not best:
            self._descent.note_failure(
                np.subtract(*map(self._chart.coordinates, (member.x, best.x)))
            )
        elif self._has_left(best) and not self._descent.may_grow:
            return self._conclude(Verdict.GAINED, best)
        else:
            self._descent.note_gain()
        return self._next_step(best)

    def _has_left(self, best: Member) -> bool:
        """Say whether the best point has gained, and left where the differences hold.

        The last digits of an exact fit are large gains, but need no new Jacobian.
        """
        assert self.differences
        return self._has_gained(best) and not self.differences.holds_at(
            self._chart.coordinates(best.x)
        )

    def _next_step(self, best: Member) -> Verdict | None:
        assert self._descent and self.differences and self.residuals is not None
        with fitting():
            here = self._chart.coordinates(best.x)
            x = self._descent.step(self.differences, here, self.residuals, self._margin)
            if x is not None:
                self._next = _STEP, self._chart.point(x)
                return None
            if self._has_left(best):
                return self._conclude(Verdict.GAINED, best)
            return self._pass(best)
        return self._conclude(Verdict.UNDECIDED, best)

    def _pass(self, best: Member) -> Verdict | None:
        """Conclude that the check has passed, unless one more probe is due.

        A coordinate that has no effect here may have had one at the guess, so try it there.
        """
        assert self.differences
        x0 = best.x if self._space.x0 is None else self._origin
        back = np.where(self.differences.plateaus(), x0, best.x)
        if (back == best.x).all() or not self._space.admits(back):
            return self._conclude(Verdict.PASSED, best)
        self._next = _RETURN, back
        return None

    def _take_return(self, member: Member, best: Member) -> Verdict:
        matters = member.is_valid and abs(member.value - best.value) > self._margin
        if member is best and self._has_gained(best):
            return self._conclude(Verdict.GAINED, best)
        if matters and not self._has_returned:
            self._has_returned = True
            return self._conclude(Verdict.STRANDED, best)
        verdict = self._conclude(Verdict.PASSED, best)
        self.is_stranded = matters and self.is_examined
        return verdict

    def _conclude(self, verdict: Verdict, best: Member) -> Verdict:
        # Along a boundary, only the run's own steps can show that there is no way on.
        if verdict is Verdict.PASSED and self._is_blocked and not self.is_final:
            verdict = Verdict.UNDECIDED
        margin = self._margin
        self._start_from(best)
        if verdict is Verdict.PASSED:
            self.is_examined, self._margin = True, margin
        self._is_blocked = verdict is Verdict.UNDECIDED
        return verdict
