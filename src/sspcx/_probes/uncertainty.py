"""The covariance of fitted parameters, (JᵀJ)⁻¹, from a Jacobian J that has errors of its own.

With its columns normalised, J = UΣVᵀ. A direction vₖ whose σₖ is no larger than the columns'
errors along it could as well have σₖ = 0: the data do not determine it. Its parameters get an
infinite variance, where the formula would turn those errors into a finite one.
"""

from __future__ import annotations

import numpy as np

from sspcx._domain.types import Array

_ROUNDING = 1e-12  # the least relative error of a column
_CLEAR = 3  # times an error
_INVOLVED = 0.1  # a larger weight in a direction is never put down to error


def column_errors(errors: Array) -> Array:
    """Return the relative error of each column."""
    sizes: Array = np.hypot.reduce(errors, axis=0)
    return sizes


def unscaled_covariance(jacobian: Array, errors: Array) -> Array:
    """Return (JᵀJ)⁻¹.

    `errors` are independent ones, one a row, as shares of the columns' sizes. An undetermined
    parameter's row and column are inf.
    """
    dim, norms = jacobian.shape[1], np.linalg.norm(jacobian, axis=0)
    covariance = np.full((dim, dim), np.inf)
    used = np.flatnonzero((norms > 0) & (_CLEAR * column_errors(errors) < 1))
    if not len(used):
        return covariance
    _, values, directions = np.linalg.svd(np.linalg.qr(jacobian[:, used] / norms[used], mode="r"))
    values = np.append(values, np.zeros(len(used) - len(values)))
    doubts = _CLEAR * np.linalg.norm(directions.dot(errors[:, used].T), axis=1).clip(_ROUNDING)
    is_sound = values > doubts
    # An error mixes the other directions into an undetermined one, by itself ÷ their σ.
    mixed = np.minimum(doubts[~is_sound] / values[is_sound].min(initial=1), _INVOLVED)
    is_known = (np.abs(directions[~is_sound]) <= mixed[:, None]).all(axis=0)
    roots = (directions[is_sound] / values[is_sound, None] / norms[used])[:, is_known]
    covariance[np.ix_(used[is_known], used[is_known])] = roots.T.dot(roots)
    return covariance
