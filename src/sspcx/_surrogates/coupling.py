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

_TESTS = 2  # of each axis, as the first jump may be along one that is independent of it
_AT_ONCE = 4  # one may be in flight, or have been tried before
_OF_THE_GAIN, _OF_THE_COST = 0.01, 1e-6  # a difference that counts: beside the jump, and rounding


class Move(NamedTuple):
    place: float
    rise: float


class CouplingTest:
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
        repeats = (i for i in moved if i in self._due and math.isclose(self._due[i].place, x[i]))
        before = [self._due.pop(i) for i in repeats]
        is_clear = len(moved) == 1 and math.isfinite(rise)
        if is_clear and before:
            self._tested += moved
            tolerance = max(_OF_THE_GAIN * self._gain, _OF_THE_COST * rise)
            self.is_coupled |= abs(rise - before[0].rise) > tolerance
        if rise < 0:
            for i in moved:
                self._moves.pop(i, None)
                self._due.pop(i, None)
            if is_jump:
                self._moves, self._due, self._gain = {}, self._due | self._moves, -rise
        elif is_clear and self._tested.count(axis := moved[0]) < _TESTS:
            self._moves.setdefault(axis, Move(float(x[axis]), rise))
