"""Central differences around a point, each with a step that suits the function.

No step is right for every function: a long one sees curvature, and a short one noise or rounding.
So a nudge at the resolution of the point first shows the noise. Then each axis is tried with pairs
of moves, longer or shorter, until one is right:

    residuals   their change stands clear of the noise, and is straight. If they may be
                rippled or rounded, a long pair looks for a trend, which then counts instead
    one value   its change is just clear of the noise, and of what is negligible. If neither side is
                lower, a function that is convex along the axis has no more than that to gain
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array, Flags
from sspcx._surrogates.step_length import Trial, next_length

_FIRST, _FIRST_FOR_RESIDUALS = 1e-5, 1e-4  # of the scale
_MOST_PAIRS, _FASTEST_GROWTH = 9, 30  # the latter beyond the scale, where a function may overflow
_CLEAR, _CLEAR_FOR_RESIDUALS = 3, 30  # times the noise
_SMALL, _SMALL_SHARE = 30, 1e-9  # a change of one value: times the least that is clear, and of it
_STRAIGHT = 0.01  # a bend, which leaves about its square as the error of the slope
_LEAST_SHARE = 0.01  # of a typical residual: their own rounding is not known, and may be near it
# In sizes of the residuals: the largest ripple, as change ÷ bend; and a change that outgrows it.
_RIPPLES, _TREND = 3, 6
_FAIRLY_STRAIGHT = 0.3
_SAME_SLOPES = 1e-5  # of the length over which they stay straight
_NUDGES = (1.0, -1.7)  # one value's noise may be small by chance, so it gets both
_CLIFF = 1e3  # if one nudge shows this much more than the other, it is no noise


def resolution(x: Array, scale: Array) -> Array:
    """Return the moves below which a point is the same but for rounding.

    A coordinate far smaller than its scale may have a scale of its own, or be on its way to 0.
    """
    size = np.clip(np.abs(x), 1e-6 * scale, scale)
    finest: Array = np.maximum(1e-13 * size, 8 * np.spacing(np.abs(x)))
    return finest


def size_of(change: Array) -> float:
    with np.errstate(all="ignore"):
        size = float(np.linalg.norm(change)) if len(change) > 1 else abs(float(change[0]))
    return size if size < math.inf else math.inf


class Pair(NamedTuple):
    length: float
    change: float  # the larger of the two; inf if they have failed
    bend: float  # the second-order part of the change ÷ the first-order part


@dataclass
class Axis:
    tried: list[Pair] = field(default_factory=list)
    moves: list[float] = field(default_factory=list)  # of the pair that is out
    changes: list[Array | None] = field(default_factory=list)
    chosen: Pair | None = None  # the one that the slopes are from
    slopes: Array | None = None


@dataclass(eq=False)
class Differences:
    """A probe's number is that of its nudge, or else 2·(1 + axis) + its place in the pair."""

    x: Array
    at_x: Array  # the residuals, or the one value
    has_residuals: bool
    box: Array  # the lower and upper bounds; equal for a coordinate that is not to move
    scale: Array
    finest: Array  # the length of a nudge
    negligible: float = 0.0  # a change of the one value
    nudges: dict[int, float] = field(default_factory=dict)
    open: dict[int, Axis] = field(default_factory=dict)
    done: dict[int, Axis] = field(default_factory=dict)

    def begin(self, stretch: float = 1) -> None:
        first = stretch * (_FIRST_FOR_RESIDUALS if self.has_residuals else _FIRST)
        lengths = np.maximum(first * self.scale, 10 * self.finest)
        for i in np.flatnonzero(self.box[1] > self.box[0]).tolist():
            self.open[i] = Axis()
            self._send(i, lengths[i])

    @property
    def _missing_nudges(self) -> list[int]:
        return [i for i in range(2 - self.has_residuals) if i not in self.nudges]

    @property
    def noise(self) -> float:
        """How much the function changes between points that are all but the same."""
        sizes = [each for each in self.nudges.values() if each < math.inf] or [0.0]
        return min(max(sizes), _CLIFF * min(sizes))

    @property
    def knows_the_noise(self) -> bool:
        return not self._missing_nudges

    @property
    def noise_of_the_value(self) -> float:
        if not self.has_residuals:
            return self.noise
        return self.noise * (self.noise + 2 * self._typical_residual)

    @property
    def _typical_residual(self) -> float:
        return size_of(self.at_x) / math.sqrt(len(self.at_x))

    @property
    def is_noisy(self) -> bool:
        """Whether the nudge has changed far more than the slopes explain."""
        explained = sum(size_of(slopes) * self.finest[i] for i, _, slopes in self._chosen())
        return bool(self.noise > _CLIFF * explained)

    def wanted(self) -> Iterator[tuple[int, Array]]:
        """Yield the probes that can be evaluated now, with their numbers."""
        for number in self._missing_nudges if self.open else ():
            nudge = _NUDGES[number] * self.finest
            is_inside = (self.x + nudge).clip(*self.box) == self.x + nudge
            yield number, (self.x + np.where(is_inside, nudge, -nudge)).clip(*self.box)
        for i, axis in self.open.items():
            for side in (side for side, change in enumerate(axis.changes) if change is None):
                x = self.x.copy()
                x[i] += axis.moves[side]
                yield 2 * (1 + i) + side, x

    def take(self, number: int, columns: Array | None) -> None:
        """Take the result of a probe, or None if it failed."""
        with np.errstate(all="ignore"):
            change = np.full(1, np.inf) if columns is None else columns - self.at_x
        i, side = number // 2 - 1, number % 2
        if i < 0:
            self.nudges[side] = size_of(change)
        elif i in self.open and self.open[i].changes:
            self.open[i].changes[side] = change
            self._close_the_pair(i)
        if self.knows_the_noise:
            for each in [*self.open] if i < 0 else self.open.keys() & {i}:
                if not self.open[each].changes:
                    self._go_on(each)

    def _room(self, i: int) -> tuple[float, float]:
        return float(self.x[i] - self.box[0, i]), float(self.box[1, i] - self.x[i])

    def _send(self, i: int, length: float) -> None:
        """Go both ways, or if a bound is near, once and twice the other way."""
        down, up = self._room(i)
        length = min(length, max(down, up) / 2)
        moves = [1, -1] if length <= min(down, up) else [1, 2] if up > down else [-1, -2]
        self.open[i].moves = [self._exact(i, each * length) for each in moves]
        self.open[i].changes = [None, None]

    def _exact(self, i: int, move: float) -> float:
        return float(np.clip(self.x[i] + move, *self.box[:, i]) - self.x[i])

    def _close_the_pair(self, i: int) -> None:
        axis = self.open[i]
        (near, far), changes = axis.moves, [each for each in axis.changes if each is not None]
        if len(changes) < 2:
            return
        sizes = [*map(size_of, changes)]
        if near * far < 0 and min(sizes) < max(sizes) == math.inf:  # a failure is like a bound
            failed = sizes.index(math.inf)
            axis.moves[failed] = self._exact(i, 2 * axis.moves[1 - failed])
            axis.changes[failed] = None
            return
        with np.errstate(all="ignore"):
            ratio = np.float64(far) / near
            second = (changes[1] / ratio - changes[0]) / (ratio - 1)
            first = changes[0] - second
            bend = size_of(second) / size_of(first) if size_of(first) else math.inf
            pair = Pair(min(abs(near), abs(far)), max(sizes), bend if bend >= 0 else math.inf)
            if max(sizes) < math.inf and self._is_better(pair, axis):
                axis.chosen, axis.slopes = pair, np.nan_to_num(first / near)
        axis.tried.append(pair)
        axis.moves, axis.changes = [], []

    def _is_better(self, new: Pair, axis: Axis) -> bool:
        old = axis.chosen
        if old is None or self._shows_a_trend(new, axis.tried):
            return True
        return self._is_right(new) or (new.bend < old.bend and not self._is_right(old))

    def _shows_a_trend(self, pair: Pair, tried: list[Pair]) -> bool:
        """Say whether it is fairly straight where shorter pairs have met ripples or rounding."""
        is_long = self.has_residuals and pair.change > max(size_of(self.at_x), self._least)
        slope = pair.change / pair.length if pair.length else 0.0
        return (
            is_long
            and pair.bend < _FAIRLY_STRAIGHT
            and any(
                each.change > 0
                and (each.bend > 2 * pair.bend or each.change > 2 * slope * each.length)
                for each in tried
                if each.length < pair.length
            )
        )

    def _towards_a_trend(self, tried: list[Pair]) -> float | None:
        """Residuals that bend before they have changed by their size may do so by a ripple."""
        size = size_of(self.at_x)
        short = [each for each in tried if each.change <= size]
        long = [Trial(*each[:2]) for each in tried if each.change > _TREND**2 * size]
        is_bent = any(self.noise < each.change < _RIPPLES * size * each.bend for each in short)
        if not (self.has_residuals and is_bent) or len(short) + len(long) < len(tried):
            return None
        return next_length([Trial(*each[:2]) for each in short], long, _TREND * size, power=1)

    @property
    def _least(self) -> float:
        """The change that a pair has to exceed."""
        if not self.has_residuals:
            return _CLEAR * max(self.noise, self.negligible)
        return max(_CLEAR_FOR_RESIDUALS * self.noise, _LEAST_SHARE * self._typical_residual)

    @property
    def _most(self) -> float:
        """The change of one value that a pair may have."""
        return max(_SMALL * self._least, _SMALL_SHARE * size_of(self.at_x))

    def _is_right(self, pair: Pair) -> bool:
        if pair.change <= self._least:
            return False
        if self.has_residuals:
            return pair.bend <= max(_STRAIGHT, _CLEAR * self.noise / pair.change)
        return pair.change <= self._most

    def _go_on(self, i: int) -> None:
        tried = self.open[i].tried
        if len(tried) < _MOST_PAIRS and not self._shows_a_trend(tried[-1], tried):
            right = None if any(map(self._is_right, tried)) else self._next_length(tried)
            for wanted in filter(None, (self._towards_a_trend(tried), right)):
                length = self._within_reach(i, wanted, tried[-1])
                if not any(0.7 < each.length / length < 1.4 for each in tried):
                    self._send(i, length)
                    return
        self.done[i] = self.open.pop(i)

    def _within_reach(self, i: int, length: float, last: Pair) -> float:
        has_effect = self.noise < last.change and (last.bend < 1 or not self.has_residuals)
        longest = max(self.scale[i], _FASTEST_GROWTH * last.length * has_effect)
        return float(min(max(length, self.finest[i]), longest, max(self._room(i)) / 2))

    def _next_length(self, tried: list[Pair]) -> float | None:
        last, least = tried[-1], self._least
        short = [Trial(*each[:2]) for each in tried if each.change <= least]
        long = [Trial(*each[:2]) for each in tried if each.change > least]
        if not self.has_residuals:
            return next_length(short, long, math.sqrt(least * self._most), 1 + (last.bend > 1))
        # A bend falls in proportion to the length, as the change does.
        straight = last.change * _STRAIGHT / _CLEAR / last.bend if long and last.bend else 0.0
        return next_length(short, long, max(_CLEAR * least, straight), power=1)

    def _chosen(self) -> Iterator[tuple[int, Pair, Array]]:
        for i, axis in (self.done | self.open).items():
            if axis.chosen and axis.slopes is not None:
                yield i, axis.chosen, axis.slopes

    @property
    def is_usable(self) -> bool:
        """Whether each axis has had a pair, though some may want another."""
        return all(axis.tried for axis in self.open.values())

    def jacobian(self) -> Array:
        """Return the slopes (m, D). A column that is not known is 0."""
        jacobian = np.zeros((len(self.at_x), len(self.x)))
        for i, _, slopes in self._chosen():
            jacobian[:, i] = slopes
        return jacobian

    def errors(self) -> Array:
        """Return the relative error of each column."""
        errors, noise = np.full(len(self.x), np.inf), self.noise
        for i, (_, change, bend), _ in self._chosen():
            # If the nudge changed nothing, the values are rounded, and the bend may be that.
            is_smooth = noise and change and bend <= max(_STRAIGHT, _CLEAR * noise / change) < 1
            errors[i] = min(bend, bend**2 + noise / change) if is_smooth else bend
        return errors

    def straight_lengths(self) -> Array:
        """Return how far along each axis the second-order change stays below the first."""
        lengths = np.zeros(len(self.x))
        for i, pair, _ in self._chosen():
            lengths[i] = pair.length / min(max(pair.bend, 1e-100), 1)
        return lengths

    def surrounds(self, x: Array) -> bool:
        """Say whether a point lies among the probes."""
        lengths = self.finest.copy()
        for i, axis in (self.done | self.open).items():
            lengths[i] = max([*map(abs, axis.moves), *(each.length for each in axis.tried)])
        return bool((np.abs(x - self.x) <= 2.5 * lengths).all())

    def holds_at(self, x: Array) -> bool:
        """Say whether the slopes are those at a point too, as far as they are known."""
        nearest = np.maximum(_SAME_SLOPES * self.straight_lengths(), 2 * self.finest)
        return self.surrounds(x) and bool((np.abs(x - self.x) <= nearest).all())

    def plateaus(self) -> Flags:
        """Say which axes have no effect near the point, and further off on one side at most."""
        flags, nothing = np.zeros(len(self.x), dtype=bool), 1e-13 * size_of(self.at_x)
        for i, axis in self.done.items():
            first, longest = axis.tried[0], max(axis.tried)
            is_measured = any(map(self._is_right, axis.tried)) or self._shows_a_trend(
                longest, axis.tried
            )
            if first.change <= nothing and not is_measured:
                flags[i] = longest.change <= nothing or longest.bend < 2
        return flags
