"""A quadratic through widely spread results, by ridge regression.

    minimise  Σᵢ wᵢ² (c + g·zᵢ + ½ zᵢᵀHzᵢ − T(fᵢ))² + λ·(a norm of g and H)²

The points z are whitened, and T is one of a few monotone transforms. Generalised cross-validation
(Golub, Heath and Wahba 1979) chooses T and λ. Many small dips are only noise to the fit, so with
enough results it finds the bottom to a fraction of one dip. With fewer results than terms, the norm
prefers a slope to a curvature, and a round curvature to any other.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array
from sspcx._numerics.linalg import eigenpairs
from sspcx._surrogates.quadratic import Quadratic
from sspcx._surrogates.transforms import normal_scores

# Each is a λ, as a share of the mean eigenvalue. Least squares needs one too, as a coordinate may
# not have varied.
LEAST_SQUARES = (1e-11,)
RIDGES = (*LEAST_SQUARES, 1e-7, 1e-5, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1, 3, 10)
_ROWS = 1000  # of the design matrix at a time, which bounds the memory
_HIGHEST = 1e6  # times the median height: a value that is higher says no more
_ROUNDING = 1e-13  # of the variance: a smaller misfit
_FEWEST_LEFT = 1e-3  # degrees of freedom, so that a fit through all points is not believed


class Prior:
    """Variances, beside 1 for any second-order term."""

    slope, sphere = 40.0, 2.0


class Surface(NamedTuple):
    quadratic: Quadratic  # of values with a variance of 1
    signal: float  # the variance that it explains ÷ the rest: R² / (1 − R²), adjusted
    error: float  # the mean square by which it would miss a new result
    slope_error: float  # the standard error of an entry of g
    curvature_error: float  # the same of an eigenvalue of H


def count_terms(dim: int, is_dense: bool) -> int:
    return (dim + 1) * (dim + 2) // 2 if is_dense else 2 * dim + 1


def fit_surface(
    z: Array, values: Array, weights: Array, is_dense: bool, ridges: Sequence[float] = LEAST_SQUARES
) -> Surface | None:
    """Fit it with the best of some `ridges`. Unless it `is_dense`, H is diagonal.

    Values that are level, or too far apart to be subtracted, give None.
    """
    (count, dim), total = z.shape, weights.dot(weights)
    with np.errstate(all="ignore"):
        targets = _transforms(values, weights**2 / total, dim) * weights[:, None]
    if not np.isfinite(targets).all():
        return None
    normal, right = _normal_equations(z, targets, weights, is_dense)
    eigenvalues, axes = eigenpairs(normal)
    right, unit = axes.T.dot(right), np.trace(normal) / min(count, len(normal))
    if not unit > 0:
        return None

    # A row for each ridge, and a column for each eigenvalue or each transform.
    inverses = 1 / (eigenvalues.clip(0) + unit * np.array(ridges)[:, None])
    shares = eigenvalues.clip(0) * inverses
    misfits = np.maximum(1 - (inverses * (2 - shares)).dot(right**2) / total, _ROUNDING)
    left = np.maximum(1 - (1 + shares.sum(axis=1, keepdims=True)) / count, _FEWEST_LEFT / count)
    ridge, transform = divmod(int((misfits / left**2).argmin()), misfits.shape[1])
    noise = float(misfits[ridge, transform] / left[ridge, 0])

    axes = _to_derivatives(axes, dim)
    parts = [dim, 2 * dim]
    gradient, diagonal, across = np.split(axes.dot(inverses[ridge] * right[:, transform]), parts)
    variances = np.split(np.square(axes).dot(inverses[ridge]) * (noise * total / count), parts)
    hessian = np.diag(diagonal)
    if is_dense:
        i, j = np.triu_indices(dim, 1)
        hessian[i, j] = hessian[j, i] = across
    of_a_row = (variances[1].sum() + 2 * variances[2].sum()) / dim
    errors = noise / left[ridge, 0], math.sqrt(variances[0].mean()), math.sqrt(of_a_row)
    return Surface(Quadratic.of(gradient, hessian), max(1 / noise - 1, 0.0), *errors)


def _normal_equations(
    z: Array, targets: Array, weights: Array, is_dense: bool
) -> tuple[Array, Array]:
    """Return XᵀX and Xᵀy, where the terms X are centred and have the same prior variance."""
    dim = z.shape[1]
    i, j = np.triu_indices(dim if is_dense else 0, 1)
    terms = count_terms(dim, is_dense) - 1
    normal, sums = np.zeros((terms, terms)), np.zeros(terms)
    right = np.zeros((terms, targets.shape[1]))
    for rows in (slice(first, first + _ROWS) for first in range(0, len(z), _ROWS)):
        u = z[rows]
        derivatives = np.hstack([u, u * u / 2, u[:, i] * u[:, j]]) * weights[rows, None]
        design = _to_derivatives(derivatives.T, dim)  # that map is symmetric
        normal += design.dot(design.T)
        sums += design.dot(weights[rows])
        right += design.dot(targets[rows])
    return normal - np.outer(sums, sums) / weights.dot(weights), right


def _to_derivatives(columns: Array, dim: int) -> Array:
    """Map coefficients that have a variance of 1 to g, the diagonal of H, and the rest of H."""
    slopes, diagonal, across = np.split(columns, [dim, 2 * dim])
    diagonal = diagonal + (math.sqrt(1 + Prior.sphere * dim) - 1) * diagonal.mean(axis=0)
    return np.vstack([math.sqrt(Prior.slope * dim) * slopes, 2 * diagonal, math.sqrt(2) * across])


def _transforms(values: Array, shares: Array, dim: int) -> Array:
    """Return a standardised column for each: powers, and ranks, which no outlier distorts.

    Those are spaced as a round bowl's values are, by Wilson and Hilferty's cube for χ².
    """
    heights = values - values.min()
    unit = np.median(heights) or heights.max()
    h = np.minimum(heights / unit, _HIGHEST)
    by_rank = (1 + normal_scores(values) * math.sqrt(2 / (9 * dim))) ** 3
    squares = (h + 1) ** 2, (h + 0.2) ** 2
    columns = np.column_stack(
        [*squares, h, np.sqrt(h + 0.3), np.sqrt(h + 0.03), np.log(h + 0.3), by_rank]
    )
    columns -= shares.dot(columns)
    standardised: Array = columns / np.sqrt(shares.dot(columns**2))
    return standardised
