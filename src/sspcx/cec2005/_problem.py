"""A problem of the suite, with its range, bias and noise."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.checks import real_array, whole_number
from sspcx._domain.types import Array
from sspcx.cec2005._composition import Composition
from sspcx.cec2005._single import Shifted, Trigonometric

DIMENSIONS = (2, 10, 30, 50)
_BIASES = (
    *(-450, -450, -450, -450, -310, 390, -180, -140, -330, -330, 90, -460, -130, -300),
    *(120, 120, 120, 10, 10, 10, 360, 360, 360, 260, 260),
)
_RANGES: dict[int, tuple[float, float]] = {  # the others have (-5, 5)
    **dict.fromkeys((1, 2, 3, 4, 5, 6, 14), (-100, 100)),
    7: (0, 600),
    8: (-32, 32),
    11: (-0.5, 0.5),
    12: (-math.pi, math.pi),
    13: (-3, 1),
    25: (2, 5),
}
_UNBOUNDED = (7, 25)
_NOISY = (4, 17, 24, 25)


class Problem:
    """A function to minimise. Get one from `problem`.

    Attributes:
        bounds: (D, 2) lower and upper bounds; None for F7 and F25, which have none.
        init_bounds: (D, 2) the range to start in.
        bias: the least value.
        optimum: the point that has it.
        accuracy: the error (value − bias) at which a run counts as a success.
    """

    def __init__(self, number: int, dim: int, seed: int | None, noise: bool) -> None:
        self.number = whole_number("number", number, 1, 25)
        if dim not in DIMENSIONS:
            raise ValueError(f"dim={dim!r} has no CEC-05 data; pass 2, 10, 30 or 50")
        self.dim = int(dim)
        seed = None if seed is None else whole_number("seed", seed, 0)
        self._error: Composition | Shifted | Trigonometric
        if self.number == 12:
            self._error = Trigonometric(self.dim)
        else:
            self._error = (Shifted if self.number < 15 else Composition)(self.number, self.dim)
        self.init_bounds: Array = np.tile(_RANGES.get(number, (-5, 5)), (self.dim, 1)).astype(float)
        self.bounds = None if number in _UNBOUNDED else self.init_bounds.copy()
        self.bias = float(_BIASES[self.number - 1])
        self.optimum: Array = self._error.optimum.copy()
        self.accuracy = 1e-6 if number <= 5 else 1e-2 if number <= 16 else 1e-1
        # A stream of its own, so that an optimizer with the same seed draws other numbers.
        stream = np.random.SeedSequence(seed, spawn_key=(2005,))
        self._rng = np.random.default_rng(stream) if noise and number in _NOISY else None

    @property
    def is_noisy(self) -> bool:
        return self._rng is not None

    def __call__(self, x: ArrayLike) -> Any:
        """Return a float for a point (D,), or an array (n,) for a batch (n, D)."""
        points = real_array("x", x, "pass a point or a batch of points")
        if points.ndim not in (1, 2) or points.shape[-1] != self.dim:
            raise ValueError(
                f"x has shape {points.shape}; pass a point ({self.dim},) or a batch (n, {self.dim})"
            )
        batch = points.reshape(-1, self.dim)
        noise = np.abs(self._rng.standard_normal(len(batch))) if self._rng else np.zeros(len(batch))
        values = self._error(batch, noise) + self.bias
        return float(values[0]) if points.ndim == 1 else values

    def __repr__(self) -> str:
        return f"sspcx.cec2005.problem({self.number}, {self.dim})"


def problem(number: int, dim: int, *, seed: int | None = None, noise: bool = True) -> Problem:
    """Return F1 to F25 at dimension 2, 10, 30 or 50.

    `seed` sets the noise of F4, F17, F24 and F25, and `noise=False` turns it off.
    """
    return Problem(number, dim, seed, noise)
