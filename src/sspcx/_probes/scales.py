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
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any

import numpy as np

from sspcx._domain.types import Array
from sspcx._probes.differences import resolution, size_of
from sspcx._probes.step_length import Trial, next_length

MOVE = 0.05  # of a scale
# The probes along all axes at once have these numbers. One along a single axis has the axis's.
_LONG, _SHORT, _PERTURBATION, _OTHER_PERTURBATION = -1, -2, -3, -4
ANY = -5  # stands for any other point of the start range, which may spare the long move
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
_CLEAR, _CLEAR_FOR_RESIDUALS = (
    30,
    3,
)  # times a perturbation's change, which for one value may be luck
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
    awaited: list[int] = field(default_factory=list)  # of the probes along all axes
    changes: dict[int, float] = field(default_factory=dict)  # by those
    unexplained: Array = field(default_factory=lambda: np.zeros(1))  # of the short move's change
    open: dict[int, float] = field(default_factory=dict)  # the share of its move that an axis tries
    trials: dict[int, list[Trial]] = field(default_factory=dict)
    ripple: float | None = None  # the usual change by a short move along one axis
    is_refining: bool = False

    def begin(self) -> None:
        if self.has_residuals or self.have_failed:  # a model needs the moves along the axes anyway
            self._open_all()
        self.awaited = [_SHORT] if self.open else [_SHORT, ANY]

    def _open_all(self) -> None:
        self.open = dict.fromkeys(np.flatnonzero(self.moves).tolist(), 1.0)

    @property
    def is_over(self) -> bool:
        return not (self.open or self.awaited)

    @property
    def _shortening(self) -> float:
        return _SHORTENING_FOR_RESIDUALS if self.has_residuals else _SHORTENING

    def wanted(self) -> Iterator[tuple[int, Array]]:
        """Yield the probes that can be evaluated now, with their numbers."""
        for i, share in self.open.items():
            x = self.x.copy()
            x[i] += share * self.moves[i]
            yield i, x.clip(*self.box)
        for number in (each for each in self.awaited if each != ANY):
            long = self.moves * _uneven(np.arange(len(self.x)))
            perturbation = np.sign(long) * resolution(self.x, np.abs(long) / MOVE)
            moves = {_LONG: long, _SHORT: self._shortening * long, _PERTURBATION: perturbation}
            yield number, (self.x + moves.get(number, 2 * perturbation)).clip(*self.box)

    def take(self, number: int, outputs: Array | None) -> bool:
        """Take a probe's result, or None if it failed. Say if it suits the present scales."""
        with np.errstate(all="ignore"):
            change = np.full(1, np.inf) if outputs is None else outputs - self.at_x
            share = self.open.pop(number, None)
            if number == _SHORT:
                self.unexplained = self.unexplained + change
            elif share == 1 and self.has_residuals and outputs is not None:
                self.unexplained = self.unexplained - self._shortening * _uneven(number) * change
        if share:
            self.trials.setdefault(number, []).append(Trial(share, size_of(change)))
        elif number in self.awaited:
            self.awaited.remove(number)
            self.changes[number] = size_of(change)
        if share and self.is_refining:
            self._go_on(number)
        elif self.is_over and not self.is_refining:
            self._begin_the_next_stage()
        return share == 1 or number == _LONG or (number == _SHORT and self.is_over)

    def _begin_the_next_stage(self) -> None:
        if not (self.trials or _LONG in self.changes):
            other, most = self.changes[ANY], _WANTED * _MOST * size_of(self.at_x)
            if self.changes[_SHORT] > _EXCESS * _SHORTENING * other or other > most:
                self.awaited = [_LONG]
            return
        firsts = (each[0].change for each in self.trials.values())
        self.changes.setdefault(_LONG, sum(each for each in firsts if each < math.inf))
        if _PERTURBATION not in self.changes:
            is_saturated = self._is_saturated()
            if is_saturated or self.have_failed or self._is_too_steep():
                needs_both = is_saturated and not self.has_residuals
                self.awaited = (
                    [_PERTURBATION, _OTHER_PERTURBATION] if needs_both else [_PERTURBATION]
                )
            return
        self.is_refining = True
        for i in self.trials:
            self._refine(i)
        if not self.trials and self.changes[_LONG] > self._clear:
            self._open_all()

    def _go_on(self, i: int) -> None:
        """Ripples would look like saturation, but show along all axes: so wait for each."""
        is_waiting = self.ripple is None and self._is_saturated()
        if not (is_waiting and len(self.trials[i]) == 2):
            self._refine(i)
        if is_waiting and not {1, _SHORT_SHARE} & {*self.open.values()}:
            pairs = {i: each for i, each in self.trials.items() if len(each) == 2}
            shorts = [b.change for a, b in pairs.values() if not _is_level(a.change, b.change)]
            self.ripple = median_low(shorts) if len(shorts) > 1 else 0.0
            for each in pairs:
                self._refine(each)

    @property
    def _clear(self) -> float:
        """The change that stands clear of the noise."""
        sizes = (self.changes.get(number, 0.0) for number in (_PERTURBATION, _OTHER_PERTURBATION))
        noise = max((each for each in sizes if each < math.inf), default=0.0)
        return noise * (_CLEAR_FOR_RESIDUALS if self.has_residuals else _CLEAR)

    @property
    def _unexplained(self) -> float:
        return size_of(self.unexplained)

    def _is_saturated(self) -> bool:
        excess = _EXCESS_FOR_RESIDUALS if self.has_residuals else _EXCESS
        most = max(excess * self._shortening * self.changes[_LONG], self._clear)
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
                each[0].change > _WANTED * self._most(i) * size for i, each in self.trials.items()
            )
        is_odd = self._power() > _CURVED or size / _MOST < self.changes[_SHORT] < _MOST * size
        return is_odd and self.changes[_LONG] > 3 * _WANTED * _MOST * size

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
        size, short, long = size_of(self.at_x), self.changes[_SHORT], self.changes[_LONG]
        if self.has_residuals:
            return size
        size = min(size, self.gained)
        if 1 < self._power() < _SLOPING:
            return max(size, short / _SHORTENING / long * (short / _SHORTENING))
        return size or short

    def _power(self) -> float:
        """Return p, if the change along all axes is c·lengthᵖ."""
        short, long = self.changes[_SHORT], self.changes[_LONG]
        if not (short > 0 and 0 < long < math.inf):
            return 2.0
        return (math.log(short) - math.log(long)) / math.log(self._shortening)

    def _window(self, i: int) -> tuple[float, float, float]:
        """Return the least change that will do for an axis, the wanted one, and the most."""
        trials = self.trials[i]
        wanted, most, first = _WANTED * self._size(), math.inf, trials[0].change
        ripple = max(_CLEAR_FOR_RESIDUALS * (self.ripple or 0), _MINOR * self._unexplained)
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
        first, *others = trials = self.trials[i]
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

    def _refine(self, i: int) -> None:
        trials = self.trials[i]
        if self._chosen(i) or len(trials) == _MOST_TRIALS:
            return
        share = self._next_share(i) or 0.0
        x = self.x[i] + share * self.moves[i]
        if self.box[0, i] <= x <= self.box[1, i] and abs(x - self.x[i]) > 8 * np.spacing(abs(x)):
            self.open[i] = share

    def _next_share(self, i: int) -> float | None:
        trials, (least, wanted, most) = self.trials[i], self._window(i)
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
        for i, trials in self.trials.items() if self.is_refining else ():
            factors[i] = (self._chosen(i) or trials[0]).length
        return factors

    def evident(self) -> list[int]:
        """Return the axes that clearly matter at their present scales."""
        least = max(_FAINT * size_of(self.at_x), self._clear)
        return [i for i, trials in self.trials.items() if trials[0].change > least]


def _is_level(long: float, short: float) -> bool:
    """Beyond a feature, all moves change the function alike. On ripples they do not."""
    return math.isclose(long, short, rel_tol=0.05)


def _uneven(axes: Any) -> Any:
    """Return weights that keep the changes along the axes from cancelling by symmetry."""
    return 0.5 + axes * 0.618 % 0.5
