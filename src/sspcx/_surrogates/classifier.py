"""The feasibility classifier: the boundary of a region that is known only by which points fail.

A failed evaluation, or a constraint that is only passed or failed, has no slope to fit. But the
results nearby can be parted by a plane of the widest margin, as by a linear support vector machine,
and steps then slide along that.
"""

from __future__ import annotations

import numpy as np

from sspcx._domain.types import Array, Flags
from sspcx._surrogates.quadratic import Quadratics

_MOST, _FEWEST = 16, 3  # the results that a plane must part, times D + 1
_MOST_POINTS = 400  # which bounds the cost
_CAUTION = 0.3  # 0 aims halfway between the two sides, and 1 stays level with the nearest pass
_THINNEST = 1e-6  # a narrower gap between the sides is rounding


def separating_plane(offsets: Array, has_failed: Flags) -> Quadratics | None:
    """Return a signed distance that is above 0 at failed points, and below at the others.

    The boundary may be curved, so ever fewer of the points nearest to 0 are tried. Failures that
    strike anywhere cannot be parted from the rest, and give none.
    """
    dim = offsets.shape[1]
    nearest = np.einsum("ij,ij->i", offsets, offsets).argsort(kind="stable")
    count = min(_MOST * (dim + 1), _MOST_POINTS, len(nearest))
    while np.count_nonzero(has_failed[nearest[:count]]) > 1:
        rows = np.column_stack([offsets[nearest[:count]], np.ones(count)])
        signs = np.where(has_failed[nearest[:count]], 1.0, -1.0)
        plane = least_distance(rows * (signs / np.linalg.norm(rows, axis=1))[:, None])
        if plane is not None:
            plane[-1] += _CAUTION
            plane /= np.linalg.norm(plane[:-1])
            return Quadratics(plane[-1:], plane[None, :-1], np.zeros((1, dim, dim)), np.zeros(1))
        count = count * 2 // 3  # a curved border is straighter close by
        if count < _FEWEST * (dim + 1):
            break
    return None


def least_distance(rows: Array) -> Array | None:
    """Minimise |w| subject to rows·w >= 1, by Lawson and Hanson's reduction to NNLS."""
    from scipy.optimize import nnls

    matrix = np.vstack([rows.T, np.ones(len(rows))])
    wanted = np.append(np.zeros(rows.shape[1]), 1)
    try:
        missed = matrix.dot(nnls(matrix, wanted)[0]) - wanted
    except (RuntimeError, ValueError):  # it did not converge, or the points are too far out
        return None
    return -missed[:-1] / missed[-1] if -missed[-1] > _THINNEST**2 else None
