"""What every run of `Adaptive` has: its range, population, covariance and trust region."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.population import Member
from sspcx._engine.proposals import Batch, Origin, Prediction, Proposer
from sspcx._engine.run import Run
from sspcx._strategies.adaptive.controller import Event
from sspcx._strategies.adaptive.rounds.workers import Workers
from sspcx._strategies.adaptive.start_range import Span
from sspcx._strategies.adaptive.steps.base import TrustRegion
from sspcx._strategies.adaptive.steps.large import MOST_COORDINATES, LargeTrustRegion
from sspcx._strategies.adaptive.steps.small import SmallTrustRegion
from sspcx._strategies.adaptive.stopping import StoppingCriteria
from sspcx._strategies.adaptive.tuning import Children, Sizes
from sspcx._strategies.allowance import Allowance
from sspcx._strategies.noise.measurements import Measurements
from sspcx._strategies.single import SingleTally
from sspcx._surrogates.covariance import FULL_MATRIX_LIMIT, Covariance


def local_size(dim: int) -> int:
    """Return the usual number of members of a local run."""
    return round(Sizes.members + Sizes.members_each * min(dim, Sizes.most_counted))


def _review_size(dim: int) -> int:
    return int(Sizes.review + Sizes.review_each * min(dim, Sizes.most_counted))


@dataclass(frozen=True)
class Setup:
    """What every run is given. Some kinds also get what earlier runs have left for them."""

    space: Space  # with the run's start range
    draws: Draws
    tally: SingleTally
    local_size: int
    measurements: Measurements
    workers: Workers
    allowance: Allowance | None  # None if no model is to be used
    is_by_the_guess: bool  # the start range is only made up around x0
    near: Span | None  # the range near x0, if the bounds are far wider
    reach: float = 1.0  # the start ranges that newcomers cover, as far as the bounds allow

    @property
    def has_a_surrogate(self) -> bool:
        """Whether there is a range for a global one, or discrete values that only it can choose."""
        has_range = not self.is_by_the_guess and self.space.dim <= FULL_MATRIX_LIMIT
        return bool(self.allowance and (self.space.grid or has_range))

    @property
    def noisy(self) -> bool:
        return self.measurements.noise_matters


class AdaptiveRun(Run):
    """A kind of run overrides these, of which only `learn` is required:

    | `begin` | sets it up, beyond what the constructor does for one that is read from a file |
    | `proposers`, `fill` | make its points; one that breeds children derives from `Breeding` |
    | `take` | sees every result, and by default fills the population with the first ones |
    | `learn`, `review` | see only those that come once the population is full |

    The last three return an `Event` or None; `Event.FINISHED` is the plain way to end. A population
    never fills while all results fail, so a run that is to end even then counts them in `take`.
    State that is marked `Stored` goes into a checkpoint.
    """

    tally: SingleTally
    population_size: Stored[int]
    covariance: Stored[Covariance]
    trust_region: Stored[TrustRegion | None]  # it sees all results, though only local runs step
    stopping: Stored[StoppingCriteria]

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup.space, setup.draws, setup.tally)
        self.setup, self.population_size = setup, setup.local_size
        self.modality, self.n_parents = 1, min(Children.parents, setup.local_size)
        self.n_offspring, self.n_replaced = 2, 1
        self.review_size = _review_size(setup.space.dim)
        self.stopping = StoppingCriteria(setup.space.dim, setup.tally.best, self.now, setup.workers)
        self.measure_in(setup.space)

    def measure_in(self, space: Space) -> None:
        """Take a start range, with a new covariance and trust region."""
        self.space, self.trust_region = space, None
        self.covariance = Covariance(space.scale, space.ordered)
        if self.setup.allowance and self.covariance.dim:
            if space.dim <= FULL_MATRIX_LIMIT:
                self.trust_region = SmallTrustRegion(space, self.covariance)
            elif space.dim <= MOST_COORDINATES:
                self.trust_region = LargeTrustRegion(space)

    def begin(self) -> None:
        """Set it up as the next run, and not as one that goes on from another or from a file."""

    def go_on_from(self, other: AdaptiveRun) -> None:
        """Take over the population of a run of another kind, with all that it has learnt."""
        self.number, self.population_size = other.number, other.population_size
        self.covariance, self.trust_region = other.covariance, other.trust_region
        self.stopping = other.stopping
        self.use(other.population)

    @property
    def now(self) -> int:
        return self.tally.evaluations

    @property
    def region_in_use(self) -> TrustRegion | None:
        """The trust region, for as long as the allowance lets it step."""
        allowance = self.setup.allowance
        return self.trust_region if allowance and allowance.lasts() else None

    @property
    def residual_model(self) -> SmallTrustRegion | None:
        """The trust region, if it holds residuals. Under constraints, only ranks show the way."""
        region = self.trust_region
        if isinstance(region, SmallTrustRegion) and region.has_residuals:
            return None if region.merit.is_active or self.space.feasible else region
        return None

    def can_breed(self) -> bool:
        return False

    def heeds_models(self, can_breed: bool) -> bool:
        """Say whether steps and acquisitions may take the next turns."""
        return False

    def proposers(self, can_breed: bool) -> Iterable[Proposer | None]:
        """Return its own, which have a say before its plans or `fill`, in their order."""
        return ()

    def fill(self, count: int) -> Batch:
        return self.as_newcomers(self.spread(self.rng.random((count, self.space.dim))))

    def spread(self, unit: Array) -> Array:
        """Map points of the unit cube onto the range that newcomers cover."""
        lower, upper = self.space.region(self.space.middle, self.setup.reach)
        points: Array = lower + unit * (upper - lower)
        return points

    def holds_the_record(self) -> bool:
        """Say whether it is converging on the best point, so that a stall calls for a check."""
        return False

    def is_poor(self, member: Member) -> bool:
        """Say whether a result is no better than the median member."""
        members = self.members
        return bool(members) and member.standing >= members[len(members) // 2].standing

    def add_to_model(
        self, member: Member, outcome: Outcome, prediction: Prediction | None = None
    ) -> None:
        if member.caveat:  # it has no value to fit, but a step to it has failed
            if prediction is None:
                return
            member = Member(math.inf, math.inf, member.tiebreak, member.x)
        if self.trust_region:
            self.trust_region.learn(member, outcome, prediction)

    def take(self, member: Member, origin: Origin) -> Event | None:
        """Take a result of its own into the population, and return what has come of it."""
        if self.is_full:
            return self.learn(member, origin)
        self.join(member)
        return self.on_full() if self.is_full else None

    def on_full(self) -> Event | None:
        """Prepare for the first step, or report that the population needs another kind of run."""
        return None

    @abstractmethod
    def learn(self, child: Member, origin: Origin) -> Event | None:
        """Take a result once the population is full."""

    def review(self, origin: Origin) -> Event | None:
        """Apply its stopping criteria after such a result. No review is held during a check."""
        return None

    @property
    def stage_is_due(self) -> bool:
        """Whether its cloud has results enough. The stage ends once their batch is complete."""
        return False

    def end_a_stage(self) -> Event | None:
        return None

    def fit_to_budget(self) -> None:
        """Heed a change of what the budget has left."""
