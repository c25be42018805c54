"""What every phase has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import Any, ClassVar

import numpy as np

from sspcx._checks import Array
from sspcx._engine.population import Member
from sspcx._engine.records import Origin
from sspcx._engine.search import Plans
from sspcx._strategies.adaptive.state import AdaptiveState

_REACH = 2.0  # where the bounds allow, each wide run starts this much wider than the last


class Ending(Enum):
    GO_LOCAL = auto()  # the run goes on, in a local phase
    SETTLED = auto()  # the run is over
    CUT_SHORT = auto()  # the run is over, though it was still gaining


class Phase(ABC):
    name: ClassVar[str]
    plans: Plans | None = None  # a phase with no plans goes on making newcomers

    def __init__(self, search: AdaptiveState) -> None:
        self.search = search

    def begin_run(self) -> None:
        """Set up the population of a run that starts in this phase."""
        self.search.population_size = self.search.local_size

    def fill(self, count: int) -> Array:
        """Return newcomers for the population."""
        return self.spread(self.search.rng.random((count, self.search.space.dim)))

    def spread(self, unit: Array) -> Array:
        """Map points of the unit cube onto the range that this run starts in."""
        space, doublings = self.search.space, np.clip(self.search.schedule.wide_runs - 1, 0, 10)
        lower, upper = space.region(space.middle, _REACH**doublings)
        points: Array = lower + unit * (upper - lower)
        return points

    def on_full(self) -> None:  # noqa: B027 - most phases have nothing to prepare
        """Prepare for the first step."""

    @abstractmethod
    def learn(self, child: Member, origin: Origin) -> Ending | None:
        """Take a result once the population is full, and say if the phase is over."""

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: dict[str, Any]) -> None:  # noqa: B027
        """Undo `state`."""
