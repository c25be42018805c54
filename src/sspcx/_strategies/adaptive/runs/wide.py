"""A wide run: a large population shrinks while its steps are annealed."""

from __future__ import annotations

import numpy as np

from sspcx._domain.checks import MAX_NUMBERS
from sspcx._domain.types import Array, Stored
from sspcx._engine.plans import replacement_plan
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind, Origin
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.controller import Event
from sspcx._strategies.adaptive.runs.base import Setup
from sspcx._strategies.adaptive.runs.breeding import Breeding, ChildSettings
from sspcx._strategies.adaptive.stopping import has_converged, room_for_long_runs

_LARGEST = 2000  # members


def length_for(size: float) -> float:
    """Return the length of a wide run that begins with so many members."""
    return float(1000 * (size / tuning.Wide.size) ** (1 / tuning.Wide.size_power))


class Wide(Breeding):
    length: Stored[int] = 0  # in evaluations, after which it has the size of a local run
    _start: Stored[int] = 0
    _first_size: Stored[int] = 0

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, replacement_plan)  # the paper's, which keeps more diversity

    def plan(self, start: int, length: int) -> None:
        self._start, self.length = start, length
        self.fit_to_budget()
        size = int(tuning.Wide.size * (self.length / 1000) ** tuning.Wide.size_power)
        size = min(size, _LARGEST, MAX_NUMBERS // 10 // self.space.dim)
        self.population_size = self._first_size = max(self.setup.local_size, size)

    def fit_to_budget(self) -> None:
        """Cut it short, so that it ends in time."""
        room = min(room_for_long_runs(self.tally, self.space.dim), self.length)
        self.length = min(self.length, self.now - self._start + max(int(room), 1))

    def spread(self, unit: Array) -> Array:
        """Map them as any run does, but in generous bounds put some near the guess."""
        points, near = super().spread(unit), self.setup.near
        if near:
            is_near = self.rng.random((len(unit), 1)) < tuning.Wide.near_share
            points = np.where(is_near, near.lower + unit * near.scale, points)
        return points

    def child_settings(self) -> ChildSettings:
        first, last = tuning.Wide.first_width, tuning.Wide.last_width
        width = first * (last / first) ** self.progress
        return ChildSettings(width * (1 + tuning.Wide.few_coordinates / self.space.dim))

    def learn(self, child: Member, origin: Origin) -> Event | None:
        if origin.kind is Kind.CHILD:
            self.keep_draw(child, origin)
        self.admit(child)
        self._anneal()
        if self.progress == 1:
            return Event.READY_TO_CONVERGE
        if len(self.child_draws) < 2 * self.review_size:
            return None
        self.update_covariance(move=None)
        return Event.CONVERGED if has_converged(self.members, self.space.scale) else None

    def _anneal(self) -> None:
        spent, last_size = (self.now - self._start) / self.length, self.setup.local_size
        self.progress = spent if spent < 1 else 1.0
        extra = (self._first_size - last_size) * (1 - self.progress)
        while self.population_size > last_size + extra:
            self.population.members.pop()
            self.population_size -= 1
