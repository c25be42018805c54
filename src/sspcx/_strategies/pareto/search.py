"""One long run with no schedule. Each way of making a point gets turns by its recent gains."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Annotated

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.problem import Objectives
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.held import OF_ANY_RUN, Held
from sspcx._engine.population import Member, as_member
from sspcx._engine.proposals import Batch, Kind, Origin, Proposal, Proposer, Request
from sspcx._engine.search import Plans
from sspcx._strategies.noisy_constraints import ConstraintLog
from sspcx._strategies.pareto import plans
from sspcx._strategies.pareto.models import ParetoModels
from sspcx._strategies.pareto.normalisation import measure
from sspcx._strategies.pareto.population import ParetoMember, has_a_twin
from sspcx._strategies.pareto.state import ParetoState
from sspcx._strategies.settings import Adaptive

_KINDS = (Kind.STEP, Kind.CHILD, Kind.MUTANT, Kind.CROSS)
# The least shares of turns: the model's, which has a head start for so many results a coordinate,
# and those of the others in what is left.
_MODEL_SHARE, _HEAD_START, _HEAD_START_FADES = 0.3, 0.55, 20
_LEAST_SHARES = np.array([0.075, 0.3, 0.05])  # a kind with no turns could show no gains
_BESIDE_A_MODEL = 0.3  # times those, while it lasts
_FADING = 0.08  # of a mean gain, with each result of that kind
_LARGEST_GAIN = 0.2  # of the extent: one lucky point is not to take all turns
_FIRST_SPREAD, _MOST_FIRST = 0.5, 50  # the share of the start range that the first points cover
_REPEATS = 0.25  # under noise, the share of points that evaluate a member again
_CROWDED = 60  # members of the front, for each further child of one family
_MODELLED_AT_ONCE = 64  # of the points in flight


class ParetoSearch(ParetoState):
    models: Stored[ParetoModels | None]
    constraints: Stored[ConstraintLog | None]  # under noise
    _gains: Stored[Array]  # fading means, for each kind
    _measured: Stored[int] = 0  # the results told when the normalisation was made
    gained_at: Annotated[int, Lasting("gained_at")] = 0  # and when the front last took one in

    def __init__(
        self, settings: Adaptive, space: Space, draws: Draws, noisy: bool, goal: Objectives
    ) -> None:
        super().__init__(settings.population_size, space, draws, goal)
        self.noisy, self.constraints = noisy, ConstraintLog(space) if noisy else None
        self.plans = Plans(
            lambda _: plans.selection_plan(self),
            self._generate,
            lambda _: plans.replacement_plan(self),
            lambda rivals, offspring, _: plans.update_plan(rivals, offspring, self),
        )
        self.models = ParetoModels(self) if settings.model else None
        self._gains = np.array([0.05, 0.0, 0.0, 0.0])  # the model is trusted until it fails

    @property
    def n_offspring(self) -> int:  # type: ignore[override]
        """On a crowded front, choosing parents takes most of the time, and any will do."""
        return 1 + len(self.pool.front) // _CROWDED

    def can_step(self) -> bool:
        """Sampling goes on while all is level: points that tie or fail show no way."""
        pool, wanted = self.pool, min(self.space.dim + 3, _MOST_FIRST, self.population_size)
        if len(self.members) < wanted or not (pool.violations < np.inf).any():
            return False
        if len(pool.front) != 1:
            return True
        ties = pool.of_its_grade()
        if not pool.front_violation:
            ties &= (pool.objectives == pool.objectives[pool.front]).all(axis=1)
        is_level = (ties | (pool.violations == np.inf)).all()
        return not is_level or self.draws.uniform() < 0.5

    def proposers(self, can_step: bool) -> Iterable[Proposer | None]:
        """The surrogates have one share of turns, which acquisitions and steps divide."""
        models, has_front = self.models, can_step and len(self.pool.front) > 0
        if has_front and self.noisy:
            yield self._repeat
        if models and can_step and models.is_available():
            share = float(self._shares()[0])
            if first := share * models.acquired * has_front:
                yield partial(self._modelled, models.acquisition, first)
            if models.can_step and first < share:
                yield partial(self._modelled, models.step, (share - first) / (1 - first))

    def _repeat(self, request: Request) -> Proposal | None:
        pool = self.pool
        if self.draws.uniform() >= _REPEATS:
            return None
        lots = pool.looks[pool.front] + 2 * self.rng.random(len(pool.front))
        return self.proposal(pool.points[pool.front[lots.argmin()]], Kind.REPEAT)

    def _modelled(self, make: Proposer, chance: float, request: Request) -> Proposal | None:
        is_due = request.turn < _MODELLED_AT_ONCE and self.draws.uniform() < chance
        return make(request) if is_due else None

    def _shares(self) -> Array:
        """Share out the turns by probability matching: a least share each, the rest by gains."""
        shares, gains = np.append(0, _LEAST_SHARES), self._gains + 1e-300
        if self.models and self.models.is_available():  # at first, few results have shown what pays
            age = self.told / (_HEAD_START_FADES * self.space.dim)
            shares[0] = _MODEL_SHARE + _HEAD_START / (1 + age**2)
            shares[1:] *= (1 - shares[0]) * _BESIDE_A_MODEL
        else:
            gains[0] = 0
        shares += (1 - shares.sum()) * gains / gains.sum()
        return shares

    def fill(self, count: int) -> Batch:
        """Start at the middle or around x0. Later points, for many workers, cover all the range."""
        space = self.space
        unit = self.rng.random((count, space.dim))
        points, first = space.from_unit(unit), max(space.dim + 3 - self.made, 0)
        if space.x0 is None:
            close = space.from_unit(0.5 + _FIRST_SPREAD * (unit - 0.5))
            close[: self.made == 0] = space.middle
        else:  # from a tenth of its own size up to the start range
            x0 = space.reduce(space.x0)
            least = np.minimum(0.1 * np.maximum(np.abs(x0), 1) / space.scale, 1)
            close = x0 + (points - x0) * least ** self.rng.random((len(points), 1))
        if space.grid:
            close[:, space.grid.columns] = points[:, space.grid.columns]
        points[:first] = close[:first]
        return self.as_newcomers(points)

    def _generate(self, parents: Array, count: int) -> Batch:
        families = parents.reshape(-1, *parents.shape[-2:]).repeat(self.n_offspring, axis=0)[:count]
        batch, ends = Batch(np.empty((count, self.space.dim)), []), self._shares()[1:].cumsum()
        for x, family in zip(batch.points, families, strict=True):
            kind = _KINDS[1 + int(ends.searchsorted(self.draws.uniform() * ends[-1]))]
            x[:] = self.space.snap(plans.generation_plan(family, kind, self))
            if has_a_twin(x, family):  # as when the parents are all but the same
                x[:], kind = plans.generation_plan(family, Kind.MUTANT, self), Kind.MUTANT
            batch.origins.append(Origin(self.run, self.evaluations, kind))
        return batch

    def rank(self, outcome: Outcome, number: int, is_unasked: bool = False) -> Member:
        member = as_member(outcome, number)
        child = ParetoMember(member.violation, member.value, -number, member.x, member.caveat)
        child.columns = np.full(self.goal.objectives, np.nan)
        if outcome.objectives is not None and not member.value:
            child.columns = outcome.objectives
        if outcome.constraints is not None:
            child.columns = np.append(child.columns, outcome.constraints)
        return child

    def inspect(self, member: Member, outcome: Outcome, origin: Origin) -> bool:
        assert isinstance(member, ParetoMember)
        pool = self.pool
        if self.constraints:
            self.constraints.add(outcome)
        if self.noisy and len(twins := np.flatnonzero((pool.points == member.x).all(axis=1))):
            if not member.value and pool.has_values[twins[0]]:
                pool.average(int(twins[0]), member, outcome.n_equalities)
            return False
        is_beaten = member.is_beaten = pool.is_beaten(member)
        kind = Kind.STEP if origin.kind is Kind.ACQUISITION else origin.kind  # they share a gain
        if kind in _KINDS:
            i = _KINDS.index(kind)
            self._gains[i] += _FADING * (self._gain_of(member) - self._gains[i])
        if self.models:
            self.models.learn(member, outcome, origin)
        if not is_beaten:
            self.gained_at = self.told
            pool.make_way_for(member)
        return True

    def _gain_of(self, child: ParetoMember) -> float:
        if child.is_beaten or child.grade < self.pool.grade:
            return 0.0 if child.is_beaten else _LARGEST_GAIN
        # A lead is quicker to work out, which matters once no fit takes most of the time.
        gain = self.gains if self.models and self.models.is_available() else self.leads
        return float(gain(self.scaled_member(child)).clip(0, _LARGEST_GAIN)[0])

    def adopt(self, outcome: Outcome) -> Member:
        """No kind of point gets the credit for it."""
        self.made += 1
        return self.absorb(outcome, Origin(self.run, self.evaluations))

    def enrol(self, member: Member, origin: Origin) -> None:
        super().enrol(member, origin)
        if self.told > self._measured + len(self.pool.front) // 10:  # as it is slow
            self._normalise()

    def _normalise(self) -> None:
        pool = self.pool
        if len(pool.front):
            others = pool.bounded(pool.has_values)
            self.normalisation = measure(pool.bounded(pool.front), others, self.goal.reference)
            self._measured = self.told

    def take_over(self, held: Held) -> None:
        """The population is whole. Radii and shares of turns are soon learnt again."""
        for member, outcome in held.ranked(OF_ANY_RUN, self.space.dim):
            self.pool.former.add(member, outcome.constraints)
        if self.models:
            self.models.n_equalities = held.n_equalities
        self._normalise()

    def receive(self, child: Member, origin: Origin) -> None:
        assert isinstance(child, ParetoMember)
        if not child.is_beaten or len(self.pool.front) < len(self.members):
            self.compete([child])
        if child.place is None:
            self.pool.retire(child)
