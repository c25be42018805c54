"""The best run, while others look elsewhere.

It has paused and passed a check, but on a sharp ridge that proves nothing. So it goes on later,
with twice the patience each time, until it has converged or stalled.
"""

from __future__ import annotations

from sspcx._domain.neighbours import is_within
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.held import Ranked
from sspcx._engine.population import Member, as_outcome
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.runs.base import AdaptiveRun
from sspcx._surrogates.covariance import Covariance


class Parking:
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
        return is_within(tuning.Parking.same * scale, best.x, self._members[0].x)

    def has_waited(self, now: int) -> bool:
        return now - self._since >= tuning.Parking.wait * self._patience

    def resume_in(self, run: AdaptiveRun) -> list[Ranked]:
        """Give a new run its shape and patience, and return the results for that to begin with."""
        run.covariance.take_shape_of(self._covariance)
        run.stopping.patience = self._patience
        members, best, self._members = self._members, run.tally.best, []
        if best and best not in members:  # a probe has bettered them since
            members = [best, *members[:-1]]
        return [(member, as_outcome(member)) for member in members]
