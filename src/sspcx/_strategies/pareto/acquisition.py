"""For discrete coordinates: acquisition of the point that may add most to the front."""

from __future__ import annotations

import numpy as np

from sspcx._domain.types import Array
from sspcx._engine.proposals import Request
from sspcx._strategies.acquisition import Surrogates, acquire, fit_constraints
from sspcx._strategies.pareto.run import ParetoRun
from sspcx._surrogates.gaussian_process import GaussianProcess, Kernel
from sspcx._surrogates.transforms import from_scores, normal_scores

_MEMORY = 150  # results nearest to the bases
_NOISE = 0.03  # beside the variance of the scores
_BETA, _BASES = 1.0, 3  # the bases change with each ask, so the bound itself need not be bold


def acquire_for_front(run: ParetoRun, has_equalities: bool, request: Request) -> Array | None:
    pool, space, count = run.pool, run.space, run.goal.objectives
    results, kernel = pool.results(), Kernel(space.scale, space.choices)
    bases = pool.points[[run.choose_member(avoids_failures=False)[0] for _ in range(_BASES)]]
    distances = kernel.squared_distances(results.points, bases)[0].min(axis=1)
    rows = distances.argsort(kind="stable")[:_MEMORY]
    points, columns = results.points[rows], results.constraints[rows]
    # A failure counts as the worst in every objective.
    scaled = np.fmin(run.normalisation.scaled(columns[:, :count]), np.inf).T
    scores = np.array([*map(normal_scores, scaled)])

    def loss(bounds: Array) -> Array:
        hoped = np.column_stack([*map(from_scores, bounds.T, scores, scaled)])
        return -run.gains(hoped)

    constraints = None if has_equalities else fit_constraints(space, points, columns[:, count:])
    surrogates = Surrogates(GaussianProcess(kernel, points, scores.T, _NOISE), constraints)
    return acquire(surrogates, _BETA, loss, bases, run, request)
