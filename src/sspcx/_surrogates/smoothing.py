"""Noisy results, smoothed by the likeliest of a few Gaussian processes."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from sspcx._domain.types import Array, Indices
from sspcx._surrogates.gaussian_process import GaussianProcess, Kernel

_SPANS = (3, 10)  # the start range that the kernel is told, in deviations of the points
_NOISES = (1e-6, 1e-3, 0.03, 0.3, 3)  # beside the variance of the signal


def smooth(
    scale: Array, choices: Any, points: Array, means: Array, counts: Any, at: Array | None = None
) -> tuple[Array, Array]:
    """Return the estimates at the points themselves, or `at` others, and their standard errors."""
    least, middle = np.sort(means)[[0, len(means) // 2]]
    unit = middle - least or np.ptp(means)
    if not 0 < unit < math.inf:
        estimates = means if at is None else np.full(len(at), middle)
        return estimates, np.zeros(len(estimates))
    targets = np.minimum((means - middle) / unit, 5)[:, None]  # huge values would hide the rest
    deviations = np.maximum(points.std(axis=0), 1e-12 * scale)
    processes = (
        GaussianProcess(Kernel(span * deviations, choices), points, targets, noise / counts)
        for span, noise in itertools.product(_SPANS, _NOISES)
    )
    process = min(processes, key=GaussianProcess.negative_log_likelihood)
    predictions, errors = process.predict(points if at is None else at)
    return middle + unit * predictions[:, 0], unit * errors


def changes_of_repeats(values: Array, group: Indices) -> Array:
    """Return the change from each value, or row, to the next one that is of the same point."""
    order = group.argsort(kind="stable")
    changes: Array = np.diff(values[order], axis=0)[np.diff(group[order]) == 0]
    return changes
