"""Planes through noisy residuals, by locally weighted regression.

The sum of squares is level near its minimum, so noise hides where that is. The residuals are not:
their planes r + Js are known far better, and give the minimum by a Gauss-Newton step.
"""

from __future__ import annotations

import numpy as np

from sspcx._domain.types import Array
from sspcx._surrogates.quadratic import Quadratic
from sspcx._surrogates.sampling import changes_of_repeats


def sum_of_squared_planes(offsets: Array, residuals: Array) -> Quadratic | None:
    """Return how ½|r + Js|² changes with s, or None if the results do not span the space.

    Results count less the further they are beyond 1.
    """
    design = np.column_stack([offsets, np.ones(len(offsets))])
    weights = 1 / (1 + np.square(offsets).mean(axis=1, keepdims=True) / 2)  # as curvature grows
    planes, _, rank, _ = np.linalg.lstsq(design * weights, residuals * weights, 1e-6)
    if rank < design.shape[1] or not np.isfinite(planes).all():
        return None
    slopes = planes[:-1]
    return Quadratic.of(slopes.dot(planes[-1]), slopes.dot(slopes.T))


def squared_noise(points: Array, residuals: Array) -> float | None:
    """Return the expected |r − its mean|², from the points that were evaluated twice, if any."""
    changes = changes_of_repeats(
        residuals, np.unique(points, axis=0, return_inverse=True)[1].ravel()
    )
    if not len(changes):
        return None
    return float(np.median(np.square(changes).sum(axis=1))) / 2
