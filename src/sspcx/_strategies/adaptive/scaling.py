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
from sspcx._probes.driver import Driver, Log, Reading
from sspcx._probes.scales import MOVE, ScaleSearch
from sspcx._strategies.adaptive.steps.large import MOST_COORDINATES

_NEAREST, _FARTHEST = 1e-3, 10  # in moves of the new scales: the probes that are of use to a model


@dataclass(eq=False)
class Scaling:
    scales: ScaleSearch
    results: list[tuple[Member, Outcome]]  # the centre, and then the probes
    log: Log

    def __post_init__(self) -> None:
        self.driver, self.is_over = Driver(self.scales.measure(), self.log), False

    @classmethod
    def around(
        cls, member: Member, outcome: Outcome, space: Space, now: int, gained: float | None = None
    ) -> Scaling | None:
        """Begin one around a result, unless that has no value or no real coordinate.

        `gained` is what the search has gained so far, once its scales have failed a check.
        """
        moves = np.where(space.is_discrete, 0, axis_moves(space, member.x, MOVE)[0])
        has_residuals = outcome.residuals is not None and space.dim <= MOST_COORDINATES
        centre, box = Reading.of(outcome, has_residuals), np.array([space.lower, space.upper])
        if not (moves.any() and math.isfinite(centre.value)):
            return None
        history = gained is not None, gained or math.inf
        scales = ScaleSearch(member.x, centre.outputs, has_residuals, box, moves, *history)
        return cls(scales, [(member, outcome)], Log(now, has_residuals))

    def note(self, member: Member, outcome: Outcome, origin: Origin, now: int) -> bool:
        """See any result, and say if it suits the present scales."""
        driver, is_own = self.driver, origin.kind is Kind.SCALING
        probe = driver.take(origin.number, origin.asked, outcome) if is_own else None
        if probe and len(member.x) <= MOST_COORDINATES:  # with more, no model would use them
            self.results.append((member, outcome))
        if origin.kind in (Kind.NEWCOMER, Kind.CHILD):
            driver.offer(outcome)
        gives_up = not probe and driver.gives_up(len(member.x), now - origin.asked)
        self.is_over = driver.is_over or gives_up
        if not probe:
            return not is_own
        # With residuals, the short move is long enough too, unless it has raised a doubt.
        return probe.suits_a_model or (self.is_over and not self.scales.is_refining)

    def of_use(self, factors: Array) -> list[tuple[Member, Outcome]]:
        """Return the centre, and the probes that suit the scales times these factors."""
        centre, *probes = self.results
        moves = np.where(self.scales.moves, factors * self.scales.moves, 1)
        distances = (np.abs((member.x - centre[0].x) / moves).max() for member, _ in probes)
        pairs = zip(probes, distances, strict=True)
        return [centre, *(each for each, far in pairs if _NEAREST <= far <= _FARTHEST)]
