"""The model as the generation plan sees it: which points it chooses, and how much it may cost."""

from __future__ import annotations

import math
from collections.abc import Sequence

from sspcx._domain.checks import Array
from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.stored import Stored
from sspcx._engine.draws import Draws
from sspcx._engine.population import Member
from sspcx._engine.proposals import Batch, Kind, Origin, Prediction, Request
from sspcx._strategies.adaptive.global_surrogate import GlobalSurrogate
from sspcx._strategies.adaptive.steps.base import TrustRegion
from sspcx._strategies.adaptive.steps.large import MOST_COORDINATES, LargeTrustRegion
from sspcx._strategies.adaptive.steps.small import SmallTrustRegion
from sspcx._surrogates.covariance import FULL_MATRIX_LIMIT, Covariance
from sspcx._surrogates.linalg import fitting

# The model may choose this many points a coordinate, and after that a share of all.
_ALLOWANCE, _LASTING_SHARE = 300, 0.01
_LEAST_DIM, _MOST_DIM = 5, 20  # that the allowance counts
_LEAST_ALLOWANCE = 60  # points a coordinate, however many those are
_STEPS_AMONG_HOPS, _STEPS_IF_COARSE = 0.6, 0.2  # factors on their chance, with discrete coordinates
_LEADING = 0.4  # a rate of success that steps do not reach under noise
_COARSE = 20  # values: if no coordinate has more, a quadratic is of little use
# Evaluations a coordinate, after which half the other points are picks; and with none discrete.
_ACQUISITION_FADES, _ACQUISITION_FADES_IF_SMOOTH = 100, 15
_BACKING_OFF, _MOST_MISSES = 0.4, 6  # a factor on the chance of a pick, for each miss in a row


class Models:
    """The `TrustRegion` of the present run, and the `GlobalSurrogate`."""

    _trust_region: Stored[TrustRegion | None]
    _global: Stored[GlobalSurrogate | None]
    _misses: Stored[int] = 0  # acquisitions in a row that the population had no use for
    _results: Stored[int] = 0  # those told
    _chosen: Stored[int] = 0  # how many of them a model chose
    _lag: Stored[int] = 0  # the results that came between the ask and the tell of the latest

    def __init__(self, space: Space, covariance: Covariance, noisy: bool, has_range: bool) -> None:
        """`has_range` says that the start range is the user's, and not made up around a guess."""
        self._space, self._noisy = space, noisy
        has_global = space.grid or (has_range and space.dim <= FULL_MATRIX_LIMIT)
        self._global = GlobalSurrogate(space, noisy) if has_global else None
        self._step_share = 1.0
        if space.grid:
            is_coarse = space.size < math.inf and space.grid.counts.max() <= _COARSE
            self._step_share = _STEPS_IF_COARSE if is_coarse else _STEPS_AMONG_HOPS
        self.begin_run(covariance)

    def begin_run(self, covariance: Covariance) -> None:
        space = self._space
        self._trust_region = None
        if covariance.dim and space.dim <= FULL_MATRIX_LIMIT:
            self._trust_region = SmallTrustRegion(space, covariance, self._noisy)
        elif covariance.dim and space.dim <= MOST_COORDINATES:
            self._trust_region = LargeTrustRegion(space)

    def learn(
        self, member: Member, outcome: Outcome, origin: Origin, now: int, is_current: bool
    ) -> None:
        self._results, self._lag = now, max(now - origin.asked - 1, 0)
        self._chosen += origin.kind in (Kind.STEP, Kind.ACQUISITION)
        # In a continuous space it only finds the first run a valley, and only without constraints.
        is_constrained = outcome.constraints is not None or 0 < member.violation < math.inf
        if not self._space.grid and (origin.run or is_constrained or self._misses == _MOST_MISSES):
            self._global = None
        if self._global:
            self._global.learn(member, outcome, origin.kind is Kind.ACQUISITION)
        if is_current:
            self.add_to_local(member, outcome, origin.prediction)

    def add_to_global(self, member: Member, outcome: Outcome) -> None:
        """Show a result to the model that outlasts the runs."""
        if self._global:
            self._global.learn(member, outcome, is_acquired=False)

    def judge_acquisition(self, is_useful: bool) -> None:
        self._misses = 0 if is_useful else min(self._misses + 1, _MOST_MISSES)

    def _acquisition_chance(self) -> float:
        """Steps soon outdo picks on a smooth function, but cannot reach another choice."""
        age = self._results / self._space.dim
        if self._space.grid:
            return 1 / (1 + age / _ACQUISITION_FADES)
        return _BACKING_OFF**self._misses / (1 + (age / _ACQUISITION_FADES_IF_SMOOTH) ** 2)

    def add_to_local(
        self, member: Member, outcome: Outcome, prediction: Prediction | None = None
    ) -> None:
        """Show a result to the model of this run."""
        if member.caveat:  # it has no value to fit, but a step to it has failed
            if prediction is None:
                return
            member = Member(math.inf, math.inf, member.tiebreak, member.x)
        if self._trust_region:
            self._trust_region.learn(member, outcome, prediction)

    @property
    def is_in_design(self) -> bool:
        return (
            self._trust_region is not None
            and self._trust_region.is_in_design
            and self._can_afford()
        )

    @property
    def has_residuals(self) -> bool:
        return self._trust_region is not None and self._trust_region.has_residuals

    def has_seen_all_directions(self) -> bool:
        return self._trust_region is None or self._trust_region.has_seen_all_directions()

    def _can_afford(self) -> bool:
        dim = self._space.dim
        lasting = _LASTING_SHARE * min(1, 10 / dim) * self._results
        allowance = max(_ALLOWANCE * min(max(dim, _LEAST_DIM), _MOST_DIM), _LEAST_ALLOWANCE * dim)
        return self._chosen < allowance + lasting

    def follows_constraints(self) -> bool:
        """Say whether its steps are under constraints, in a continuous space."""
        return (
            self._trust_region is not None
            and self._trust_region.is_constrained()
            and not self._space.grid
        )

    def is_leading(self) -> bool:
        """Say whether its steps keep succeeding."""
        return (
            self._trust_region is not None
            and self._can_afford()
            and self._trust_region.success > _LEADING
        )

    def has_converged(self) -> bool:
        """Say, at a review, whether the model sees no more to gain in this run."""
        if self._trust_region is None or self._space.grid or self._noisy or not self._can_afford():
            return False
        return self._trust_region.has_converged()

    def revise(
        self, batch: Batch, members: Sequence[Member], request: Request, draws: Draws
    ) -> None:
        """Put points of the model's choosing in the place of some of the brood."""
        if not (members and self._can_afford()):
            return
        # Points that are never told stay in flight for ever, and do not delay those that are.
        waiting, dim = min(request.in_flight, self._lag), self._space.dim
        taken: set[bytes] = set()

        def is_new(x: Array) -> bool:
            return x.tobytes() not in taken and (request.is_new is None or request.is_new(x))

        stepping = self._trust_region.chance() * self._step_share if self._trust_region else 0.0
        picks = self._global.picks(is_new, draws.rng) if self._global else None
        for i, origin in enumerate(batch.origins):
            # One fit has only so much to say, however many points are asked of it.
            lot, x, prediction = (
                draws.uniform() * max(1, (waiting + i) / (2 * dim + 16)),
                None,
                None,
            )
            kind = Kind.STEP
            if self._trust_region and lot < stepping:
                step = self._trust_region.propose(waiting + len(taken), is_new, draws)
                x, prediction = step if step and is_new(step[0]) else (None, None)
            if x is None and picks and lot < 1 and draws.uniform() < self._acquisition_chance():
                with fitting():
                    x, kind = next(picks, None), Kind.ACQUISITION
            if x is not None:
                taken.add(x.tobytes())
                batch.points[i] = x
                batch.origins[i] = Origin(origin.run, origin.asked, kind, None, prediction)
