"""The surrogates of a search for a front: where they step from, and how the steps fare."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.types import Array, Stored
from sspcx._engine.proposals import Request
from sspcx._strategies.allowance import allowance, is_coarse
from sspcx._strategies.pareto.acquisition import acquire_for_front
from sspcx._strategies.pareto.population import ParetoMember
from sspcx._strategies.pareto.state import ParetoState
from sspcx._strategies.pareto.steps import ParetoStep
from sspcx._surrogates.covariance import FULL_MATRIX_LIMIT, Covariance
from sspcx._surrogates.linalg import fitting
from sspcx._trust_region.radius import RadiusRule

_ALLOWANCE, _LASTING_SHARE = 50, 0.005  # points a coordinate, and then a share of all results
_FOR_EQUALITIES = 6  # times as many, as no other point meets one
_RESTORED, _RESTORED_WITH_EQUALITIES = 0.5, 0.9  # of near misses; nearly all steps miss an equality
_ENDS = 0.08  # the share of steps that improve one objective's own best
_ACQUIRED = 0.4  # of its turns, with discrete coordinates; and all, if a quadratic is of no use
# The ratio is taken as 1 if the front does not beat a step, and else as 0, whatever was predicted.
_RULE = RadiusRule(growth=2.0, kept=0.9, kept_if_fair=0.9, shrinking=0.5, floor=0.5)


class ParetoModels:
    _chosen: Stored[int] = 0  # of the results, how many a model chose
    _n_equalities: Stored[int] = 0
    _near_miss: Stored[int | None] = None  # the number of a step that was infeasible, and else good

    def __init__(self, search: ParetoState) -> None:
        self._search, space = search, search.space
        # It is never updated, as each part of a front has a shape of its own.
        self._covariance = Covariance(space.scale, space.ordered)
        self.can_step = self._covariance.dim > 0 and space.dim <= FULL_MATRIX_LIMIT
        self.acquired = 1.0 if is_coarse(space) or not self.can_step else _ACQUIRED
        self.acquired *= space.grid is not None

    def is_available(self) -> bool:
        most = allowance(self._search.space.dim, self._search.told, _ALLOWANCE, _LASTING_SHARE)
        most *= _FOR_EQUALITIES if self._n_equalities else 1
        return bool(self.can_step or self.acquired) and self._chosen < most

    def acquisition(self, request: Request) -> Array | None:
        with fitting():
            return acquire_for_front(self._search, self._n_equalities > 0, request)
        return None

    def step(self, request: Request) -> Array | None:
        with fitting():
            return self._step(request.is_new)
        return None

    def _around(self, place: int) -> ParetoStep:
        return ParetoStep(self._search, place, self._covariance, self._n_equalities)

    def _step(self, is_new: Callable[[Array], bool]) -> Array | None:
        search, pool = self._search, self._search.pool
        for place in np.flatnonzero(pool.numbers == self._near_miss).tolist():
            if is_new(x := self._around(place).restoration()) and (x != pool.points[place]).any():
                return x
        if pool.front_violation:  # nothing is feasible yet
            around = self._around(int(pool.violations.argmin()))
            return around.best(lambda scaled: -np.nan_to_num(scaled).sum(axis=1), is_new)
        front = search.scaled_front()
        if search.draws.uniform() < _ENDS:
            score = partial(self._lowers, int(search.draws.uniform() * search.goal.objectives))
            return self._around(int(pool.front[score(front).argmax()])).best(score, is_new)
        around = self._around(search.choose_member(avoids_failures=True)[0])
        return around.best(partial(search.normalisation.gains, front=front), is_new)

    def _lowers(self, end: int, scaled: Array) -> Array:
        """Score one objective, and a little of the others. Only a user's reference limits those."""
        scores: Array = -scaled[:, end] - 1e-3 * scaled.sum(axis=1)
        if (reference := self._search.goal.reference) is not None:
            beyond = scaled - self._search.normalisation.scaled(reference)
            scores -= 10 * np.maximum(beyond, 0).sum(axis=1)  # steep: it would add no volume there
        return scores

    def learn(self, child: ParetoMember, outcome: Outcome, is_modelled: bool) -> float:
        """See a result before the population does. Return the radius that it is to start with."""
        search, pool = self._search, self._search.pool
        self._n_equalities = outcome.n_equalities or self._n_equalities
        self._chosen += is_modelled
        places = pool.front if len(pool.front) else pool.violations.argsort(kind="stable")[:1]
        if not (len(places) and self.is_available()):
            return 0.0
        lengths = np.linalg.norm((pool.points[places] - child.x) / search.space.scale, axis=1)
        parent, length = places[lengths.argmin()], float(lengths.min())
        if not is_modelled:
            return float(pool.radii[parent])
        is_success = not child.is_beaten or child.violation < pool.violations[parent]
        self._note_a_miss(child)
        radius = _RULE.resized(float(pool.radii[parent]) or length, length, float(is_success))
        pool.failures[parent] = 0 if is_success else pool.failures[parent] + 1
        if not is_success:
            pool.radii[parent] = radius
        return radius

    def _note_a_miss(self, child: ParetoMember) -> None:
        """A step that would have gained but for a constraint is worth moving onto that."""
        search, pool, self._near_miss = self._search, self._search.pool, None
        if 0 < child.violation < np.inf and not child.value and not pool.front_violation:
            own = search.normalisation.scaled(child.columns[None, : pool.n_objectives])
            is_good = search.normalisation.leads(own, search.scaled_front())[0] > 0
            chance = _RESTORED_WITH_EQUALITIES if self._n_equalities else _RESTORED
            if is_good and search.draws.uniform() < chance:
                self._near_miss = child.number
