"""An evaluated individual as a result for the core."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from sspcx.hosting import MAX_CONSTRAINTS

FAILED = (math.inf, math.inf)


def values_of(individual: Individual, problem: Any) -> Any:
    values = np.asanyarray(individual.F)
    if values.size != problem.n_obj:
        raise ValueError(
            f"infills holds an individual with F={individual.F}, for n_obj={problem.n_obj}; "
            "evaluate it before telling, with algorithm.evaluator.eval(problem, infills)"
        )
    if hasattr(values, "mask"):
        values = np.ma.filled(values.astype(float), math.nan)
    return values.ravel()


def standing_of(individual: Individual, problem: Any) -> tuple[float, float]:
    """Return its violation and its value; of several, the largest, which shows a failure."""
    values = values_of(individual, problem)
    value = float(values.item() if len(values) == 1 else values.max())
    return float(individual.CV[0]) if problem.n_constr else 0.0, value


def rank_of(standing: tuple[float, float]) -> tuple[float, float]:
    """Return a key by which an individual with no value can never be the optimum."""
    violation, value = standing
    return standing if value < math.inf and not math.isnan(violation) else FAILED


def constraints_of(individuals: Sequence[Individual], problem: Any) -> dict[str, Any]:
    """Return the keywords of `tell`. Past the core's limit, the violations have to do."""
    kinds = {"inequalities": ("G", problem.n_ieq_constr), "equalities": ("H", problem.n_eq_constr)}
    return {
        keyword: np.array([_row(getattr(each, name), count) for each in individuals])
        for keyword, (name, count) in kinds.items()
        if 0 < count <= MAX_CONSTRAINTS
    }


def _row(values: Any, count: int) -> Any:
    """Return values as a row of this length. Values that were set by hand may be missing."""
    return np.ravel(values) if values is not None and np.size(values) == count else [np.nan] * count
