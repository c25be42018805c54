"""The trend of a rugged function: a quadratic through widely spread results, by least squares.

    minimise  Σᵢ wᵢ² (c + g·zᵢ + ½ zᵢᵀHzᵢ − T(fᵢ))²

The points z are whitened, and T is the best fitting of a few monotone transforms. Many small dips
are only noise to it, so with enough results it finds the bottom to a fraction of one dip.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array
from sspcx._numerics.linalg import cholesky, solve_lower
from sspcx._surrogates.quadratic import Quadratic
from sspcx._surrogates.transforms import normal_scores

_ROWS = 1000  # of the design matrix at a time, which bounds the memory
_RIDGE = 1e-9  # for each result: a coordinate may not have varied
_HIGHEST = 1e6  # times the median height: a value that is higher says no more


class Surface(NamedTuple):
    quadratic: Quadratic  # of values with a variance of 1
    signal: float  # the variance that it explains ÷ the rest: R² / (1 − R²), adjusted
    slope_error: float  # the standard error of an entry of g
    curvature_error: float  # the same of an eigenvalue of H


def count_terms(dim: int, is_dense: bool) -> int:
    return (dim + 1) * (dim + 2) // 2 if is_dense else 2 * dim + 1


def fit_surface(z: Array, values: Array, weights: Array, is_dense: bool) -> Surface | None:
    """Fit it to more results than it has terms. Unless it `is_dense`, H is diagonal.

    Values that are level, or too far apart to be subtracted, give None.
    """
    count, dim = z.shape
    terms, total = count_terms(dim, is_dense), weights.dot(weights)
    with np.errstate(all="ignore"):
        targets = _transforms(values, weights**2 / total, dim) * weights[:, None]
    if not np.isfinite(targets).all():
        return None
    normal, right = np.eye(terms) * (_RIDGE * count), np.zeros((terms, targets.shape[1]))
    for rows in (slice(first, first + _ROWS) for first in range(0, count, _ROWS)):
        design = _design(z[rows], is_dense) * weights[rows, None]
        normal += design.T.dot(design)
        right += design.T.dot(targets[rows])
    inverse = solve_lower(cholesky(normal), np.eye(terms))
    explained = inverse.dot(right)
    best = explained[:, np.square(explained).sum(axis=0).argmax()]
    noise = max(1 - best.dot(best) / total, 1e-15) * count / (count - terms)

    parts = [1, 1 + dim, 1 + 2 * dim]
    _, gradient, diagonal, across = np.split(best.dot(inverse), parts)
    variances = np.split(np.square(inverse).sum(axis=0) * (noise * total / count), parts)
    hessian = np.diag(diagonal)
    if is_dense:
        i, j = np.triu_indices(dim, 1)
        hessian[i, j] = hessian[j, i] = across
    of_a_row = (variances[2].sum() + 2 * variances[3].sum()) / dim
    errors = math.sqrt(variances[1].mean()), math.sqrt(of_a_row)
    return Surface(Quadratic.of(gradient, hessian), max(1 / noise - 1, 0.0), *errors)


def _design(z: Array, is_dense: bool) -> Array:
    i, j = np.triu_indices(z.shape[1] if is_dense else 0, 1)
    return np.hstack([np.ones((len(z), 1)), z, z * z / 2, z[:, i] * z[:, j]])


def _transforms(values: Array, shares: Array, dim: int) -> Array:
    """Return a standardised column for each: powers, and ranks, which no outlier distorts.

    Those are spaced as a round bowl's values are, by Wilson and Hilferty's cube for χ².
    """
    heights = values - values.min()
    unit = np.median(heights) or heights.max()
    h = np.minimum(heights / unit, _HIGHEST)
    by_rank = (1 + normal_scores(values) * math.sqrt(2 / (9 * dim))) ** 3
    powers = (h + 1) ** 2, h, np.sqrt(h + 0.3), np.sqrt(h + 0.03), np.log(h + 0.3)
    columns = np.column_stack([*powers, by_rank])
    columns -= shares.dot(columns)
    standardised: Array = columns / np.sqrt(shares.dot(columns**2))
    return standardised
