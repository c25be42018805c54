"""What the convergence check measures, and which verdict follows.

That a run has stalled proves nothing, as its steps may be far too long or too short for some
coordinate. So the check measures differences, at lengths that the function itself shows to be
right. With residuals these give the Jacobian, and Gauss-Newton steps on it try all directions at
once. With one value they show only the axes, which is enough where the function is smooth and
level. Where it is not, `Valleys` looks between them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from sspcx._domain.types import Array
from sspcx._numerics.linalg import fitting
from sspcx._probes.chart import Chart
from sspcx._probes.differences import Differences
from sspcx._probes.driver import Measurement, Probe
from sspcx._probes.jacobian import measure_jacobian
from sspcx._probes.pairs import CLEAR, size_of
from sspcx._probes.shapes import axes_are_enough
from sspcx._probes.stationarity import is_stationary
from sspcx._probes.uncertainty import column_errors, unscaled_covariance
from sspcx._probes.valleys import Valleys
from sspcx._trust_region.linearised import Descent, first_reach, linearised_step

_EXACT = 10  # times a perturbation's change: smaller residuals are as good as none
_LARGE, _ROUGH = 0.25, 1e-3  # a share of the sum of squares, and a relative error of slopes
_KINKED = 0.3  # the relative error of slopes that are none
_BULKY = 1e5  # residuals times D²: with more, the readings between the axes would be too large
_NEEDLE = 0.25  # of all gains
_MUCH = 1e-3  # of the sum of squares: a gain that needs no better Jacobian to be believed


class Verdict(Enum):
    PASSED = auto()
    GAINED = auto()  # so the search was at a wrong scale
    STRANDED = auto()  # on a plateau, which the latest probe has left for the guess
    BLURRED = auto()  # it has found no gain, and cannot rule one out
    UNDECIDED = auto()  # it was broken off


@dataclass(eq=False)
class Examination:
    differences: Differences
    guess: Array | None
    gained: float  # by the search, on its way here; 0 if it has hardly moved
    neighbours: list[tuple[int, float]]  # the untried steps of discrete coordinates: axis and move
    is_read: bool  # its verdict; if not, the axes will do
    looks_between_axes: bool  # if they are not enough; or else it cannot tell
    goes_on: bool  # from a gain along an axis, as the search could not add to the last such gain

    def __post_init__(self) -> None:
        self.ends_at_a_gain = not (self.goes_on or self.differences.has_residuals)
        self._margin, self.is_stranded = 0.0, False  # the latter on a plateau, unlike the guess

    @property
    def margin(self) -> float:
        """A gain that does not count."""
        return max(self.differences.negligible, self.differences.noise_of_the_value, self._margin)

    def measure(self, chart: Chart) -> Measurement[Verdict]:
        if self.differences.has_residuals:
            verdict = yield from self._of_residuals(chart)
        else:
            verdict = yield from self.of_one_value()
        if verdict not in (Verdict.PASSED, Verdict.BLURRED):
            return verdict
        lowest = self.differences.lowest[1].value
        yield [self.differences.read(Probe(self.differences.x, *each)) for each in self.neighbours]
        self.is_stranded = yield from self._matters_at_the_guess()
        if self._has_gained(on=lowest):
            return Verdict.GAINED
        return Verdict.BLURRED if self._is_lost() else verdict

    def _has_gained(self, on: float) -> bool:
        return on - self.differences.lowest[1].value > self.margin

    def _matters_at_the_guess(self) -> Measurement[bool]:
        """A coordinate that has no effect here may have had one at the guess, so try it there."""
        probe, lowest = self.differences.lowest
        back = probe.x if self.guess is None else self.guess
        if ((back := np.where(self.differences.plateaus(), back, probe.x)) == probe.x).all():
            return False
        there = yield from self.differences.read(Probe(back))
        return there.is_valid and abs(there.value - lowest.value) > CLEAR * self.margin

    def _is_lost(self) -> bool:
        """Say whether a fit has a parameter that has ceased to matter, or none that matters.

        Beside one that is held at a bound, such as 0, another may rightly have no effect.
        """
        differences, moved = self.differences, [*self.differences.axes]
        if not (differences.has_residuals and moved) or is_exact(differences):
            return False
        is_explained = differences.are_held()[moved].any()
        return (self.is_stranded and not is_explained) or bool(differences.plateaus()[moved].all())

    # One value

    def of_one_value(self) -> Measurement[Verdict]:
        differences = self.differences
        yield from differences.begin()
        yield from differences.refine()
        differences.is_done = True
        has_gained = self._has_gained(on=differences.value)
        if self.is_read and not has_gained and self._is_a_needle():
            return Verdict.BLURRED
        if not self.is_read or (not has_gained and (yield from axes_are_enough(differences))):
            return Verdict.PASSED
        self.ends_at_a_gain = False
        if not self.looks_between_axes:
            return Verdict.BLURRED
        valleys = Valleys(differences)
        is_a_minimum = yield from valleys.measure()
        self._margin = valleys.margin
        differences.has_failed |= valleys.has_met_a_wall
        if is_a_minimum:
            return Verdict.PASSED
        return Verdict.GAINED if self._has_gained(on=differences.value) else Verdict.BLURRED

    def _is_a_needle(self) -> bool:
        """Say whether the least move undoes much of all gains, as beside a pole or far out.

        The search has then ended for lack of digits, and not of a way down.
        """
        differences = self.differences
        finest = (min(axis.tried) for axis in differences.axes.values())
        pairs = zip(finest, differences.finest[[*differences.axes]], strict=True)
        rise = max((pair.lesser for pair, length in pairs if pair.length < 2 * length), default=0)
        return 0 < _NEEDLE * self.gained < max(rise, differences.noise) < math.inf

    # Residuals

    def _of_residuals(self, chart: Chart) -> Measurement[Verdict]:
        differences, verdict = self.differences, None

        def gains_much() -> Measurement[bool]:
            nonlocal verdict
            verdict = yield from self._descend(chart)
            is_much = differences.lowest[1].value < (1 - _MUCH) * differences.value
            return is_much and verdict is Verdict.GAINED

        yield from measure_jacobian(differences, gains_much())
        if differences.is_done and (differences.roughness or differences.joint_errors is not None):
            verdict = yield from self._descend(chart)
        if verdict:
            return verdict
        is_blurred = True
        with fitting():
            is_blurred = self._is_blurred()
        is_blocked = self.is_read and differences.was_infeasible and not is_exact(differences)
        if is_blocked and not (differences.has_failed or (yield from is_stationary(differences))):
            return (yield from self._of_their_sum())
        if is_blurred or not self._has_kinks():
            return Verdict.BLURRED if is_blurred else Verdict.PASSED
        return (yield from self._of_their_sum())

    def _has_kinks(self) -> bool:
        """Say whether several columns have no slopes, so that a ridge may lie between them."""
        differences = self.differences
        are_unknown = column_errors(differences.errors()) > _KINKED
        count = (are_unknown & ~differences.plateaus())[[*differences.axes]].sum()
        return bool(count > 1) and not (differences.is_noisy or is_exact(differences))

    def _of_their_sum(self) -> Measurement[Verdict]:
        differences = self.differences
        probe, lowest = differences.lowest
        sums = replace(differences, x=probe.x, at_x=np.array([lowest.value]), has_residuals=False)
        may_look = self.looks_between_axes and len(differences.at_x) * len(probe.x) ** 2 < _BULKY
        of_sums = Examination(sums, None, 0.0, [], self.is_read, may_look, goes_on=True)
        verdict = yield from of_sums.of_one_value()
        differences.lowest, self._margin = sums.lowest, of_sums.margin
        return Verdict.GAINED if self._has_left() else verdict

    def _descend(self, chart: Chart) -> Measurement[Verdict | None]:
        """Take Gauss-Newton steps, ever shorter, until they predict no gain that counts."""
        differences, descent = self.differences, Descent(first_reach(self.differences))
        while True:
            probe, lowest = differences.lowest
            here, is_solved = chart.coordinates(chart.point(probe.x)), False
            with fitting():
                x = descent.step(differences, here, lowest.outputs, self.margin)
                is_solved = True
            if not is_solved:
                return Verdict.UNDECIDED
            if x is None:
                return Verdict.GAINED if self._has_left() else None
            if (yield from differences.read(Probe(x))) is not differences.lowest[1]:
                descent.note_failure(chart.coordinates(chart.point(x)) - here)
            elif self._has_left() and not descent.may_grow:
                return Verdict.GAINED
            else:
                descent.note_gain()

    def _has_left(self) -> bool:
        """Say whether the best point has gained, and left where the differences hold.

        The last digits of an exact fit are large gains, but need no new Jacobian.
        """
        differences = self.differences
        is_away = not differences.holds_at(differences.lowest[0].x)
        return is_away and self._has_gained(on=differences.value)

    def _is_blurred(self) -> bool:
        """Say whether the Jacobian promises a gain that no step has made, or may hide one."""
        differences = self.differences
        residuals, noise, errors = differences.at_x, differences.noise, differences.errors()
        if is_exact(differences):
            return False
        dim = len(differences.axes)
        if not differences.is_noisy:
            _, gain = linearised_step(
                differences, differences.x, residuals, first_reach(differences)
            )
            are_rough = (column_errors(errors) > _ROUGH) & (column_errors(errors) < 1)
            least = max(_LARGE * differences.value, _EXACT * self.margin)
            return bool(gain > least and are_rough.any())
        matters = (differences.box[0] < differences.box[1]) & ~differences.plateaus()
        jacobian = differences.linearised(residuals)[1]
        if np.isinf(unscaled_covariance(jacobian[:, matters], errors[:, matters])).any():
            return True
        reach = np.where(matters, np.inf, 0)
        _, gain = linearised_step(differences, differences.x, residuals, reach)
        # Noise promises a gain in each direction by itself, and hides one that is as small.
        each = noise / math.sqrt(len(residuals))
        of_noise = each * (each * dim + 2 * size_of(residuals))
        return bool(gain > max(CLEAR * of_noise, differences.negligible))


def is_exact(differences: Differences) -> bool:
    """Say whether the residuals are no larger than their noise, so that nothing is left to gain."""
    return size_of(differences.at_x) <= (1 if differences.is_noisy else _EXACT) * differences.noise
