"""The plateau: all results are equal and say nothing, so the whole range is covered evenly."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from sspcx._domain.types import Array, Stored
from sspcx._engine.population import Member, Standing, points_of
from sspcx._engine.proposals import Batch, Origin
from sspcx._strategies.adaptive.phases.base import Ending, Phase
from sspcx._strategies.adaptive.state import AdaptiveState

_WIDE = 0.1  # of the start range: a level population that is narrower has simply converged
_PATIENCE = 50  # evaluations a coordinate


def level(member: Member) -> Standing:
    """Among points that all fail a check alike, a lower value shows no way out."""
    return (member.violation, (), 0.0) if member.violation else member.standing


def is_on_a_plateau(search: AdaptiveState) -> bool:
    members = search.members
    if level(members[0]) != level(members[-1]):
        return False
    extents = np.ptp(points_of(members), axis=0) / search.space.scale
    return bool(extents.min() > _WIDE or extents.mean() > 2 * _WIDE)


def even_points(search: AdaptiveState, count: int) -> Array:
    """Return the next points of a Kronecker sequence in the unit cube, which leaves no big gap."""
    # The second oldest member gives each run a shift of its own; the oldest may be the middle.
    space = search.space
    shift = (search.members[-2].x - space.start_lower) / space.scale
    numbers = search.made + np.arange(count)[:, None]
    # It lets workers who share a number differ. In many dimensions, chance does as well as order.
    jitter = min((space.dim / 25) ** 2, 1) * search.rng.random((count, space.dim))
    points: Array = (shift + numbers * _strides(space.dim) + jitter) % 1
    return points


@lru_cache(maxsize=4)
def _strides(dim: int) -> Array:
    """Return the inverse powers of the root of φ^(D+1) = φ + 1, after Roberts (2018)."""
    root = 2.0
    for _ in range(40):  # a fixed-point iteration, whose error falls to under a third each time
        root = (1 + root) ** (1 / (dim + 1))
    strides: Array = root ** -np.arange(1.0, dim + 1)
    return strides


class Plateau(Phase):
    name = Ending.GO_PLATEAU.value
    _start: Stored[int]

    def __init__(self, search: AdaptiveState) -> None:
        super().__init__(search)
        self._start = search.evaluations

    def fill(self, count: int) -> Batch:
        return self.search.as_newcomers(self.spread(even_points(self.search, count)))

    def learn(self, child: Member, origin: Origin) -> Ending | None:
        search, members = self.search, self.search.members
        if level(child) < level(members[0]):
            search.population.swap(members[-1], child)
            return Ending.GO_LOCAL
        is_over = search.evaluations - self._start > _PATIENCE * (search.space.dim + 2)
        return Ending.CONVERGED if is_over else None
