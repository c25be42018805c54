"""The points that were told without having been asked, which no ask is to repeat."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from sspcx._ask_tell.pending import Tried
from sspcx._domain.rounding import Rounding
from sspcx._domain.space import Space
from sspcx._domain.terms.points import PointTerms
from sspcx._domain.types import Array, Lasting

_DIGESTS, _NUMBERS = 512, 100_000  # that are remembered


class OldPoints:
    """Until an asked point is told, one that would be rounded to any of them counts as that."""

    _rounded: Annotated[list[Array], Lasting("old_points")]
    are_news: Annotated[bool, Lasting("old_points_are_new")] = False  # nothing has been asked since

    def __init__(self, space: Space, terms: PointTerms) -> None:
        self._space, self._terms, self._scale = space, terms, space.scale
        self._exact, self._rounded = Tried(_DIGESTS), []
        self._cached: tuple[Rounding, set[bytes]] | None = None

    @property
    def _exact_in_hex(self) -> Annotated[str, Lasting("old_tried")]:
        return self._exact.in_hex()

    @_exact_in_hex.setter
    def _exact_in_hex(self, text: str) -> None:
        self._exact.add_hex(text)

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

    def _as_typed(self, x: Array) -> tuple[Array, Array]:
        """Return the numbers that the user sees, and their scales."""
        space, numbers = self._space, self._terms.numbers(self._space.expand(x))
        return space.reduce(numbers), space.reduce(self._terms.slopes(numbers)) * self._scale

    def _as_rounded(self) -> tuple[Rounding, set[bytes]]:
        if self._cached is None:
            numbers, scales = self._as_typed(np.array(self._rounded))
            rounding = Rounding(numbers)
            self._cached = rounding, {x.tobytes() for x in rounding.rounded(numbers, scales)}
        return self._cached

    def key(self, x: Array) -> bytes:
        """Return what two points share if they would be rounded to one."""
        return self._as_rounded()[0].rounded(*self._as_typed(x)).tobytes()

    def __contains__(self, x: Array) -> bool:
        if self._rounded and self.key(x) in self._as_rounded()[1]:
            return True
        return bool(self) and x in self._exact
