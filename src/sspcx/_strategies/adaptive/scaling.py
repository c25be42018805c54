"""A search for scales as a run sees it: around which result, and what a new run may start with."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sspcx._domain.neighbours import axis_moves
from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind, Origin
from sspcx._probes.probing import is_overdue, lacks_residuals, outputs_of
from sspcx._probes.scales import ANY, MOVE, ScaleSearch
from sspcx._strategies.adaptive.steps.large import MOST_COORDINATES

_NEAREST, _FARTHEST = 1e-3, 10  # in moves of the new scales: the probes that are of use to a model


@dataclass(eq=False)
class Scaling:
    scales: ScaleSearch
    results: list[tuple[Member, Outcome]]  # the centre, and then the probes
    since: int
    idle: int = 0  # results since the latest probe

    @classmethod
    def around(
        cls, member: Member, outcome: Outcome, space: Space, now: int, gained: float | None = None
    ) -> Scaling | None:
        """Begin one around a result, unless that has no value or no real coordinate.

        `gained` is what the search has gained so far, once its scales have failed a check.
        """
        moves = np.where(space.is_discrete, 0, axis_moves(space, member.x, MOVE)[0])
        has_residuals = outcome.residuals is not None and space.dim <= MOST_COORDINATES
        outputs, box = outputs_of(outcome, has_residuals), np.array([space.lower, space.upper])
        if outputs is None or not (moves.any() and math.isfinite(member.value)):
            return None
        scales = ScaleSearch(
            member.x, outputs, has_residuals, box, moves, gained is not None, gained or math.inf
        )
        scales.begin()
        return cls(scales, [(member, outcome)], now)

    def note(self, member: Member, outcome: Outcome, origin: Origin, now: int) -> bool:
        """See any result, and say if it suits the present scales."""
        scales = self.scales
        is_awaited = origin.kind is Kind.SCALING and origin.asked >= self.since
        if not is_awaited or (scales.has_residuals and lacks_residuals(outcome)):
            self.idle += 1
            if ANY in scales.awaited and origin.kind in (Kind.NEWCOMER, Kind.CHILD):
                scales.take(ANY, outputs_of(outcome, of_residuals=False))
            if is_overdue(self.idle, len(member.x), now - origin.asked):
                scales.open, scales.awaited = {}, []
            return origin.kind is not Kind.SCALING
        self.idle = 0
        if len(member.x) <= MOST_COORDINATES:  # with more, no model would use them
            self.results.append((member, outcome))
        return scales.take(origin.number, outputs_of(outcome, scales.has_residuals))

    def of_use(self, factors: Array) -> list[tuple[Member, Outcome]]:
        """Return the centre, and the probes that suit the scales times these factors."""
        centre, *probes = self.results
        moves = np.where(self.scales.moves, factors * self.scales.moves, 1)
        distances = (np.abs((member.x - centre[0].x) / moves).max() for member, _ in probes)
        pairs = zip(probes, distances, strict=True)
        return [centre, *(each for each, far in pairs if _NEAREST <= far <= _FARTHEST)]
