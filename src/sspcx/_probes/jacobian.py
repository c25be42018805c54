"""The Jacobian of residuals at a point, as precisely as they allow.

Two things spoil differences along the axes. Residuals may be rough where a perturbation shows
nothing: they are rounded, or a solver's steps change. So a line of probes measures the roughness,
as in Moré and Wild's estimate of noise. And two parameters may act so alike that their columns'
errors hide the difference. So that difference is measured by itself, by a longer move of both.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array
from sspcx._numerics.linalg import fitting
from sspcx._probes.differences import Differences, is_new
from sspcx._probes.driver import Measurement, Probe
from sspcx._probes.pairs import CLEAR, STRAIGHT, Pair, parts_of, size_of

_LINE = np.array([0, 0.13, 0.29, 0.41, 0.58, 0.7, 0.87, 1])  # uneven, or it might meet a period
_MOST_LINES, _LONGEST_LINE = 6, 0.25  # the latter of the scale
_LONGER, _LONGEST_STEP = 6, 30  # the factors from line to line: at least, and at most
_EARLY = 3  # times the residuals' size: what curves before that may be a ripple
_SMOOTH = 5  # by this factor, a quartic fits a smooth line better than a parabola does
_TREND = 4  # times the roughness: a straight part that stands clear of it
_SAME_SLOPES, _JUMP = 0.03, 0.1  # the latter is a curvature
_LAST_DIGITS = 1e-7  # a relative error of slopes: a direction that is lost in less has no effect
_MOST_PAIRS, _BOLDEST = 4, 30  # along a direction; and a factor on the length of its axis's


def measure_jacobian(
    differences: Differences, is_enough: Measurement[bool] | None = None
) -> Measurement[None]:
    """Fill in the differences. Once the axes are measured, `is_enough` may spare the rest."""
    yield from differences.begin()
    if is_curved := any(pair.curvature > STRAIGHT for _, pair, _ in differences.chosen()):
        differences.roughness = yield from _roughness(differences)
    yield from differences.refine()
    if any((yield [is_enough] if is_enough else [])):
        return
    if not is_curved:
        differences.roughness = yield from _roughness(differences)
        if differences.roughness:
            yield from differences.refine()
    yield from _tell_columns_apart(differences)
    differences.is_done = True


def may_be_rough(differences: Differences) -> list[int]:
    """Return the axes that curve before they have changed the residuals by their own size."""
    size, noise = size_of(differences.at_x), differences.noise
    return [
        i
        for i, pair, _ in differences.chosen()
        if pair.second > CLEAR * noise and pair.change < _EARLY * size * pair.curvature
    ]


def _roughness(differences: Differences) -> Measurement[float]:
    """Return what the first pairs give cause to look for, or 0 if the residuals are smooth."""
    size, noise, suspects = size_of(differences.at_x), differences.noise, may_be_rough(differences)
    pairs = {i: pair for i, pair, _ in differences.chosen()}
    columns = {i: slopes for i, _, slopes in differences.chosen()}
    if not (suspects or (pairs and not noise)):
        return 0.0
    i = max(suspects or pairs, key=lambda i: (pairs[i].second, pairs[i].change))
    pair, room = pairs[i], differences.room(i)
    # The first line is about as long as an error bar, as finer roughness would not matter.
    bar = 2 * size / math.sqrt(len(differences.at_x))
    is_sloping = pair.curvature < _JUMP  # or its change says nothing of the slope
    span = pair.length * max(
        bar / (pair.change or math.inf), _LONGER if is_sloping else _LONGEST_STEP
    )
    for _ in range(_MOST_LINES):
        # It goes towards any cliff that the pair has met, if there is room.
        way = pair.way if room[pair.way > 0] > span else math.copysign(1, room[1] - room[0])
        longest = min(_LONGEST_LINE * differences.scale[i], room[way > 0])
        span = min(span, longest)
        probes = [differences.along(i, way * span * share) for share in _LINE[1:]]
        changes = yield [*map(differences.change_at, probes)]
        if max(map(size_of, changes)) == math.inf:
            break
        shares = np.array([0, *(each.move for each in probes)]) / (way * span)
        slopes, curved, rough, left = _fit_a_line(shares, np.array([0 * changes[0], *changes]))
        is_smooth, change = rough > _SMOOTH * left, size_of(slopes)
        if is_smooth and change > bar / 2:
            break
        if not is_smooth and change > max(_TREND * rough, 2 * curved, bar / 2):
            misfit = size_of(slopes / (way * span) - columns[i]) * span
            are_straight = all(pairs[k].curvature <= STRAIGHT for k in suspects)
            is_harmless = noise and are_straight and misfit < _SAME_SLOPES * change
            return 0.0 if is_harmless else rough
        if span == longest:
            break
        span *= min(max(bar / change, _LONGER), _LONGEST_STEP) if change else _LONGEST_STEP
    return 0.0


def _fit_a_line(shares: Array, changes: Array) -> tuple[Array, float, float, float]:
    """Return the slopes, the size of the curved part, and the noise by a parabola and a quartic."""
    basis, triangle = np.linalg.qr(np.vander(shares - 0.5, len(shares), increasing=True))
    terms = basis.T.dot(changes)
    squares = np.square(terms).sum(axis=1)
    noises = (math.sqrt(2 * squares[degree + 1 :].mean()) for degree in (2, 4))
    curved = math.sqrt(squares[2]) / abs(triangle[2, 2])
    return terms[1] / triangle[1, 1], curved, next(noises), next(noises)


def _tell_columns_apart(differences: Differences) -> Measurement[None]:
    """Make each column orthogonal to those before it, and measure again what is lost in error.

    That is Gram and Schmidt's method. Coordinates on a bound come last, and are made orthogonal to
    the free ones only, so that a direction has room on one side at least.
    """
    errors, is_held = differences.errors().diagonal(), differences.are_held()
    known = {i: slopes for i, _, slopes in differences.chosen() if errors[i] < 1 and slopes.any()}
    if len(known) < 2 or _is_precise(differences, [*known], errors):
        return
    sizes, precise = np.ones(len(errors)), differences.residual_rule().precise / 2
    sizes[[*known]] = [*map(size_of, known.values())]
    joint = np.diag(np.where(errors < 1, errors, 0) * sizes)  # not relative, for now
    done: list[tuple[Array, Array]] = []  # directions, and their orthonormal slopes
    for k in sorted(known, key=lambda i: (is_held[i], errors[i])):
        direction = np.eye(1, len(errors), k)[0]
        direction -= sum(each * unit.dot(known[k]) for each, unit in done)
        own, error = _beyond(known[k], done), size_of(joint.dot(direction))
        is_lost = size_of(own) < CLEAR * error < _LAST_DIGITS * sizes[k]
        if error > max(precise, 2 * errors[k]) * size_of(own) and not is_lost:
            growth = min(sizes[k] / max(size_of(own), error), _BOLDEST)
            found = yield from _measure_along(differences, k, direction, done, growth)
            if found and found.error < 1 / CLEAR and found.error * size_of(own) < error:
                direction = found.direction
                others = [i for i in known if i != k and direction[i]]
                known[k] = found.slopes - sum(direction[i] * known[i] for i in others)
                own = _beyond(found.slopes, done)
                direction -= sum(each * unit.dot(found.slopes) for each, unit in done)
                error, sizes[k] = found.error * size_of(own), size_of(known[k])
                joint[:, k] -= joint.dot(direction)
                joint[k, k] = error
                differences.axes[k].slopes = known[k]
                differences.joint_errors = joint / sizes + np.diag(np.where(errors < 1, 0, errors))
        if size_of(own) > CLEAR * error and not is_held[k]:
            done.append((direction / size_of(own), own / size_of(own)))


def _is_precise(differences: Differences, known: list[int], errors: Array) -> bool:
    """Say whether no direction can need it, which spares a copy of the Jacobian."""
    with fitting():
        jacobian = differences.linearised(differences.at_x)[1][:, known]
        values = np.linalg.svd(jacobian / np.linalg.norm(jacobian, axis=0), compute_uv=False)
        return bool(errors[known].max() < differences.residual_rule().precise / 2 * values[-1])
    return True


def _beyond(change: Array, done: list[tuple[Array, Array]]) -> Array:
    """Return the part that the earlier directions cannot make."""
    for _, unit in 2 * done if len(change) > 1 else ():  # twice, against rounding
        change = change - unit * unit.dot(change)
    return change


class _Found(NamedTuple):
    direction: Array  # as rounding has left it
    slopes: Array
    error: float  # relative, of the part beyond the earlier directions


def _measure_along(
    differences: Differences,
    k: int,
    direction: Array,
    done: list[tuple[Array, Array]],
    growth: float,
) -> Measurement[_Found | None]:
    """Try pairs along a direction that moves axis k by 1, and judge them by their new part alone.

    A valley may bend, which changes the residuals much as the earlier directions do.
    """
    x, box, rule = differences.x, differences.box, differences.residual_rule()
    rooms = np.array([*map(differences.room, range(len(x)))]).T * [[-1], [1]]
    limits = (rooms / direction)[:, direction != 0]
    room = float(-limits.min(axis=0).max()), float(limits.max(axis=0).min())
    longest = float((differences.scale / np.abs(direction)).min())
    most = max(_EARLY * size_of(differences.at_x), 2 * differences.noise / rule.precise)
    axis_pair, tried, best = differences.axes[k].chosen, list[Pair](), None
    assert axis_pair
    length = rule.fitted(min(growth * axis_pair.length, longest), room)
    while len(tried) < _MOST_PAIRS and is_new(length, tried):
        probes, changes = yield from differences.pair_along(
            lambda move: Probe((x + move * direction).clip(*box)), room, length
        )
        offsets = [each.x - x for each in probes]
        moves = [float(each[k]) for each in offsets]
        tried.append(pair := Pair.of(moves, [_beyond(each, done) for each in changes]))
        if rule.error(pair) < (best.error if best else math.inf):
            moved, slopes = (parts_of(moves, each)[0] / moves[0] for each in (offsets, changes))
            best = _Found(moved, slopes, rule.error(pair))
        if bend := Pair.of(moves, changes).second:  # which is not to take it far from the valley
            longest = min(longest, max(pair.length * math.sqrt(most / bend), pair.length / CLEAR))
        length = rule.fitted(min(rule.next_length(tried) or 0, _BOLDEST * length, longest), room)
    return best
