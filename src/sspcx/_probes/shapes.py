"""Do the axes tell all about one value, once no move along them has gained?

They do where it is smooth and as good as level, or where its kinks and bounds each belong to one
axis. Anywhere else a ridge may lead down between them.
"""

from __future__ import annotations

from enum import Enum, auto
from itertools import product

from sspcx._probes.differences import Differences
from sspcx._probes.driver import Measurement, Probe
from sspcx._probes.pairs import CLEAR, Pair
from sspcx._probes.stationarity import is_stationary

_LONGER = 8  # times a pair's length, to see if it was on a parabola
_PARABOLA = 0.25  # the least share of that parabola's rise
_V = 0.6, 2.5  # the same of a straight line's, at least and at most
_STRAIGHT = 0.3  # the curvature of a slope that ends at a bound
_ADDITIVE = 0.1  # of the smallest change: by how much a joint one may fall short
_LEVEL = 1e-4  # of the value: the most that its slopes may promise over the whole scale
_ROUNDING = 1e-12  # of the value: a host's tolerance that is larger may hide a valley


class Shape(Enum):
    SMOOTH = auto()
    KINKED = auto()  # it rises in proportion to the move, both ways or from a bound
    OTHER = auto()


def axes_are_enough(differences: Differences) -> Measurement[bool]:
    nothing, size = differences.rule().nothing, abs(differences.value)
    pairs = {i: pair for i, pair, _ in differences.chosen() if pair.change > nothing}
    if len(differences.axes if differences.was_infeasible else pairs) < 2:
        return True
    is_zero = size <= sum(each.change for each in pairs.values())
    if differences.is_noisy or (differences.negligible > _ROUNDING * size and not is_zero):
        return False
    shapes = yield [_shape(differences, i, pair) for i, pair in pairs.items()]
    if Shape.OTHER in shapes:
        return False
    kinked = {i: pairs[i] for i, shape in zip(pairs, shapes, strict=True) if shape is Shape.KINKED}
    if differences.has_met_a_wall:
        if not all(each.is_one_sided for each in kinked.values()):
            return False
        # Along failures, only the run's own steps can show the way.
        return differences.has_failed or (yield from is_stationary(differences))
    smooth = pairs.keys() - kinked.keys()
    promised = sum(pairs[i].first / pairs[i].length * differences.scale[i] for i in smooth)
    if promised > _LEVEL * size and len(smooth) > 1 and not is_zero:
        return False
    return len(kinked) < 2 or all((yield _joint_moves(differences, kinked)))


def _shape(differences: Differences, i: int, short: Pair) -> Measurement[Shape]:
    """Tell it from how the second-order part of the change grows with the length."""
    tried, rule = differences.axes[i].tried, differences.rule()
    if min(tried).change <= rule.nothing and not rule.is_right(short):  # a stair, as of rounding
        return Shape.OTHER
    if short.is_one_sided and short.curvature < _STRAIGHT:
        return Shape.KINKED
    if short.second <= differences.negligible:  # it is straight, up to a constraint
        return Shape.SMOOTH
    longer = [each for each in tried if each.length > CLEAR * short.length]
    grown = [(each.length / short.length, each.second / short.second) for each in longer]
    if not grown:
        probe = differences.along(i, short.way * _LONGER * short.length)
        (change,), ratio = (yield from differences.change_at(probe)), abs(probe.move) / short.length
        grown = [(ratio, (change - ratio * (short.change - short.second)) / short.second)]
    if all(rise >= _PARABOLA * ratio * ratio for ratio, rise in grown):
        return Shape.SMOOTH
    is_a_v = all(_V[0] * ratio < rise < _V[1] * ratio for ratio, rise in grown)
    rises = short.lesser > max(differences.negligible, differences.noise)
    return Shape.KINKED if is_a_v and rises else Shape.OTHER


def _joint_moves(differences: Differences, pairs: dict[int, Pair]) -> list[Measurement[bool]]:
    """Return tests of whether moves along all these axes at once cost as much as each does alone.

    On a ridge they cost less. The signs follow the bits of the axes' numbers, so that any two axes
    go the same way in one test, and opposite ways in another.
    """
    least = min(each.lesser for each in pairs.values())
    both_ways = [i for i, each in pairs.items() if not each.is_one_sided]

    def adds_up(turned: frozenset[int]) -> Measurement[bool]:
        x, expected = differences.x.copy(), 0.0
        for i, pair in pairs.items():
            x[i] += pair.way * pair.length * (-1 if i in turned else 1)
            expected += pair.lesser if i in turned or pair.is_one_sided else pair.change
        change = yield from differences.change_at(Probe(x.clip(*differences.box)))
        return bool(change[0] > expected - _ADDITIVE * least)

    patterns = (
        frozenset(i for k, i in enumerate(both_ways) if k >> bit & 1 == side)
        for bit, side in product(range(len(both_ways).bit_length() + 1), (0, 1))
    )
    return [*map(adds_up, dict.fromkeys(patterns))]
