"""What every phase has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from enum import Enum
from typing import ClassVar

import numpy as np

from sspcx._domain.types import Array
from sspcx._engine.population import Member
from sspcx._engine.proposals import Batch, Origin, Proposer
from sspcx._engine.search import Plans
from sspcx._strategies.adaptive.schedule import LOCAL
from sspcx._strategies.adaptive.state import AdaptiveState

_REACH, _MOST_WIDENINGS = 2.0, 10  # where bounds allow, a wide run starts wider than the last


class Ending(Enum):
    # The run goes on in the phase of this name.
    GO_LOCAL = LOCAL
    GO_PLATEAU = "plateau"
    GO_AVERAGING = "averaging"

    CONVERGED = "converged"  # the run is over, but for the convergence check
    SETTLED = "settled"  # the run is over


class Phase(ABC):
    name: ClassVar[str]
    plans: Plans | None = None  # a phase with no plans goes on making newcomers

    def __init__(self, search: AdaptiveState) -> None:
        self.search = search

    def begin_run(self) -> None:
        """Set up the population of a run that starts in this phase."""
        self.search.population_size = self.search.local_size

    def proposers(self, can_step: bool) -> Iterable[Proposer | None]:
        """Return those that have a say before the plans or `fill`, in their order."""
        leaps = self.search.leaps
        return (leaps.alone, leaps.across) if leaps else ()

    def fill(self, count: int) -> Batch:
        """Return newcomers for the population."""
        unit = self.search.rng.random((count, self.search.space.dim))
        return self.search.as_newcomers(self.spread(unit))

    def spread(self, unit: Array) -> Array:
        """Map points of the unit cube onto the range that this run starts in."""
        widenings = np.clip(self.search.schedule.wide_runs - 1, 0, _MOST_WIDENINGS)
        lower, upper = self.search.space.region(self.search.space.middle, _REACH**widenings)
        points: Array = lower + unit * (upper - lower)
        return points

    def on_full(self) -> Ending | None:
        """Prepare for the first step, or say that the population needs another phase."""
        return None

    def notice(self, member: Member) -> None:  # noqa: B027
        """See a result of this run before the population does, even while that is being filled."""

    @abstractmethod
    def learn(self, child: Member, origin: Origin) -> Ending | None:
        """Take a result once the population is full, and say if the phase is over."""
