"""The feasibility classifier: the boundary of a region that is known only by which points fail.

A failed evaluation, or a constraint that is only passed or failed, has no slope to fit. But the
results nearby can be parted by a plane of the widest margin, as by a linear support vector machine,
and steps then slide along that.
"""

from __future__ import annotations

import numpy as np

from sspcx._domain.least_distance import least_distance
from sspcx._domain.types import Array, Flags
from sspcx._surrogates.quadratic import Quadratics

_MOST, _FEWEST = 16, 3  # the results that a plane must part, times D + 1
_MOST_POINTS = 400  # which bounds the cost
_CAUTION = 0.3  # 0 aims halfway between the two sides, and 1 stays level with the nearest pass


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
            return Quadratics.planes(plane[-1:], plane[None, :-1])
        count = count * 2 // 3  # a curved border is straighter close by
        if count < _FEWEST * (dim + 1):
            break
    return None
