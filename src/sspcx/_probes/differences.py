"""Central differences around a point, each with a step that suits the function.

A perturbation at the resolution of the point first shows the noise. Then each axis is tried with
pairs of moves, longer or shorter, until one is right by the rules of `pairs.py`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sspcx._domain.types import Array, Fixed, Flags
from sspcx._numerics.condensing import are_bulky, condensed
from sspcx._probes.pairs import Pair, ResidualRule, ValueRule

_FIRST, _FIRST_FOR_RESIDUALS = 1e-5, 1e-4  # of the scale
_MOST_PAIRS, _FASTEST_GROWTH = 9, 30  # the latter from pair to pair, beyond the scale
_SAME_SLOPES = 1e-5  # of the length over which they stay straight
_PERTURBATIONS = (1.0, -1.7)  # one value's noise may be small by chance, so it gets both
_CLIFF = 1e3  # if one perturbation shows this much more than the other, it is no noise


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


@dataclass
class Axis:
    tried: list[Pair] = field(default_factory=list)
    moves: list[float] = field(default_factory=list)  # of the pair that is out
    changes: list[Fixed | None] = field(default_factory=list)
    chosen: Pair | None = None  # the one that the slopes are from
    slopes: Fixed | None = None


@dataclass(eq=False)
class Differences:
    """A probe's number is its perturbation's, or else 2·(1 + axis) + its index in the pair."""

    x: Array
    at_x: Array  # the residuals, or the one value
    has_residuals: bool
    box: Array  # the lower and upper bounds; equal for a coordinate that is not to move
    scale: Array
    finest: Array  # the length of a perturbation
    negligible: float = 0.0  # a change of the one value
    perturbations: dict[int, float] = field(default_factory=dict)
    open: dict[int, Axis] = field(default_factory=dict)
    done: dict[int, Axis] = field(default_factory=dict)

    def begin(self, stretch: float = 1) -> None:
        first = stretch * (_FIRST_FOR_RESIDUALS if self.has_residuals else _FIRST)
        lengths = np.maximum(first * self.scale, 10 * self.finest)
        for i in np.flatnonzero(self.box[1] > self.box[0]).tolist():
            self.open[i] = Axis()
            self._send(i, lengths[i])

    @property
    def _missing_perturbations(self) -> list[int]:
        return [i for i in range(2 - self.has_residuals) if i not in self.perturbations]

    @property
    def noise(self) -> float:
        """How much the function changes between points that are all but the same."""
        sizes = [each for each in self.perturbations.values() if each < math.inf] or [0.0]
        return min(max(sizes), _CLIFF * min(sizes))

    @property
    def knows_the_noise(self) -> bool:
        return not self._missing_perturbations

    @property
    def noise_of_the_value(self) -> float:
        if not self.has_residuals:
            return self.noise
        return self.noise * (self.noise + 2 * size_of(self.at_x) / math.sqrt(len(self.at_x)))

    @property
    def is_noisy(self) -> bool:
        """Whether the perturbation has changed far more than the slopes explain."""
        explained = sum(size_of(slopes) * self.finest[i] for i, _, slopes in self._chosen())
        return bool(self.noise > _CLIFF * explained)

    def wanted(self) -> Iterator[tuple[int, Array]]:
        """Yield the probes that can be evaluated now, with their numbers."""
        for number in self._missing_perturbations if self.open else ():
            perturbation = _PERTURBATIONS[number] * self.finest
            is_inside = (self.x + perturbation).clip(*self.box) == self.x + perturbation
            yield (
                number,
                (self.x + np.where(is_inside, perturbation, -perturbation)).clip(*self.box),
            )
        for i, axis in self.open.items():
            for side in (side for side, change in enumerate(axis.changes) if change is None):
                x = self.x.copy()
                x[i] += axis.moves[side]
                yield 2 * (1 + i) + side, x

    def take(self, number: int, outputs: Array | None) -> None:
        """Take the result of a probe, or None if it failed."""
        with np.errstate(all="ignore"):
            change = np.full(1, np.inf) if outputs is None else outputs - self.at_x
        i, side = number // 2 - 1, number % 2
        if i < 0:
            self.perturbations[side] = size_of(change)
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
            curvature = size_of(second) / size_of(first) if size_of(first) else math.inf
            pair = Pair(
                min(abs(near), abs(far)), max(sizes), curvature if curvature >= 0 else math.inf
            )
            is_better = not axis.chosen or self._rule().prefers(pair, axis.chosen, axis.tried)
            if is_better and max(sizes) < math.inf:
                axis.chosen, axis.slopes = pair, np.nan_to_num(first / near)
        axis.tried.append(pair)
        axis.moves, axis.changes = [], []

    def _rule(self) -> ValueRule:
        size = size_of(self.at_x)
        if self.has_residuals:
            return ResidualRule(size, self.noise, len(self.at_x))
        return ValueRule(size, self.noise, self.negligible)

    def _go_on(self, i: int) -> None:
        axis, rule = self.open.pop(i), self._rule()
        tried, last = axis.tried, axis.tried[-1]
        longest = max(self.scale[i], _FASTEST_GROWTH * last.length * rule.may_grow(last))
        for wanted in filter(None, rule.lengths(tried) if len(tried) < _MOST_PAIRS else ()):
            length = float(min(max(wanted, self.finest[i]), longest, max(self._room(i)) / 2))
            if not any(0.7 * length < each.length < 1.4 * length for each in tried):
                self.open[i] = axis  # last in line, so that a short budget covers all axes
                self._send(i, length)
                return
        self.done[i] = axis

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

    def linearised(self, residuals: Array) -> tuple[Array, Array]:
        """Return some residuals and the Jacobian, condensed if they are bulky."""
        known, unknown = {i: slopes for i, _, slopes in self._chosen()}, np.zeros(len(residuals))
        vectors = [*(known.get(i, unknown) for i in range(len(self.x))), residuals]
        if not are_bulky(vectors):
            return residuals, self.jacobian()
        rows = condensed(vectors)
        return rows[-1], rows[:-1].T

    def errors(self) -> Array:
        """Return the relative error of each column."""
        errors, axes = np.full(len(self.x), np.inf), self.done | self.open
        rule = ResidualRule(size_of(self.at_x), self.noise, len(self.at_x))
        for i, pair, _ in self._chosen():
            errors[i] = rule.error(pair, axes[i].tried)
        return errors

    def straight_lengths(self) -> Array:
        """Return how far along each axis the second-order change stays below the first."""
        lengths = np.zeros(len(self.x))
        for i, pair, _ in self._chosen():
            lengths[i] = pair.length / min(max(pair.curvature, 1e-100), 1)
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
        flags, rule = np.zeros(len(self.x), dtype=bool), self._rule()
        for i, axis in self.done.items():
            flags[i] = rule.is_plateau(axis.tried)
        return flags
