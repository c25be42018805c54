"""Is a point stationary on the boundary of constraints that are learnt?

There a move along an axis is infeasible or uphill, and shows nothing of the way along the boundary.
But if the value and the constraints are smooth, their gradients do: at a minimum, the value's is
balanced by those of the active constraints, with multipliers that are not negative (Karush, Kuhn
and Tucker's condition).
"""

from __future__ import annotations

import numpy as np

from sspcx._domain.least_distance import least_distance
from sspcx._domain.types import Array
from sspcx._probes.differences import Differences, resolution
from sspcx._probes.driver import Measurement, Probe
from sspcx._probes.pairs import parts_of

_LENGTH = 1e-5  # of the scale
_KINK = 0.03  # a second-order part ÷ the first-order one, which nothing smooth has at that length
_BALANCED = 1e-3  # of the value's gradient: what may be left of it


def is_stationary(differences: Differences) -> Measurement[bool]:
    """Say so, or False if that does not show: at a kink, or with only a sum of violations."""
    centre = yield from differences.read(Probe(differences.x))
    if centre.constraints is None:
        return False
    at_x = np.append(centre.value, centre.constraints)
    found = yield [_parts(differences, i, at_x) for i in differences.axes]
    # A row for the value and for each constraint, and a column for each axis.
    first, second = np.transpose(found, (1, 2, 0))
    sizes, bends = np.linalg.norm(first, axis=1), np.linalg.norm(second, axis=1)
    is_equality = np.arange(len(at_x)) <= centre.n_equalities
    is_active = is_equality | (at_x + np.abs(first).max(axis=1) + bends >= 0)
    if not np.isfinite(first).all() or (bends > _KINK * sizes)[is_active][1:].any():
        return False
    room, axes = np.abs(differences.box - differences.x).min(axis=0), [*differences.axes]
    is_held = room <= resolution(differences.x, differences.scale)
    outwards = np.diag(np.sign(2 * differences.x - differences.box.sum(axis=0)))[np.ix_(axes, axes)]
    normals = first / sizes.clip(1e-300)[:, None]
    normals = np.vstack(
        [normals[is_active][1:], -normals[is_equality][1:], outwards[is_held[axes]]]
    )
    # By duality, what is left of the gradient is the gain of the best move of length 1.
    limit = _BALANCED * sizes[0] + bends[0] or 1
    move = least_distance(-np.vstack([first[0] / limit, normals]), np.eye(1, len(normals) + 1)[0])
    return bool(move is None or np.linalg.norm(move) > 1)


def _parts(differences: Differences, i: int, at_x: Array) -> Measurement[tuple[Array, Array]]:
    """Return the first- and second-order changes along an axis, upwards."""
    down, up = differences.room(i)
    length = max(_LENGTH * differences.scale[i], differences.finest[i])
    ways = [1, -1] if length <= min(down, up) else [1, 2] if up > down else [-1, -2]
    probes = [differences.along(i, way * min(length, max(down, up) / 2)) for way in ways]
    readings = yield [*map(differences.read, probes)]
    if any(each.constraints is None or len(each.constraints) + 1 != len(at_x) for each in readings):
        return np.nan * at_x, np.nan * at_x
    changes = [np.append(each.value, each.constraints) - at_x for each in readings]
    first, second = parts_of([each.move for each in probes], changes)
    return first * length / probes[0].move, second
