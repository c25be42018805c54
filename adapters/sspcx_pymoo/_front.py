"""The individuals of the core's front."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

import sspcx
from sspcx_pymoo._coding import Array, Coding

_LATEST = 1000  # individuals that are kept beside the front, as under noise they may join it


class Individuals:
    """Remembers them by their points, so that they keep all that the problem has put into them."""

    def __init__(self) -> None:
        self._known: dict[bytes, Individual] = {}

    def add(self, points: Array, individuals: Sequence[Individual]) -> None:
        self._known.update(zip(map(np.ndarray.tobytes, points), individuals, strict=True))

    def of(self, front: sspcx.Front, coding: Coding, noisy: bool) -> Population:
        """Return those of a front, and forget old ones that are not on it."""
        found = []
        for x, row in zip(front.x, front.fun, strict=True):
            told = self._known.pop(x.tobytes(), None)
            if told is not None:
                self._known[x.tobytes()] = told
            if told is None or noisy:
                known = {} if told is None else {"G": told.G, "H": told.H}
                told = Individual(X=coding.design(x), F=row, **known)
            found.append(told)
        for old in list(self._known)[: -len(found) - (_LATEST if noisy else 1)]:
            del self._known[old]
        return Population(found)
