"""A local quadratic from scattered results: kernel regression with a Taylor series as its prior.

For offsets u and v from the centre, with t = u·v, the kernel is

    k(u, v) = 10·t + t² + ρ·t³ + ½ρ^1.5·t⁴ + 3·|u|²|v|² + σ·Σᵢ (aᵢ·u)²(aᵢ·v)²

It has a term for each order up to the fourth, one for a sphere, and one for a function that is
separable along the axes aᵢ. So one fit serves from D + 1 results up. Higher orders count as noise
of variance 0.1·|u|⁶(ρ + ρ^1.5·|u|²), by which far results count less. The quadratic is the Taylor
polynomial, at the centre, of the posterior mean Σⱼ αⱼ k(uⱼ, s).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array
from sspcx._surrogates.quadratic import Quadratics
from sspcx._surrogates.regression import KernelRegression

# Prior variances, beside 1 for the second order. A slope is expected before a curvature, a round
# curvature before any other, and next to nothing of a value that is not known at the centre.
_LINEAR, _SPHERE, _CHOICE, _CONSTANT = 10.0, 3.0, 3.0, 100.0
_REMAINDER = 0.1  # of the orders above the fourth


class Hyperparameters(NamedTuple):
    """The weights of the kernel that are learnt."""

    roughness: float = 0.5  # ρ
    separability: float = 2.0  # σ


class Sample(NamedTuple):
    """Points around a centre, farthest first, in units that put the nearest few within 1."""

    offsets: Array  # (n, D), whitened by the sampling covariance
    axes: Array  # (D, any): the problem's own axes, as unit vectors in those coordinates
    choices: Array | None  # (n, n): the kernel of the categorical coordinates

    def part(self, rows: np.ndarray) -> Sample:
        choices = None if self.choices is None else self.choices[np.ix_(rows, rows)]
        return Sample(self.offsets[rows], self.axes, choices)


class TaylorRegression(KernelRegression):
    """The targets (n, m) are measured from the centre's values, if it `is_anchored` by them."""

    def __init__(
        self, sample: Sample, targets: Array, hyper: Hyperparameters, is_anchored: bool = True
    ) -> None:
        u, self._axes = sample.offsets, sample.axes
        self._u, self._squares = u, np.einsum("ij,ij->i", u, u)
        self._along = np.square(u.dot(sample.axes))
        self._constant = 0.0 if is_anchored else _CONSTANT
        self._hyper, rho = hyper, hyper.roughness
        kernel = self._kernel(rho)
        if sample.choices is not None:
            kernel += _CHOICE * sample.choices
        noises = _REMAINDER * self._squares**3 * (rho + rho**1.5 * self._squares)
        super().__init__(kernel, noises, targets)

    def _kernel(self, roughness: float) -> Array:
        # With a copy for the transpose, NumPy does not take its slower way for symmetric products.
        s, squares, fourth = self._u.dot(self._u.T.copy()), self._squares, roughness**1.5
        kernel: Array = s * (fourth / 2)  # then Horner's rule, in place
        for coefficient in (roughness, 1.0, _LINEAR):
            kernel += coefficient
            kernel *= s
        features = np.empty((len(s), 2 + self._along.shape[1]))
        features[:, 0], features[:, 1], features[:, 2:] = 1, squares, self._along
        weights = np.full(features.shape[1], self._hyper.separability)
        weights[:2] = self._constant, _SPHERE
        kernel += (features * weights).dot(features.T)
        return kernel

    def _hessians(self, weights: Array) -> Array:
        u, axes = self._u, self._axes
        hessians = (u.T * weights.T[:, None]) @ u
        along = self._hyper.separability * weights.T.dot(self._along)
        hessians += (axes * along[:, None]) @ axes.T
        diagonals = hessians.reshape(len(hessians), -1)[:, :: u.shape[1] + 1]
        diagonals += _SPHERE * self._squares.dot(weights)[:, None]
        return 2 * hessians

    def at(self, step: Array) -> tuple[Array, Array]:
        """Return each output's change (m,) and slopes (D, m) after a step, with all four orders."""
        u, (third, separability) = self._u, self._hyper
        s, along, fourth = u.dot(step), step.dot(self._axes), third**1.5 / 2
        kernel = s * (_LINEAR + s * (1 + s * (third + s * fourth)))
        curvatures = separability * self._along.dot(along**2)
        kernel += _SPHERE * step.dot(step) * self._squares + curvatures
        slopes = u.T * (_LINEAR + s * (2 + s * (3 * third + s * 4 * fourth)))
        slopes += 2 * _SPHERE * np.outer(step, self._squares)
        slopes += 2 * separability * (self._axes * along).dot(self._along.T)
        return kernel.dot(self.weights), slopes.dot(self.weights)

    def quadratics(self) -> Quadratics:
        weights = self.weights
        constants = self._constant * weights.sum(axis=0)
        gradients = _LINEAR * weights.T.dot(self._u)
        return Quadratics(constants, gradients, self._hessians(weights), self.last_errors())

    def sum_of_squares(self, residuals: Array) -> Quadratics:
        """Return how Σ rᵢ² changes, where the outputs are residuals, and these at the centre.

        Its Hessian is 2JᵀJ + 2Σ rᵢHᵢ. A fit is linear, so that sum is the Hessian of one output.
        """
        weights, zero = self.weights, np.zeros(1)
        slopes = _LINEAR * self._u.T.dot(weights)
        hessians = slopes.dot(slopes.T) + self._hessians(weights.dot(residuals)[:, None])
        return Quadratics(zero, 2 * slopes.dot(residuals)[None], 2 * hessians, zero)
