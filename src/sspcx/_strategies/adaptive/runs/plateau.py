"""A run on a plateau: all results are equal, so the whole range is covered evenly."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from sspcx._domain.types import Array, Stored
from sspcx._engine.population import Member, Standing, points_of
from sspcx._engine.proposals import Batch, Origin
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.controller import Event
from sspcx._strategies.adaptive.runs.base import AdaptiveRun, Setup


def level(member: Member) -> Standing:
    """Return its standing, less the value of an infeasible one, which shows no way out."""
    return (member.violation, (), 0.0) if member.violation else member.standing


def is_on_a_plateau(run: AdaptiveRun) -> bool:
    members = run.members
    if level(members[0]) != level(members[-1]):
        return False
    extents = np.ptp(points_of(members), axis=0) / run.space.scale
    return bool(extents.min() > tuning.Plateau.wide or extents.mean() > 2 * tuning.Plateau.wide)


def even_points(run: AdaptiveRun, count: int) -> Array:
    """Return the next points of a Kronecker sequence in the unit cube, which leaves no big gap."""
    # The second oldest member gives each run a shift of its own; the oldest may be the middle.
    space = run.space
    shift = (run.members[-2].x - space.start_lower) / space.scale
    numbers = run.tally.made + np.arange(count)[:, None]
    # It lets workers who share a number differ. In many dimensions, chance does as well as order.
    jitter = min((space.dim / 25) ** 2, 1) * run.rng.random((count, space.dim))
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


class Plateau(AdaptiveRun):
    _start: Stored[int]

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._start = self.now

    def fill(self, count: int) -> Batch:
        return self.as_newcomers(self.spread(even_points(self, count)))

    def learn(self, child: Member, origin: Origin) -> Event | None:
        if level(child) < level(self.members[0]):
            self.population.swap(self.members[-1], child)
            return Event.READY_TO_CONVERGE
        is_over = self.now - self._start > tuning.Plateau.patience * (self.space.dim + 2)
        return Event.CONVERGED if is_over else None
