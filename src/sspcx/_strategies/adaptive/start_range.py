"""The range that `Adaptive` starts in when the user has given a guess, and no start range.

Bounds say where the search may go, and little about its scale. So it starts near the guess, as it
would with no bounds, and a few leaps across the bounds find out whether the guess was a poor one.

A tiny coordinate such as 3e-15 may be a capacitance in farads, or a zero that was rounded. It is
taken for the first, until a leap of that coordinate alone finds a better point.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored

_GENEROUS = 3  # bounds this much wider than the range near the guess are not taken for its scale
_VERY_GENEROUS = 30  # the same, where most other bounds are tight
_NEAR_INTEGERS = 10  # on either side of a guess, at least
_TINY = 1e-2  # x0 ÷ the range near it: below this, x0 may be in units of its own
_SMALLEST = 1e-80  # and below this, x0 is zero
_POOR = 2  # start ranges: a better point this far from the guess shows that it was a poor one
_FAR = 30  # start ranges: a better point this far out shows that the range was too narrow


class Range(NamedTuple):
    lower: Array
    scale: Array

    def where(self, chosen: Any, other: Range) -> Range:
        return Range(*np.where(chosen, other, self))


class StartRange:
    """Narrows the start range of a space, and widens it again on evidence."""

    is_near: Stored[bool]

    def __init__(self, space: Space) -> None:
        self._space = space
        self.whole = self.near = self._tiny = Range(space.start_lower, space.scale)
        self.is_by_the_guess = False  # whether the bounds give no coordinate its scale
        if space.x0 is not None and space.start_is_guessed:
            self._narrow_to(space.reduce(space.x0))
        self.has_room = bool((self.near.scale < self.whole.scale).any())  # beyond the near range
        self.stay_near(True)

    def _narrow_to(self, x0: Array) -> None:
        space, size = self._space, np.abs(x0)
        is_real = ~space.is_discrete
        radius = np.maximum(size, np.where(is_real, 1, _NEAR_INTEGERS))
        # A zero says nothing of its scale, so it takes the share of its bounds that others have.
        is_boxed = np.isfinite(space.reduce(space.bounds.T)).all(axis=0)
        if (shares := (radius / self.whole.scale)[is_boxed & (size > 1)]).size:
            usual = np.maximum(radius, np.median(shares) * self.whole.scale)
            radius = np.where(size == 0, usual, radius)
        room = self.whole.scale / (2 * radius)
        # Where most bounds are tight, a coordinate of the guess may be small by chance.
        is_tight = is_boxed & (room <= _GENEROUS)
        is_generous = room > (_VERY_GENEROUS if is_tight.mean() > 0.5 else _GENEROUS)
        is_generous[space.choices] = False
        self.near = self.whole.where(is_generous, self.around(x0, radius))
        self.is_by_the_guess = bool((is_generous | ~is_boxed).all() and is_real.all())
        share = size / self.near.scale
        is_tiny = is_real & (share > _SMALLEST) & (share < _TINY)
        self._tiny = self.whole.where(is_tiny, self.around(x0, size))

    def around(self, centre: Array, radius: Array) -> Range:
        lower, upper = self._space.clip(centre - radius), self._space.clip(centre + radius)
        return Range(lower, upper - lower)

    def stay_near(self, is_near: bool) -> None:
        """Start near the guess, or in the whole bounds. Tiny coordinates stay so either way."""
        self.is_near = is_near and self.has_room
        self.usual = self.near if self.is_near else self.whole
        is_tiny = self._tiny.scale < self.whole.scale
        self.doubtful: list[int] = np.flatnonzero(is_tiny).tolist()
        self._space.start_in(*self.usual.where(is_tiny, self._tiny))
        self.is_in_doubt = self.is_near or bool(self.doubtful)

    def is_beyond(self, x: Array) -> bool:
        """Say whether a point is so far from the guess as to show that it was a poor one."""
        is_far = np.abs(x - self._space.middle) > _POOR * self.near.scale
        return self.is_near and bool((is_far & (self.near.scale < self.whole.scale)).any())

    def widen_to(self, x: Array) -> bool:
        """Widen the tiny ranges that a better point has left far behind, and say if any were."""
        distance = np.abs(x - self._space.middle)
        is_far = (distance > _FAR * self._tiny.scale) & (self._tiny.scale < self.whole.scale)
        if not is_far.any():
            return False
        wider = self.around(x, 2 * distance)
        wider = wider.where(distance > _TINY * self.usual.scale / 4, self.whole)
        self._tiny = self._tiny.where(is_far, wider)
        self.stay_near(self.is_near)
        return True

    @property
    def _tiny_ranges(self) -> Stored[Range | None]:
        return self._tiny if self.doubtful else None

    @_tiny_ranges.setter
    def _tiny_ranges(self, ranges: Range | None) -> None:
        self._tiny = ranges or self.whole

    def restored(self) -> None:
        self.stay_near(self.is_near)
