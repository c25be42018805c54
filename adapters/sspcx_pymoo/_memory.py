"""What the algorithm remembers beyond the core, which sees neither repairs nor individuals."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

import sspcx
from sspcx.hosting import remember
from sspcx_pymoo._coding import Coding

_TRIES = 30
_LATEST = 2000  # individuals: more than the core's estimate goes by


def ask_for_new(
    ask: Callable[[int], Population], count: int, coding: Coding, seen: set[bytes]
) -> Population:
    """Ask until the settings are new, as a repair may lead many points to one."""
    fresh: list[Individual] = []
    for tries_left in reversed(range(_TRIES)):
        for individual in ask(count - len(fresh)):
            if remember(coding.point(individual.X).tobytes(), seen) or not tries_left:
                fresh.append(individual)
        if len(fresh) == count:
            break
    return Population(fresh)


def estimate_of(result: sspcx.Result, coding: Coding, told: dict[bytes, Any]) -> Individual:
    """Return the core's estimate, with the constraints that were told for its point.

    `told` has the individuals by their points, and loses the old ones that are not that.
    """
    assert result.x is not None
    key = result.x.tobytes()
    estimate = Individual(X=coding.design(result.x), F=np.array([result.fun]))
    if key in told:
        told[key] = individual = told.pop(key)
        estimate.set_by_dict(G=individual.G, H=individual.H)
    for old in list(told)[:-_LATEST]:
        del told[old]
    return estimate
