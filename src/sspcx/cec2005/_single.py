"""F1 to F14: one basic function, shifted and perhaps rotated."""

from __future__ import annotations

import math

import numpy as np

from sspcx._domain.types import Array
from sspcx.cec2005 import _basic
from sspcx.cec2005._constants import constant

_FUNCTIONS = {
    1: _basic.sphere,
    2: _basic.schwefel12,
    3: _basic.elliptic,
    4: _basic.schwefel12,
    5: _basic.largest,
    6: _basic.rosenbrock,
    7: _basic.griewank,
    8: _basic.ackley,
    9: _basic.rastrigin,
    10: _basic.rastrigin,
    11: _basic.weierstrass,
    13: _basic.f8f2,
    14: _basic.scaffer,
}
_ROTATED = (3, 7, 8, 10, 11, 14)


class Shifted:
    def __init__(self, number: int, dim: int) -> None:
        self.optimum = constant(number, "offsets", dim)
        self._function = _FUNCTIONS[number]
        self._matrix = constant(number, f"matrix{dim}D", dim) if number in _ROTATED else None
        self._centre = 1.0 if number in (6, 13) else 0.0  # where the basic function is least
        self._noise = 0.4 if number == 4 else 0.0
        # F5 and F8 have their optimum on the bounds.
        if number == 5:
            self._matrix = constant(5, "A", dim)[:dim].T
            self.optimum[: math.ceil(dim / 4)] = -100
            self.optimum[max(3 * dim // 4, 1) - 1 :] = 100
        elif number == 8:
            self.optimum[: dim // 2 * 2 : 2] = -32

    def __call__(self, points: Array, noise: Array) -> Array:
        z = points - self.optimum
        if self._matrix is not None:
            z = z @ self._matrix
        errors = self._function(z + self._centre if self._centre else z)
        return errors * (1 + self._noise * noise) if self._noise else errors


class Trigonometric:
    """F12, Schwefel's problem 2.13."""

    def __init__(self, dim: int) -> None:
        self.optimum = constant(12, "alpha", dim)
        self._a, self._b = (constant(12, name, dim)[:dim].T for name in "ab")

    def __call__(self, points: Array, noise: Array) -> Array:
        sines = np.sin(self.optimum) - np.sin(points)
        cosines = np.cos(self.optimum) - np.cos(points)
        return _basic.sphere(sines @ self._a + cosines @ self._b)
