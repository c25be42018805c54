"""Finding noise out, by a second look at a point that has been measured.

Where a Gaussian process can use the answer, the first look is at a twin. That is no duplicate, and
shows a jagged function too. Only if it differs need a true repeat tell noise from jaggedness.
Later repeats are for noise that is too small to show beside the first results, or is rare.
"""

from __future__ import annotations

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array
from sspcx._engine.proposals import Kind, Proposal, Request
from sspcx._engine.run import Run
from sspcx._strategies.noise.measurements import MOST_REPEATS, TWIN, Measurements

_TWIN, _REPEAT, _LATE, _LAST = 5, 10, 100, 300  # the results after which each is due


def is_looking(measurements: Measurements, wants_roughness: bool) -> bool:
    """Say whether a look is due."""
    is_due = _is_repeat_due(measurements, wants_roughness)
    is_due = is_due or (wants_roughness and _is_twin_due(measurements))
    return is_due and measurements.to_repeat is not None


def second_look(
    measurements: Measurements, run: Run, wants_roughness: bool, request: Request
) -> Proposal | None:
    """Propose a twin or a repeat of the best result, unless one is out."""
    best, space, tally = measurements.to_repeat, run.space, run.tally
    has_no_room = space.size <= (tally.budget or 0) < space.size + MOST_REPEATS  # beside all points
    if best is None or has_no_room or request.turn or request.awaits_a_look():
        return None
    if wants_roughness and _is_twin_due(measurements):
        x = _twin(best, measurements.sample.points, space)
        if x is not None and request.is_new(x):  # it is not, for a host that rounds its points
            return run.proposal(x, Kind.TWIN)
    if not _is_repeat_due(measurements, wants_roughness):
        return None
    # A repeat of a usual result would hardly ever show rare spikes. But a result from elsewhere
    # may stand out for other reasons.
    is_wary = measurements.count >= _LATE and not tally.unasked
    suspect = measurements.sample.suspect if is_wary else None
    x = best if suspect is None else suspect
    return run.proposal(x, Kind.REPEAT) if space.admits(x) else None


def _is_twin_due(measurements: Measurements) -> bool:
    is_unknown = measurements.of_twins is None
    is_time = _TWIN <= measurements.count < _LATE
    return is_unknown and is_time and not (measurements.declared or measurements.repeats)


def _is_repeat_due(measurements: Measurements, wants_roughness: bool) -> bool:
    count, repeats = measurements.count, measurements.repeats
    if measurements.declared is not None:  # only the size of the noise may be unknown
        return measurements.declared and wants_roughness and not repeats and count >= _TWIN
    if repeats >= MOST_REPEATS or measurements.noise_matters:
        return False
    if repeats:  # coarse values may agree by chance
        is_early = 2 * _REPEAT <= count < _LATE
        return count >= _LAST or (is_early and measurements.sample.has_ties)
    if not measurements.of_twins:  # twins tie only if values are coarse, and may by chance
        return count >= _REPEAT
    return count >= _LATE or measurements.roughness > 0


def _twin(best: Array, others: Array, space: Space) -> Array | None:
    """Move a point towards another, and so keep to bounds and linear constraints."""
    moves = (others - best) * ~space.is_discrete
    lengths = np.abs(moves / space.scale).max(axis=1)
    i = int(lengths.argmax())
    return best + moves[i] * (TWIN / lengths[i]) if 2 * TWIN < lengths[i] < np.inf else None
