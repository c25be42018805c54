"""Quadratics q(s) = c + g·s + ½ sᵀHs of a step s."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sspcx._domain.types import Array
from sspcx._numerics.linalg import eigenpairs


class Quadratics(NamedTuple):
    """One quadratic for each of m fitted outputs."""

    constants: Array  # (m,)
    gradients: Array  # (m, D)
    hessians: Array  # (m, D, D)
    errors: Array  # (m,): the leave-one-out error at the nearest result

    @classmethod
    def planes(cls, constants: Array, gradients: Array) -> Quadratics:
        count, dim = gradients.shape
        return cls(constants, gradients, np.zeros((count, dim, dim)), np.zeros(count))

    @classmethod
    def joined(cls, parts: list[Quadratics]) -> Quadratics:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, step: Array) -> Array:
        values: Array = self.constants + (self.gradients + self.hessians.dot(step) / 2).dot(step)
        return values

    def at_each(self, steps: Array) -> Array:
        """Return a row of values for each row of `steps`."""
        curvatures = np.einsum("csi,si->sc", steps @ self.hessians, steps)
        values: Array = self.constants + steps.dot(self.gradients.T) + curvatures / 2
        return values

    def slopes(self, step: Array) -> Array:
        slopes: Array = self.gradients + self.hessians.dot(step)
        return slopes

    def after(self, matrix: Array) -> Quadratics:
        """Return them as functions of t, where s = t @ matrix."""
        hessians = matrix @ self.hessians @ matrix.T
        return self._replace(gradients=self.gradients.dot(matrix.T), hessians=hessians)

    def part(self, chosen: Any) -> Quadratics:
        return Quadratics(*(each[chosen] for each in self))


class Quadratic(NamedTuple):
    """One quadratic with c = 0, and the eigenpairs of its Hessian."""

    gradient: Array
    hessian: Array
    eigenvalues: Array  # rising
    eigenvectors: Array  # as columns

    @classmethod
    def of(cls, gradient: Array, hessian: Array) -> Quadratic:
        return cls(gradient, hessian, *eigenpairs(hessian))

    def at(self, step: Array) -> float:
        return float(step.dot(self.gradient + self.hessian.dot(step) / 2))
