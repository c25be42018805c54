"""Local runs among several basins: one looks in a gap, while the best is parked."""

from __future__ import annotations

import numpy as np

from sspcx._domain.neighbours import is_within
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.held import Ranked
from sspcx._engine.population import Member, as_outcome
from sspcx._engine.proposals import Batch
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.runs.base import AdaptiveRun, Setup
from sspcx._strategies.adaptive.runs.local import Local, is_barren
from sspcx._surrogates.covariance import Covariance

_MEMORY = 50  # runs


class Basins:
    """Where local runs have begun and ended."""

    _starts: Stored[list[Array]]
    _ends: Stored[list[Member]]

    def __init__(self, first_start: Array) -> None:
        self._starts, self._ends = [first_start], []

    @property
    def latest_start(self) -> Array:
        return self._starts[-1]

    def add_start(self, start: Array) -> None:
        self._starts = [*self._starts, start][-_MEMORY:]

    def add_end(self, end: Member) -> None:
        self._ends = [*self._ends, end][-_MEMORY:]

    def farthest(self, candidates: Array, scale: Array) -> Array:
        """Return the candidate that is farthest from all starts and ends."""
        known = np.array([*self._starts, *(end.x for end in self._ends)])
        with np.errstate(over="ignore"):
            room = [np.square((known - x) / scale).sum(axis=1).min() for x in candidates]
        farthest: Array = candidates[np.argmax(room)]
        return farthest


class InAGap(Local):
    """It starts where nothing is known."""

    def __init__(self, setup: Setup, basins: Basins) -> None:
        super().__init__(setup)
        self._basins = basins

    def begin(self) -> None:
        candidates = self.spread(self.rng.random((tuning.Basins.candidates, self.space.dim)))
        self._basins.add_start(self._basins.farthest(candidates, self.space.scale))

    def fill(self, count: int) -> Batch:
        space, batch = self.space, super().fill(count)
        if not (self._is_level() or is_barren(self)):
            lower, upper = space.region(self._basins.latest_start, tuning.Basins.spread)
            near = lower + self.rng.random(batch.points.shape) * (upper - lower)
            batch.points[:, space.ordered] = near[:, space.ordered]
        return batch


class Parking:
    """The best run, while others look elsewhere.

    It has paused and passed a check, but on a sharp ridge that proves nothing. So it goes on later,
    with twice the patience each time, until it has converged or stalled.
    """

    is_near: Stored[bool] = False  # whether its start range was that near the guess
    _members: Stored[list[Member]]  # none, if no run is parked
    _covariance: Stored[Covariance]
    _patience: Stored[int] = 0  # results without a gain, once it goes on
    _since: Stored[int] = 0

    def __init__(self, space: Space) -> None:
        self._members, self._covariance = [], Covariance(space.scale, space.ordered)

    def park(self, run: AdaptiveRun, is_near: bool, idle: int) -> None:
        self._members, self.is_near = [*run.members], is_near
        self._patience, self._since = 2 * idle, run.now
        self._covariance.take_shape_of(run.covariance)

    def clear(self) -> None:
        self._members = []

    def holds(self, best: Member | None, scale: Array) -> bool:
        """Say whether a point is that of the parked run."""
        if not (self._members and best):
            return False
        return is_within(tuning.Basins.parked * scale, best.x, self._members[0].x)

    def has_waited(self, now: int) -> bool:
        return now - self._since >= tuning.Basins.wait * self._patience

    def resume_in(self, run: AdaptiveRun) -> list[Ranked]:
        """Give a new run its shape and patience, and return the results for that to begin with."""
        run.covariance.take_shape_of(self._covariance)
        run.stopping.patience = self._patience
        members, best, self._members = self._members, run.tally.best, []
        if best and best not in members:  # a probe has bettered them since
            members = [best, *members[:-1]]
        return [(member, as_outcome(member)) for member in members]
