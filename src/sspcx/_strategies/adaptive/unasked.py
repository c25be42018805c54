"""Results that the search did not ask for: old ones, or those of another optimizer.

They may be thousands of random points, or a cluster that has converged in a few coordinates.
Neither is a population, so they wait here, and a run is handed a few good ones that lie well apart.
"""

from __future__ import annotations

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.population import Member, points_of
from sspcx._strategies.archive import MOST_RESIDUALS_KEPT

_NEAREST = 1e-3  # in start ranges: of two results that are nearer, the worse is dropped
_APART = 0.2  # the same, as a share of its distance from the best
_SLACK = 4  # times as many results as are wanted may wait before they are thinned

Waiting = tuple[Member, Outcome]


class Unasked:
    _results: Stored[list[Waiting]]
    _wanted: Stored[int]

    def __init__(self, space: Space, wanted: int) -> None:
        self._space, self._wanted, self._results = space, wanted, []

    def __bool__(self) -> bool:
        return bool(self._results)

    def add(self, member: Member, outcome: Outcome) -> None:
        self._results.append((member, outcome))
        if outcome.residuals is not None:
            room = max(MOST_RESIDUALS_KEPT // len(outcome.residuals), self._space.dim + 2)
            self._wanted = min(self._wanted, room)
        if len(self._results) >= _SLACK * self._wanted:
            self._results = self.take()

    def take(self) -> list[Waiting]:
        """Return the chosen results, best first, and forget all."""
        ranked, self._results = sorted(self._results, key=lambda each: each[0]), []
        offsets = (points_of(member for member, _ in ranked) - ranked[0][0].x) / self._space.scale
        with np.errstate(all="ignore"):
            squares: Array = np.einsum("ij,ij->i", offsets, offsets)
            apart = squares[:, None] + squares - 2 * offsets.dot(offsets.T)
            is_apart = apart > np.maximum(_NEAREST**2, _APART**2 * squares)
        chosen: list[Waiting] = []
        is_left = np.ones(len(ranked), dtype=bool)
        while is_left.any() and len(chosen) < self._wanted:
            i = int(is_left.argmax())
            chosen.append(ranked[i])
            is_left &= is_apart[i]
            is_left[i] = False
        return chosen
