"""A seeded generator of problems that have one minimum, which is known, and tempt a false success.

Each is written in coordinates z in which the minimum is at 0, and the floor of its valley has risen
by about 1 at a distance of 1. They are then rotated, and given any origin and unit.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable

import numpy as np

Array = np.ndarray
_TEMPERATURES = np.linspace(300, 360, 12)


def _bent(z: Array, bend: float) -> Array:
    """Return how far a point is off a floor that is a parabola."""
    return z[1:] - bend * z[0] ** 2 * (np.arange(len(z) - 1) == 0)


def _rates(z: Array, wall: float, bend: float) -> Array:
    """Arrhenius's law, whose factor and energy act alike. Other coordinates are plain."""
    rates = (1 + z[1]) * np.exp(-np.clip(z[0], -20, 20) * 330 / _TEMPERATURES)
    return np.append(np.sqrt(wall) * (rates - 1), z[2:])


# Of z, the steepness of the walls, and the bend.
VALUES: dict[str, Callable[[Array, float, float], float]] = {
    "sharp ridge": lambda z, wall, _: wall * np.linalg.norm(z[1:]) + z[0] ** 2,
    "ridge of kinks": lambda z, wall, _: wall * np.abs(z[1:]).sum() + z[0] ** 2,
    "kinks": lambda z, wall, _: np.geomspace(1, wall, len(z)) @ np.abs(z),
    "minimax": lambda z, wall, _: np.abs(np.geomspace(1, wall, len(z)) * z).max(),
    "stiff bowl": lambda z, wall, _: np.square(np.geomspace(1, wall, len(z)) * z).sum(),
    "bent valley": lambda z, wall, bend: wall * np.square(_bent(z, bend)).sum() + z[0] ** 2,
}
RESIDUALS: dict[str, Callable[[Array, float, float], Array]] = {
    "stiff fit": lambda z, wall, _: np.geomspace(1, wall, len(z)) * z,
    "bent fit": lambda z, wall, bend: np.append(z[0], np.sqrt(wall) * _bent(z, bend)),
    "Arrhenius's law": _rates,
}
SHAPES = [*VALUES, *RESIDUALS]
FLAWS = ["exact", "noise", "rounding", "jitter"]
_RIGHT, _DEVIATIONS = 1e-6, 20


class Problem:
    """Calling it gives a value, or residuals if it `has_residuals`. Its `seed` decides all else."""

    def __init__(self, seed: int, most_dim: int = 8) -> None:
        self._rng = rng = np.random.Generator(np.random.PCG64([seed, 40]))
        self.shape, self.flaw = SHAPES[seed % len(SHAPES)], FLAWS[seed // len(SHAPES) % len(FLAWS)]
        self.has_residuals, self.dim = self.shape in RESIDUALS, int(rng.integers(2, most_dim + 1))
        dim = self.dim
        self._wall, self._bend = 10 ** rng.uniform(0.5, 3.5), rng.uniform(0.2, 1)
        self._rotation = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
        if self.shape == "Arrhenius's law":
            self._rotation = np.eye(dim)
        self._unit = 10 ** rng.uniform(-9, 9, dim) if rng.random() < 0.5 else np.ones(dim)
        origin = rng.normal(size=dim) * 10 ** rng.uniform(0, 5 * rng.integers(2), dim)
        self.minimum = origin * self._unit
        start = rng.uniform(-1, 1, dim)
        if rng.random() < 0.3:  # on the floor, where no move along an axis may gain
            start[1:] = 0
            start[1] = self._bend * start[0] ** 2 * ("bent" in self.shape)
        self.x0 = self.minimum + self._rotation.T @ start * self._unit
        sides = self._unit * 10 ** rng.uniform(0, 1.5, (2, dim))
        ends = np.array([np.minimum(self.x0, self.minimum), np.maximum(self.x0, self.minimum)])
        self.bounds = (ends + sides * [[-1], [1]]).T if rng.random() < 0.3 else None
        self._least, self._size = 10 ** rng.uniform(-2, 2), 10 ** rng.uniform(-6, 6)
        self._deviation, self._cell = 10 ** rng.uniform(-8, -3), 10 ** rng.uniform(-7, -3)
        if self.has_residuals:  # they are mixed, and have a part that no parameter can fit
            count = len(self._exact(self.x0))
            mixing = np.linalg.qr(rng.normal(size=(count + 12, count + 1)))[0]
            self._mixing, self._misfit = mixing[:, 1:], mixing[:, 0] * np.sqrt(self._least)

    def _z(self, x: Array) -> Array:
        return self._rotation @ ((x - self.minimum) / self._unit)

    def _exact(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray((VALUES | RESIDUALS)[self.shape](self._z(x), self._wall, self._bend))

    def __call__(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            own = self._exact(x)
            outputs = self._mixing @ own + self._misfit if self.has_residuals else own + self._least
            if self.flaw == "rounding":
                quantum = self._deviation * np.sqrt(12)
                outputs = np.round(outputs / quantum) * quantum
            elif self.flaw == "noise":
                outputs = outputs + self._rng.normal(0, self._deviation, outputs.shape)
            elif self.flaw == "jitter":  # it jumps from cell to cell, as a solver's steps change
                cell = np.random.PCG64(
                    zlib.crc32(np.floor(self._z(x) / self._cell + 0.5).tobytes())
                )
                outputs = outputs + np.random.Generator(cell).normal(
                    0, self._deviation, outputs.shape
                )
            return outputs * self._size

    def excess(self, x: Array) -> float:
        """Return the true value above the least, ÷ the most that is still right.

        That is 1e-6, or 20 deviations of the value's noise if those are more.
        """
        gap, noise = self._exact(x), self._deviation * (self.flaw != "exact")
        if self.has_residuals:
            gap, noise = gap @ gap, 2 * noise * np.sqrt(self._least + noise**2 * len(self._misfit))
        return float(gap / max(_RIGHT, _DEVIATIONS * noise))
