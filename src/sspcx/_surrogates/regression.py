"""Kernel regression: the weights α of Kα = y, by a Cholesky factor K = LLᵀ.

The Taylor fit, the least-change model and the Gaussian process are each this, with a kernel of
their own. K has the noise on its diagonal, and y has a column for each thing that is fitted.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from sspcx._domain.types import Array
from sspcx._numerics.linalg import cholesky, solve_lower

JITTER = 1e-12  # of each variance: the least noise, so that near twins leave K positive definite
NEAREST = 1e-5  # in a fit's unit: a point that is nearer to the centre adds nothing but rounding


class KernelRegression:
    def __init__(self, kernel: Array, noises: Array | float, targets: Array) -> None:
        """The kernel matrix is overwritten."""
        kernel.flat[:: len(kernel) + 1] += noises + JITTER * kernel.diagonal()
        self._factor = cholesky(kernel)
        self._innovations = self.whiten(targets)

    def whiten(self, columns: Array) -> Array:
        """Return L⁻¹ times them."""
        return solve_lower(self._factor, columns)

    @cached_property
    def weights(self) -> Array:
        return solve_lower(self._factor, self._innovations, transposed=True)

    def variance(self) -> float:
        """Return s² = yᵀK⁻¹y / n, the likeliest factor on K."""
        return float(np.square(self._innovations).mean())

    def negative_log_likelihoods(self) -> Array:
        """Return n/2·log s² + ½·log det K for each column, whose s² is profiled out."""
        variances = np.square(self._innovations).mean(axis=0) + 1e-300
        determinant = np.log(self._factor.diagonal()).sum()
        each: Array = len(self._factor) / 2 * np.log(variances) + determinant
        return each

    def negative_log_likelihood(self) -> float:
        return float(self.negative_log_likelihoods().mean())

    def last_errors(self) -> Array:
        """Return by how much the other points mispredict the last: its leave-one-out error."""
        errors: Array = np.abs(self._innovations[-1]) * self._factor[-1, -1]
        return errors

    def add(self, shared: Array, own: float, noise: float, targets: Array) -> None:
        """Extend L by a row for a point, given its kernel with the others and with itself."""
        count, row = len(shared), self.whiten(shared[:, None])[:, 0]
        factor = np.zeros((count + 1, count + 1), order="F")
        pivot = math.sqrt(max(own - row.dot(row), 0) + noise + JITTER * own)
        factor[:count, :count], factor[count] = self._factor, np.append(row, pivot)
        innovation = (targets - row.dot(self._innovations)) / pivot
        self._factor, self._innovations = factor, np.vstack([self._innovations, innovation])
        vars(self).pop("weights", None)
