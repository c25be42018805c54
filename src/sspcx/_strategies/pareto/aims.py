"""Which member the next step sets out from, and what it is to achieve.

Challengers are members that are beaten, but may lie in a better basin, or have a better choice.
They look worse than they are, as the front has been refined and they have not. So they get steps
too, until they join it or stop closing in.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sspcx._domain.types import Array, Indices
from sspcx._engine.mutation import mutant_along
from sspcx._strategies.pareto import tuning
from sspcx._strategies.pareto.run import ParetoRun
from sspcx._strategies.pareto.steps import Score
from sspcx._surrogates.gaussian_process import Kernel


def aims(run: ParetoRun) -> Iterator[tuple[int, Score]]:
    """Yield the index of a member and the score of a step, until one has a new point."""
    pool = run.pool
    if pool.front_violation:  # nothing is feasible yet
        yield int(pool.violations.argmin()), lambda scaled: -np.nan_to_num(scaled).sum(axis=1)
        return
    is_due = run.tally.told > tuning.Aims.unchallenged * run.space.dim
    if is_due and (index := challenger(run)) is not None:
        yield index, run.leads
    yield _beside_a_gap(run), run.gains


def _beside_a_gap(run: ParetoRun) -> int:
    if run.goal.objectives > 2:  # contributions would be expensive
        return run.choose_member(avoids_failures=True)[0]
    front, areas = run.pool.front, run.normalisation.contributions(run.scaled_front())
    weights = (areas / (areas.max() or 1) + 1e-9) ** tuning.Aims.greed
    return int(front[run.draw_among(front, weights, avoids_failures=True)])


def challenger(run: ParetoRun) -> int | None:
    """Return the index of a promising one, in a share of turns. The front must be feasible."""
    if (lot := run.draws.uniform()) >= tuning.Aims.challenges:
        return None
    pool, lags = run.pool, _lags(run)
    is_open = pool.has_values & (pool.failures < tuning.Aims.patience) & (lags > 0)
    if indices := [index for index, _ in _best_of_each_choice(run, lags) if is_open[index]]:
        # Not always the best, which may have no new step left and would hold the others up.
        return indices[int(len(indices) * run.draws.uniform() ** 2)]
    if lot >= tuning.Aims.other_basins:
        return None
    return _best_of_a_basin(run, lags, np.flatnonzero(is_open & (lags < np.inf)))


def variation(run: ParetoRun) -> Array | None:
    """Return a point with a choice that the front lacks, of a kind that no step comes to.

    The choice may need other choices beside it, or have failed wherever it was tried.
    """
    pool, space, draws = run.pool, run.space, run.draws
    if not len(space.choices) or pool.front_violation or draws.uniform() >= tuning.Aims.varied:
        return None
    lags = _lags(run)
    if not (missing := [each for each in _best_of_each_choice(run, lags) if lags[each[0]] > 0]):
        return None
    index, axis = missing[int(len(missing) * draws.uniform())]
    best = pool.points[index]
    if pool.has_values[index]:
        others = space.choices[space.choices != axis]
        return mutant_along(run.rng.choice(others), best, space, draws) if len(others) else None
    if draws.uniform() * (pool.points[:, axis] == best[axis]).sum() > tuning.Aims.tries:
        return None
    x: Array = space.from_unit(run.rng.random((1, space.dim)))[0]
    x[axis] = best[axis]
    return space.snap(x)


def _lags(run: ParetoRun) -> Array:
    """Return how far each member is behind the front: inf, if it is infeasible or has failed."""
    pool = run.pool
    beaten, lags = np.flatnonzero(pool.has_values & ~pool.is_on_front), np.zeros(len(pool.members))
    lags[beaten] = -run.leads(run.normalisation.scaled(pool.bounded(beaten)))
    lags[(pool.violations > 0) | ~pool.has_values] = np.inf
    return lags


def _best_of_each_choice(run: ParetoRun, lags: Array) -> list[tuple[int, int]]:
    """Return the index of each, and the coordinate of its choice; the best first."""
    pool = run.pool
    order = np.lexsort((pool.violations, lags))
    firsts = sorted(
        (rank, int(axis))
        for axis in run.space.choices
        for rank in np.unique(pool.points[order, axis], return_index=True)[1]
    )
    return [(int(order[rank]), axis) for rank, axis in firsts]


def _best_of_a_basin(run: ParetoRun, lags: Array, indices: Indices) -> int | None:
    """Tell basins apart by nearest-better clustering (Preuss 2010).

    Take the one that lags least for its distance from a better member.
    """
    points, space = run.pool.points, run.space
    squares = Kernel(space.scale, space.choices).squared_distances(points[indices], points)[0]
    nearest = np.where(lags < lags[indices, None], squares, np.inf).min(axis=1)
    around = (squares < nearest[:, None]).sum(axis=1) - 1
    is_best = (around >= tuning.Aims.around) & (nearest > tuning.Aims.apart**2 * space.dim)
    slopes = lags[indices[is_best]] / np.sqrt(nearest[is_best])
    return int(indices[is_best][slopes.argmin()]) if len(slopes) else None
