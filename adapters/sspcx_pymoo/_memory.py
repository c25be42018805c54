"""What the algorithm remembers beyond the core, which sees neither repairs nor individuals."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

import sspcx
from sspcx.hosting import remember
from sspcx_pymoo._coding import Array, Coding

_TRIES = 30
_LATEST = 2000  # individuals: more than the core's estimate goes by


def ask_for_new(
    ask: Callable[[int], Population],
    count: int,
    coding: Coding,
    seen: set[bytes],
    is_wanted_again: Callable[[Array], bool],
) -> Population:
    """Ask until the settings are new, as a repair may lead many points to one."""
    fresh: list[Individual] = []
    for tries_left in reversed(range(_TRIES)):
        for individual in ask(count - len(fresh)):
            x = coding.point(individual.X)
            if remember(x.tobytes(), seen) or is_wanted_again(x) or not tries_left:
                fresh.append(individual)
        if len(fresh) == count:
            break
    return Population(fresh)


def note_results(
    told: dict[bytes, Individual], keys: Iterable[bytes], individuals: Sequence[Individual]
) -> None:
    """Keep the least violating result of each point, by which the core has let it in."""
    for key, individual in zip(keys, individuals, strict=True):
        if key not in told or not told[key].CV[0] < individual.CV[0]:
            told[key] = individual


def forget_the_old(told: dict[bytes, Individual]) -> None:
    for old in list(told)[:-_LATEST] if len(told) > 2 * _LATEST else ():
        del told[old]


def estimate(design: Any, values: Array, judged: Array, told: Individual | None) -> Individual:
    """Return an individual with the inequalities that the core has judged it by.

    Its other constraints are those that were told for its point.
    """
    if told is None:
        return Individual(
            X=design, F=values, G=judged if np.isfinite(judged).all() else np.empty(0)
        )
    inequalities = np.array(told.G, dtype=float)
    if len(inequalities) >= len(judged):
        np.copyto(inequalities[: len(judged)], judged, where=~np.isnan(judged))
    return Individual(X=design, F=values, G=inequalities, H=told.H)


def estimate_of(
    result: sspcx.Result, coding: Coding, judged: Array, told: dict[bytes, Individual]
) -> Individual:
    """Return the core's estimate of the best point.

    `told` has the individuals by their points. That one becomes the latest, and so is kept.
    """
    assert result.x is not None
    key = result.x.tobytes()
    if key in told:
        told[key] = told.pop(key)
    return estimate(coding.design(result.x), np.array([result.fun]), judged, told.get(key))
