"""The model as the generation plan sees it: which points it chooses, and how much it may cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from sspcx._domain.checks import Array
from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._engine.draws import Draws
from sspcx._engine.population import Member
from sspcx._engine.proposals import Brood, Forecast, Kind, Origin, Request
from sspcx._strategies.adaptive.global_surrogate import Overview
from sspcx._strategies.adaptive.steps.base import Stepper
from sspcx._strategies.adaptive.steps.large import MOST_COORDINATES, LargeStepper
from sspcx._strategies.adaptive.steps.small import SmallStepper
from sspcx._surrogates.covariance import FULL_MATRIX_LIMIT, Metric
from sspcx._surrogates.linalg import fitting

# The model may choose this many points a coordinate, and after that a share of all.
_ALLOWANCE, _LASTING_SHARE = 300, 0.01
_LEAST_DIM, _MOST_DIM = 5, 20  # that the allowance counts
_LEAST_ALLOWANCE = 60  # points a coordinate, however many those are
_STEPS_AMONG_HOPS, _STEPS_IF_COARSE = 0.6, 0.2  # factors on their chance, with discrete coordinates
_LEADING = 0.4  # a rate of success that steps do not reach under noise
_COARSE = 20  # values: if no coordinate has more, a quadratic is of little use
# Evaluations a coordinate, after which half the other points are picks; and with none discrete.
_PICKING_FADES, _PICKING_FADES_IF_SMOOTH = 100, 15
_BACKING_OFF, _MOST_MISSES = 0.4, 6  # a factor on the chance of a pick, for each miss in a row


class Guide:
    """Steps come from the `Stepper` of the present run, and picks from the `Overview`."""

    def __init__(self, space: Space, metric: Metric, noisy: bool, has_range: bool) -> None:
        """`has_range` says that the start range is the user's, and not made up around a guess."""
        self._space, self._noisy = space, noisy
        has_overview = space.grid or (has_range and space.dim <= FULL_MATRIX_LIMIT)
        self._overview = Overview(space, noisy) if has_overview else None
        self._misses = 0  # picks in a row that the population had no use for
        self._results = self._chosen = 0  # those told, and how many of them the model chose
        self._lag = 0  # the results that came between the ask and the tell of the latest
        self._step_share = 1.0
        if space.grid:
            is_coarse = space.size < math.inf and space.grid.counts.max() <= _COARSE
            self._step_share = _STEPS_IF_COARSE if is_coarse else _STEPS_AMONG_HOPS
        self.begin_run(metric)

    def begin_run(self, metric: Metric) -> None:
        space = self._space
        self._stepper: Stepper | None = None
        if metric.dim and space.dim <= FULL_MATRIX_LIMIT:
            self._stepper = SmallStepper(space, metric, self._noisy)
        elif metric.dim and space.dim <= MOST_COORDINATES:
            self._stepper = LargeStepper(space)

    def learn(
        self, member: Member, outcome: Outcome, origin: Origin, now: int, is_current: bool
    ) -> None:
        self._results, self._lag = now, max(now - origin.asked - 1, 0)
        self._chosen += origin.kind in (Kind.MODELLED, Kind.PICK)
        # In a continuous space it only finds the first run a valley, and only without constraints.
        is_constrained = outcome.constraints is not None or 0 < member.violation < math.inf
        if not self._space.grid and (origin.run or is_constrained or self._misses == _MOST_MISSES):
            self._overview = None
        if self._overview:
            self._overview.learn(member, outcome, origin.kind is Kind.PICK)
        if is_current:
            self.recall(member, outcome, origin.forecast)

    def overhear(self, member: Member, outcome: Outcome) -> None:
        """Show a result to the model that outlasts the runs."""
        if self._overview:
            self._overview.learn(member, outcome, is_pick=False)

    def judge_pick(self, is_useful: bool) -> None:
        self._misses = 0 if is_useful else min(self._misses + 1, _MOST_MISSES)

    def _picking_chance(self) -> float:
        """Steps soon outdo picks on a smooth function, but cannot reach another choice."""
        age = self._results / self._space.dim
        if self._space.grid:
            return 1 / (1 + age / _PICKING_FADES)
        return _BACKING_OFF**self._misses / (1 + (age / _PICKING_FADES_IF_SMOOTH) ** 2)

    def recall(self, member: Member, outcome: Outcome, forecast: Forecast | None = None) -> None:
        """Show a result to the model of this run."""
        if member.is_set_aside:  # it has no value to fit, but a step to it has failed
            if forecast is None:
                return
            member = Member(math.inf, math.inf, member.tiebreak, member.x)
        if self._stepper:
            self._stepper.learn(member, outcome, forecast)

    @property
    def is_surveying(self) -> bool:
        return self._stepper is not None and self._stepper.is_surveying and self._can_afford()

    @property
    def has_residuals(self) -> bool:
        return self._stepper is not None and self._stepper.has_residuals

    def has_seen_all_directions(self) -> bool:
        return self._stepper is None or self._stepper.has_seen_all_directions()

    def _can_afford(self) -> bool:
        dim = self._space.dim
        lasting = _LASTING_SHARE * min(1, 10 / dim) * self._results
        allowance = max(_ALLOWANCE * min(max(dim, _LEAST_DIM), _MOST_DIM), _LEAST_ALLOWANCE * dim)
        return self._chosen < allowance + lasting

    def follows_constraints(self) -> bool:
        """Say whether its steps are under constraints, in a continuous space."""
        return self._stepper is not None and self._stepper.is_constrained() and not self._space.grid

    def is_leading(self) -> bool:
        """Say whether its steps keep succeeding."""
        return self._stepper is not None and self._can_afford() and self._stepper.success > _LEADING

    def is_spent(self) -> bool:
        """Say, at a review, whether the model sees no more to gain in this run."""
        if self._stepper is None or self._space.grid or self._noisy or not self._can_afford():
            return False
        return self._stepper.is_spent()

    def revise(
        self, brood: Brood, members: Sequence[Member], request: Request, draws: Draws
    ) -> None:
        """Put points of the model's choosing in the place of some of the brood."""
        if not (members and self._can_afford()):
            return
        # Points that are never told stay in flight for ever, and do not delay those that are.
        waiting, dim = min(request.in_flight, self._lag), self._space.dim
        taken: set[bytes] = set()

        def is_new(x: Array) -> bool:
            return x.tobytes() not in taken and (request.is_new is None or request.is_new(x))

        stepping = self._stepper.chance() * self._step_share if self._stepper else 0.0
        picks = self._overview.picks(is_new, draws.rng) if self._overview else None
        for i, origin in enumerate(brood.origins):
            # One fit has only so much to say, however many points are asked of it.
            lot, x, forecast = draws.uniform() * max(1, (waiting + i) / (2 * dim + 16)), None, None
            kind = Kind.MODELLED
            if self._stepper and lot < stepping:
                step = self._stepper.propose(waiting + len(taken), is_new, draws)
                x, forecast = step if step and is_new(step[0]) else (None, None)
            if x is None and picks and lot < 1 and draws.uniform() < self._picking_chance():
                with fitting():
                    x, kind = next(picks, None), Kind.PICK
            if x is not None:
                taken.add(x.tobytes())
                brood.points[i] = x
                brood.origins[i] = Origin(origin.run, origin.asked, kind, None, forecast)

    def _stepper_key(self) -> str:
        return "large_stepper" if isinstance(self._stepper, LargeStepper) else "stepper"

    def state(self) -> dict[str, Any]:
        return {
            "results": self._results,
            "chosen": self._chosen,
            "lag": self._lag,
            "stepper": None,
            "large_stepper": None,
            self._stepper_key(): self._stepper and self._stepper.state(),
            "overview": self._overview and self._overview.state(),
            "misses": self._misses,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._results, self._chosen, self._lag = state["results"], state["chosen"], state["lag"]
        if self._stepper and state[self._stepper_key()]:  # release 0.2 had no large one
            self._stepper.restore(state[self._stepper_key()])
        self._misses = state["misses"]
        if self._overview and state["overview"]:
            self._overview.restore(state["overview"])
        else:
            self._overview = None
