"""The scale of a coordinate whose x0 is tiny, when the user has given no start range.

3e-15 may be a capacitance in farads, or a zero that was rounded. It is taken for the first, until a
leap of that coordinate towards the usual scale finds a better point.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sspcx._checks import Array
from sspcx._engine.draws import Draws
from sspcx._engine.records import Brood, Kind, Origin
from sspcx._engine.space import Space

_TINY, _TINY_IN_A_BOX = 1e-2, 1e-4  # x0 ÷ the usual start range
_SMALLEST = 1e-80  # and below this, x0 is zero
_FAR = 30  # start ranges: a better point this far out shows that the range was too narrow
_RAREST_LEAP = 0.02


class Scales:
    """Narrows the start range of a space, and widens it again on evidence."""

    def __init__(self, space: Space) -> None:
        self._space, self._usual_lower, self._usual = space, space.start_lower, space.scale
        self.doubtful: list[int] = []
        if space.x0 is None or not space.start_is_guessed:
            return
        x0 = space.reduce(space.x0)
        is_boxed = np.isfinite(space.reduce(space.bounds.T)).all(axis=0)
        share = np.abs(x0) / space.scale
        tiny = (share > _SMALLEST) & (share < np.where(is_boxed, _TINY_IN_A_BOX, _TINY))
        if space.grid:
            tiny[space.grid.columns] = False
        self._narrow(tiny, x0, np.abs(x0))

    def _narrow(self, chosen: Any, centre: Array, radius: Array) -> None:
        space = self._space
        lower, upper = space.clip(centre - radius), space.clip(centre + radius)
        scale = np.where(chosen, upper - lower, space.scale)
        self._start_in(np.where(chosen, lower, space.start_lower), scale)

    def _start_in(self, lower: Array, scale: Array) -> None:
        self._space.start_in(lower, scale)
        self.doubtful = np.flatnonzero(scale < self._usual).tolist()

    def add_leaps(self, brood: Brood, best: Array, now: int, draws: Draws) -> None:
        """Turn some points into leaps from the best: many at first, and mostly long ones."""
        space, doubtful = self._space, self.doubtful
        chance = max(0.5 / (1 + now / (10 * len(doubtful))), _RAREST_LEAP)
        for row, origin in enumerate(brood.origins):
            if draws.uniform() < chance:
                i = doubtful[int(draws.uniform() * len(doubtful))]
                shortening = (space.scale[i] / self._usual[i]) ** (draws.uniform() ** 3)
                leap = self._usual[i] / 4 * shortening * (1 if draws.uniform() < 0.5 else -1)
                brood.points[row], brood.is_clear = best, False
                is_inside = space.lower[i] <= best[i] + leap <= space.upper[i]
                brood.points[row, i] += leap if is_inside else -leap
                brood.origins[row] = Origin(origin.run, origin.asked, Kind.LEAP)

    def widen_to(self, x: Array) -> bool:
        """Widen the ranges that a better point has left far behind, and say if there were any."""
        space = self._space
        distance = np.abs(x - space.middle)
        is_far = (distance > _FAR * space.scale) & (space.scale < self._usual)
        if not is_far.any():
            return False
        self._narrow(is_far, x, 2 * distance)
        is_usual = is_far & (distance > _TINY * self._usual / 4)
        lower = np.where(is_usual, self._usual_lower, space.start_lower)
        self._start_in(lower, np.where(is_usual, self._usual, space.scale))
        return True

    def state(self) -> dict[str, Any] | None:
        space = self._space
        return {"lower": space.start_lower, "scale": space.scale} if self.doubtful else None

    def restore(self, state: dict[str, Any] | None) -> None:
        start = state or {"lower": self._usual_lower, "scale": self._usual}
        self._start_in(start["lower"], start["scale"])
