"""Quadratics that change as little as the results allow, after Powell's NEWUOA (2006).

There are far fewer results than a quadratic has terms. So the model is an earlier one, the prior,
plus the correction of least norm that fits the results: a kernel regression with

    k(u, v) = 10·u·v + (u·v)² + 2·Σᵢ uᵢ²vᵢ²,  and noise of variance 0.003·|u|⁶

A result adds a row to a Cholesky factor, at a cost of D². Every D/4 results the base point is
shifted to the best one, and the model becomes the prior of the next.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from sspcx._domain.types import Array
from sspcx._surrogates.quadratic import Quadratics
from sspcx._surrogates.regression import NEAREST, KernelRegression

# Prior variances, beside 1 for the second order: of slopes, the diagonal, and all higher orders.
_LINEAR, _SEPARABLE, _REMAINDER = 10.0, 2.0, 0.003
_LONG = 2.0  # units from the base point: further out, that noise would swamp a result
_KEPT, _LEAST_KEPT, _ADDED = 2.2, 40, 0.25  # results at a shift, and between two, times D
_FARTHEST = 1e3  # in units: a point beyond adds nothing but rounding


class Prior(NamedTuple):
    """A quadratic for each output. Only the first has terms off the diagonal."""

    constants: Array  # (m,)
    gradients: Array  # (D, m)
    diagonals: Array  # (D, m)
    coupling: Array  # (D, D)

    def at(self, offsets: Array) -> Array:
        values: Array = offsets.dot(self.gradients) + np.square(offsets).dot(self.diagonals) / 2
        values[:, 0] += np.einsum("ij,ij->i", offsets.dot(self.coupling), offsets) / 2
        return values + self.constants


def _kernel(u: Array, v: Array) -> Array:
    products = u.dot(v.T)
    kernel: Array = products * (products + _LINEAR) + _SEPARABLE * np.square(u).dot(np.square(v).T)
    return kernel


def _noises(u: Array) -> Array:
    noises: Array = _REMAINDER * np.einsum("ij,ij->i", u, u) ** 3
    return noises


@dataclass(eq=False)
class LeastChangeModel:
    """Offsets are from the base point `origin`, and the kernel sees them in `unit`s."""

    origin: Array
    prior: Prior
    unit: float
    points: Array
    targets: Array  # a row for each point
    n_base: int  # how many of the points it had at the shift

    def factorised(self) -> Self:
        """Fit the base points, then add the rest in order: a restored factor is bit-identical."""
        count = self.n_base
        later = zip(self.points[count:], self.targets[count:], strict=True)
        self.points, self.targets = self.points[:count], self.targets[:count]
        self._u: Array = (self.points - self.origin) / self.unit
        misses = self.targets - self.prior.at(self.points - self.origin)
        self._regression = KernelRegression(_kernel(self._u, self._u), _noises(self._u), misses)
        for point, targets in later:
            self.add(point, targets)
        return self

    def needs_shift(self, centre: Array, radius: float) -> bool:
        is_full = len(self.points) >= self.n_base + max(_ADDED * len(self.origin), 2)
        return is_full or float(np.linalg.norm(centre - self.origin)) + radius > _LONG * self.unit

    def add(self, point: Array, targets: Array) -> None:
        u = (point - self.origin)[None] / self.unit
        if not NEAREST < np.linalg.norm(u) < _FARTHEST:
            return
        misses = targets - self.prior.at((point - self.origin)[None])[0]
        self._regression.add(_kernel(self._u, u)[:, 0], _kernel(u, u)[0, 0], _noises(u)[0], misses)
        self.points, self._u = np.vstack([self.points, point]), np.vstack([self._u, u])
        self.targets = np.vstack([self.targets, targets])
        vars(self).pop("_fit", None)

    @cached_property
    def _fit(self) -> tuple[Array, Array, Array]:
        """Return each point's weight in the Hessian, the gradients at the origin, and diagonals."""
        weights, prior, unit = self._regression.weights, self.prior, self.unit
        gradients = prior.gradients + self._u.T.dot(weights) * (_LINEAR / unit)
        weights = weights * (2 / unit**2)
        return weights, gradients, prior.diagonals + _SEPARABLE * np.square(self._u).T.dot(weights)

    def slopes(self, point: Array) -> Array:
        """Return the gradient of each output, (D, m)."""
        (weights, gradients, diagonals), offset = self._fit, point - self.origin
        slopes: Array = gradients + diagonals * offset[:, None]
        slopes += self._u.T.dot(weights * self._u.dot(offset)[:, None])
        slopes[:, 0] += self.prior.coupling.dot(offset)
        return slopes

    def hessian_times(self, vector: Array) -> Array:
        """Multiply a vector by the Hessian of the first output."""
        weights, _, diagonals = self._fit
        product: Array = (weights[:, 0] * self._u.dot(vector)).dot(self._u)
        product += diagonals[:, 0] * vector + self.prior.coupling.dot(vector)
        return product

    def within(self, basis: Array, outputs: Any, slopes: Array) -> Quadratics:
        """Return how some outputs change in a subspace, whose basis is a row each."""
        (weights, _, diagonals), projections = self._fit, self._u.dot(basis.T)
        hessians = (projections.T * weights.T[outputs, None]) @ projections
        hessians += (basis * diagonals.T[outputs, None]) @ basis.T
        if 0 in outputs:
            hessians[list(outputs).index(0)] += basis.dot(self.prior.coupling).dot(basis.T)
        zeros = np.zeros(len(hessians))
        return Quadratics(zeros, basis.dot(slopes[:, outputs]).T, hessians, zeros.copy())

    def shifted(self, centre: Array, targets: Array, least_unit: float) -> LeastChangeModel:
        """Return the fit around a new centre, with this one as its prior."""
        weights, _, diagonals = self._fit
        coupling = self.prior.coupling + (self._u.T * weights[:, 0]).dot(self._u)
        diagonals = diagonals.copy()
        diagonals[:, 1:] += np.square(self._u).T.dot(weights[:, 1:])
        prior = Prior(targets, self.slopes(centre), diagonals, coupling)
        points = np.vstack([self.points, self.origin])
        known = np.vstack([self.targets, self.prior.constants])
        return around(centre, prior, least_unit, points, known)


def around(
    centre: Array, prior: Prior, least_unit: float, points: Array, targets: Array
) -> LeastChangeModel:
    """Fit the points that are nearest to a centre."""
    distances, dim = np.linalg.norm(points - centre, axis=1), len(centre)
    rows = np.flatnonzero(distances)
    rows = rows[distances[rows].argsort(kind="stable")[: max(int(_KEPT * dim), _LEAST_KEPT)]]
    unit = max(float(distances[rows[: dim + 1]].max(initial=0)), least_unit)
    rows = rows[(distances[rows] > NEAREST * unit) & (distances[rows] < _FARTHEST * unit)]
    if not all(np.isfinite(part).all() for part in prior):
        raise np.linalg.LinAlgError("the fit has overflowed")
    model = LeastChangeModel(centre, prior, unit, points[rows], targets[rows], len(rows))
    return model.factorised()
