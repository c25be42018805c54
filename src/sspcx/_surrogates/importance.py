"""Which coordinates matter: total Sobol indices of a Gaussian process through the results.

Coordinate i's index is ½·E[(f(x) − f(x′))²] ÷ Var f, where x is uniform over the ranges, and x′ is
x with that coordinate drawn anew (Jansen 1999). The poorest values are flattened, or they hide all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array, Indices
from sspcx._numerics.linalg import fitting
from sspcx._surrogates.gaussian_process import GaussianProcess, Kernel, newton_step
from sspcx._surrogates.transforms import log_tailed, normal_scores

MOST_COORDINATES = 300
_FEWEST, _MOST, _CANDIDATES = 8, 400, 4000  # points: for a fit, and to choose those from
_NEAR = 0.02  # of the ranges: a nearer point adds nothing to a picture of the whole
_UNFLATTENED = 0.9  # the share of the values
_RELEVANCE, _NOISE, _NEWTON_STEPS, _DRAWS = 0.1, 0.02, 12, 400


class Importance(NamedTuple):
    indices: Array
    explained: float  # the share of the variance, with each point left out in turn


def spread_out(points: Array, choices: Indices) -> Indices:
    """Return points of the unit cube, each farthest from those before: a search crowds them."""
    rows = np.unique(np.geomspace(1, len(points), _CANDIDATES // 2).astype(int) - 1)
    rows = np.union1d(rows, np.linspace(0, len(points) - 1, _CANDIDATES // 2).astype(int))
    candidates, distances, taken = points[rows], np.full(len(rows), np.inf), [0]
    while len(taken) < _MOST:
        offsets = candidates - candidates[taken[-1]]
        offsets[:, choices] = offsets[:, choices] != 0
        distances = np.minimum(distances, np.linalg.norm(offsets, axis=1))
        if distances.max() <= (_NEAR if len(taken) >= _FEWEST else 0):
            break
        taken.append(int(distances.argmax()))
    spread: Indices = rows[taken]
    return spread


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
        logarithms = prior = np.log([_RELEVANCE] * dim + [_NOISE])
        for _ in range(_NEWTON_STEPS):
            logarithms = newton_step(process_with(logarithms), logarithms, prior)
        process = process_with(logarithms)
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
