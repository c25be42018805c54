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
from sspcx._engine.proposals import Kind, Proposal, Request
from sspcx._engine.run import Run
from sspcx._strategies.adaptive import tuning

_SMALLEST = 1e-80  # x0 ÷ the range near it: below this, x0 is zero


class Span(NamedTuple):
    lower: Array
    scale: Array

    def where(self, chosen: Any, other: Span) -> Span:
        return Span(*np.where(chosen, other, self))


class StartRange:
    """Chooses the range that the next run starts in, and tests it by leaps.

    `space` is the problem's with that range. Whoever changes it hands it on to a run.
    """

    is_near: Stored[bool]
    _trusted: Stored[list[int]]  # coordinates that have shown an effect at their tiny scale
    _found: Stored[Span | None] = None  # by the function's own scales at the guess
    _passing: Stored[Span | None] = None  # by those at a later point, for one run

    def __init__(self, space: Space) -> None:
        self._problem, self.space, self._trusted = space, space, []
        self.whole = self.near = self._tiny = Span(space.start_lower, space.scale)
        self.origin = space.middle if space.x0 is None else space.reduce(space.x0)
        self.is_by_the_guess = False  # whether the bounds give no coordinate its scale
        if space.given_x0 is not None and space.start_is_guessed:
            self._narrow_to(self.origin, np.abs(space.reduce(space.given_x0)))
        self.stay_near(True)

    def _narrow_to(self, x0: Array, size: Array) -> None:
        """Find the near and tiny ranges. `size` is that of x0 before it was moved inside."""
        space, is_real = self.space, ~self.space.is_discrete
        radius = np.maximum(
            np.maximum(size, np.abs(x0)), np.where(is_real, 1, tuning.StartRange.near_integers)
        )
        # A zero says nothing of its scale, so it takes the share of its bounds that others have.
        is_boxed = np.isfinite(space.reduce(space.bounds.T)).all(axis=0)
        if (shares := (radius / self.whole.scale)[is_boxed & (size > 1)]).size:
            usual = np.maximum(radius, np.median(shares) * self.whole.scale)
            radius = np.where(size == 0, usual, radius)
        room = self.whole.scale / (2 * radius)
        # Where most bounds are tight, a coordinate of the guess may be small by chance.
        is_tight = is_boxed & (room <= tuning.StartRange.generous)
        is_generous = room > (
            tuning.StartRange.very_generous if is_tight.mean() > 0.5 else tuning.StartRange.generous
        )
        is_generous[space.choices] = False
        self.near = self.whole.where(is_generous, self.around(x0, radius))
        self.is_by_the_guess = bool((is_generous | ~is_boxed).all() and is_real.all())
        share = size / self.near.scale
        is_tiny = (
            is_real
            & (share > _SMALLEST)
            & (share < tuning.StartRange.tiny)
            & (np.abs(x0) <= 2 * size)
        )
        self._tiny = self.whole.where(is_tiny, self.around(x0, size))

    def around(self, centre: Array, radius: Array) -> Span:
        lower, upper = self.space.clip(centre - radius), self.space.clip(centre + radius)
        return Span(lower, upper - lower)

    def stay_near(self, is_near: bool) -> None:
        """Start near the guess, or in the whole bounds. Tiny coordinates stay so either way."""
        self.is_near, self._passing = is_near and bool(self.near_if_narrower), None
        self._lay_out()

    def _lay_out(self) -> None:
        self.usual = self.near if self.is_near else self.whole
        is_tiny = self._tiny.scale < self.whole.scale
        start = self.usual.where(is_tiny, self._tiny)
        if self._found and self.is_near:
            start = start.where(self._found.scale < self.near.scale, self._found)
        self.lasting_scale = start.scale
        self.space = self._problem.starting_in(*(self._passing or start))
        self.doubtful: list[int] = [*map(int, np.setdiff1d(np.flatnonzero(is_tiny), self._trusted))]
        has_leaps = self.is_near and bool((self.near.scale < self.whole.scale).any())
        self.is_in_doubt = (has_leaps or bool(self.doubtful)) and not self._passing

    @property
    def near_if_narrower(self) -> Span | None:
        """The range near the guess, if the whole range goes beyond a run that starts there."""
        return self.near if (self.near.scale < self.whole.scale).any() or self._found else None

    def trust(self, axes: list[int]) -> None:
        """Make no more leaps along these, as they matter at their present scales."""
        self._trusted = sorted({*self._trusted, *axes} & {*self._trusted, *self.doubtful})
        self._lay_out()

    def rescale(self, centre: Array, factors: Array, is_guess: bool) -> None:
        """Take the scales that were found around a point."""
        space = self.space
        now = Span(space.start_lower, space.scale)
        found = self.around(centre, factors * space.scale / 2)
        if is_guess:
            self._tiny = self._tiny.where(factors != 1, self.whole)
            self._found, self.is_near = self.near.where(factors != 1, found), True
        else:
            self._passing = now.where(factors != 1, found)
        self._lay_out()

    def is_beyond(self, x: Array) -> bool:
        """Say whether a point is so far from the guess as to show that it was a poor one."""
        is_far = np.abs(x - self.space.middle) > tuning.StartRange.poor * self.near.scale
        return self.is_near and bool((is_far & (self.near.scale < self.whole.scale)).any())

    def widen_to(self, x: Array) -> bool:
        """Widen the tiny ranges that a better point has left far behind, and say if any were."""
        distance = np.abs(x - self.space.middle)
        is_far = (distance > tuning.StartRange.far * self._tiny.scale) & (
            self._tiny.scale < self.whole.scale
        )
        if not is_far.any():
            return False
        wider = self.around(x, 2 * distance)
        wider = wider.where(distance > tuning.StartRange.tiny * self.usual.scale / 4, self.whole)
        self._tiny = self._tiny.where(is_far, wider)
        self._lay_out()
        return True

    def follow(self, x: Array) -> bool:
        """Widen the range to a better point that lies far outside, and say if it did."""
        is_beyond = self.is_beyond(x)
        if is_beyond:
            self.stay_near(False)
        return self.widen_to(x) or is_beyond

    def leap_alone(self, run: Run, request: Request) -> Proposal | None:
        """Move a tiny coordinate of the best member, by up to a quarter of the usual range."""
        doubtful, usual, space, draws = self.doubtful, self.usual.scale, run.space, run.draws
        if not doubtful:
            return None
        # It never ceases, as a tiny coordinate may begin to matter only once the others are right.
        age = run.tally.told / (tuning.StartRange.alone_fades * len(doubtful))
        if draws.uniform() >= max(
            tuning.StartRange.alone / (1 + age), tuning.StartRange.rarest_alone
        ):
            return None
        i = doubtful[int(draws.uniform() * len(doubtful))]
        shortening = (space.scale[i] / usual[i]) ** (draws.uniform() ** 3)  # mostly a long way
        leap = usual[i] / 4 * shortening * (1 if draws.uniform() < 0.5 else -1)
        return run.proposal(space.moved(run.members[0].x, i, leap), Kind.LEAP)

    def leap_across(self, run: Run, request: Request) -> Proposal | None:
        """Move all coordinates of the best member that have room beyond the near range."""
        best = run.members[0].x
        chance = tuning.StartRange.across / (1 + run.tally.told / (len(best) + 1))
        if not self.is_near or run.draws.uniform() >= chance:
            return None
        has_room = self.near.scale < self.whole.scale
        has_room[self.doubtful] = False
        if not has_room.any():
            return None
        lower, scale = self.around(best, tuning.StartRange.across_reach / 2 * self.whole.scale)
        x = np.where(has_room, lower + scale * run.rng.random(len(best)), best)
        return run.proposal(x, Kind.LEAP)

    @property
    def _tiny_ranges(self) -> Stored[Span | None]:
        return self._tiny if (self._tiny.scale < self.whole.scale).any() else None

    @_tiny_ranges.setter
    def _tiny_ranges(self, ranges: Span | None) -> None:
        self._tiny = ranges or self.whole

    def restored(self) -> None:
        self._lay_out()
