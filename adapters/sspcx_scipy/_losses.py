"""scipy's robust losses, as residuals whose squares add up to the loss."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Each is ρ(z) of a squared residual z, written so that it keeps its digits near 0.
_LOSSES: dict[str, Callable[[Array], Array]] = {
    "soft_l1": lambda z: 2 * z / (np.sqrt(1 + z) + 1),
    "huber": lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
    "cauchy": np.log1p,
    "arctan": np.arctan,
}


def softening(loss: Any, f_scale: Any) -> Callable[[Array], Array]:
    if not (isinstance(f_scale, Real) and 0 < float(f_scale) < math.inf):
        raise ValueError(f"f_scale={f_scale!r} is not a size of residual; pass a number above 0")
    if not callable(loss) and loss not in ("linear", *_LOSSES):
        raise ValueError(
            f"loss={loss!r} is not known; pass linear, {', '.join(_LOSSES)} or a function"
        )
    if loss == "linear":
        return np.asarray
    # A user's function returns ρ and its two derivatives.
    rho, scale = (
        (lambda z: np.asarray(loss(z))[0]) if callable(loss) else _LOSSES[loss],
        float(f_scale),
    )

    def softened(residuals: Array) -> Array:
        with np.errstate(all="ignore"):
            sizes = scale * np.sqrt(rho(np.square(residuals / scale)))
        return np.where(np.isfinite(residuals), np.copysign(sizes, residuals), np.nan)

    return softened
