"""Finding noise out, by a second look at a point that has been measured.

Where a Gaussian process can use the answer, the first look is at a twin. That is no duplicate, and
shows a jagged function too. Only if it differs need a true repeat tell noise from jaggedness. One
more repeat comes late, as noise may be too small to show beside the first results, or be rare.
"""

from __future__ import annotations

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array
from sspcx._engine.proposals import Kind, Proposal, Request
from sspcx._engine.run import Run
from sspcx._strategies.noise.measurements import TWIN, Measurements

_TWIN, _REPEAT, _LATE = 5, 10, 100  # the results after which each is due
_MOST_REPEATS = 2
_IN_TURN = 3  # times the points in flight that are not known: one in so many points may be a look


def is_looking(measurements: Measurements, wants_roughness: bool) -> bool:
    """Say whether a look is due."""
    if len(measurements) < 2:
        return False
    return _is_twin_due(measurements, wants_roughness) or _is_repeat_due(measurements, wants_roughness)


def second_look(
    measurements: Measurements, run: Run, wants_roughness: bool, request: Request
) -> Proposal | None:
    """Propose a twin or a repeat of the best result, unless one is out."""
    out = request.out()
    unknown = (request.in_flight + request.turn - len(out)) * request.is_shared
    if unknown > 0 and run.tally.made % (_IN_TURN * unknown):
        return None
    if any(measurements.twin_of(x) is not None for x in out):
        return None
    points = measurements.sample.ranked()
    x = _twin(points, run.space) if _is_twin_due(measurements, wants_roughness) else None
    if x is not None and request.is_new(x):  # it is not, for a host that rounds its points
        return run.proposal(x, Kind.TWIN)
    is_due = _is_repeat_due(measurements, wants_roughness) and run.space.admits(points[0])
    return run.proposal(points[0], Kind.REPEAT) if is_due else None


def _is_twin_due(measurements: Measurements, wants_roughness: bool) -> bool:
    is_unknown = measurements.of_twins is None and not measurements.declared
    return wants_roughness and is_unknown and _TWIN <= measurements.count < _LATE


def _is_repeat_due(measurements: Measurements, wants_roughness: bool) -> bool:
    count, repeats, declared = measurements.count, measurements.repeats, measurements.declared
    if declared is not None:
        return declared and wants_roughness and not repeats and count >= _TWIN
    if repeats >= _MOST_REPEATS or measurements.noise_matters:
        return False
    if count >= _LATE:
        return count >= _LATE * (1 + 9 * repeats)
    if repeats:  # coarse values may agree by chance
        return count >= 2 * _REPEAT and measurements.sample.has_ties
    return count >= _REPEAT if measurements.of_twins is None else measurements.roughness > 0


def _twin(ranked: Array, space: Space) -> Array | None:
    """Move the best point towards another, and so keep to bounds and linear constraints."""
    moves = (ranked[1:] - ranked[0]) * ~space.is_discrete
    lengths = np.abs(moves / space.scale).max(axis=1)
    i = int(lengths.argmax())
    return ranked[0] + moves[i] * (TWIN / lengths[i]) if lengths[i] > 2 * TWIN else None
