"""F15 to F25: ten basic functions, each ruling the ground near its own optimum."""

from __future__ import annotations

import numpy as np

from sspcx._domain.types import Array
from sspcx.cec2005 import _basic as f
from sspcx.cec2005._constants import constant

# For each family: the functions (five serve two components each), λ and σ.
_FAMILIES = {
    15: (
        [f.rastrigin, f.weierstrass, f.griewank, f.ackley, f.sphere],
        [1, 1, 10, 10, 5 / 60, 5 / 60, 5 / 32, 5 / 32, 0.05, 0.05],
        [1.0] * 10,
    ),
    18: (
        [f.ackley, f.rastrigin, f.sphere, f.weierstrass, f.griewank],
        [10 / 32, 5 / 32, 2, 1, 0.1, 0.05, 20, 10, 10 / 60, 5 / 60],
        [1, 2, 1.5, 1.5, 1, 1, 1.5, 1.5, 2, 2],
    ),
    21: (
        [f.scaffer, f.rastrigin, f.f8f2, f.weierstrass, f.griewank],
        [0.25, 0.05, 5, 1, 5, 1, 50, 10, 0.125, 0.025],
        [1.0] * 5 + [2.0] * 5,
    ),
    24: (
        [
            *(f.weierstrass, f.scaffer, f.f8f2, f.ackley, f.rastrigin, f.griewank),
            *(f.stepped_scaffer, f.stepped_rastrigin, f.elliptic, f.sphere),
        ],
        [10, 0.25, 1, 5 / 32, 1, 0.05, 0.1, 1, 0.05, 0.05],
        [2.0] * 10,
    ),
}


class Composition:
    def __init__(self, number: int, dim: int) -> None:
        self._number = number
        self._functions, stretches, widths = _FAMILIES[number // 3 * 3]
        stretch, width = np.array(stretches), np.array(widths)
        self._optima = constant(number, "offsets", dim)
        if number in (18, 19, 20):
            self._optima[9] = 0
        if number == 19:
            stretch[0], width[0] = 0.5 / 32, 0.1
        if number == 20:
            self._optima[0, 1::2] = 5
        self.optimum = self._optima[0]
        rotations = np.eye(dim) if number == 15 else constant(number, f"matrices{dim}D", dim)
        self._matrices = rotations / stretch[:, None, None]
        self._decay = -1 / (2 * dim * width[:, None] ** 2)
        self._heights = 2000 / self._components(np.full((10, 1, dim), 5.0))
        self._floors = 100.0 * np.arange(10)[:, None]

    def _components(self, offsets: Array) -> Array:
        """Take offsets (10, n, D) from the ten optima to the ten functions' values (10, n)."""
        z = offsets @ self._matrices
        groups = z.reshape(len(self._functions), 10 // len(self._functions), *z.shape[1:])
        return np.concatenate([g(group) for g, group in zip(self._functions, groups, strict=True)])

    def __call__(self, points: Array, noise: Array) -> Array:
        if self._number == 23:
            points = np.where(np.abs(points - self.optimum) < 0.5, points, f.round_to_half(points))
        offsets = points - self._optima[:, None]
        values = self._components(offsets) * self._heights
        if self._number >= 24:
            values[9] *= 1 + 0.1 * noise

        weights = np.exp(f.sphere(offsets) * self._decay)
        top = weights.max(axis=0)
        weights = np.where(weights == top, weights, weights * (1 - top**10))
        weights[:, top == 0] = 1  # far out all ten underflow; the organisers weigh them equally
        errors: Array = (weights / weights.sum(axis=0) * (values + self._floors)).sum(axis=0)
        return errors * (1 + 0.2 * noise) if self._number == 17 else errors
