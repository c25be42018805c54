"""A Gaussian process, for the whole range, for choices, and for values with noise.

With the kernel matrix K of the n points, noise variances N and targets y, it has

    mean(x)     = k(x)ᵀ (K + N)⁻¹ y
    variance(x) = s²·(k(x, x) − k(x)ᵀ (K + N)⁻¹ k(x))

where s² = yᵀ (K + N)⁻¹ y / n is the likeliest signal variance.
"""

from __future__ import annotations

import math

import numpy as np

from sspcx._domain.types import Array, Indices
from sspcx._surrogates.regression import KernelRegression

_OTHER_CHOICE = 0.22  # the squared distance between two choices, in start ranges
_REACH = 20.0  # the square of how many length scales lie between opposite corners
_RELEVANCE_SPREAD, _NOISE_SPREAD = 0.5, 1.0  # the prior deviations of their logarithms
LEAST_NOISE = 1e-4  # beside the signal's variance: it keeps K + N well conditioned


class Kernel:
    """Matérn 5/2, (1 + r + r²/3)·exp(−r), plus 1, plus the share of choices that agree.

    r² = 100/D · Σᵢ ρᵢ·((aᵢ − bᵢ) / lengthᵢ)², with a relevance ρᵢ for each coordinate. The 1 stands
    for an unknown mean, and the last term gives each choice an effect of its own.
    """

    def __init__(self, lengths: Array, choices: Indices, relevances: Array | None = None) -> None:
        self._choices = choices
        self._relevances = np.ones(len(lengths)) if relevances is None else relevances
        self._scaling = np.sqrt(self._relevances) / lengths
        self._scaling[choices] = 0
        self._rate = 5 * _REACH / len(lengths)

    def squared_distances(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Return them, and in how many choices each two points differ."""
        u, v = (a - b[0]) * self._scaling, (b - b[0]) * self._scaling
        squares = np.square(u).sum(axis=1)[:, None] + np.square(v).sum(axis=1)
        squares = np.maximum(squares - 2 * u.dot(v.T), 0)
        differences = np.zeros(squares.shape, dtype=np.int16)
        for i in self._choices:
            differs = a[:, i, None] != b[:, i]
            differences += differs
            squares += _OTHER_CHOICE * self._relevances[i] * differs
        return squares, differences

    def __call__(self, a: Array, b: Array) -> Array:
        squares, differences = self.squared_distances(a, b)
        distances = np.sqrt(squares * self._rate)
        kernel: Array = (1 + distances * (1 + distances / 3)) * np.exp(-distances) + 1
        if len(self._choices):
            kernel += 1 - differences / len(self._choices)
        return kernel

    def slopes(self, points: Array) -> Array:
        """Return the kernel's derivative by the squared distance, between each two points."""
        distances = np.sqrt(self.squared_distances(points, points)[0] * self._rate)
        slopes: Array = -self._rate / 6 * (1 + distances) * np.exp(-distances)
        return slopes

    def parts(self, points: Array, weights: Array) -> Array:
        """Return each coordinate's part of the squared distances, summed over weighted partners."""
        u = (points - points[0]) * self._scaling
        sums: Array = u * u * weights.sum(axis=1)[:, None] - 2 * u * weights.dot(u)
        sums += weights.dot(u * u)
        for i in self._choices:
            differs = points[:, i, None] != points[:, i]
            sums[:, i] = _OTHER_CHOICE * self._relevances[i] * (weights * differs).sum(axis=1)
        return sums


class GaussianProcess(KernelRegression):
    """Columns of targets, fitted at the points. `noises` is the variance of each point's noise."""

    def __init__(
        self, kernel: Kernel, points: Array, targets: Array, noises: Array | float
    ) -> None:
        self._kernel, self._points, self._noises = kernel, points, noises
        matrix = kernel(points, points)
        self._prior = float(matrix[0, 0])
        super().__init__(matrix, noises, targets)

    def likelihood_derivatives(self) -> tuple[Array, Array]:
        """Return the gradient and curvature of minus the log likelihood, by log ρᵢ and log N.

        The curvature is the average information (Gilmour, Thompson and Cullis 1995).
        """
        kernel, points = self._kernel, self._points
        root = self.whiten(np.eye(len(points)))
        inverse, slopes = root.T.dot(root), kernel.slopes(points)
        weights = self.weights[:, 0] / math.sqrt(self.variance())
        pulls = np.column_stack([kernel.parts(points, slopes * weights), self._noises * weights])
        of_noise = np.sum(self._noises * inverse.diagonal())
        traces = np.append(kernel.parts(points, slopes * inverse).sum(axis=0), of_noise)
        fits = weights.dot(pulls)  # a column of `pulls` is ∂K/∂θ·α
        information = pulls.T.dot(inverse).dot(pulls) - np.outer(fits, fits) / len(points)
        return (traces - fits) / 2, information / 2

    def means(self, points: Array) -> Array:
        """Return the mean of each output at the points."""
        means: Array = self._kernel(points, self._points).dot(self.weights)
        return means

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the mean of each output at the points, and the deviation there."""
        shares = self.whiten(self._kernel(points, self._points).T)
        variances = self.variance() * (self._prior - np.square(shares).sum(axis=0))
        return shares.T.dot(self._innovations), np.sqrt(np.maximum(variances, 0))


def newton_step(process: GaussianProcess, logarithms: Array, prior: Array) -> Array:
    """Take one Newton step towards the most probable logarithms of the relevances and the noise.

    The process has `logarithms` now. They are normal around `prior`, and none moves by more than 1.
    """
    gradient, curvature = process.likelihood_derivatives()
    covariance = np.diag([_RELEVANCE_SPREAD**2] * (len(prior) - 1) + [_NOISE_SPREAD**2])
    covariance[:-1, :-1] += _RELEVANCE_SPREAD**2  # all relevances may be off together
    precision = np.linalg.inv(covariance)
    step = np.linalg.solve(curvature + precision, -gradient - precision.dot(logarithms - prior))
    if np.isfinite(step).all():
        logarithms = logarithms + step / max(1, np.abs(step).max())
        logarithms[-1] = max(logarithms[-1], math.log(LEAST_NOISE))
    return logarithms
