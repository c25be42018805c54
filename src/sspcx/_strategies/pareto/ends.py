"""The ends of a front: for each objective, a local run of `Adaptive` that lowers it.

A run works in legs, each on one subproblem, and keeps its covariance and trust region from leg to
leg. Its model is fitted to the results of the whole search. What the last legs have gained decides
what it does next:

| pressing | It gains a share of the front's extent, so it comes before the front's own steps. |
| walking | It goes from its end along the front, with limits on the other objectives. |
| polishing | It gains only digits, so it keeps to a quota of turns, which grows with the search. |

Walking is the ε-constraint method with continuation. It is for constrained problems, where half of
the front's own steps turn out infeasible and are lost, while a run goes on from such points.
"""

from __future__ import annotations

import math
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.types import Apart, Array, Stored
from sspcx._engine.population import Member, as_member
from sspcx._engine.proposals import Origin, Proposal, Request
from sspcx._numerics.linalg import fitting
from sspcx._strategies.adaptive.rounds.workers import Workers
from sspcx._strategies.adaptive.runs.base import Setup, local_size
from sspcx._strategies.adaptive.runs.local import Local
from sspcx._strategies.adaptive.steps.small import SmallTrustRegion
from sspcx._strategies.allowance import Allowance
from sspcx._strategies.noise.measurements import Measurements
from sspcx._strategies.pareto import tuning
from sspcx._strategies.pareto.population import ParetoMember
from sspcx._strategies.pareto.run import ParetoRun
from sspcx._strategies.single import SingleTally
from sspcx._surrogates.results import modelled_constraints

_ROUNDING = 1e-14  # of the front's extent: a leg that gains less is idle


class Subproblem(NamedTuple):
    """Minimise weights·(f − zeros) for f <= limits, under the problem's own constraints."""

    weights: Array
    zeros: Array  # at the end, so that values near it hardly change with the weights
    limits: Array  # inf for an objective that has none
    extent: Array  # the units in which they add to the violation

    def rows(self, rows: Array, dim: int) -> Array:
        """Turn rows with several objectives into rows with one. Limits become constraints."""
        violations, values = rows[:, dim], rows[:, dim + 1]
        objectives, told = np.hsplit(rows[:, dim + 2 :], [len(self.weights)])
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.fmin(values + (objectives - self.zeros).dot(self.weights), np.inf)
            if (has_limit := self.limits < np.inf).any():
                beyond = (objectives - self.limits)[:, has_limit]
                told = np.hstack([modelled_constraints(told, violations), beyond])
                violations = violations + np.fmax(beyond / self.extent[has_limit], 0).sum(axis=1)
        return np.column_stack([rows[:, :dim], violations, np.fmax(values, -1e308), told])


class Leg(NamedTuple):
    subproblem: Subproblem
    start: int  # the search's own results by then
    violation: float  # of the best result then, and its value
    value: float
    width: int  # of the population's rows, which grows if more constraints are told


class End:
    objective: Stored[int]
    run: Apart[Local]
    allowance: Stored[Allowance]
    spent: Stored[int] = 0  # results, in all legs
    _leg: Stored[Leg]
    _left: Stored[int] = 0  # results until the leg is over
    _limits: Stored[Array | None] = None  # while it is walking
    # What legs gain, as shares of the front's extent. Both fade, the second one faster.
    _pace: Stored[float] = tuning.Ends.quick
    _latest: Stored[float] = 1.0
    _idle: Stored[int] = 0  # legs in a row

    def __init__(self, front: ParetoRun, measurements: Measurements, objective: int) -> None:
        self._front, self._measurements, self.objective = front, measurements, objective
        space = front.space
        self.allowance = Allowance(space.dim, front.tally, tuning.Allowance.for_an_end, 0)
        given = front.draws, SingleTally(), local_size(space.dim), measurements, Workers()
        self.run = Local(Setup(space, *given, self.allowance, is_by_the_guess=False, near=None))
        self.run.number, self.run.is_focused = objective + 1, True

    @property
    def urgency(self) -> float:
        """Its claim to the turns that come before the front's own steps."""
        if self._limits is not None:
            return tuning.Ends.walking
        return float(self._pace > tuning.Ends.slow + self._luck)

    @property
    def _luck(self) -> float:
        """The gain that noise alone may seem to make."""
        return tuning.Ends.noise * self._measurements.roughness

    @property
    def promise(self) -> float:
        """Its claim to the turns for polishing, which falls with each idle leg in a row."""
        return tuning.Ends.if_idle**self._idle

    def propose(self, request: Request) -> Proposal | None:
        """Return a step or a child. It passes while the results are too few for either."""
        run = self.run
        with self._fitted():
            proposals = (each(request) for each in run.proposers(run.is_full) if each)
            proposal = next(filter(None, proposals), None)
        if proposal is None and run.is_full:
            batch = run.breed(1)
            proposal = Proposal(batch.points[0], batch.origins[0])
        if proposal:
            proposal.origin.asked = self._front.tally.evaluations
        return proposal

    def _fitted(self) -> AbstractContextManager[None]:
        """Lend the trust region the search's results, for as long as it may step."""
        region = self.run.region_in_use
        if not isinstance(region, SmallTrustRegion):
            return nullcontext()
        return region.holding(self._rows(self._leg.subproblem))

    def _rows(self, subproblem: Subproblem) -> Array:
        """Return the search's results as a subproblem sees them, best first."""
        dim = self._front.space.dim
        rows = subproblem.rows(self._front.pool.comparable_rows(), dim)
        ranked: Array = rows[np.lexsort((rows[:, dim + 1], rows[:, dim]))]
        return ranked

    def take(self, child: ParetoMember, origin: Origin, slacks: Array) -> None:
        """See a result before the population does. Of those of others, only a new best matters."""
        run, leg = self.run, self._leg
        if origin.run != run.number:
            best, zero = run.members[0], leg.subproblem.zeros[self.objective]
            is_near = not child.is_beaten and child.outputs[self.objective] < zero + best.value
            if is_near and not self.urgency and self._seen(child, slacks)[0] < best:
                self._left = 0
            return
        member, outcome = self._seen(child, slacks)
        self.spent += 1
        if origin.asked >= leg.start:  # or it has answered another subproblem
            self._left -= 1
            if origin.prediction and len(child.x) + 2 + len(child.outputs) <= leg.width:
                with self._fitted():
                    run.add_to_model(member, outcome, origin.prediction)
        if (region := run.trust_region) and region.merit.is_active:
            region.failures = 0.0  # few children are feasible, so steps do not back off
        self.allowance.note(origin)
        run.take(member, origin)

    def _seen(self, child: ParetoMember, slacks: Array) -> tuple[Member, Outcome]:
        """Return a result as the subproblem sees it."""
        dim, row = len(child.x), np.full(self._leg.width, np.nan)
        own = np.concatenate([child.x, [child.violation, child.value], child.outputs])[: len(row)]
        row[: len(own)] = own
        row = self._leg.subproblem.rows(row[None], dim)[0]
        told = row[dim + 2 :] if len(row) > dim + 2 else None
        violation, value = _standing(row, dim)
        outcome = Outcome(child.x, value, violation, told, len(slacks), child.caveat)
        outcome.tolerances = slacks
        return as_member(outcome, child.number), outcome

    def review(self, slacks: Array) -> None:
        """If the leg is over, judge it and begin the next."""
        if self._left <= 0 or self._leg.width != self._front.pool.width:
            self._judge(self._gain())
            self.begin_a_leg(slacks)

    def _gain(self) -> float:
        """Return what the leg has gained. While it presses, any fall of the violation is much."""
        leg, dim = self._leg, self._front.space.dim
        violation, value = _standing(self._rows(leg.subproblem)[0], dim)
        if violation != leg.violation:
            return float(violation < leg.violation and self._limits is None)
        gain = leg.value - value
        return gain / float(self._front.normalisation.extent[self.objective]) if gain > 0 else 0.0

    def _judge(self, gain: float) -> None:
        """Begin to walk once it stops pressing, and go on while that finds the front lagging."""
        front, numbers, was_urgent = self._front, tuning.Ends, self.urgency
        if self._limits is None:
            self._pace = max(min(gain, numbers.quick), numbers.fading * self._pace)
            self._latest = max(min(gain, 1), numbers.quick_fading * self._latest)
            self._idle = 0 if gain > _ROUNDING + self._luck else self._idle + 1
            if was_urgent and not self.urgency and front.pool.has_met_constraints():
                self._limits, self._pace = self._at_the_end(), numbers.quick_walk
                self._forget_the_radius()
        else:
            self._pace = max(min(gain, numbers.quick_walk), numbers.fading * self._pace)
            if self._pace < numbers.slow_walk:
                self._limits, self._pace = None, 0.0
                self._forget_the_radius()
        if self._limits is not None:
            self._limits = self._limits - numbers.stride * front.normalisation.extent

    def _forget_the_radius(self) -> None:
        if isinstance(region := self.run.trust_region, SmallTrustRegion):
            region.forget_the_radius()

    def _at_the_end(self) -> Array:
        """Return the objectives of the front's best member in its own, within the reference."""
        pool, reference = self._front.pool, self._front.goal.reference
        front = pool.bounded(pool.front)
        beyond = np.zeros(len(front)) if reference is None else (front > reference).sum(axis=1)
        objectives: Array = front[np.lexsort((front[:, self.objective], beyond))[0]]
        return objectives

    def _next_subproblem(self) -> Subproblem:
        """Weigh in a little of the other objectives, or an end could be only weakly optimal.

        That moves a smooth minimum by the square of their weight, which so falls with the gains.
        """
        own, extent = self.objective, self._front.normalisation.extent
        tilt = tuning.Ends.tilt * math.sqrt(self._latest)
        with np.errstate(over="ignore"):
            weights = np.minimum(tilt * extent[own] / extent, 1e300)
        zeros, limits = self._at_the_end(), np.full(len(extent), np.inf)
        for each in (self._front.goal.reference, self._limits):
            limits = limits if each is None else np.minimum(limits, each)
        weights[own], limits[own] = 1, np.inf
        return Subproblem(weights, zeros, limits, extent)

    def begin_a_leg(self, slacks: Array) -> None:
        """Give the run a new subproblem, and the best results in it as its population."""
        front, run, subproblem = self._front, self.run, self._next_subproblem()
        dim, best = front.space.dim, self._rows(subproblem)[: run.population_size]
        members = [Member(*_standing(row, dim), i, row[:dim]) for i, row in enumerate(best)]
        run.go_on_with(members)
        first, now = members[0], front.tally.evaluations
        self._leg = Leg(subproblem, now, first.violation, first.value, front.pool.width)
        length = tuning.Ends.leg if self._limits is None else tuning.Ends.walking_leg
        self._left = math.ceil(length * (dim + 2))
        if isinstance(region := run.region_in_use, SmallTrustRegion):
            with self._fitted(), fitting():
                region.weigh_the_constraints(slacks, tuning.Ends.penalty_decay)


def _standing(row: Array, dim: int) -> tuple[float, float]:
    return float(row[dim]), float(row[dim + 1])


def end_to_move(ends: list[End], front: ParetoRun) -> End | None:
    """Draw the end that gets the next turn, if any does.

    A run needs results in proportion to D, and filling a front does not. So the share of the urgent
    ends rises with D, once the first steps have given a rough front.
    """
    numbers, dim, urgencies = tuning.Ends, front.space.dim, [end.urgency for end in ends]
    age = min(front.tally.told / (numbers.rises_for * dim), 1) ** 2
    share = (1 - age) * numbers.first_share + age * dim / (dim + numbers.half_share)
    told, promises = front.tally.told, max(sum(end.promise for end in ends), 1)
    quota = told * min(told / (numbers.quota_grows * dim), numbers.quota)
    lot = front.draws.uniform()
    for end, urgency in zip(ends, urgencies, strict=True):
        part = end.promise / promises
        polishing = numbers.polishing * part * (end.spent < quota * part)
        lot -= share * urgency / max(sum(urgencies), 1) or polishing
        if lot < 0:
            return end
    return None
