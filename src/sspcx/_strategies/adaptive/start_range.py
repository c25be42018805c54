"""The range that `Adaptive` starts in when the user has given a guess, and no start range.

Bounds say where the search may go, and little about its scale. So it starts near the guess, as it
would with no bounds, and a few leaps across the bounds find out whether the guess was a poor one.

A tiny coordinate such as 3e-15 may be a capacitance in farads, or a zero that was rounded. It is
taken for the first, until a leap of that coordinate alone finds a better point.

Scales that were found from the function hold for runs near the guess. Those that were found at a
later point hold for one run.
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
    _trusted: Stored[list[int]]  # coordinates that have shown an effect at their tiny scale
    _found: Stored[Range | None] = None  # by the function's own scales at the guess
    _passing: Stored[Range | None] = None  # by those at a later point, for one run

    def __init__(self, space: Space) -> None:
        self._space, self._trusted = space, []
        self.whole = self.near = self._tiny = Range(space.start_lower, space.scale)
        self.origin = space.middle if space.x0 is None else space.reduce(space.x0)
        self.is_by_the_guess = False  # whether the bounds give no coordinate its scale
        if space.given_x0 is not None and space.start_is_guessed:
            self._narrow_to(self.origin, np.abs(space.reduce(space.given_x0)))
        self.stay_near(True)

    def _narrow_to(self, x0: Array, size: Array) -> None:
        """`size` is that of the guess as it was given: moved inside, it may be tiny by chance."""
        space, is_real = self._space, ~self._space.is_discrete
        radius = np.maximum(np.maximum(size, np.abs(x0)), np.where(is_real, 1, _NEAR_INTEGERS))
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
        is_tiny = is_real & (share > _SMALLEST) & (share < _TINY) & (np.abs(x0) <= 2 * size)
        self._tiny = self.whole.where(is_tiny, self.around(x0, size))

    def around(self, centre: Array, radius: Array) -> Range:
        lower, upper = self._space.clip(centre - radius), self._space.clip(centre + radius)
        return Range(lower, upper - lower)

    def stay_near(self, is_near: bool) -> None:
        """Start near the guess, or in the whole bounds. Tiny coordinates stay so either way."""
        self.is_near, self._passing = is_near and self.has_room, None
        self._lay_out()

    def _lay_out(self) -> None:
        self.usual = self.near if self.is_near else self.whole
        is_tiny = self._tiny.scale < self.whole.scale
        start = self.usual.where(is_tiny, self._tiny)
        if self._found and self.is_near:
            start = start.where(self._found.scale < self.near.scale, self._found)
        self.lasting_scale = start.scale
        self._space.start_in(*(self._passing or start))
        self.doubtful: list[int] = [*map(int, np.setdiff1d(np.flatnonzero(is_tiny), self._trusted))]
        has_leaps = self.is_near and bool((self.near.scale < self.whole.scale).any())
        self.is_in_doubt = (has_leaps or bool(self.doubtful)) and not self._passing

    @property
    def has_room(self) -> bool:
        """Whether the whole range goes beyond that of a run which starts near the guess."""
        return bool((self.near.scale < self.whole.scale).any() or self._found)

    def trust(self, axes: list[int]) -> None:
        """Make no more leaps along these, as they matter at their present scales."""
        self._trusted = sorted({*self._trusted, *axes} & {*self._trusted, *self.doubtful})
        self._lay_out()

    def rescale(self, centre: Array, factors: Array, is_guess: bool) -> None:
        """Take the scales that were found around a point."""
        space = self._space
        now = Range(space.start_lower, space.scale)
        found = self.around(centre, factors * space.scale / 2)
        if is_guess:
            self._tiny = self._tiny.where(factors != 1, self.whole)
            self._found, self.is_near = self.near.where(factors != 1, found), True
        else:
            self._passing = now.where(factors != 1, found)
        self._lay_out()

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
        self._lay_out()
        return True

    @property
    def _tiny_ranges(self) -> Stored[Range | None]:
        return self._tiny if (self._tiny.scale < self.whole.scale).any() else None

    @_tiny_ranges.setter
    def _tiny_ranges(self, ranges: Range | None) -> None:
        self._tiny = ranges or self.whole

    def restored(self) -> None:
        self._lay_out()
