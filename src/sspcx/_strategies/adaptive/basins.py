"""Where local runs have begun and ended, so that the next one looks where nothing is known."""

from __future__ import annotations

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.population import Member

_MEMORY = 50  # runs
_SAME = 0.01  # of the start range, in every coordinate


class Basins:
    _starts: Stored[list[Array]]
    _ends: Stored[list[Member]]

    def __init__(self, space: Space) -> None:
        self._space, self._starts, self._ends = space, [space.middle], []

    @property
    def start(self) -> Array:
        return self._starts[-1]

    def choose_start(self, candidates: Array) -> None:
        """Take the one that is farthest from all starts and ends so far."""
        known = np.array([*self._starts, *(end.x for end in self._ends)])
        with np.errstate(over="ignore"):
            room = [
                np.square((known - x) / self._space.scale).sum(axis=1).min() for x in candidates
            ]
        self._starts = [*self._starts, candidates[np.argmax(room)]][-_MEMORY:]

    def add_end(self, end: Member) -> None:
        self._ends = [*self._ends, end][-_MEMORY:]

    def is_known(self, best: Member) -> bool:
        """Say whether a run has come close to where another has ended, and has not bettered it."""
        ends, near = self._ends, _SAME * self._space.scale
        return any(e.standing <= best.standing and (abs(e.x - best.x) < near).all() for e in ends)
