"""When a pair of moves along a line has the right length, and which length to try if it has not.

No length is right for every function: a long one sees curvature, and a short one noise or rounding.
The two errors are balanced as in Gill, Murray, Saunders and Wright's difference intervals.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array
from sspcx._probes.step_length import Trial, next_length

CLEAR = 3  # times the noise: a smaller change may be none
_SMALL, _SMALL_SHARE = 30, 1e-9  # a change of one value: times the least that is clear, and of it
STRAIGHT = 0.01  # a curvature, which leaves about its square as the error of a slope
_AIMED_CURVATURE = 1e-4  # as an ill-conditioned fit may need eight digits of its slopes
_CLEAR_FOR_RESIDUALS = 30  # times the noise
# Of a typical residual; the latter if a perturbation shows nothing.
_LEAST_SHARE, _IF_ROUNDED = 1e-6, 0.01
_EXACT = 1e10  # times the noise: the most that a pair may change residuals that are smaller
_PRECISE, _PRECISE_BESIDE_NOISE = 0.02, 0.3  # the error of a slope that will do: see `RoughRule`
_ONE_SIDED = 3.6  # such a pair has this many times the error from noise
_STAIR, _TAIL = 30, 3  # factors on the longest pair so far, to look beyond those
_FAINT = 0.01  # of the residuals' size
_POOR = 0.1  # the error of a slope under noise
_LUCK = 1.7  # times the noise: a second-order part that may be no more than that
_BOLDEST = 8  # a factor on a length under noise, which may hide the curvature until then


def size_of(change: Array) -> float:
    with np.errstate(all="ignore"):
        size = float(np.linalg.norm(change)) if len(change) > 1 else abs(float(change[0]))
    return size if size < math.inf else math.inf


class Pair(NamedTuple):
    """Two moves: both ways, or beside a wall once and twice the other way."""

    length: float
    change: float  # the larger of the two; inf if they have failed
    first: float  # the size of the first-order part of the change at that length
    second: float  # and of the second-order part
    lesser: float = 0.0  # the other change
    way: float = 1.0  # the sign of the move that made the larger one
    is_one_sided: bool = False

    @classmethod
    def of(cls, moves: list[float], changes: list[Array]) -> Pair:
        sizes, (first, second) = [*map(size_of, changes)], parts_of(moves, changes)
        way, length = math.copysign(1, moves[sizes.index(max(sizes))]), min(map(abs, moves))
        parts = size_of(first), size_of(second)
        return cls(length, max(sizes), *parts, min(sizes), way, moves[0] * moves[1] > 0)

    @property
    def curvature(self) -> float:
        return self.second / self.first if 0 < self.first < math.inf else math.inf


def parts_of(moves: list[float], changes: list[Array]) -> tuple[Array, Array]:
    """Return the first- and second-order parts of the first change, by the parabola of both."""
    ratio = np.float64(moves[1]) / moves[0]
    second = (changes[1] / ratio - changes[0]) / (ratio - 1)
    return changes[0] - second, second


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
        self._least = CLEAR * max(noise, negligible)
        self._most = max(_SMALL * self._least, _SMALL_SHARE * size)

    @property
    def nothing(self) -> float:
        """A change that shows no effect."""
        return max(self._NOTHING * self._size, CLEAR * self._noise)

    def is_right(self, pair: Pair) -> bool:
        return self._least < pair.change <= self._most

    def prefers(self, new: Pair, old: Pair) -> bool:
        if self.is_right(new) or self.is_right(old):
            return self.is_right(new)
        return new.change > self._least and (new.length < old.length or old.change <= self._least)

    def may_grow(self, last: Pair) -> bool:
        """Say whether the next pair may go beyond the scale, where a function may overflow."""
        return last.change > self._noise

    def next_length(self, tried: list[Pair]) -> float | None:
        if any(map(self.is_right, tried)):
            return None
        wanted, power = math.sqrt(self._least * self._most), 1 + (tried[-1].curvature > 1)
        return next_length(*_split(tried, self._least), wanted, power)

    def fitted(self, length: float, room: tuple[float, float]) -> float:
        """Return the length that there is room for, down and up."""
        return min(length, max(room) / 2)

    def further(self, tried: list[Pair]) -> float | None:
        """Return a length beyond those tried, if what an axis does further off is in doubt.

        A plateau that ends on one side may be a stair, whose other end is further off.
        """
        return _STAIR * max(tried).length if self.is_plateau(tried) else None

    def is_plateau(self, tried: list[Pair]) -> bool:
        """Say whether the axis has no effect nearby, and further off on one side at most."""
        is_one_way = all(each.lesser <= self.nothing for each in tried)
        is_level = min(tried).change <= self.nothing and not any(map(self.is_right, tried))
        return is_one_way and is_level


class ResidualRule(ValueRule):
    """Smooth residuals are to change by far more than their rounding, along a straight line."""

    _NOTHING = 1e-10

    def __init__(self, size: float, noise: float, count: int) -> None:
        self._size, self._noise = size, noise
        share = _LEAST_SHARE if noise else _IF_ROUNDED
        self._least = max(_CLEAR_FOR_RESIDUALS * noise, share * size / math.sqrt(count))
        # A pair cannot see a curvature that is the same both ways, as that of a robust loss is.
        self._most = max(size, _EXACT * noise) or math.inf

    @property
    def precise(self) -> float:
        """The relative error of slopes that will do."""
        return STRAIGHT

    def _is_straight(self, pair: Pair) -> bool:
        return pair.change > 0 and pair.curvature <= max(
            STRAIGHT, CLEAR * self._noise / pair.change
        )

    def is_right(self, pair: Pair) -> bool:
        return self._least < pair.change <= self._most and self._is_straight(pair)

    def prefers(self, new: Pair, old: Pair) -> bool:
        is_nearer = old.change > self._most and new.length < old.length and new.curvature < 1
        is_straighter = new.curvature < old.curvature and not self.is_right(old)
        return is_nearer or is_straighter or self.is_right(new)

    def may_grow(self, last: Pair) -> bool:
        return super().may_grow(last) and last.curvature < 1

    def next_length(self, tried: list[Pair]) -> float | None:
        if any(map(self.is_right, tried)):
            return None
        last, (short, long) = tried[-1], _split(tried, self._least)
        # A curvature falls in proportion to the length, as the change does.
        per_curvature = last.change / last.curvature if long and last.curvature else 0.0
        aimed = max(_AIMED_CURVATURE * per_curvature, _balanced(self._noise, per_curvature))
        straight = min(aimed, STRAIGHT / CLEAR * per_curvature, STRAIGHT * self._most)
        return next_length(short, long, max(CLEAR * self._least, straight), power=1)

    def further(self, tried: list[Pair]) -> float | None:
        """An effect that ends long before it has changed the residuals may be the tail of one."""
        longest, faint = max(tried), _FAINT * self._size
        curved = min((each for each in tried if each.second > self.nothing), default=None)
        if curved and max(longest.change, curved.first / curved.curvature) < faint:
            return max(_TAIL * longest.length, curved.length / curved.curvature)
        return super().further(tried)

    def error(self, pair: Pair) -> float:
        """Return the relative error of a pair's slopes."""
        # If the perturbation changed nothing, the curvature may only be that of rounded values.
        if self._noise and pair.curvature < 1 and self._is_straight(pair):
            truncation = (1 + pair.is_one_sided) * pair.curvature**2
            return min(pair.curvature, truncation + self._noise / pair.change)
        return pair.curvature


class RoughRule(ResidualRule):
    """Noisy, rounded or jagged residuals get the length at which their slopes err least."""

    @property
    def precise(self) -> float:
        """The error e that will do. It can hide a gain of e²·|r|², which is not to exceed noise."""
        if not self._size:
            return _PRECISE
        return min(_PRECISE, _PRECISE_BESIDE_NOISE * math.sqrt(self._noise / self._size))

    def _curvature(self, pair: Pair) -> float:
        """Return that which the noise does not explain."""
        most = _LUCK * self._noise
        return math.sqrt(max(pair.second - most, 0) * (pair.second + most)) / pair.first

    def error(self, pair: Pair) -> float:
        if not 0 < pair.first < math.inf:
            return math.inf
        of_noise, truncation = (_ONE_SIDED / 2, 2) if pair.is_one_sided else (1 / 2, 1)
        curvature = self._curvature(pair)
        return of_noise * self._noise / pair.first + truncation * curvature * curvature

    def fitted(self, length: float, room: tuple[float, float]) -> float:
        length = super().fitted(length, room)
        return min(length, *room) if _ONE_SIDED * min(room) > length else length

    def is_right(self, pair: Pair) -> bool:
        return self.error(pair) <= self.precise

    def prefers(self, new: Pair, old: Pair) -> bool:
        return self.error(new) < self.error(old)

    def may_grow(self, last: Pair) -> bool:
        return last.first > CLEAR * self._noise and self._curvature(last) < 1

    def next_length(self, tried: list[Pair]) -> float | None:
        best, noise = min(tried, key=self.error), self._noise
        if self.is_right(best):
            return None
        # Roughness comes in spikes, which look like curvature until a longer pair is straighter.
        longest = max(tried)
        if self.error(best) > _POOR and CLEAR * noise < longest.change < self._size:
            return longest.length * min(_BOLDEST, 2 * self._size / longest.change)
        if not (best.first > CLEAR * noise and self.error(best) < 1):
            return next_length(*_split(tried, CLEAR * noise), 5 * CLEAR * noise, power=1)
        wanted = min(2 * noise / self.precise, _BOLDEST * best.first)
        if curvature := self._curvature(best):
            wanted = min(wanted, _balanced(noise / 4, best.first / curvature))
        length = best.length * wanted / best.first
        if worse := [each.length for each in tried if best.length < each.length < length]:
            length = math.sqrt(best.length * min(worse))
        return None if 0.5 < length / best.length < 2 else length


def _balanced(noise: float, per_curvature: float) -> float:
    """Return the change at which noise and curvature make a slope err alike."""
    return float(noise ** (1 / 3) * per_curvature ** (2 / 3))
