"""The front as a user gets it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array
from sspcx._numerics.linalg import fitting
from sspcx._strategies.pareto.search import ParetoSearch
from sspcx._surrogates.smoothing import Smoother

_FITTED, _ANCHORS = 200, 30  # points in a fit: those nearest to so many members along the front
_HUGE = 5  # times the way from the least value to the median


class Reported(NamedTuple):
    points: Array
    objectives: Array
    errors: Array | None  # standard errors, if those are estimates
    violation: float


def front_of(search: ParetoSearch) -> Reported:
    """Return the front, in the order of its first objective.

    Under noise, the members on it are the luckiest, so all near it are judged by their neighbours.
    """
    from moocore import is_nondominated

    pool, space = search.run.pool, search.space
    indices, objectives = pool.front, pool.objectives[pool.front]
    violation, stderrs = pool.front_violation, None
    if search.measurements.is_noisy and len(indices):
        sample = search.measurements.sample
        peers = np.flatnonzero(pool.of_its_grade() & pool.has_values)
        if not violation:
            with fitting():
                is_met, violation = sample.limits.screen(pool.points[peers], peers >= 0)
                peers = peers[is_met]
        indices = peers[is_nondominated(pool.bounded(peers))]
        objectives = pool.objectives[indices]
        spread = pool.points[indices[:: len(indices) // _ANCHORS + 1]]
        offsets = (pool.points[peers, None] - spread) / search.space.scale
        peers = peers[np.square(offsets).sum(axis=2).min(axis=1).argsort(kind="stable")[:_FITTED]]
        with fitting():
            points, looks = pool.points[peers], pool.looks[peers]
            fits = [
                Smoother(points, _flattened(each), space.choices, looks=looks).predict(points)
                for each in pool.bounded(peers).T
            ]
            means, errors = np.transpose(fits, (1, 2, 0))
            if np.isfinite(means + errors).all():
                kept = np.flatnonzero(is_nondominated(means + errors))
                kept = kept[is_nondominated(means[kept])]
                indices, objectives, stderrs = peers[kept], means[kept], errors[kept]
    order = np.lexsort(objectives.T[::-1])
    stderrs = None if stderrs is None else stderrs[order]
    return Reported(pool.points[indices[order]], objectives[order], stderrs, violation)


def _flattened(values: Array) -> Array:
    """Cut down huge values, which would hide the rest from a fit."""
    least, middle = np.sort(values)[[0, len(values) // 2]]
    flattened: Array = np.minimum(values, middle + _HUGE * (middle - least or np.inf))
    return flattened


def inequalities_of(search: ParetoSearch, points: Array, n_equalities: int) -> Array:
    """Return the rows by which members of a noisy front are judged."""
    pool = search.run.pool
    indices = [(pool.points == x).all(axis=1).argmax() for x in points]
    means = pool.results().constraints[indices, pool.n_objectives + n_equalities :]
    return search.measurements.sample.limits.estimated(points, means)


def balanced(objectives: Array, *wishes: Array | None) -> int:
    """Return the row whose worst objective, as a share of the front's extent, is least.

    It is chosen among those that meet each of the wishes, as far as any do.
    """
    rows = np.arange(len(objectives))
    for wish in wishes:
        if wish is not None and (meets := (objectives[rows] <= wish).all(axis=1)).any():
            rows = rows[meets]
    bounded = objectives[rows].clip(-1e300, 1e300)
    shares = (bounded - bounded.min(axis=0)) / np.maximum(np.ptp(bounded, axis=0), 1e-300)
    return int(rows[(shares.max(axis=1) + 1e-6 * shares.sum(axis=1)).argmin()])  # sums break ties
