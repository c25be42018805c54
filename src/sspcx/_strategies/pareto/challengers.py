"""Challengers: members that are beaten, but may lie in a better basin, or have a better choice.

They look worse than they are, as the front has been refined and they have not. So they get steps
too, until they join it or stop closing in.
"""

from __future__ import annotations

import numpy as np

from sspcx._domain.types import Array, Places
from sspcx._engine.mutation import mutant_along
from sspcx._strategies.pareto.run import ParetoRun
from sspcx._surrogates.gaussian_process import Kernel

PATIENCE = 5  # failures in a row
_VARIED = 0.25  # the share of the model's turns that may vary a missing choice
_TRIES = 15  # past so many failures of a choice, further tries grow seldom
_FOLLOWERS = 2  # worse members that must lie nearer to the best of a basin than any better one
_APART = 0.03  # and how far that must be, as a share of the start range's diagonal


def challenger(run: ParetoRun) -> int | None:
    """Return the place of a promising one. The front must be feasible."""
    pool, lags = run.pool, _lags(run)
    is_open = pool.has_values & (pool.failures < PATIENCE) & (lags > 0)
    if places := [place for place, _ in _best_of_each_choice(run, lags) if is_open[place]]:
        # Not always the best, which may have no new step left and would hold the others up.
        return places[int(len(places) * run.draws.uniform() ** 2)]
    return _best_of_a_basin(run, lags, np.flatnonzero(is_open & (lags < np.inf)))


def variation(run: ParetoRun) -> Array | None:
    """Return a point with a choice that the front lacks, of a kind that no step comes to.

    The choice may need other choices beside it, or have failed wherever it was tried.
    """
    pool, space, draws = run.pool, run.space, run.draws
    if not len(space.choices) or pool.front_violation or draws.uniform() >= _VARIED:
        return None
    lags = _lags(run)
    if not (missing := [each for each in _best_of_each_choice(run, lags) if lags[each[0]] > 0]):
        return None
    place, column = missing[int(len(missing) * draws.uniform())]
    best = pool.points[place]
    if pool.has_values[place]:
        others = space.choices[space.choices != column]
        return mutant_along(run.rng.choice(others), best, space, draws) if len(others) else None
    if draws.uniform() * (pool.points[:, column] == best[column]).sum() > _TRIES:
        return None
    x: Array = space.from_unit(run.rng.random((1, space.dim)))[0]
    x[column] = best[column]
    return space.snap(x)


def _lags(run: ParetoRun) -> Array:
    """Return how far each member is behind the front: inf, if it is infeasible or has failed."""
    pool = run.pool
    beaten, lags = np.flatnonzero(pool.has_values & ~pool.is_on_front), np.zeros(len(pool.members))
    lags[beaten] = -run.leads(run.normalisation.scaled(pool.bounded(beaten)))
    lags[(pool.violations > 0) | ~pool.has_values] = np.inf
    return lags


def _best_of_each_choice(run: ParetoRun, lags: Array) -> list[tuple[int, int]]:
    """Return the place of each, and the coordinate of its choice; the best first."""
    pool = run.pool
    order = np.lexsort((pool.violations, lags))
    firsts = sorted(
        (rank, int(column))
        for column in run.space.choices
        for rank in np.unique(pool.points[order, column], return_index=True)[1]
    )
    return [(int(order[rank]), column) for rank, column in firsts]


def _best_of_a_basin(run: ParetoRun, lags: Array, places: Places) -> int | None:
    """Tell basins apart by nearest-better clustering (Preuss 2010).

    Take the one that lags least for its distance from a better member.
    """
    points, space = run.pool.points, run.space
    squares = Kernel(space.scale, space.choices).squared_distances(points[places], points)[0]
    nearest = np.where(lags < lags[places, None], squares, np.inf).min(axis=1)
    followers = (squares < nearest[:, None]).sum(axis=1) - 1
    is_best = (followers >= _FOLLOWERS) & (nearest > _APART**2 * space.dim)
    slopes = lags[places[is_best]] / np.sqrt(nearest[is_best])
    return int(places[is_best][slopes.argmin()]) if len(slopes) else None
