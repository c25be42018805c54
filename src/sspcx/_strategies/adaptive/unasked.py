"""Results that the search did not ask for: old ones, or those of another optimizer.

They wait here until the next point is asked or told, so that they are judged as a whole.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.held import Ranked
from sspcx._engine.population import Member, points_of
from sspcx._strategies.archive import MOST_RESIDUALS_KEPT

_APART = 0.2  # of its distance from the best: a result that is nearer to a better one adds little
_KEPT = 250  # of the best results, and as many of the latest, once four times as many are waiting


def well_apart(
    ranked: Sequence[Ranked], count: int, scale: Array, least: float = 0, share: float = _APART
) -> list[Ranked]:
    """Return the best results, less those that are crowded by a better one.

    Two lie `least` apart, in units of the scale, and that `share` of their distance from the best.
    """
    points, left = points_of(member for member, _ in ranked), np.arange(len(ranked))
    chosen: list[Ranked] = []
    with np.errstate(all="ignore"):
        offsets = (points - points[0]) / scale
        room = np.maximum(least, share * np.linalg.norm(offsets, axis=1))
        while len(left) and len(chosen) < count:
            chosen.append(ranked[left[0]])
            left = left[np.linalg.norm(offsets[left] - offsets[left[0]], axis=1) > room[left]]
    return chosen


class Unasked:
    _results: Stored[list[Ranked]]  # in the order told

    def __init__(self, space: Space) -> None:
        self._space, self._results = space, []

    def __bool__(self) -> bool:
        return bool(self._results)

    def add(self, member: Member, outcome: Outcome) -> None:
        results, kept = self._results, _KEPT
        results.append((member, outcome))
        if outcome.residuals is not None:
            kept = min(
                kept, max(MOST_RESIDUALS_KEPT // len(outcome.residuals), self._space.dim + 2)
            )
        if len(results) >= 4 * kept:
            ranked = sorted(results, key=lambda each: each[0])
            best = {member for member, _ in well_apart(ranked, kept, self._space.scale)}
            self._results = [each for each in results[:-kept] if each[0] in best] + results[-kept:]

    def take(self) -> list[Ranked]:
        results, self._results = self._results, []
        return results
