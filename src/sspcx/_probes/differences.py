"""Central differences along the axes of a point, each with a step that suits the function.

A perturbation at the resolution of the point first shows the noise. Then each axis is tried with
pairs of moves, longer or shorter, until one is right by the rules of `pairs.py`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from sspcx._domain.types import Array, Fixed, Flags
from sspcx._numerics.condensing import are_bulky, condensed
from sspcx._probes.driver import Measurement, Probe, Reading
from sspcx._probes.pairs import Pair, ResidualRule, RoughRule, ValueRule, parts_of, size_of

_FIRST, _FIRST_FOR_RESIDUALS = 1e-5, 1e-4  # of the scale
_MOST_PAIRS, _FASTEST_GROWTH = 9, 30  # the latter from pair to pair, beyond the scale
_FAR = (1e3, 1e6, 1e12, 1e24)  # scales: where an axis with no effect may be in tiny units
_SIGNED, _TO_ZERO = 1e-3, 0.8  # of the scale, a size that has a sign; and of the way to 0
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


def is_new(length: float, tried: list[Pair]) -> bool:
    return length > 0 and not any(0.7 * length < each.length < 1.4 * length for each in tried)


@dataclass
class Axis:
    tried: list[Pair] = field(default_factory=list)
    chosen: Pair | None = None  # the one that the slopes are from
    slopes: Fixed | None = None


@dataclass(eq=False)
class Differences:
    """The measurements fill in the fields from `perturbations` on, which are of use at any time."""

    x: Array
    at_x: Array  # the residuals, or the one value
    has_residuals: bool
    box: Array  # the lower and upper bounds; equal for a coordinate that is not to move
    scale: Array
    finest: Array  # the length of a perturbation
    negligible: float = 0.0  # a change of the one value
    stretch: float = 1.0  # a factor on the length of the first pairs
    perturbations: list[float] = field(default_factory=list)  # their changes
    roughness: float = 0.0  # noise that only shows further off, as that of rounding does
    axes: dict[int, Axis] = field(default_factory=dict)
    # Once slopes have been measured across the axes: independent errors of the Jacobian, one a row.
    joint_errors: Array | None = None
    is_done: bool = False

    def begin(self) -> Measurement[None]:
        """Find the noise, and give each axis its first pair."""
        moved = np.flatnonzero(self.box[1] > self.box[0]).tolist()
        self.perturbations, self.roughness, self.axes = [], 0.0, {i: Axis() for i in moved}
        self.joint_errors, self.is_done = None, False
        residuals = self.at_x if self.has_residuals else None
        # The best of the centre and the probes.
        self.lowest = Probe(self.x), Reading(self.value, 0, residuals)
        self.has_failed = self.was_infeasible = False  # any probe
        lengths, factors = self._first_lengths(), _PERTURBATIONS[: 2 - self.has_residuals]
        perturbations = [*map(self._perturb, factors if moved else ())]
        yield perturbations + [self.try_length(i, lengths[i]) for i in moved]

    def refine(self) -> Measurement[None]:
        """Give each axis further pairs, until one is right."""
        yield [*map(self._refine, self.axes)]

    def read(self, probe: Probe) -> Measurement[Reading]:
        reading: Reading = yield probe
        self.has_failed |= reading.value == math.inf
        self.was_infeasible |= 0 < reading.violation < math.inf
        if reading.is_valid and reading.value < self.lowest[1].value:
            self.lowest = probe, reading
        return reading

    def change_at(self, probe: Probe) -> Measurement[Array]:
        reading = yield from self.read(probe)
        if not reading.value < math.inf:
            return np.full(1, np.inf)
        return (reading.outputs if self.has_residuals else reading.value) - self.at_x

    def pair_along(
        self, probe: Callable[[float], Probe], room: tuple[float, float], length: float
    ) -> Measurement[tuple[list[Probe], list[Array]]]:
        """Go both ways along a line, or if a bound or a failure is near, twice the other way."""
        down, up = room
        length = min(length, max(down, up) / 2)
        ways = [1, -1] if length <= min(down, up) else [1, 2] if up > down else [-1, -2]
        probes = [probe(way * length) for way in ways]
        changes = yield [*map(self.change_at, probes)]
        sizes = [*map(size_of, changes)]
        if ways[1] == -ways[0] and min(sizes) < max(sizes) == math.inf:
            failed = sizes.index(math.inf)
            probes[failed] = probe(-2 * ways[failed] * length)
            changes[failed] = yield from self.change_at(probes[failed])
        return probes, changes

    def along(self, i: int, move: float) -> Probe:
        """Return the probe, with the move that is left after the bounds and rounding."""
        return Probe(self.x, i, float(np.clip(self.x[i] + move, *self.box[:, i]) - self.x[i]))

    def room(self, i: int) -> tuple[float, float]:
        """Return how far probes may go down and up.

        Those of a fit keep a parameter's sign, as a model with a negative rate may hang or raise.
        """
        x = float(self.x[i])
        down, up = x - float(self.box[0, i]), float(self.box[1, i]) - x
        if self.has_residuals and abs(x) > _SIGNED * self.scale[i]:
            return (min(down, _TO_ZERO * x), up) if x > 0 else (down, min(up, -_TO_ZERO * x))
        return down, up

    def try_length(self, i: int, length: float) -> Measurement[None]:
        axis = self.axes[i]
        probes, changes = yield from self.pair_along(
            lambda move: self.along(i, move), self.room(i), length
        )
        pair = Pair.of(moves := [each.move for each in probes], changes)
        axis.tried.append(pair)
        if pair.change < math.inf and (not axis.chosen or self.rule().prefers(pair, axis.chosen)):
            axis.chosen, axis.slopes = pair, np.nan_to_num(parts_of(moves, changes)[0] / moves[0])

    def _first_lengths(self) -> Array:
        share = self.stretch * (_FIRST_FOR_RESIDUALS if self.has_residuals else _FIRST)
        lengths: Array = np.maximum(share * self.scale, 10 * self.finest)
        return lengths

    def _perturb(self, factor: float) -> Measurement[None]:
        move = factor * self.finest
        is_inside = (self.x + move).clip(*self.box) == self.x + move
        probe = Probe((self.x + np.where(is_inside, move, -move)).clip(*self.box))
        change = yield from self.change_at(probe)
        self.perturbations.append(size_of(change))

    def _refine(self, i: int) -> Measurement[None]:
        yield from self._go_on(i, self.scale[i])
        is_idle = max(each.change for each in self.axes[i].tried) <= self.rule().nothing
        if is_idle and (far := (yield from self._first_effect(i))):
            self.axes[i] = Axis()
            yield from self.try_length(i, far)
            yield from self._go_on(i, far)
        while not is_idle and (wanted := self.rule().further(tried := self.axes[i].tried)):
            length = min(wanted, self.scale[i], max(self.room(i)) / 2)
            if not length > 2 * max(tried).length:
                break
            yield from self.try_length(i, length)

    def _go_on(self, i: int, reach: float) -> Measurement[None]:
        tried = self.axes[i].tried
        while len(tried) < _MOST_PAIRS and (wanted := (rule := self.rule()).next_length(tried)):
            longest = max(reach, _FASTEST_GROWTH * tried[-1].length * rule.may_grow(tried[-1]))
            length = rule.fitted(float(min(max(wanted, self.finest[i]), longest)), self.room(i))
            if not is_new(length, tried):
                return
            yield from self.try_length(i, length)

    def _first_effect(self, i: int) -> Measurement[float | None]:
        """Return a length far beyond the scale at which an idle axis matters, if there is one.

        It only goes away from 0, as a rate or a width is safer there. And a factor that is held at
        0 explains why an axis is idle, whose term might overflow so far out.
        """
        is_held_at_0 = (self.x == 0) & (self.box == 0).any(axis=0) & (self.box[0] < self.box[1])
        for factor in () if is_held_at_0.any() else _FAR:
            probe = self.along(i, math.copysign(factor * self.scale[i], self.x[i]))
            if abs(probe.move) <= max(self.axes[i].tried).length * _FASTEST_GROWTH:
                break
            if (change := size_of((yield from self.change_at(probe)))) > self.rule().nothing:
                return abs(probe.move) if change < math.inf else None
            if abs(probe.move) < factor * self.scale[i] / 2:  # it has reached the bound
                break
        return None

    @property
    def has_met_a_wall(self) -> bool:
        return self.has_failed or self.was_infeasible

    @property
    def value(self) -> float:
        return float(self.at_x.dot(self.at_x) if self.has_residuals else self.at_x[0])

    @property
    def noise(self) -> float:
        """How much the function differs between two points, beyond what is smooth."""
        sizes = [each for each in self.perturbations if each < math.inf] or [0.0]
        return max(min(max(sizes), _CLIFF * min(sizes)), self.roughness)

    @property
    def knows_the_noise(self) -> bool:
        return len(self.perturbations) == 2 - self.has_residuals

    @property
    def noise_of_the_value(self) -> float:
        if not self.has_residuals:
            return self.noise
        return self.noise * (self.noise + 2 * size_of(self.at_x) / math.sqrt(len(self.at_x)))

    @property
    def is_noisy(self) -> bool:
        """Whether the noise is far more than what the slopes make of a perturbation."""
        explained = 0.0
        for i, pair, _ in self.chosen():
            slopes = (each.change / each.length for each in (pair, self.axes[i].tried[0]))
            explained += self.finest[i] * max((s for s in slopes if s < math.inf), default=math.inf)
        return bool(self.noise > _CLIFF * explained)

    def rule(self) -> ValueRule:
        if self.has_residuals:
            return self.residual_rule()
        return ValueRule(size_of(self.at_x), self.noise, self.negligible)

    def residual_rule(self) -> ResidualRule:
        kind = RoughRule if self.is_noisy else ResidualRule
        return kind(size_of(self.at_x), self.noise, len(self.at_x))

    def chosen(self) -> Iterator[tuple[int, Pair, Array]]:
        for i, axis in self.axes.items():
            if axis.chosen and axis.slopes is not None:
                yield i, axis.chosen, axis.slopes

    @property
    def is_usable(self) -> bool:
        """Whether each axis has had a pair, though some may want another."""
        return len(self.at_x) > 0 and all(axis.tried for axis in self.axes.values())

    def jacobian(self) -> Array:
        """Return the slopes (m, D). A column that is not known is 0."""
        jacobian = np.zeros((len(self.at_x), len(self.x)))
        for i, _, slopes in self.chosen():
            jacobian[:, i] = slopes
        return jacobian

    def linearised(self, residuals: Array) -> tuple[Array, Array]:
        """Return some residuals and the Jacobian, condensed if they are bulky."""
        known, unknown = {i: slopes for i, _, slopes in self.chosen()}, np.zeros(len(residuals))
        vectors = [*(known.get(i, unknown) for i in range(len(self.x))), residuals]
        if not are_bulky(vectors):
            return residuals, self.jacobian()
        rows = condensed(vectors)
        return rows[-1], rows[:-1].T

    def errors(self) -> Array:
        """Return the Jacobian's independent errors, one a row, as shares of its columns' sizes.

        The error along a direction v of the normalised columns is |errors·v|.
        """
        if self.joint_errors is not None:
            return self.joint_errors
        errors, rule = np.full(len(self.x), np.inf), self.residual_rule()
        for i, pair, _ in self.chosen():
            errors[i] = rule.error(pair)
        return np.diag(errors)

    def straight_lengths(self) -> Array:
        """Return how far along each axis the second-order change stays below the first."""
        lengths = np.zeros(len(self.x))
        for i, pair, _ in self.chosen():
            lengths[i] = pair.length / min(max(pair.curvature, 1e-100), 1)
        return lengths

    def surrounds(self, x: Array) -> bool:
        """Say whether a point lies among the probes."""
        lengths = self.finest.copy()
        for i, axis in self.axes.items():
            lengths[i] = max(axis.tried).length if axis.tried else self._first_lengths()[i]
        return bool((np.abs(x - self.x) <= 2.5 * lengths).all())

    def holds_at(self, x: Array) -> bool:
        """Say whether the slopes are those at a point too, as far as they are known."""
        nearest = np.maximum(_SAME_SLOPES * self.straight_lengths(), 2 * self.finest)
        return self.surrounds(x) and bool((np.abs(x - self.x) <= nearest).all())

    def plateaus(self) -> Flags:
        flags, rule = np.zeros(len(self.x), dtype=bool), self.rule()
        for i, axis in self.axes.items():
            flags[i] = bool(axis.tried) and rule.is_plateau(axis.tried)
        return flags

    def are_held(self) -> Flags:
        """Return which coordinates lie on a bound."""
        flags: Flags = np.abs(self.box - self.x).min(axis=0) <= 2 * self.finest
        return flags
