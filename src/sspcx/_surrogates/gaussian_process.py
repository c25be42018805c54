"""A Gaussian process, for the whole range, for choices, and for values with noise.

With the kernel matrix K of the n points, noise variances N and targets y, it has

    mean(x)     = k(x)ᵀ (K + N)⁻¹ y
    variance(x) = s²·(k(x, x) − k(x)ᵀ (K + N)⁻¹ k(x))

where s² = yᵀ (K + N)⁻¹ y / n is the likeliest signal variance.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array, Indices
from sspcx._surrogates.regression import KernelRegression

_OTHER_CHOICE = 0.22  # the squared distance between two choices, in start ranges
_REACH = 20.0  # the square of how many length scales lie between opposite corners
_RELEVANCE_SPREAD, _NOISE_SPREAD = 0.7, 2.0  # the prior deviations of their logarithms
_SETTLED = 0.15  # a Newton step on those that is shorter is the last
# A main effect is a Fourier series of period 2.5 ranges, with the spectrum of a Matérn 5/2 kernel.
_FREQUENCIES = 2 * np.pi / 2.5 * np.arange(1, 7)
_SPECTRUM = (1 + (_FREQUENCIES / 8) ** 2) ** -3
_BEYOND = 0.25  # of the range: further out, the series would come round again
LEAST_NOISE = 1e-4  # beside the signal's variance: it keeps K + N well conditioned


class Kernel:
    """Matérn 5/2, (1 + r + r²/3)·exp(−r), plus 1, plus main effects.

    r² = 100/D · Σᵢ ρᵢ·((aᵢ − bᵢ) / lengthᵢ)², with a relevance ρᵢ for each coordinate. The 1 stands
    for an unknown mean. A main effect is what one coordinate adds, whatever the others are, so
    every result teaches it. Choices always have one: the share of them that agree. The other
    coordinates have one if the `lower` ends of their ranges are given.
    """

    def __init__(
        self,
        lengths: Array,
        choices: Indices,
        relevances: Array | None = None,
        lower: Array | None = None,
    ) -> None:
        self._choices, self._lengths, self._lower = choices, lengths, lower
        self._ordered = np.delete(np.arange(len(lengths)), choices)
        self._known: tuple[Array, Array] | None = None  # some points, and their waves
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
        if self._lower is not None and len(self._ordered):
            if self._known is None or self._known[0] is not b:
                self._known = b, self._waves(b)
            kernel += (self._known[1] if a is b else self._waves(a)).dot(self._known[1].T)
        return kernel

    def _waves(self, points: Array) -> Array:
        """Return the terms of the series. Their products sum to the kernel of the main effects."""
        assert self._lower is not None
        unit = ((points - self._lower) / self._lengths)[:, self._ordered, None]
        angles = unit.clip(-_BEYOND, 1 + _BEYOND) * _FREQUENCIES
        amplitudes = np.sqrt(_SPECTRUM / (_SPECTRUM.sum() * len(self._lengths)))
        waves: Array = np.hstack([np.cos(angles), np.sin(angles)]) * amplitudes
        return waves.reshape(len(points), -1)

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


class Scatter(NamedTuple):
    """That of repeats around their means, if those are the targets. It shows the noise alone."""

    squares: float = 0.0  # their sum, ÷ N of one result
    freedom: int = 0


_NO_REPEATS = Scatter()


class GaussianProcess(KernelRegression):
    """Columns of targets, fitted at the points. `noises` is the variance of each point's noise.

    It may be asked about points that lack the last coordinates, which are then 0.
    """

    def __init__(
        self,
        kernel: Kernel,
        points: Array,
        targets: Array,
        noises: Array | float,
        scatter: Scatter = _NO_REPEATS,
    ) -> None:
        self._kernel, self._points, self._noises, self._scatter = kernel, points, noises, scatter
        matrix = kernel(points, points)
        self._prior = float(matrix[0, 0])
        super().__init__(matrix, noises, targets)
        self._freedom = len(points) + scatter.freedom
        # NumPy's float, unlike that of `variance`, may be divided by when all targets are 0.
        squares = np.square(self._innovations).mean() * len(points)
        self._variance = (squares + scatter.squares) / self._freedom

    def likelihood_derivatives(self) -> tuple[Array, Array]:
        """Return the gradient and curvature of minus the log likelihood, by log ρᵢ and log N.

        The curvature is the average information (Gilmour, Thompson and Cullis 1995).
        """
        kernel, points = self._kernel, self._points
        root = self.whiten(np.eye(len(points)))
        inverse, slopes = root.T.dot(root), kernel.slopes(points)
        weights = self.weights[:, 0] / math.sqrt(self._variance)
        pulls = np.column_stack([kernel.parts(points, slopes * weights), self._noises * weights])
        of_noise = np.sum(self._noises * inverse.diagonal())
        traces = np.append(kernel.parts(points, slopes * inverse).sum(axis=0), of_noise)
        fits = weights.dot(pulls)  # a column of `pulls` is ∂K/∂θ·α
        information = pulls.T.dot(inverse).dot(pulls)
        of_repeats = self._scatter.squares / self._variance
        traces[-1] += self._scatter.freedom
        fits[-1] += of_repeats
        information[-1, -1] += of_repeats
        return (traces - fits) / 2, (information - np.outer(fits, fits) / self._freedom) / 2

    def means(self, points: Array) -> Array:
        """Return the mean of each output at the points."""
        means: Array = self._shared_with(points).dot(self.weights)
        return means

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the mean of each output at the points, and the deviation there."""
        shares = self.whiten(self._shared_with(points).T)
        variances = self._variance * (self._prior - np.square(shares).sum(axis=0))
        return shares.T.dot(self._innovations), np.sqrt(np.maximum(variances, 0))

    def expecting(self, points: Array, noise: float) -> GaussianProcess:
        """Return it as it will be once some points have given what it predicts of them.

        The mean stays, and the deviation near them falls (the kriging believer).
        """
        process = copy(self)
        for x in points:
            process.believe(x, noise)
        return process

    def believe(self, x: Array, noise: float) -> None:
        shared = self._shared_with(x[None])[0]
        self.add(shared, self._prior, noise, shared.dot(self.weights))
        self._points = np.vstack([self._points, self._whole(x[None])])

    def _shared_with(self, points: Array) -> Array:
        return self._kernel(self._whole(points), self._points)

    def _whole(self, points: Array) -> Array:
        lacking = self._points.shape[1] - points.shape[1]
        return np.pad(points, ((0, 0), (0, lacking))) if lacking else points


def tuned(
    process_with: Callable[[Array], GaussianProcess],
    logarithms: Array,
    prior: Array,
    steps: int,
    least_noise: float = LEAST_NOISE,
) -> Array:
    """Return the logarithms of the relevances and the noise, after at most so many Newton steps."""
    for _ in range(steps):
        before, logarithms = logarithms, newton_step(process_with(logarithms), logarithms, prior)
        logarithms[-1] = max(logarithms[-1], math.log(least_noise))
        if np.abs(logarithms - before).max() < _SETTLED:
            break
    return logarithms


def newton_step(process: GaussianProcess, logarithms: Array, prior: Array) -> Array:
    """Take one Newton step towards the most probable logarithms of the relevances and the noise.

    The process has `logarithms` now. They are normal around `prior`, and none moves by more than 1.
    """
    gradient, curvature = process.likelihood_derivatives()
    covariance = np.diag([_RELEVANCE_SPREAD**2] * (len(prior) - 1) + [_NOISE_SPREAD**2])
    covariance[:-1, :-1] += _RELEVANCE_SPREAD**2  # all relevances may be off together
    precision = np.linalg.inv(covariance)
    step = np.linalg.solve(curvature + precision, -gradient - precision.dot(logarithms - prior))
    moved: Array = logarithms + step / max(1, np.abs(step).max())
    return moved if np.isfinite(step).all() else logarithms.copy()
