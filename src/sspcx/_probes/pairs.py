"""When a pair of moves along an axis has the right length, and which length to try if it has not.

No length is right for every function: a long one sees curvature, and a short one noise or rounding.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from sspcx._probes.step_length import Trial, next_length

_CLEAR, _CLEAR_FOR_RESIDUALS = 3, 30  # times the noise
_SMALL, _SMALL_SHARE = 30, 1e-9  # a change of one value: times the least that is clear, and of it
_STRAIGHT, _FAIRLY_STRAIGHT = (
    0.01,
    0.3,
)  # a curvature leaves about its square as the error of a slope
_AIMED_CURVATURE = (
    1e-4  # as a fit may be so ill-conditioned that it needs eight digits of its slopes
)
_LEAST_SHARE, _IF_ROUNDED = (
    1e-6,
    0.01,
)  # of a typical residual; the latter if a perturbation shows nothing
_EXACT = 1e10  # times the noise: the most that a pair may change residuals that are smaller
_RIPPLE = 3  # times the residuals' size: what curves before that may be a ripple, and no trend


class Pair(NamedTuple):
    length: float
    change: float  # the larger of the two; inf if they have failed
    curvature: float  # the second-order part of the change ÷ the first-order part


def _split(tried: list[Pair], change: float) -> tuple[list[Trial], list[Trial]]:
    """Return those that have changed no more than this, and the others."""
    trials = [Trial(each.length, each.change) for each in tried]
    return [t for t in trials if t.change <= change], [t for t in trials if t.change > change]


class ValueRule:
    """One value is to change by little more than its noise, and than what is negligible.

    If neither side is then lower, a function that is convex along the axis has no more to gain.
    """

    _NOTHING = 1e-13  # of the function's size

    def __init__(self, size: float, noise: float, negligible: float) -> None:
        self._size, self._noise = size, noise
        self._least = _CLEAR * max(noise, negligible)
        self._most = max(_SMALL * self._least, _SMALL_SHARE * size)

    def is_right(self, pair: Pair) -> bool:
        return self._least < pair.change <= self._most

    def is_settled(self, tried: list[Pair]) -> bool:
        return any(map(self.is_right, tried))

    def prefers(self, new: Pair, old: Pair, tried: list[Pair]) -> bool:
        return self.is_right(new) or (new.curvature < old.curvature and not self.is_right(old))

    def may_grow(self, last: Pair) -> bool:
        """Say whether the next pair may go beyond the scale, where a function may overflow."""
        return last.change > self._noise

    def lengths(self, tried: list[Pair]) -> list[float | None]:
        """Return those that are worth a try, best first."""
        if self.is_settled(tried):
            return []
        wanted, power = math.sqrt(self._least * self._most), 1 + (tried[-1].curvature > 1)
        return [next_length(*_split(tried, self._least), wanted, power)]

    def is_plateau(self, tried: list[Pair]) -> bool:
        """Say whether the axis has no effect nearby, and further off on one side at most."""
        longest, nothing = max(tried), self._NOTHING * self._size
        if tried[0].change > nothing or self.is_settled(tried):
            return False
        return longest.change <= nothing or longest.curvature < 2


class ResidualRule(ValueRule):
    """Residuals are to change by far more than their noise, and along a straight line.

    If they curve before they have changed by their own size, they may be rippled or rounded. Then a
    long pair looks for a trend, which counts in place of the short ones.
    """

    _NOTHING = 1e-10

    def __init__(self, size: float, noise: float, count: int) -> None:
        self._size, self._noise = size, noise
        share = _LEAST_SHARE if noise else _IF_ROUNDED
        self._least = max(_CLEAR_FOR_RESIDUALS * noise, share * size / math.sqrt(count))
        # A pair cannot see a curvature that is the same both ways, as that of a robust loss is.
        self._most = max(size, _EXACT * noise) or math.inf

    def _is_straight(self, pair: Pair) -> bool:
        return pair.change > 0 and pair.curvature <= max(
            _STRAIGHT, _CLEAR * self._noise / pair.change
        )

    def is_right(self, pair: Pair) -> bool:
        return self._least < pair.change <= self._most and self._is_straight(pair)

    def _is_a_trend(self, pair: Pair, tried: list[Pair]) -> bool:
        if not (pair.change > max(self._size, self._least) and pair.curvature < _FAIRLY_STRAIGHT):
            return False
        shorter = (each for each in tried if each.length < pair.length and each.change > 0)
        return any(
            each.curvature > 2 * pair.curvature or _is_a_ripple(each, pair) for each in shorter
        )

    def is_settled(self, tried: list[Pair]) -> bool:
        return super().is_settled(tried) or self._is_a_trend(tried[-1], tried)

    def prefers(self, new: Pair, old: Pair, tried: list[Pair]) -> bool:
        is_nearer = old.change > self._most and new.length < old.length and new.curvature < 1
        return is_nearer or self._is_a_trend(new, tried) or super().prefers(new, old, tried)

    def may_grow(self, last: Pair) -> bool:
        return super().may_grow(last) and last.curvature < 1

    def lengths(self, tried: list[Pair]) -> list[float | None]:
        last, size, found = tried[-1], self._size, []
        if self._is_a_trend(last, tried):
            return []
        small = (each for each in tried if _CLEAR * self._noise < each.change <= size)
        if any(each.change < _RIPPLE * size * each.curvature for each in small):
            found.append(next_length(*_split(tried, size), _RIPPLE * size, power=1))
        if not self.is_settled(tried):
            short, long = _split(tried, self._least)
            # A curvature falls in proportion to the length, as the change does.
            per_curvature = last.change / last.curvature if long and last.curvature else 0.0
            # At this length, noise and curvature err alike.
            balanced = self._noise ** (1 / 3) * per_curvature ** (2 / 3)
            straight = min(
                max(_AIMED_CURVATURE * per_curvature, balanced), _STRAIGHT / _CLEAR * per_curvature
            )
            found.append(
                next_length(
                    short,
                    long,
                    max(_CLEAR * self._least, min(straight, _STRAIGHT * self._most)),
                    power=1,
                )
            )
        return found

    def error(self, pair: Pair, tried: list[Pair]) -> float:
        """Return the relative error of a pair's slopes: inf if they are those of a ripple."""
        # A robust loss flattens too, but only once the residuals have changed by their own size.
        curves_early = pair.change < self._size * pair.curvature
        if curves_early and any(_is_a_ripple(pair, each) for each in tried):
            return math.inf
        # If the perturbation changed nothing, the curvature may only be that of rounded values.
        if self._noise and pair.curvature < 1 and self._is_straight(pair):
            return min(pair.curvature, pair.curvature**2 + self._noise / pair.change)
        return pair.curvature


def _is_a_ripple(short: Pair, long: Pair) -> bool:
    """Say whether the long pair is far beyond where the short one curves, at a lower slope."""
    is_beyond = _CLEAR * short.change < long.change * short.curvature < math.inf
    return is_beyond and short.change * long.length > 2 * long.change * short.length
