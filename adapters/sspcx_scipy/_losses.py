"""scipy's robust losses, as residuals whose squares add up to the loss."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Each is ρ(z) of a squared residual z, written so that it keeps its digits near 0; then ρ′ and ρ″.
_LOSSES: dict[str, Callable[[Array], Any]] = {
    "linear": lambda z: (z, np.ones_like(z), np.zeros_like(z)),
    "soft_l1": lambda z: (2 * z / (np.sqrt(1 + z) + 1), (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5),
    "huber": lambda z: np.where(
        z <= 1, _LOSSES["linear"](z), (2 * z**0.5 - 1, z**-0.5, -0.5 * z**-1.5)
    ),
    "cauchy": lambda z: (np.log1p(z), 1 / (1 + z), -((1 + z) ** -2)),
    "arctan": lambda z: (np.arctan(z), 1 / (1 + z**2), -2 * z / (1 + z**2) ** 2),
}


class Loss:
    def __init__(self, loss: Any, f_scale: Any) -> None:
        if not (isinstance(f_scale, Real) and 0 < float(f_scale) < math.inf):
            raise ValueError(
                f"f_scale={f_scale!r} is not a size of residual; pass a number above 0"
            )
        if not callable(loss) and loss not in tuple(_LOSSES):
            raise ValueError(f"loss={loss!r} is not known; pass {', '.join(_LOSSES)} or a function")
        self._rho = loss if callable(loss) else _LOSSES[loss]
        self._is_linear, self._scale = loss == "linear", float(f_scale)

    def softened(self, residuals: Array) -> Array:
        if self._is_linear:
            return residuals
        with np.errstate(all="ignore"):
            sizes = self._scale * np.sqrt(self._rho(np.square(residuals / self._scale))[0])
        return np.where(np.isfinite(residuals), np.copysign(sizes, residuals), np.nan)

    def plain_jacobian(self, residuals: Array, of_softened: Array) -> Array:
        """Undo the softening, by the chain rule."""
        with np.errstate(all="ignore"):
            slopes = self._rho(np.square(residuals / self._scale))[1] * residuals
            slopes = slopes / self.softened(residuals)
            return of_softened / np.where(slopes > 0, slopes, 1)[:, None]

    def derivatives(self, residuals: Array, jacobian: Array) -> tuple[Array, Array]:
        """Return scipy's `jac`, whose JᵀJ is the cost's Gauss-Newton Hessian, and its `grad`."""
        with np.errstate(all="ignore"):
            z = np.square(residuals / self._scale)
            _, first, second = self._rho(z)
            weights = np.sqrt(np.fmax(first + 2 * second * z, np.finfo(float).eps))
            return jacobian * weights[:, None], (first * residuals).dot(jacobian)
