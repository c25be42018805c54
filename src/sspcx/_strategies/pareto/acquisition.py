"""For discrete coordinates: many hops from the front, of which a coarse model picks one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sspcx._domain.checks import Array
from sspcx._strategies.acquisition import candidates_near, fit_constraints
from sspcx._strategies.pareto.state import ParetoState
from sspcx._surrogates.gaussian_process import GaussianProcess, Kernel
from sspcx._surrogates.transforms import from_scores, normal_scores

_MEMORY = 150  # results
_NOISE = 0.03  # beside the variance of the scores
_BETA = 1.0  # deviations: how much a hop gains by being unknown


def pick(
    search: ParetoState, has_equalities: bool, is_new: Callable[[Array], bool]
) -> Array | None:
    pool, space, count = search.pool, search.space, search.goal.objectives
    results = pool.results()
    bases = pool.points[[search.choose_member(avoids_failures=False)[0] for _ in range(3)]]
    kernel = Kernel(space.scale, space.choices)
    rows = (
        kernel.squared_distances(results.points, bases)[0]
        .min(axis=1)
        .argsort(kind="stable")[:_MEMORY]
    )
    points, columns = results.points[rows], results.constraints[rows]
    # A failure counts as the worst in every objective.
    scaled = np.fmin(search.normalisation.scaled(columns[:, :count]), np.inf)
    scores = np.column_stack([normal_scores(column) for column in scaled.T])

    candidates = candidates_near(bases, space, search.rng)
    means, deviations = GaussianProcess(kernel, points, scores, _NOISE).predict(candidates)
    hopes = means - _BETA * deviations[:, None]
    expected = np.column_stack(
        [from_scores(hopes[:, i], scores[:, i], scaled[:, i]) for i in range(count)]
    )
    keys = [-search.normalisation.gains(expected, search.scaled_front())]
    if limits := None if has_equalities else fit_constraints(kernel, points, columns[:, count:]):
        keys.append(np.maximum(limits.predict(candidates)[0], 0).sum(axis=1))
    return next(filter(is_new, candidates[np.lexsort(keys)]), None)
