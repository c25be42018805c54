"""A Gaussian process with a fixed, smooth kernel, for spaces with choices and values with noise."""

from __future__ import annotations

import math

import numpy as np

from sspcx._checks import Array
from sspcx._engine.space import Space
from sspcx._models import algebra

_OTHER_CHOICE = 0.22  # the squared distance between two choices, in start ranges
_REACH = 20.0  # the square of how many length scales lie between opposite corners
_ADDITIVE = 1.0
_CONSTANT = 1.0


class Kernel:
    """Matérn 3/2, plus a part in which each choice has an effect of its own."""

    def __init__(self, space: Space, lengths: Array) -> None:
        self._choices, self._dim = space.choices, space.dim
        self._scaling = 1 / lengths
        self._scaling[space.choices] = 0

    def squared_distances(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Return them, and in how many choices each two points differ."""
        u, v = (a - b[0]) * self._scaling, (b - b[0]) * self._scaling
        squares = np.square(u).sum(axis=1)[:, None] + np.square(v).sum(axis=1)
        squares -= 2 * u.dot(v.T)
        differences = np.zeros(squares.shape, dtype=np.int16)
        for i in self._choices:
            differences += a[:, i, None] != b[:, i]
        return np.maximum(squares, 0) + _OTHER_CHOICE * differences, differences

    def __call__(self, a: Array, b: Array) -> Array:
        squares, differences = self.squared_distances(a, b)
        distances = np.sqrt(squares * (3 * _REACH / self._dim))
        kernel: Array = (1 + distances) * np.exp(-distances) + _CONSTANT
        if len(self._choices):
            kernel += _ADDITIVE * (1 - differences / len(self._choices))
        return kernel


class Process:
    """Columns of targets, fitted at the points. `noises` is the variance of each point's noise."""

    def __init__(
        self, kernel: Kernel, points: Array, targets: Array, noises: Array | float
    ) -> None:
        self._kernel, self._points = kernel, points
        matrix = kernel(points, points)
        self._prior = float(matrix[0, 0])
        matrix.flat[:: len(points) + 1] += noises
        self._factor = algebra.cholesky(matrix)
        self._innovations = algebra.solve_lower(self._factor, targets)

    def variance(self) -> float:
        """Return the likeliest factor on the kernel and the noise."""
        return float(np.square(self._innovations).mean())

    def misfit(self) -> float:
        """Return minus the log of the marginal likelihood, at that factor."""
        determinant = float(np.log(self._factor.diagonal()).sum())
        return len(self._points) / 2 * math.log(self.variance() + 1e-300) + determinant

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the mean of each column at the points, and the deviation there."""
        shares = algebra.solve_lower(self._factor, self._kernel(points, self._points).T)
        variances = self._prior - np.square(shares).sum(axis=0)
        return shares.T.dot(self._innovations), np.sqrt(np.maximum(variances, 0))
