"""What the convergence check measures, and which verdict follows.

That a run has stalled proves nothing, as its steps may be far too long or too short for some
coordinate. So the check measures differences, at lengths that the function itself shows to be
right. With residuals these give the Jacobian, and Gauss-Newton steps on it try all directions at
once. With one value they show only the axes, which is enough where the function is smooth and
level. Where it is not, `Valleys` looks between them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto
from itertools import product

import numpy as np

from sspcx._domain.types import Array
from sspcx._numerics.linalg import fitting
from sspcx._probes.chart import Chart
from sspcx._probes.differences import Differences
from sspcx._probes.driver import Measurement, Probe
from sspcx._probes.jacobian import measure_jacobian
from sspcx._probes.pairs import CLEAR, Pair, size_of
from sspcx._probes.uncertainty import column_errors, unscaled_covariance
from sspcx._probes.valleys import Valleys
from sspcx._trust_region.linearised import Descent, first_reach, linearised_step

_LONGER = 8  # times a pair's length, to see if it was on a parabola
_PARABOLA = 0.25  # the least share of that parabola's rise
_V = 0.6, 2.5  # the same of a straight line's, at least and at most
_STRAIGHT = 0.3  # the curvature of a slope that ends at a bound
_ADDITIVE = 0.1  # of the smallest change: by how much a joint one may fall short
_LEVEL = 1e-4  # of the value: the most that its slopes may promise over the whole scale
_ROUNDING = 1e-12  # of the value: a host's tolerance that is larger may hide a valley
_EXACT = 10  # times a perturbation's change: smaller residuals are as good as none
_LARGE, _ROUGH = 0.25, 1e-3  # a share of the sum of squares, and a relative error of slopes
_MUCH = 1e-3  # of the sum of squares: a gain that needs no better Jacobian to be believed


class Verdict(Enum):
    PASSED = auto()
    GAINED = auto()  # so the search was at a wrong scale
    STRANDED = auto()  # on a plateau, which the latest probe has left for the guess
    BLURRED = auto()  # it has found no gain, and cannot rule one out
    UNDECIDED = auto()  # it was broken off


class Shape(Enum):
    SMOOTH = auto()
    KINKED = auto()  # it rises in proportion to the move, both ways or from a bound
    OTHER = auto()


@dataclass(eq=False)
class Examination:
    differences: Differences
    guess: Array | None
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
            verdict = yield from self._of_one_value()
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

    def _of_one_value(self) -> Measurement[Verdict]:
        differences = self.differences
        yield from differences.begin()
        yield from differences.refine()
        differences.is_done = True
        if not self.is_read or (yield from self._axes_are_enough()):
            return Verdict.PASSED
        return (yield from self._between_the_axes())

    def _axes_are_enough(self) -> Measurement[bool]:
        """Say whether each axis is smooth and level, or has a kink or a bound of its own."""
        differences, nothing = self.differences, self.differences.rule().nothing
        pairs = {i: pair for i, pair, _ in differences.chosen() if pair.change > nothing}
        if self._has_gained(on=differences.value):
            return False
        if len(pairs) < 2:
            return True
        size = abs(differences.value)
        is_zero = size <= sum(each.change for each in pairs.values())
        if differences.is_noisy or (differences.negligible > _ROUNDING * size and not is_zero):
            return False
        shapes = dict(zip(pairs, (yield [*map(self._shape, pairs, pairs.values())]), strict=True))
        if Shape.OTHER in shapes.values():
            return False
        if differences.has_met_a_wall:  # along which the run's own steps have to show the way
            return all(shapes[i] is Shape.SMOOTH or pairs[i].is_one_sided for i in pairs)
        smooth = [i for i in pairs if shapes[i] is Shape.SMOOTH]
        promised = sum(pairs[i].first / pairs[i].length * differences.scale[i] for i in smooth)
        if promised > _LEVEL * size and len(smooth) > 1 and not is_zero:
            return False
        return (yield from self._add_up({i: pairs[i] for i in pairs.keys() - smooth}))

    def _shape(self, i: int, short: Pair) -> Measurement[Shape]:
        """Tell it from how the second-order part of the change grows with the length."""
        differences = self.differences
        if short.is_one_sided and short.curvature < _STRAIGHT:
            return Shape.KINKED
        if short.second <= differences.negligible:  # it is straight, up to a constraint
            return Shape.SMOOTH
        longer = [each for each in differences.axes[i].tried if each.length > CLEAR * short.length]
        grown = [(each.length / short.length, each.second / short.second) for each in longer]
        if not grown:
            probe = differences.along(i, short.way * _LONGER * short.length)
            change, ratio = (
                (yield from differences.change_at(probe)),
                abs(probe.move) / short.length,
            )
            grown = [(ratio, (change[0] - ratio * (short.change - short.second)) / short.second)]
        if all(rise >= _PARABOLA * ratio**2 for ratio, rise in grown):
            return Shape.SMOOTH
        is_a_v = all(_V[0] * ratio < rise < _V[1] * ratio for ratio, rise in grown)
        return Shape.KINKED if is_a_v and short.lesser > self.margin else Shape.OTHER

    def _add_up(self, pairs: dict[int, Pair]) -> Measurement[bool]:
        """Say whether moves along several axes at once cost as much as each does alone.

        On a ridge they cost less. The signs follow the bits of the axes' numbers, so that any two
        axes go the same way in one probe, and opposite ways in another.
        """
        if len(pairs) < 2:
            return True
        differences, axes = self.differences, sorted(pairs)
        least = min(each.lesser for each in pairs.values())
        bits = range(len(axes).bit_length() + 1)
        turned = {
            tuple(
                bool(k >> bit & 1 ^ flip) and not pairs[i].is_one_sided for k, i in enumerate(axes)
            )
            for bit, flip in product(bits, (0, 1))
        }

        def adds_up(turns: tuple[bool, ...]) -> Measurement[bool]:
            x, expected = differences.x.copy(), 0.0
            for i, is_turned in zip(axes, turns, strict=True):
                x[i] += pairs[i].way * pairs[i].length * (-1 if is_turned else 1)
                expected += (
                    pairs[i].lesser if is_turned or pairs[i].is_one_sided else pairs[i].change
                )
            change = yield from differences.change_at(Probe(x.clip(*differences.box)))
            return bool(change[0] > expected - _ADDITIVE * least)

        return all((yield [*map(adds_up, sorted(turned))]))

    def _between_the_axes(self) -> Measurement[Verdict]:
        differences, self.ends_at_a_gain = self.differences, False
        if not self.looks_between_axes:
            return Verdict.BLURRED
        valleys = Valleys(differences)
        is_a_minimum = yield from valleys.measure()
        self._margin = valleys.margin
        differences.has_met_a_wall |= valleys.has_met_a_wall
        if is_a_minimum:
            return Verdict.PASSED
        return Verdict.GAINED if self._has_gained(on=differences.value) else Verdict.BLURRED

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
        with fitting():
            return Verdict.BLURRED if self._is_blurred() else Verdict.PASSED
        return Verdict.UNDECIDED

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
        sum_of_squares, dim = differences.value, len(differences.axes)
        if not differences.is_noisy:
            _, gain = linearised_step(
                differences, differences.x, residuals, first_reach(differences)
            )
            are_rough = (column_errors(errors) > _ROUGH) & (column_errors(errors) < 1)
            least = max(_LARGE * sum_of_squares, _EXACT * self.margin)
            return bool(gain > least and are_rough.any())
        matters = (differences.box[0] < differences.box[1]) & ~differences.plateaus()
        jacobian = differences.linearised(residuals)[1]
        if np.isinf(unscaled_covariance(jacobian[:, matters], errors[:, matters])).any():
            return True
        reach = np.where(matters, np.inf, 0)
        _, gain = linearised_step(differences, differences.x, residuals, reach)
        of_noise = noise * (
            noise * dim / len(residuals) + 2 * math.sqrt(sum_of_squares / len(residuals))
        )
        return bool(gain > max(CLEAR * of_noise, differences.negligible))


def is_exact(differences: Differences) -> bool:
    """Say whether the residuals are no larger than their noise, so that nothing is left to gain."""
    return size_of(differences.at_x) <= (1 if differences.is_noisy else _EXACT) * differences.noise
