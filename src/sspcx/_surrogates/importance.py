"""Which coordinates matter: total Sobol indices of a Gaussian process through the results.

Coordinate i's index is ½·E[(f(x) − f(x′))²] ÷ Var f, where x is uniform over the ranges, and x′ is
x with that coordinate drawn anew (Jansen 1999). The poorest values are flattened, or they hide all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array, Indices
from sspcx._numerics.linalg import fitting
from sspcx._surrogates.gaussian_process import GaussianProcess, Kernel, tuned
from sspcx._surrogates.sampling import spread_out
from sspcx._surrogates.transforms import log_tailed, normal_scores

MOST_COORDINATES = 300
_FEWEST, _MOST = 8, 400  # points in a fit
_NEAR = 0.02  # of the ranges: a nearer point adds nothing to a picture of the whole
_UNFLATTENED = 0.9  # the share of the values
_RELEVANCE, _NOISE, _NEWTON_STEPS, _DRAWS = 0.1, 0.02, 12, 400


class Importance(NamedTuple):
    indices: Array
    explained: float  # the share of the variance, with each point left out in turn


def spread_over_the_ranges(points: Array, choices: Indices) -> Indices:
    """Return the points that a picture of the whole goes by."""
    return spread_out(points, choices, _MOST, _NEAR)


def importance_of(points: Array, losses: Array, choices: Indices) -> Importance | None:
    """Return how much each coordinate matters.

    The points are in the unit cube, but for their choices. Too few give None.
    """
    count, dim = points.shape
    if count < _FEWEST or dim > MOST_COORDINATES or (losses == losses[0]).all():
        return None
    heights = log_tailed(losses, _UNFLATTENED)
    scores = normal_scores(losses) if heights is None else heights
    scores = ((scores - scores.mean()) / scores.std())[:, None]

    def process_with(logarithms: Array) -> GaussianProcess:
        kernel = Kernel(np.ones(dim), choices, np.exp(logarithms[:-1]))
        return GaussianProcess(kernel, points, scores, float(np.exp(logarithms[-1])))

    with fitting():
        prior = np.log([_RELEVANCE] * dim + [_NOISE])
        process = process_with(tuned(process_with, prior, prior, _NEWTON_STEPS))
        misses = process.weights[:, 0] / np.square(process.whiten(np.eye(count))).sum(axis=0)
        explained = 1 - float(np.square(misses).mean())
        return Importance(_total_indices(process, points, choices), explained)
    return None


def _total_indices(process: GaussianProcess, points: Array, choices: Indices) -> Array:
    rng, dim = np.random.default_rng(0), points.shape[1]
    first, second = draws = rng.uniform(points.min(axis=0), points.max(axis=0), (2, _DRAWS, dim))
    for i in choices:
        draws[..., i] = rng.choice(np.unique(points[:, i]), (2, _DRAWS))
    means = process.means(first)
    changes = (process.means(np.where(is_new, second, first)) - means for is_new in np.eye(dim) > 0)
    indices: Array = np.array([np.square(each).mean() / 2 for each in changes]) / means.var()
    return np.nan_to_num(indices)
