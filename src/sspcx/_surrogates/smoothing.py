"""The mean of noisy results at any point, by a Gaussian process that is tuned to them.

Its lengths go by the extent of the points, so it needs no bounds, and suits a small cloud too.
"""

from __future__ import annotations

import math

import numpy as np

from sspcx._domain.types import Array, Indices
from sspcx._surrogates.gaussian_process import GaussianProcess, Kernel, Scatter, tuned
from sspcx._surrogates.sampling import extent, grouped
from sspcx._surrogates.spikes import Spikes

_RELEVANCE, _NOISE = 0.3, 0.02  # the prior's; the latter beside the variance of the signal
_LEAST_NOISE, _STEPS = 1e-8, 12
_MISFIT = 1.15  # a factor on the errors, as real functions are less even than the kernel has them


class Smoother:
    """Fitted to finite values, each of which may be the mean of some `looks`."""

    def __init__(
        self,
        points: Array,
        values: Array,
        choices: Indices,
        spikes: Spikes | None = None,
        looks: Array | None = None,
    ) -> None:
        self._spikes, self._process = spikes, None
        values = spikes.bulk(points, values) if spikes else values
        self._middle = float(np.sort(values)[len(values) // 2])
        self._unit = float(np.abs(values / 2 - self._middle / 2).max())
        if not self._unit:
            return
        values, (points, group, counts) = (
            (values / 2 - self._middle / 2) / self._unit,
            grouped(points),
        )
        means = np.bincount(group, values) / counts
        squares, weights = np.square(values - means[group]).sum(), np.bincount(group, looks)
        lengths, lower, dim = extent(points), points.min(axis=0), points.shape[1]

        def process_with(logarithms: Array) -> GaussianProcess:
            kernel = Kernel(lengths, choices, np.exp(logarithms[:-1]), lower)
            noise = math.exp(logarithms[-1])
            scatter = Scatter(squares / noise, len(values) - len(points))
            return GaussianProcess(kernel, points, means[:, None], noise / weights, scatter)

        prior = np.log([_RELEVANCE] * dim + [_NOISE])
        self._process = process_with(tuned(process_with, prior, prior, _STEPS, _LEAST_NOISE))
        # The tuned numbers have errors too.
        self._widening = _MISFIT * math.sqrt(1 + (dim + 2) / len(values))

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the means and their standard errors."""
        means, errors = np.full(len(points), self._middle), np.zeros(len(points))
        if self._process:
            rises, deviations = self._process.predict(points)
            means += self._unit * rises[:, 0] * 2
            errors += self._unit * deviations * 2 * self._widening
        if self._spikes:
            risks, their_errors = self._spikes.predict(points)
            return means + risks, np.hypot(errors, their_errors)
        return means, errors
