"""What the phases of `Adaptive` share."""

from __future__ import annotations

import numpy as np

from sspcx._domain.checks import fits_in_memory
from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.population import Member
from sspcx._engine.proposals import Origin
from sspcx._strategies.adaptive.basins import Basins
from sspcx._strategies.adaptive.check import ConvergenceCheck
from sspcx._strategies.adaptive.leaps import Leaps
from sspcx._strategies.adaptive.models import Models
from sspcx._strategies.adaptive.parking import Parking
from sspcx._strategies.adaptive.schedule import Schedule
from sspcx._strategies.adaptive.start_range import StartRange
from sspcx._strategies.adaptive.steps.base import TrustRegion
from sspcx._strategies.adaptive.stopping import StoppingCriteria
from sspcx._strategies.adaptive.trend_trial import TrendTrial
from sspcx._strategies.adaptive.wrapping import Wrapping
from sspcx._strategies.settings import Adaptive, Tolerant
from sspcx._strategies.single import SingleSearch
from sspcx._surrogates.covariance import Covariance
from sspcx._surrogates.differences import Differences

_PARENTS = 6  # more than the paper's three, so that their mean distance d varies less


class AdaptiveState(SingleSearch):
    """The search as a phase sees it. Each run has its own covariance and stopping criteria."""

    population_size: Stored[int]
    start_range: Stored[StartRange]  # which sets the scale that those below are read with
    schedule: Stored[Schedule]
    covariance: Stored[Covariance]
    stopping: Stored[StoppingCriteria]
    models: Stored[Models | None]
    convergence: Stored[ConvergenceCheck]
    basins: Stored[Basins]
    parking: Stored[Parking]
    trial: Stored[TrendTrial]
    wrapping: Stored[Wrapping]
    is_focused: Stored[bool] = False  # whether this run starts around a known point

    def __init__(
        self, settings: Adaptive, space: Space, budget: int | None, draws: Draws, noisy: bool
    ) -> None:
        self.start_range = StartRange(space)
        super().__init__(space, draws)
        self.noisy = noisy
        # Both sizes grow with D, as the covariance has more to learn, until cost matters more.
        self.local_size = settings.population_size or round(6 + 1.4 * min(space.dim, 50))
        fits_in_memory("population_size", self.local_size, space.dim)
        self.modality, self.n_parents = 1, min(_PARENTS, self.local_size)
        self.n_offspring, self.n_replaced = 2, 1
        self.review_size = int(4.5 + 1.1 * min(space.dim, 50))  # results between two reviews
        self.basins, self.parking, self.trial = Basins(space), Parking(space), TrendTrial(space)
        self.wrapping = Wrapping(self)
        # Under noise it is the averaging that follows the trend.
        trial = self.trial if settings.model and not noisy else None
        self.schedule = Schedule(space.dim, budget, self.parking, trial)
        self.covariance = Covariance(space.scale, space.ordered)
        self.stopping = StoppingCriteria(space.dim, None, now=0)
        has_range = not self.start_range.is_by_the_guess
        self.models = Models(self, noisy, has_range) if settings.model else None
        self._leaps = Leaps(self, self.start_range, self.schedule)
        tolerance = settings.negligible if isinstance(settings, Tolerant) else None
        self.convergence = ConvergenceCheck(space, self.start_range.origin, tolerance)

    @property
    def is_examined(self) -> bool:
        return self.convergence.is_examined

    @property
    def differences(self) -> Differences | None:
        return self.convergence.differences

    @property
    def gained(self) -> float:
        """By how much the best value is below the first feasible one."""
        first = self.convergence.first_value
        return max(first - self.best.value, 0) if self.best and first is not None else 0.0

    def scale_at(self, x: Array) -> Array:
        """A coordinate may have run onto a plateau, so probes can reach back to the start."""
        return np.maximum(self.start_range.lasting_scale, np.abs(x - self.start_range.origin))

    def take_in(self, member: Member, outcome: Outcome) -> None:
        """Give the present run a result that it did not ask for."""
        if self.models:
            self.models.add_to_local(member, outcome)
        self.enrol(member, Origin(self.run, self.evaluations))

    @property
    def leaps(self) -> Leaps | None:
        return self._leaps if self.start_range.is_in_doubt and self.members else None

    @property
    def trust_region(self) -> TrustRegion | None:
        """That of this run, for as long as the allowance lets it step."""
        return self.models.trust_region if self.models and self.models.can_afford() else None
