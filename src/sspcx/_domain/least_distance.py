"""Least-distance programming: the shortest vector that meets linear inequalities."""

from __future__ import annotations

import numpy as np

from sspcx._domain.types import Array

_LONGEST = 1e6  # beside the largest limit: rows that need a longer one leave only rounding between


def least_distance(rows: Array, limits: Array | float = 1.0) -> Array | None:
    """Minimise |w| subject to rows·w >= limits, by Lawson and Hanson's reduction to NNLS."""
    from scipy.optimize import nnls

    matrix, wanted = np.empty((rows.shape[1] + 1, len(rows))), np.zeros(rows.shape[1] + 1)
    matrix[:-1], matrix[-1], wanted[-1] = rows.T, limits, 1
    try:
        missed = matrix.dot(nnls(matrix, wanted)[0]) - wanted
    except (RuntimeError, ValueError):  # it did not converge, or the rows are not finite
        return None
    return -missed[:-1] / missed[-1] if -missed[-1] > _LONGEST**-2 else None
