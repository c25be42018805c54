"""Is there a way down between the axes? This is for one value that is kinked, rough or stiff.

Such a function can rise along every axis and still fall along a narrow ridge. So, as in Burke,
Lewis and Overton's gradient sampling, gradients are measured around the point. If no direction
falls on all of them, it is a minimum. Their errors would hide a gentle slope between steep walls,
so they are measured in a basis in which the surroundings look round. A round has these steps:

1. Size each direction of the basis, so that the value rises by the *level* at its ends.
2. Walk along the direction that falls on all gradients so far, and measure one more at its end.
   Do so until there is no such direction.
3. Try the lowest points of two models: the parabolas along the basis, and the gradients' planes.
4. Turn the basis to the gradients' principal axes, which sets the gentle directions apart.

It passes after a round that has gained nothing, at a level just clear of the noise, if the new
basis needs no longer directions than the old. Until then it moves to any better point, and the
level follows the gains. Under noise the bend of a valley can hide its slope too, so at the end its
floor is followed both ways, until that rises.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sspcx._domain.least_distance import least_distance
from sspcx._domain.types import Array
from sspcx._probes.differences import Differences
from sspcx._probes.driver import Measurement, Probe
from sspcx._probes.step_length import Trial, next_length

_LEVEL, _LEAST_LEVEL = 60, 1e-10  # the last: times the noise, and of the value
_FIRST_LEVEL = 1e5  # times the noise, so that the first gradients are precise
_LOWER = 41  # from level to level
_GAIN = 0.05  # of the last level: less does not count
_STEP, _FINEST_STEP = 2, 1e-4  # of a difference: times the root of noise ÷ level, and at least
_LONGER = 3  # times the basis: a direction that needs more shows that it was not round
_STILL = 2  # the same: with less, one round is enough to show that it was
_FARTHEST = 5  # scales, which suit the walls, and may be short for a floor
_FAR = 100  # the same: no gradient is measured further off
# Of the basis: the least and most that a gradient is measured off a walk, which may be on a kink.
_JITTERS = 0.1, 0.3
_MOST_ROUNDS, _MOST_IN_VAIN, _MOST_TRIALS = 60, 7, 24
_ABRUPT = 0.8  # the share of a rise that is left after three bisections, if it is a jump
_SECTIONS = 6  # of a line search
_PENALTY, _MOST_RAISES = 10, 3  # times what a violation seems to gain; and of that, if it was more
_FLAGS = 5  # distinct violations: with no more, the constraints only pass or fail
_RAY = np.array([1, 1.13, 1.31, 1.45, 1.67, 1.81, 2])  # uneven, or it might meet a period
_LONGEST_RAY, _SHORTER_RAY = 1e-3, 20  # of the scale; and from ray to ray
_FINER_RAYS = 2  # that are shorter than the pairs, as those may have passed many steps of rounding
_RIPPLES = 0.02  # of a ray's range: a bulge that is smaller holds no search up
_CLOSED = 0.2  # of the level: a floor that has risen so much leads nowhere
_LATE = 0.18  # of the level, at half a length: a parabola has 0.25, and a bend 0.06
_MOST_STRIDES, _MOST_SWEEPS = 14, 6


class Spot(NamedTuple):
    value: float
    x: Array


class Valleys:
    has_met_a_wall = False
    _penalty = 0.0  # the weight of a violation, which the first one sets
    margin: float  # a gain that does not count

    def __init__(self, differences: Differences) -> None:
        """Go on from the pairs along the axes."""
        self._differences, self._violations = differences, set[float]()
        self._rng = np.random.Generator(np.random.PCG64(0))  # a replay needs the same probes
        self._lengths, self._slopes = np.zeros((2, len(differences.x)))
        for i, pair, _ in differences.chosen():
            self._lengths[i], self._slopes[i] = pair.length, pair.change / pair.length
        if differences.was_infeasible:  # an axis that leaves the value alone may lead round a bend
            self._lengths = np.minimum(self._lengths, _LONGEST_RAY * differences.scale)
        self._go_to_the_lowest()

    def _go_to_the_lowest(self) -> None:
        probe, reading = self._differences.lowest
        self._best = Spot(reading.value, probe.x)

    def measure(self) -> Measurement[bool]:
        """Return whether the best point that it has found is a minimum."""
        noise, raises = (yield from self._noise()), _MOST_RAISES
        self._go_to_the_lowest()
        while True:
            self._jump = 0.0
            is_a_minimum = yield from self._descend(noise)
            lowest = self._differences.lowest[1]
            if lowest.value - self._best.value > self.margin / _GAIN:  # it has left the constraints
                if not raises:
                    return False
                self._penalty, raises = self._penalty * _PENALTY**2, raises - 1
                self._go_to_the_lowest()
                continue
            if not self._jump:
                return is_a_minimum
            if len(self._violations) > _FLAGS:  # it is the penalty's, and no noise
                return False
            # Only the search can follow a cliff, or a constraint that just passes or fails.
            if self._violations or self._jump > 2 * abs(self._best.value):
                self.has_met_a_wall = True
                return True
            noise = max(self._jump / 3, 2 * noise)

    def _descend(self, noise: float) -> Measurement[bool]:
        """Make rounds until they have a verdict, or meet a jump that is more than the noise."""
        least = self._least_level(noise)
        self.margin, level, rounds = _GAIN * least, max(least, _FIRST_LEVEL * noise), 0
        if not len(basis := np.diag(self._lengths)[self._lengths > 0]):
            return False
        centre = yield from self._centre()
        basis, _ = yield from self._sized(centre, basis, level)
        for _ in range(_MOST_ROUNDS):
            if self._jump:
                break
            step = max(_STEP * math.sqrt(noise / level), _FINEST_STEP)
            turned, is_round = yield from self._sample(centre, basis, level, step)
            (basis, growth), rounds = (yield from self._sized(centre, turned, level)), rounds + 1
            is_settled = growth < _LONGER and is_round
            # Rough gradients may miss a gain once, and a ridge may widen only slowly.
            is_settled &= rounds > 1 or (step < _JITTERS[0] and growth < _STILL)
            if is_settled and level == least:
                is_settled = yield from self._floors_rise(centre, basis, level)
            before, gain = centre, 0.0
            if self._best.value < centre.value - self.margin:
                centre = yield from self._centre()
                gain = before.value - centre.value
            if gain > max(self.margin, level / _LOWER):
                wanted, rounds = max(gain, level / 2 if growth < _LONGER else level), 0
            elif level > least:
                wanted = level / _LOWER if is_settled or rounds > _MOST_IN_VAIN else level
            elif is_settled or rounds > _MOST_IN_VAIN:
                return bool(is_settled)
            else:
                wanted = least
            if (wanted := wanted if wanted > 2 * least else least) != level:
                level, rounds = wanted, 0
                basis, _ = yield from self._sized(centre, basis, level)
                yield from self._look_for_jumps(centre, basis, noise)
        return False

    def _look_for_jumps(self, centre: Spot, basis: Array, noise: float) -> Measurement[None]:
        """Steep walls hide a solver's jumps from the first rays, but a floor does not."""
        points = centre.x + np.outer(_RAY - 1.5, 2 * basis[_longest(basis)])
        if not self._violations and self._are_inside(points):
            ripples = _ripples(np.array([(yield [*map(self._value, points)])]))
            self._jump = max(self._jump, 2 * ripples if _LONGER * noise < ripples < math.inf else 0)

    def _sized(self, centre: Spot, basis: Array, level: float) -> Measurement[tuple[Array, float]]:
        """Return the basis at a level, and the most that a direction has grown."""
        found = yield [self._size(centre, each, level) for each in basis]
        lengths, vertex = np.reshape(found, (-1, 2)).T
        # Kinks have their lowest point twice as far off as a parabola through the same ends.
        yield [self._value(centre.x + factor * vertex.dot(basis)) for factor in (1, 2)]
        return lengths[:, None] * basis, lengths.max(initial=0)

    def _value(self, x: Array) -> Measurement[float]:
        """Return the value, with an exact penalty beyond the bounds and constraints."""
        inside = x.clip(*self._differences.box)
        reading = yield from self._differences.read(Probe(inside))
        if not reading.value + reading.violation < math.inf:
            return math.inf
        if reading.violation and len(self._violations) <= _FLAGS:
            self._violations.add(reading.violation)
        if reading.violation and not self._penalty:
            lengths = np.nanmax(np.abs(inside - self._best.x) / self._lengths)
            most_gained = float(lengths * self._slopes.dot(self._lengths))
            self._penalty = _PENALTY * (most_gained or 1) / reading.violation
        if (value := reading.value + self._penalty * reading.violation) < self._best.value:
            self._best = Spot(value, inside)
        return float(value + 2 * self._slopes.dot(np.abs(x - inside)))

    def _centre(self) -> Measurement[Spot]:
        """Return the best point. Under noise its value was lucky, so it gets a new one."""
        x = self._best.x
        near = x + np.outer([1, -1, 2], self._last_digits(x))
        median = float(np.median((yield [*map(self._value, near)])))
        if median < self._best.value + self.margin / _GAIN:  # or it is the edge of a cliff
            self._best = Spot(median, x)
        return self._best

    def _last_digits(self, x: Array) -> Array:
        moves: Array = np.maximum(np.spacing(np.abs(x)), 1e-9 * self._lengths) * (self._lengths > 0)
        return moves

    def _noise(self) -> Measurement[float]:
        """Return the deviation of the noise, rounding or ripples, from rays of several lengths.

        What bulges above a chord is noise. What sags below it may be a kink, and does not count.
        """
        differences, (value, x) = self._differences, self._best
        way = self._lengths * self._rng.uniform(0.5, 1, len(x))
        way *= np.where(x - differences.box[0] > differences.box[1] - x, -1, 1)
        top = _LONGEST_RAY / (np.abs(way) / differences.scale).max()
        spans, shortest = [max(top, 1)], _SHORTER_RAY**-_FINER_RAYS
        while spans[-1] > shortest and (spans[-1] * np.abs(way) > self._last_digits(x)).any():
            spans.append(spans[-1] / _SHORTER_RAY)
        points = [x + share * way for share in np.outer(spans, _RAY).ravel()]
        # Two rays have no length to speak of, and show nothing but noise.
        points += [x + k * np.sign(way) * self._last_digits(x) for k in range(1, 2 * len(_RAY) + 1)]
        readings = yield [differences.read(Probe(each.clip(*differences.box))) for each in points]
        rays = np.reshape([each.value for each in readings], (-1, len(_RAY)))
        rays = rays[np.isfinite(rays).all(axis=1)]
        pairs = [each for axis in differences.axes.values() for each in axis.tried]
        changes = [each for pair in pairs for each in (pair.change, pair.lesser)]
        steps = np.append(np.diff(np.unique(np.append(rays, value))), changes)
        steps = steps[(steps > 0) & (steps < math.inf)]
        are_tied = (np.diff(rays) == 0).any() and len(steps)
        rounding = max(steps.min() / math.sqrt(12) if are_tied else 0, np.spacing(abs(value)))
        of_the_point = self._slopes.dot(np.spacing(np.abs(x)))
        return float(max(_ripples(rays), rounding, of_the_point))

    def _least_level(self, noise: float) -> float:
        differences = self._differences
        finest = (self._slopes * differences.finest)[self._slopes > 0].min(initial=math.inf)
        negligible = differences.negligible / _GAIN
        return float(max(_LEVEL * noise, _LEAST_LEVEL * abs(self._best.value), finest, negligible))

    def _are_inside(self, points: Array) -> bool:
        return bool((points.clip(*self._differences.box) == points).all())

    def _farthest(self, direction: Array) -> float:
        """Return the multiple of a direction beyond which it is not to go."""
        scale = np.maximum(self._differences.scale, self._lengths)
        return float(_FARTHEST / (np.abs(direction) / scale).max())

    def _size(
        self, centre: Spot, direction: Array, level: float
    ) -> Measurement[tuple[float, float]]:
        """Return the multiple of a direction at which the mean of both ends rises by the level.

        With it comes that of the parabola's vertex.
        """
        short: list[Trial] = []
        long: list[Trial] = []
        length, farthest = min(1.0, self._farthest(direction)), self._farthest(direction)
        for _ in range(_MOST_TRIALS):
            points = centre.x + np.outer([length, -length], direction)
            ends = yield [*map(self._value, points)]
            # Beside a bound or failures, a ridge can only lead one way.
            ends = ends if max(ends) < math.inf and self._are_inside(points) else [min(ends)] * 2
            rise = max(sum(ends) / 2 - centre.value, 0)
            if level / 2 < rise < 2 * level or (length == farthest and rise < 2 * level):
                vertex = min(max((ends[1] - ends[0]) / 4 / rise, -1), 1) if rise else 0
                factor = (level / rise) ** (2 / 3) if rise > level / 2 else 1
                return factor * length, length * vertex
            (short if rise < level else long).append(Trial(length, rise * (rise > _GAIN * level)))
            wanted = next_length(short, long, level, power=1.5)
            length = min(wanted or math.sqrt(max(short).length * min(long).length), farthest)
            # Beyond a steep kink the rise falls as the bracket closes. Beyond a cliff it stays.
            if len(long) > 3 and long[-1].change > _ABRUPT * long[-4].change:
                self._jump = max(self._jump, 2 * long[-1].change)  # as it is on one side
                break
        return max(short).length if short else 1, 0

    def _sample(
        self, centre: Spot, basis: Array, level: float, step: float
    ) -> Measurement[tuple[Array, bool]]:
        """Measure gradients. Return a new basis, and whether they leave no way down in the old."""
        dim, is_round, longest = len(basis), False, 0.0
        jitter = min(max(_JITTERS[0], 2 * step), _JITTERS[1])
        way, longer = _unit(self._rng.standard_normal(dim)), np.empty((0, dim))
        own: list[Array] = []  # the gradients that no bound's penalty has a part in
        gradients, heights = np.empty((0, dim)), []  # of their planes, at the centre
        for _ in range(5 * dim + 5):
            length = yield from self._walk(centre, way.dot(basis), level)
            if length > max(_LONGER, longest):
                longer, longest = way[None], length
            if self._best.value < centre.value - level or length > _FAR:
                break
            spot = length * way + jitter * _unit(self._rng.standard_normal(dim))
            ends = spot + step * np.vstack([np.zeros(dim), np.diag(np.sign(spot))])
            values = np.array((yield [self._value(centre.x + each.dot(basis)) for each in ends]))
            if not np.isfinite(values).all():
                way = _unit(self._rng.standard_normal(dim))
                continue
            gradient = (values[1:] - values[0]) / (step * np.sign(spot) * level)
            gradients = np.vstack([gradients, gradient])
            if self._are_inside(centre.x + ends.dot(basis)):
                own.append(gradient)
            heights.append((values[0] - centre.value) / level - gradient.dot(spot))
            # The shortest move that falls by 1 on all of them.
            falling = least_distance(-gradients / np.abs(gradients).max(initial=1e-300))
            if is_round := falling is None and len(gradients) > 2 * dim:
                break
            way = _unit(falling) if falling is not None else self._unseen(gradients)
        if len(gradients):
            lowest = _lowest(gradients, heights).dot(basis)
            yield [self._value(centre.x + share * lowest) for share in (1, 0.5, 0.25)]
        axes = np.linalg.svd(np.vstack([own if len(own) >= dim else gradients, np.zeros(dim)]))[2]
        return np.linalg.qr(np.vstack([longer, axes]).T)[0].T.dot(basis), is_round

    def _unseen(self, gradients: Array) -> Array:
        """Return the direction that they say least about, the way in which they rise less."""
        direction: Array = np.linalg.svd(gradients)[2][-1]
        slopes = gradients.dot(direction)
        return direction if slopes.max() < -slopes.min() else -direction

    def _walk(self, centre: Spot, direction: Array, level: float) -> Measurement[float]:
        """Return the multiple of a direction at which the value has clearly risen."""
        length, farthest, lowest = 1.0, self._farthest(direction), Trial(0, centre.value)
        while (value := (yield from self._value(centre.x + length * direction))) < math.inf:
            lowest = min(lowest, Trial(length, value), key=lambda each: each.change)
            if value - lowest.change > _CLOSED * level or length >= farthest:
                break
            length = min(4 * length, farthest)
        if lowest.length and lowest.change < centre.value - level:
            yield from self._line_search(centre.x, direction, lowest, 0, length)
        # A gradient from far up would be of a kink that is not in the way here.
        share = min(level / 2 / (value - lowest.change), 1) if value > lowest.change else 1
        return length * max(share, 1 / 4 if length > 1 else 1 / 2)

    def _line_search(
        self, x: Array, direction: Array, lowest: Trial, low: float, high: float
    ) -> Measurement[None]:
        """Narrow a bracket by golden sections, which need no smoothness."""
        for _ in range(_SECTIONS):
            end = low if lowest.length - low > high - lowest.length else high
            length = lowest.length + 0.382 * (end - lowest.length)
            other = Trial(length, (yield from self._value(x + length * direction)))
            lowest, other = sorted([lowest, other], key=lambda each: each.change)
            low, high = (other.length, high) if other < lowest else (low, other.length)

    def _floors_rise(self, centre: Spot, basis: Array, level: float) -> Measurement[bool]:
        """Say whether the directions are closed, and not only bent."""
        if level <= _LONGER * _LEAST_LEVEL * abs(centre.value) or len(basis) < 2:
            return True  # a straight line is long enough to show any slope that counts
        # A bend shows as a rise that is late, unless the walls are kinks. So the longest goes too.
        ends = yield [self._value(centre.x + way * each) for each in basis for way in (0.5, -0.5)]
        is_late = np.reshape(ends, (-1, 2)).mean(axis=1) < centre.value + _LATE * level
        are_closed = yield [
            self._follow(centre, way * basis[k], np.delete(basis, k, axis=0), level)
            for k in np.union1d([_longest(basis)], np.flatnonzero(is_late))
            for way in (1, -1)
        ]
        return all(are_closed)

    def _follow(
        self, centre: Spot, stride: Array, across: Array, level: float
    ) -> Measurement[bool]:
        """Go along the floor by strides, each of them corrected across. Say if it has risen."""
        x, turn = centre.x, 0 * stride
        for _ in range(_MOST_STRIDES):
            aim = x + stride + turn
            value = yield from self._value(aim)
            if value > centre.value + _LONGER * level:  # too far from the floor to find it again
                stride, turn = stride / 2, turn / 4
                continue
            floor = yield from self._floor(Spot(value, aim), across, centre.value, level)
            if floor.value > centre.value + _CLOSED * level:
                return True
            if self._best.value < centre.value - self.margin:
                return False
            if self._farthest(floor.x - centre.x) < 1:  # it is level all the way
                return True
            growth = 2 if value < centre.value + level / 2 else 1
            miss = floor.x - (x + stride)
            stride = growth * (floor.x - x + (miss if x is centre.x else miss / 2))
            x, turn = floor.x, growth**2 * miss / (1 if x is centre.x else 2)
        return False

    def _floor(self, spot: Spot, across: Array, bottom: float, level: float) -> Measurement[Spot]:
        """Return the lowest point across the valley, by parabolas along one line after another."""
        share = 1.0
        for _ in range(_MOST_SWEEPS):
            before = spot.value
            for direction in share * across:
                ends = spot.x + direction, spot.x - direction
                up, down = yield [*map(self._value, ends)]
                found = [spot, *map(Spot, (up, down), ends)]
                if 0 < (rise := up + down - 2 * spot.value) < math.inf:
                    vertex = spot.x + direction * min(max((down - up) / 2 / rise, -4), 4)
                    found.append(Spot((yield from self._value(vertex)), vertex))
                spot = min(found, key=lambda each: each.value)
            height = spot.value - bottom
            if height < _GAIN * level or before - spot.value < 0.1 * height:
                break
            share = min(share, math.sqrt(height / level))
        return spot


def _ripples(rays: Array) -> float:
    """Return the deviation that the values along some rays show, one ray a row."""
    weights = (_RAY[2:] - _RAY[1:-1]) / (_RAY[2:] - _RAY[:-2])
    bulges = (rays[:, 1:-1] - weights * rays[:, :-2] - (1 - weights) * rays[:, 2:]).max(axis=1)
    return float(bulges[bulges > _RIPPLES * np.ptp(rays, axis=1)].max(initial=0) / 2)


def _longest(basis: Array) -> int:
    """Return the direction that makes up most of the coordinates' extents."""
    extents = np.linalg.norm(basis, axis=0).clip(1e-300)
    return int(np.linalg.norm(basis / extents, axis=1).argmax())


def _unit(vector: Array) -> Array:
    unit: Array = vector / np.linalg.norm(vector)
    return unit


def _lowest(gradients: Array, heights: list[float]) -> Array:
    """Return the point of the unit cube at which the highest of some planes is lowest."""
    from scipy.optimize import linprog

    count, dim = gradients.shape
    rows, box = np.hstack([gradients, -np.ones((count, 1))]), [(-1, 1)] * dim + [(None, None)]
    found = linprog(np.eye(1, dim + 1, dim)[0], rows, -np.array(heights), bounds=box)
    return np.asarray(found.x[:dim]) if found.success else np.zeros(dim)
