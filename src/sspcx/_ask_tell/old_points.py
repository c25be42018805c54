"""The points that were told without having been asked, which no ask is to repeat."""

from __future__ import annotations

import numpy as np

from sspcx._ask_tell.pending import Tried
from sspcx._domain.rounding import resolution
from sspcx._domain.types import Array, Stored

_DIGESTS, _NUMBERS = 512, 100_000  # that are remembered


class OldPoints:
    """Until an asked point is told, one that would be rounded to any of them counts as that."""

    _exact: Stored[Tried]
    _rounded: Stored[list[Array]]
    are_news: Stored[bool] = False  # nothing has been asked since

    def __init__(self, scale: Array) -> None:
        self._scale, self._exact, self._rounded = scale, Tried(_DIGESTS), []
        self._cached: tuple[Array, Array] | None = None

    def __bool__(self) -> bool:
        return len(self._exact) > 0

    @property
    def may_be_rounded(self) -> bool:
        return bool(self._rounded)

    def add(self, x: Array) -> None:
        self._exact.add(x)
        self._rounded.append(x)
        if len(self._rounded) > 2 * (most := _NUMBERS // len(x)):
            del self._rounded[:-most]
        self._cached, self.are_news = None, True

    def forget_the_rounding(self) -> None:
        self._rounded, self._cached = [], None

    def __contains__(self, x: Array) -> bool:
        if not self._rounded:
            return bool(self) and x in self._exact
        if self._cached is None:
            points = np.array(self._rounded)
            self._cached = points, resolution(points, points, self._scale) / 2
        points, halves = self._cached
        return x in self._exact or bool((np.abs(points - x) <= halves).all(axis=1).any())
