"""The scale of each coordinate, found from the function.

The size of a guess says nothing of its scale if it is 0, or if its origin is arbitrary, as that of
a wavelength or a date is. A move that suits a coordinate changes the function by a fair share of
its size. One that is far too long changes it by much more. Or it leaves the feature that the data
show, and is saturated: a hundredth of that move changes the function about as much.

A short move along all axes at once tests for both, so scales that are right mostly cost one
evaluation. Otherwise a perturbation shows the noise, and each axis is tried from long moves to
short ones. That way round, rounding and ripples matter only if they are as large as the changes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import median_low
from typing import Any

import numpy as np

from sspcx._domain.types import Array
from sspcx._probes.differences import resolution
from sspcx._probes.driver import Measurement, Probe
from sspcx._probes.pairs import size_of
from sspcx._probes.step_length import Trial, next_length

MOVE = 0.05  # of a scale
# The short move's length, and how much more than in proportion it may change the function. For
# residuals that is beyond what the axes explain, and the move is long enough to serve their model.
_SHORTENING, _EXCESS = 1e-3, 10
_SHORTENING_FOR_RESIDUALS, _EXCESS_FOR_RESIDUALS = 1e-2, 2
_SHORT_SHARE, _SATURATED = 0.00618, 0.1  # along one axis: not round, or it might meet a period
# A move's change: ÷ the function's size; and the least and most that will do, as factors on that.
_WANTED, _LEAST, _MOST = 0.3, 1 / 8, 10
_MOST_IF_BOLD = 2  # the same, for a move that is longer than its coordinate
_CURVED, _SLOPING = 1.15, 1.6  # powers p: one value is curved above this, and has a slope below
_MINOR = 0.01  # of what the short move leaves unexplained: an axis with less has met a ripple
_FAINT = 1e-3  # of the function's size: a coordinate that changes it less may need a longer scale
# Times a perturbation's change, which for one value may be luck.
_CLEAR, _CLEAR_FOR_RESIDUALS = 30, 3
_MOST_TRIALS, _FASTEST_GROWTH = 10, 1e3


@dataclass(eq=False)
class ScaleSearch:
    x: Array
    at_x: Array  # the residuals, or the one value
    has_residuals: bool
    box: Array  # the lower and upper bounds
    moves: Array  # along each axis, by the present scales; 0 for one that is not to move
    have_failed: bool  # those scales, so none is taken on trust, and they may also grow
    gained: float = math.inf  # by the search so far: a size of one value that no constant inflates

    def measure(self) -> Measurement[None]:
        """Find the `factors`. If this is broken off, they are those that it has found by then."""
        self._trials: dict[int, list[Trial]] = {}
        self._misfit = np.zeros(1)  # of the short move's change, which the axes do not explain
        self._clear = 0.0  # the change that stands clear of the noise
        self._ripple = 0.0  # the usual change by a short move along one axis
        self.is_refining = False
        if (yield from self._seem_right()):
            return
        is_saturated = self._is_saturated()
        yield from self._find_the_noise(2 if is_saturated and not self.has_residuals else 1)
        self.is_refining = True
        if not self._trials and self._long > self._clear:
            yield self._first_trials()
        if self._is_saturated():  # ripples would look so too, but show along all axes
            yield [self._refine(i, most=2) for i in self._trials]
            pairs = (each for each in self._trials.values() if len(each) == 2)
            shorts = [b.change for a, b in pairs if not _is_level(a.change, b.change)]
            self._ripple = median_low(shorts) if len(shorts) > 1 else 0.0
        yield [self._refine(i, _MOST_TRIALS) for i in self._trials]

    def _seem_right(self) -> Measurement[bool]:
        """Test the present scales, by a long and a short move along all axes at once."""
        long = self.moves * _uneven(np.arange(len(self.x)))
        if self.has_residuals or self.have_failed:  # a model needs the moves along the axes anyway
            yield [*self._first_trials(), self._move_a_little(long)]
            firsts = (each[0].change for each in self._trials.values())
            self._long = sum(each for each in firsts if each < math.inf)
        else:  # any other point of the start range may spare the long move
            _, other = yield [self._move_a_little(long), self._change(Probe(None))]
            other, most = size_of(other), _WANTED * _MOST * size_of(self.at_x)
            if not (self._short > _EXCESS * _SHORTENING * other or other > most):
                return True
            self._long = size_of((yield from self._change(self._probe(long, True))))
        return not (self._is_saturated() or self.have_failed or self._is_too_steep())

    def _probe(self, move: Array, suits_a_model: bool = False) -> Probe:
        return Probe((self.x + move).clip(*self.box), suits_a_model=suits_a_model)

    def _change(self, probe: Probe) -> Measurement[Array]:
        reading = yield probe
        return reading.outputs - self.at_x if reading.value < math.inf else np.full(1, np.inf)

    def _move_a_little(self, long: Array) -> Measurement[None]:
        change = yield from self._change(self._probe(self._shortening * long))
        self._short, self._misfit = size_of(change), self._misfit + change

    def _first_trials(self) -> list[Measurement[None]]:
        return [self._try(i, 1.0) for i in np.flatnonzero(self.moves).tolist()]

    def _try(self, i: int, share: float) -> Measurement[None]:
        change = yield from self._change(Probe(self.x, i, share * self.moves[i], share == 1))
        self._trials.setdefault(i, []).append(Trial(share, size_of(change)))
        if share == 1 and self.has_residuals and size_of(change) < math.inf:
            self._misfit = self._misfit - self._shortening * _uneven(i) * change

    def _find_the_noise(self, count: int) -> Measurement[None]:
        scale = np.abs(self.moves) * _uneven(np.arange(len(self.x))) / MOVE
        move = np.sign(self.moves) * resolution(self.x, scale)
        changes = yield [self._change(self._probe(k * move)) for k in range(1, count + 1)]
        noise = max((each for each in map(size_of, changes) if each < math.inf), default=0.0)
        self._clear = noise * (_CLEAR_FOR_RESIDUALS if self.has_residuals else _CLEAR)

    def _refine(self, i: int, most: int) -> Measurement[None]:
        """Try other lengths along an axis until one is right, or it has had so many."""
        while not self._chosen(i) and len(self._trials[i]) < most:
            share = self._next_share(i) or 0.0
            x = self.x[i] + share * self.moves[i]
            if not self.box[0, i] <= x <= self.box[1, i]:
                return
            if not abs(x - self.x[i]) > 8 * np.spacing(abs(x)):
                return
            yield from self._try(i, share)

    @property
    def _shortening(self) -> float:
        return _SHORTENING_FOR_RESIDUALS if self.has_residuals else _SHORTENING

    @property
    def _unexplained(self) -> float:
        return size_of(self._misfit)

    def _is_saturated(self) -> bool:
        excess = _EXCESS_FOR_RESIDUALS if self.has_residuals else _EXCESS
        most = max(excess * self._shortening * self._long, self._clear)
        return most < self._unexplained < math.inf

    def _may_be_saturated(self, trials: list[Trial]) -> bool:
        """Steeper axes may hide one that is, but it makes its whole change in the short move."""
        is_alike = max(trials[0].change / 3, self._clear) < self._unexplained < 3 * trials[0].change
        return is_alike or self._is_saturated()

    def _is_too_steep(self) -> bool:
        """Say whether the first probes show the scales to be too long.

        One value may be near 0 by chance, so its change must be curved too, or saturated.
        """
        size = size_of(self.at_x)
        if self.has_residuals:
            return any(
                each[0].change > _WANTED * self._most(i) * size for i, each in self._trials.items()
            )
        is_odd = self._power() > _CURVED or size / _MOST < self._short < _MOST * size
        return is_odd and self._long > 3 * _WANTED * _MOST * size

    def _most(self, i: int) -> float:
        """Return by what factor a move along an axis may exceed the wanted change.

        A bold move may take a fit across a pole, and into another basin.
        """
        return (
            _MOST_IF_BOLD
            if self.has_residuals and 0 < abs(self.x[i]) < abs(self.moves[i])
            else _MOST
        )

    def _size(self) -> float:
        """Return the function's. That of one value is at least slope² ÷ curvature."""
        size, short, long = size_of(self.at_x), self._short, self._long
        if self.has_residuals:
            return size
        size = min(size, self.gained)
        if 1 < self._power() < _SLOPING:
            return max(size, short / _SHORTENING / long * (short / _SHORTENING))
        return size or short

    def _power(self) -> float:
        """Return p, if the change along all axes is c·lengthᵖ."""
        short, long = self._short, self._long
        if not (short > 0 and 0 < long < math.inf):
            return 2.0
        return (math.log(short) - math.log(long)) / math.log(self._shortening)

    def _window(self, i: int) -> tuple[float, float, float]:
        """Return the least change that will do for an axis, the wanted one, and the most."""
        trials = self._trials[i]
        wanted, most, first = _WANTED * self._size(), math.inf, trials[0].change
        ripple = max(_CLEAR_FOR_RESIDUALS * self._ripple, _MINOR * self._unexplained)
        least = max(_SATURATED * first, self._clear, ripple)
        is_saturated = len(trials) > 1 and least < trials[1].change < math.inf
        if is_saturated and self._may_be_saturated(trials):
            wanted, most = min(wanted, first / 5), first / 2
        wanted = max(wanted, self._clear / 3)
        return _LEAST * wanted, wanted, min(self._most(i) * wanted, most)

    def _is_faint(self, trials: list[Trial]) -> bool:
        return self.have_failed and trials[0].change < _FAINT * self._size()

    def _chosen(self, i: int) -> Trial | None:
        """Return the trial of an axis that has the right length, if there is one yet."""
        first, *others = trials = self._trials[i]
        least, _, most = self._window(i)
        if first.change <= self._clear:
            return first
        if self._is_faint(trials):  # it grows for as long as the change keeps in proportion
            slopes = [each.change / each.length for each in trials[-2:]]
            if not slopes[0] / 3 < slopes[-1] < 3 * slopes[0]:
                return trials[-2]
            return trials[-1] if trials[-1].change >= least else None
        if not others and self._may_be_saturated(trials):
            return None
        if first.change <= most:
            return first
        return next((each for each in others if least <= each.change <= most), None)

    def _next_share(self, i: int) -> float | None:
        trials, (least, wanted, most) = self._trials[i], self._window(i)
        if self._is_faint(trials):
            return trials[-1].length * min(wanted / trials[-1].change, _FASTEST_GROWTH)
        if len(trials) == 1 and self._may_be_saturated(trials):
            return _SHORT_SHARE
        short = [each for each in trials if each.change < least]
        long = [each for each in trials if each.change > most]
        return next_length(
            short, long, wanted, 1 if self.has_residuals else max(self._power(), 1.5)
        )

    def factors(self) -> Array:
        """Return what each scale is to be multiplied by."""
        factors = np.ones(len(self.x))
        for i, trials in self._trials.items() if self.is_refining else ():
            factors[i] = (self._chosen(i) or trials[0]).length
        return factors

    def evident(self) -> list[int]:
        """Return the axes that clearly matter at their present scales."""
        least = max(_FAINT * size_of(self.at_x), self._clear)
        return [i for i, trials in self._trials.items() if trials[0].change > least]


def _is_level(long: float, short: float) -> bool:
    """Beyond a feature, all moves change the function alike. On ripples they do not."""
    return math.isclose(long, short, rel_tol=0.05)


def _uneven(axes: Any) -> Any:
    """Return weights that keep the changes along the axes from cancelling by symmetry."""
    return 0.5 + axes * 0.618 % 0.5
