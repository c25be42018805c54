"""One long run with no schedule. Each way of making a point gets turns by its recent gains."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Annotated

import numpy as np

from sspcx._domain.neighbours import has_a_twin
from sspcx._domain.outcome import EQUALITY_TOLERANCE, Outcome
from sspcx._domain.problem import Objectives
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.held import OF_ANY_RUN, Held
from sspcx._engine.outside import Outside
from sspcx._engine.population import Member
from sspcx._engine.proposals import Batch, Judge, Kind, Origin, Proposal, Proposer, Request
from sspcx._engine.run import Plans
from sspcx._engine.search import Search
from sspcx._strategies.noise.measurements import Measurements
from sspcx._strategies.noise.second_look import is_looking, second_look
from sspcx._strategies.pareto import plans, tuning
from sspcx._strategies.pareto.ends import End, end_to_move
from sspcx._strategies.pareto.models import ParetoModels
from sspcx._strategies.pareto.population import ParetoMember
from sspcx._strategies.pareto.run import ParetoRun
from sspcx._strategies.settings import Adaptive
from sspcx._surrogates.covariance import FULL_MATRIX_LIMIT

_KINDS = (Kind.STEP, Kind.CHILD, Kind.MUTANT, Kind.CROSS)
_MODELLED_AT_ONCE = 64  # of the points in flight


class ParetoSearch(Search):
    run: Stored[ParetoRun]
    models: Stored[ParetoModels | None]
    ends: Stored[list[End]]  # one for each objective, once steps can be made
    _gains: Stored[Array]  # fading means, for each kind
    gained_at: Annotated[int, Lasting("gained_at")] = 0  # when the front last took a result in

    def __init__(
        self,
        settings: Adaptive,
        space: Space,
        draws: Draws,
        measurements: Measurements,
        goal: Objectives,
    ) -> None:
        run = ParetoRun(settings.population_size, space, draws, goal)
        super().__init__(run, Outside(space, goal.objectives))
        self.measurements = measurements
        run.plans = Plans(
            lambda _: plans.selection_plan(run),
            self._generate,
            lambda _: plans.replacement_plan(run),
            lambda rivals, offspring, _: plans.update_plan(rivals, offspring, run),
        )
        self.models = ParetoModels(run, self.outside) if settings.model else None
        self.ends = []
        self._gains = np.array([0.05, 0.0, 0.0, 0.0])  # the model is trusted until it fails

    def _chooses_to_breed(self) -> bool:
        """Draw whether the plans make the next points.

        While all is level, half of the points go on sampling.
        """
        return self.run.can_breed() and (not self.run.is_level() or self.draws.uniform() < 0.5)

    def proposers(self, can_breed: bool) -> Iterable[Proposer | None]:
        """Yield them in their order.

        The surrogates have one share of turns, which acquisitions and steps divide.
        """
        models, has_front = self.models, can_breed and len(self.run.pool.front) > 0
        if is_looking(self.measurements, wants_roughness=False):
            yield partial(second_look, self.measurements, self.run, False)
        if has_front and self.measurements.noise_matters:
            yield self._repeat
        if self.outside.lead(self.measurements.count):
            if not len(self.run.pool.front):  # which gains are measured by
                yield partial(self.outside.moved_in, self.run)
            elif models and self._can_acquire():
                yield partial(self._modelled, models.acquisition, 1)
        if has_front and self.ends:
            yield partial(self._modelled, self._at_an_end, 1)
        if models and can_breed and models.is_available():
            share = float(self._shares()[0])
            if first := share * models.acquired * has_front:
                yield partial(self._modelled, models.acquisition, first)
            if models.has_steps:
                yield partial(self._modelled, models.step, (share - first) / (1 - first))

    def _at_an_end(self, request: Request) -> Proposal | None:
        end = end_to_move(self.ends, self.run)
        return end.propose(request) if end else None

    def _can_acquire(self) -> bool:
        has_enough = len(self.run.members) + len(self.outside) >= tuning.Acquisition.fewest
        return has_enough and len(self.run.pool.front) > 0 and self.space.dim <= FULL_MATRIX_LIMIT

    def judge(self, request: Request) -> Judge | None:
        if not (self.models and self._can_acquire() and request.turn < _MODELLED_AT_ONCE):
            return None
        return self.models.fitted(request.out()[-_MODELLED_AT_ONCE:])[0]

    def _repeat(self, request: Request) -> Proposal | None:
        run, pool = self.run, self.run.pool
        if self.draws.uniform() >= tuning.Turns.repeats:
            return None
        lots = pool.looks[pool.front] + 2 * run.rng.random(len(pool.front))
        return run.proposal(pool.points[pool.front[lots.argmin()]], Kind.REPEAT)

    def _modelled(self, make: Proposer, chance: float, request: Request) -> Proposal | None:
        is_due = request.turn < _MODELLED_AT_ONCE and self.draws.uniform() < chance
        return make(request) if is_due else None

    def _shares(self) -> Array:
        """Share out the turns by probability matching: a least share each, the rest by gains."""
        turns, gains = tuning.Turns, self._gains + 1e-300
        shares = np.array([0, turns.children, turns.mutants, turns.crosses])
        if self.models and self.models.is_available():
            shares[0] = turns.model
            shares[1:] *= (1 - shares[0]) * tuning.Turns.beside_a_model
        else:
            gains[0] = 0
        shares += (1 - shares.sum()) * gains / gains.sum()
        return shares

    def _generate(self, parents: Array, count: int) -> Batch:
        run = self.run
        families = parents.reshape(-1, *parents.shape[-2:]).repeat(run.n_offspring, axis=0)[:count]
        batch, ends = Batch(np.empty((count, run.space.dim)), []), self._shares()[1:].cumsum()
        for x, family in zip(batch.points, families, strict=True):
            kind = _KINDS[1 + int(ends.searchsorted(self.draws.uniform() * ends[-1]))]
            x[:] = run.space.snap(plans.generation_plan(family, kind, run))
            if has_a_twin(x, family):  # as when the parents are all but the same
                x[:], kind = plans.generation_plan(family, Kind.MUTANT, run), Kind.MUTANT
            batch.origins.append(run.origin(kind))
        return batch

    def take(self, outcome: Outcome, origin: Origin | None) -> Member:
        """Take a result. No kind of point gets the credit for one that was never asked."""
        run, pool, tally = self.run, self.run.pool, self.tally
        if origin is None:
            origin, tally.made = run.origin(), tally.made + 1
        tally.evaluations += 1
        child = ParetoMember.of(outcome, tally.evaluations, run.goal.objectives)
        may_be_a_repeat = self.measurements.is_noisy or origin.kind is Kind.REPEAT
        if may_be_a_repeat and len(twins := np.flatnonzero((pool.points == child.x).all(axis=1))):
            if not child.value and pool.has_values[twins[0]]:
                pool.average(int(twins[0]), child, outcome.n_equalities)
            return child
        child.is_beaten = pool.is_beaten(child)
        if self.models:
            for end in self.ends:
                end.take(child, origin, self.models.slacks)
        if origin.run:  # an end has asked for it
            origin = run.origin()
        kind = Kind.STEP if origin.kind is Kind.ACQUISITION else origin.kind  # they share a gain
        if kind in _KINDS:
            i = _KINDS.index(kind)
            self._gains[i] += tuning.Turns.fading * (self._gain_of(child) - self._gains[i])
        if self.models:
            self.models.learn(child, outcome, origin)
        if not child.is_beaten:
            self.gained_at = tally.told
            pool.make_way_for(child)
        run.take(child)
        if tally.told > run.normalised_at + len(pool.front) // 10:  # as it is slow
            run.normalise()
        self._review_the_ends()
        return child

    def _review_the_ends(self) -> None:
        run, models = self.run, self.models
        if not (models and models.has_steps and len(run.pool.front)):
            return
        for end in self.ends:
            end.review(models.slacks)
        if not self.ends and run.can_breed() and not run.members[run.pool.front[0]].caveat:
            self.ends = [End(run, self.measurements, i) for i in range(run.goal.objectives)]
            for end in self.ends:
                end.begin_a_leg(models.slacks)

    def new_ends(self, kind: type[End]) -> End:
        return kind(self.run, self.measurements, 0)

    def _gain_of(self, child: ParetoMember) -> float:
        run = self.run
        if child.is_beaten or child.grade < run.pool.grade:
            return 0.0 if child.is_beaten else tuning.Turns.largest_gain
        # A lead is quicker to work out, which matters once no fit takes most of the time.
        gain = run.gains if self.models and self.models.is_available() else run.leads
        return float(gain(run.scaled_member(child)).clip(0, tuning.Turns.largest_gain)[0])

    def take_over(self, held: Held) -> None:
        """Go on from another release's search.

        The population is whole. Radii and shares of turns are soon learnt again.
        """
        for member, outcome in held.ranked(OF_ANY_RUN, self.space.dim):
            self.run.pool.former.add(member, outcome.constraints)
        if self.models:
            self.models.slacks = np.full(held.n_equalities, EQUALITY_TOLERANCE)
        self.run.normalise()
