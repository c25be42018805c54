"""The discrete coordinates of a space: integers, and choices in no order."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sspcx._domain.types import Array

# The coordinate at which a log scale begins. Doubles are coarser there than the numbers that they
# stand for, so a number leads back to its coordinate; and a guess is not taken for a tiny one.
LOG_OF_LOW = 16.0


class Between(float):
    """A host's mark on a coordinate that was measured between two values, and is neither."""


@dataclass(frozen=True)
class LogTicks:
    """The logarithms of evenly spaced numbers, which may be too many to list."""

    step: float  # as a share of the first
    count: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, indices: Any) -> Any:
        return np.log1p(self.step * indices) + LOG_OF_LOW

    def nearest(self, coordinates: Any) -> Any:
        steps = np.expm1(np.minimum(coordinates, self[self.count]) - LOG_OF_LOW) / self.step
        return np.rint(steps).clip(0, self.count - 1)


@dataclass(frozen=True, eq=False)
class Levels:
    """The values that a discrete coordinate takes.

    Args:
        ordered: whether neighbouring values are alike.
        ticks: the values in rising order, such as the logarithms of 1 to 100. By default they are
            the whole numbers of the bounds.
    """

    ordered: bool = True
    ticks: Array | None = None


@dataclass(frozen=True, eq=False)
class LogLevels(Levels):
    """They follow from a parameter, and are never stored."""

    ticks: Any = None  # `LogTicks`


def _nearest(ticks: Any) -> Callable[[Array], Any]:
    if isinstance(ticks, LogTicks):
        return ticks.nearest
    return ((ticks[1:] + ticks[:-1]) / 2).searchsorted  # type: ignore[no-any-return]


class Grid:
    """Numbers the values of each discrete coordinate. A whole number is its own index."""

    def __init__(self, levels: Sequence[Levels | None], bounds: Array) -> None:
        self.axes = np.flatnonzero([each is not None for each in levels])
        present = [each for each in levels if each is not None]
        self.unordered = np.array([not each.ordered for each in present])
        self._ticks = {i: each.ticks for i, each in enumerate(present) if each.ticks is not None}
        self._nearest = {i: _nearest(ticks) for i, ticks in self._ticks.items()}
        self.first, self.last = bounds[self.axes].T.copy()  # indices
        for i, ticks in self._ticks.items():
            self.first[i], self.last[i] = 0, len(ticks) - 1
        self.counts: Array = self.last - self.first + 1
        # How many points the space has.
        self.size = math.prod(self.counts.tolist()) if len(present) == len(levels) else math.inf

    def indices(self, points: Array) -> Array:
        """Return the index of the nearest value, for each discrete coordinate of the points."""
        coordinates = points[..., self.axes]
        indices: Array = np.clip(np.rint(coordinates), self.first, self.last)
        for i, nearest in self._nearest.items():
            indices[..., i] = nearest(coordinates[..., i])
        return indices

    def place(self, points: Array, indices: Array) -> Array:
        """Return the points with their discrete coordinates set to the values of these indices."""
        values = indices + 0.0  # or -0.0 would pass for another point than 0.0
        for i, ticks in self._ticks.items():
            values[..., i] = ticks[indices[..., i].astype(int)]
        placed = points.copy()
        placed[..., self.axes] = values
        return placed
