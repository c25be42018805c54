"""The front as a user gets it."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.checks import Array
from sspcx._strategies.estimate import smooth
from sspcx._strategies.pareto.search import ParetoSearch
from sspcx._surrogates.linalg import fitting

_FITTED = 200  # points in a fit
_CONFIRMATIONS = 3  # evaluations of a point, before it counts as meeting the targets under noise


class FrontReport:
    def __init__(self, search: ParetoSearch, targets: ArrayLike | None) -> None:
        self._search, self._targets = search, None if targets is None else np.array(targets)
        self._cached: tuple[int, Array, Array] | None = None

    def _front(self) -> tuple[Array, Array]:
        if self._cached is None or self._cached[0] != self._search.told:
            self._cached = self._search.told, *_front_of(self._search)
        return self._cached[1:]

    def now(self) -> tuple[Array, Array, float, int | None]:
        """Return the points, their objectives and their violation, and which is a balanced one."""
        (points, objectives), search = self._front(), self._search
        i = _balanced(objectives, self._targets, search.goal.reference) if len(points) else None
        return points, objectives, search.pool.level, i

    def has_met(self) -> bool:
        """Say whether a feasible point meets all targets: under noise, its repeats and estimate."""
        pool, targets = self._search.pool, self._targets
        if targets is None or pool.level:
            return False
        meets = (pool.objectives[pool.front] <= targets).all(axis=1)
        if not self._search.noisy:
            return bool(meets.any())
        is_confirmed = (meets & (pool.looks[pool.front] >= _CONFIRMATIONS)).any()
        return bool(is_confirmed and (self._front()[1] <= targets).all(axis=1).any())


def _front_of(search: ParetoSearch) -> tuple[Array, Array]:
    """Return the points and objectives of the front, by its first objective.

    Under noise, the members on it are the luckiest, so all near it are judged by their neighbours.
    """
    from moocore import is_nondominated

    pool = search.pool
    places, objectives = pool.front, pool.objectives[pool.front]
    if search.noisy and len(places):
        peers = np.flatnonzero(pool.of_its_grade() & pool.has_values)
        spread = pool.points[places[:: len(places) // 30 + 1]]
        offsets = (pool.points[peers, None] - spread) / search.space.scale
        peers = peers[np.square(offsets).sum(axis=2).min(axis=1).argsort(kind="stable")[:_FITTED]]
        with fitting():
            points, looks = pool.points[peers], pool.looks[peers]
            fits = [smooth(search.space, points, each, looks) for each in pool.bounded(peers).T]
            means, errors = np.transpose(fits, (1, 2, 0))
            if np.isfinite(means + errors).all():
                kept = np.flatnonzero(is_nondominated(means + errors))
                kept = kept[is_nondominated(means[kept])]
                places, objectives = peers[kept], means[kept]
    order = np.lexsort(objectives.T[::-1])
    return pool.points[places[order]], objectives[order]


def _balanced(objectives: Array, *wishes: Array | None) -> int:
    """Return the row whose worst objective, as a share of the front's extent, is least.

    It is chosen among those that meet each of the wishes, as far as any do.
    """
    rows = np.arange(len(objectives))
    for wish in wishes:
        if wish is not None and (meets := (objectives[rows] <= wish).all(axis=1)).any():
            rows = rows[meets]
    bounded = objectives[rows].clip(-1e300, 1e300)
    shares = (bounded - bounded.min(axis=0)) / np.maximum(np.ptp(bounded, axis=0), 1e-300)
    return int(rows[(shares.max(axis=1) + 1e-6 * shares.sum(axis=1)).argmin()])
