"""The points that were told without having been asked, which no ask is to repeat."""

from __future__ import annotations

import numpy as np

from sspcx._ask_tell.pending import Tried
from sspcx._domain.rounding import Rounding
from sspcx._domain.types import Array, Stored

_DIGESTS, _NUMBERS = 512, 100_000  # that are remembered


class OldPoints:
    """Until an asked point is told, one that would be rounded to any of them counts as that."""

    _exact: Stored[Tried]
    _rounded: Stored[list[Array]]
    are_news: Stored[bool] = False  # nothing has been asked since

    def __init__(self, scale: Array) -> None:
        self._scale, self._exact, self._rounded = scale, Tried(_DIGESTS), []
        self._cached: tuple[Rounding, set[bytes]] | None = None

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

    def _as_rounded(self) -> tuple[Rounding, set[bytes]]:
        if self._cached is None:
            rounding = Rounding(points := np.array(self._rounded), self._scale)
            self._cached = rounding, {x.tobytes() for x in rounding.rounded(points)}
        return self._cached

    def key(self, x: Array) -> bytes:
        """Return what two points share if they would be rounded to one."""
        return self._as_rounded()[0].rounded(x).tobytes()

    def __contains__(self, x: Array) -> bool:
        if self._rounded and self.key(x) in self._as_rounded()[1]:
            return True
        return bool(self) and x in self._exact
