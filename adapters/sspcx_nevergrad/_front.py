"""The front of a run with several losses.

nevergrad's own loses points beyond the bounds that it takes from the first few, and lets
infeasible points evict feasible ones.
"""

from __future__ import annotations

import nevergrad as ng
import numpy as np
from nevergrad.optimization.multiobjective.core import ParetoFront
from nevergrad.optimization.multiobjective.hypervolume import HypervolumeIndicator

from sspcx_nevergrad._space import Array


class Front:
    """Every feasible candidate that no other beats."""

    def __init__(self, count: int) -> None:
        self.candidates: list[ng.p.Parameter] = []
        self._losses: Array = np.empty((0, count))

    def add(self, candidate: ng.p.Parameter, losses: Array) -> None:
        if (self._losses <= losses).all(axis=1).any():
            return
        stays = np.flatnonzero((self._losses < losses).any(axis=1))
        if len(stays) < len(self.candidates):
            self.candidates = [self.candidates[i] for i in stays]
        self.candidates.append(candidate)
        self._losses = np.vstack([self._losses[stays], losses])


def subset_of(
    candidates: list[ng.p.Parameter],
    size: int | None,
    subset: str,
    tentatives: int,
    rng: np.random.RandomState,
) -> list[ng.p.Parameter]:
    """Choose as nevergrad does, but for "random" without repeats."""
    if size is None or size >= len(candidates):
        return list(candidates)
    if subset == "random":
        return [candidates[i] for i in rng.choice(len(candidates), size, replace=False)]
    front, losses = ParetoFront(seed=rng), np.array([each.losses for each in candidates])
    front._pareto = list(candidates)
    front._hypervolume = HypervolumeIndicator(losses.max(axis=0) + 0.1 * np.ptp(losses, axis=0))
    return list(front.get_front(size, subset, tentatives))
