"""Whether coordinates act independently. If so, a move along axis j costs the same as before, once
the best point has jumped along axis i:

    f(x + a·eᵢ + b·eⱼ) − f(x + a·eᵢ) = f(x + b·eⱼ) − f(x)
"""

from __future__ import annotations

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array, Stored

_AT_ONCE = 4  # one may be in flight, or have been tried before
_TOLERANCE = 0.01  # of that cost, or of what the jump gained


class Move(NamedTuple):
    place: float
    rise: float


class CouplingTest:
    """Repeats one move for each axis at most."""

    is_coupled: Stored[bool] = False
    _moves: Stored[dict[int, Move]]  # by axis, since the latest jump
    _due: Stored[dict[int, Move]]  # from before it
    _tested: Stored[list[int]]
    _gain: Stored[float] = 0.0

    def __init__(self) -> None:
        self._moves, self._due, self._tested = {}, {}, []

    def wanted(self, best: Array) -> list[Array]:
        """Return the first few points that would repeat a move."""
        due = islice({} if self.is_coupled else self._due, _AT_ONCE)
        return [np.where(np.arange(len(best)) == i, self._due[i].place, best) for i in due]

    def add(self, x: Array, best: Array, rise: float, is_jump: bool) -> None:
        """Take a point whose value is `rise` above the best."""
        moved = np.flatnonzero(x != best).tolist()
        if rise < 0:
            for i in moved:
                self._moves.pop(i, None)
                self._due.pop(i, None)
            if is_jump:
                self._moves, self._due, self._gain = {}, self._due | self._moves, -rise
            return
        repeats = (i for i in moved if i in self._due and math.isclose(self._due[i].place, x[i]))
        before = [self._due.pop(i) for i in repeats]
        if len(moved) != 1 or not math.isfinite(rise) or (axis := moved[0]) in self._tested:
            return
        if before:
            self._tested.append(axis)
            self.is_coupled |= abs(rise - before[0].rise) > _TOLERANCE * max(rise, self._gain)
        else:
            self._moves.setdefault(axis, Move(float(x[axis]), rise))
