"""Challengers: members that are beaten, but may lie in a better basin, or have a better choice.

They look worse than they are, as the front has been refined and they have not. So they get steps
too, until they join it or stop closing in.
"""

from __future__ import annotations

import numpy as np

from sspcx._domain.types import Array, Places
from sspcx._strategies.pareto.state import ParetoState
from sspcx._surrogates.gaussian_process import Kernel

PATIENCE = 5  # failures in a row
_FOLLOWERS = 2  # worse members that must lie nearer to the best of a basin than any better one
_APART = 0.03  # and how far that must be, as a share of the start range's diagonal


def challenger(search: ParetoState) -> int | None:
    """Return the place of the most promising one. The front must be feasible."""
    pool = search.pool
    beaten, lags = np.flatnonzero(pool.has_values & ~pool.is_on_front), np.zeros(len(pool.members))
    lags[beaten] = -search.leads(search.normalisation.scaled(pool.bounded(beaten)))
    lags[(pool.violations > 0) | ~pool.has_values] = np.inf
    is_open = pool.has_values & (pool.failures < PATIENCE) & (lags > 0)
    if places := [int(place) for place in _best_of_each_choice(search, lags) if is_open[place]]:
        # Not always the best, which may have no new step left and would hold the others up.
        return places[int(len(places) * search.draws.uniform() ** 2)]
    return _best_of_a_basin(search, lags, np.flatnonzero(is_open & (lags < np.inf)))


def _best_of_each_choice(search: ParetoState, lags: Array) -> Places:
    """Return their places, the best first."""
    order = np.lexsort((search.pool.violations, lags))
    columns = search.pool.points[np.ix_(order, search.space.choices)].T
    return order[sorted(i for each in columns for i in np.unique(each, return_index=True)[1])]


def _best_of_a_basin(search: ParetoState, lags: Array, places: Places) -> int | None:
    """Tell basins apart by nearest-better clustering (Preuss 2010).

    Take the one that lags least for its distance from a better member.
    """
    points, space = search.pool.points, search.space
    squares = Kernel(space.scale, space.choices).squared_distances(points[places], points)[0]
    nearest = np.where(lags < lags[places, None], squares, np.inf).min(axis=1)
    followers = (squares < nearest[:, None]).sum(axis=1) - 1
    is_best = (followers >= _FOLLOWERS) & (nearest > _APART**2 * space.dim)
    slopes = lags[places[is_best]] / np.sqrt(nearest[is_best])
    return int(places[is_best][slopes.argmin()]) if len(slopes) else None
