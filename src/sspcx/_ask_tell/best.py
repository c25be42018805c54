"""What a search has found so far: its best point, or its front."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from operator import attrgetter
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.checks import frozen
from sspcx._domain.neighbours import is_within
from sspcx._domain.outcome import Outcome
from sspcx._domain.result import Front, History, Result
from sspcx._domain.told import Rows
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._engine.population import Member, meets
from sspcx._engine.search import Search
from sspcx._strategies.noise.estimate import Estimator
from sspcx._strategies.noise.measurements import Measurements
from sspcx._strategies.noise.sample import Estimate
from sspcx._strategies.pareto.report import Reported, balanced, front_of, inequalities_of
from sspcx._strategies.pareto.search import ParetoSearch
from sspcx._strategies.single import SingleSearch

_FINEST, _ROUNDING = 1e-9, 1e-14  # relative changes of a coordinate, and of the value
_MOST_OTHERS, _MOST_OTHERS_IF_EXACT, _MOST_NUMBERS = 1200, 90, 200_000  # whose rows are held
_CONFIRMATIONS = 3  # evaluations of a point of a noisy front, before it can meet the targets


class BestSoFar(ABC):
    _search: Search
    _history: Stored[History]
    failures: Annotated[int, Lasting("failures")] = 0

    def __init__(self, measurements: Measurements) -> None:
        self._history, self._measurements = History(), measurements

    @abstractmethod
    def note(self, member: Member, outcome: Outcome, rows: Rows | None, i: int, now: int) -> None:
        """Take a result that the search has had, when so much of the budget was spent."""

    @abstractmethod
    def has_any(self) -> bool:
        """Say whether any result has had a value."""

    @abstractmethod
    def has_met_the_target(self) -> bool: ...

    def is_infinite(self) -> bool:
        """Say whether a feasible result has had a value of −inf."""
        entries = self._history.entries
        return bool(entries) and bool(np.min(entries[-1][1]) == -math.inf)

    @abstractmethod
    def _found(self, nfev: int) -> dict[str, Any]:
        """Return the fields of `Result` that describe it."""

    @abstractmethod
    def judged_inequalities(self, n_equalities: int) -> Array:
        """Under noise, return those that the best point or the front was judged by, one a row."""

    def result(self, nfev: int, message: str) -> Result:
        found = self._found(nfev)
        if found["x"] is None:
            where = " within the bounds" * (len(self._search.outside) > 0)
            message += f"; no evaluation{where} has succeeded"
        elif found["violation"]:
            message += "; no feasible point found"
        elif self.is_infinite() or self._search.space.has_run_off(
            self._search.space.reduce(found["x"])
        ):
            found |= {"_is_endless": True, "is_examined": False}
        history = tuple(self._history.entries)
        found["_has_found_noise"] = self._measurements.has_differed
        return Result(nfev=nfev, message=message, history=history, nfail=self.failures, **found)


class _ToldAtBest(NamedTuple):
    inequalities: Array | None = None
    equalities: Array | None = None
    residuals: Array | None = None


class _ToldAt(NamedTuple):
    x: Array
    rank: tuple[float, float]  # its violation and value
    told: _ToldAtBest


class BestPoint(BestSoFar):
    _search: SingleSearch
    _estimator: Stored[Estimator]
    _told: Annotated[_ToldAtBest, Lasting("told_at_best")] = _ToldAtBest()
    # The same of other points, of which one may turn out to be the best under noise.
    _others: Annotated[list[_ToldAt], Lasting("told_at_others")]
    # The latest result that gained more than rounding.
    _last_gain: Annotated[Member | None, Lasting("last_gain")] = None
    _gained_at: Annotated[int, Lasting("gained_at")] = 0  # and its number

    def __init__(self, search: SingleSearch, measurements: Measurements, target: Any) -> None:
        super().__init__(measurements)
        self._search, self._target = search, target
        self._estimator, self._others = Estimator(measurements), []

    def note(self, member: Member, outcome: Outcome, rows: Rows | None, i: int, now: int) -> None:
        g, h = (frozen(each[i]) for each in rows) if rows else (None, None)
        told = _ToldAtBest(g, h, outcome.residuals)
        if member is self._search.tally.best:
            self._told = told
            if not member.violation:
                self._history.add(now, member.value)
            scale = self._search.space.scale
            if self._last_gain is None or _has_gained(self._last_gain, member, scale):
                self._last_gain, self._gained_at = member, now
        self._estimator.note()
        has_rows = rows or outcome.residuals is not None
        if has_rows and member.value < math.inf and self._measurements.declared is not False:
            self._keep(_ToldAt(member.x, (member.violation, member.value), told))
        if self._target is not None and self._measurements.is_noisy:
            self._estimator.check(self._target, self._search.tally.best)

    def _keep(self, result: _ToldAt) -> None:
        """Hold its rows. Of too many, keep the latest, the best, and those of the estimate."""
        others, size = self._others, sum(len(each) for each in result.told if each is not None)
        most = _MOST_OTHERS if self._measurements.is_noisy else _MOST_OTHERS_IF_EXACT
        count = max(min(most, _MOST_NUMBERS // (size + len(result.x))) // 3, 2)
        others.append(result)
        if len(others) >= 3 * count:
            older, estimate = others[:-count], self._estimator.best()
            own = [each for each in older if estimate and (each.x == estimate.member.x).all()]
            self._others = (
                sorted(older, key=attrgetter("rank"))[:count] + own[-1:] + others[-count:]
            )

    def _told_at(self, x: Array) -> _ToldAtBest:
        """Return the means of a point's own rows."""
        own = [each.told for each in self._others if (each.x == x).all()]
        if not own:
            best = self._search.tally.best
            return self._told if best and (best.x == x).all() else _ToldAtBest()
        return _ToldAtBest(*map(_mean_of, zip(*own, strict=True)))

    @property
    def _trusts_the_search(self) -> bool:
        """Whether its own verdict counts, which sees through small noise only."""
        return self._measurements.is_small or not self._measurements.noise_matters

    def _estimate(self) -> Estimate | None:
        estimate, old = self._estimator.best(), self._search.tally.estimate
        if self.is_infinite() or estimate is None:
            return None
        return estimate._replace(member=old) if old and not estimate.member.violation else estimate

    def has_any(self) -> bool:
        return self._search.tally.best is not None

    def has_met_the_target(self) -> bool:
        if self._target is None:
            return False
        if self._measurements.is_noisy and not self.is_infinite():
            return self._estimator.has_met(self._target)
        return meets(self._search.tally.best, self._target)

    def judged_inequalities(self, n_equalities: int) -> Array:
        estimate = self._estimate()
        best = estimate.member if estimate else self._search.tally.best
        assert best
        return self._estimator.inequalities_at(best.x)

    def _found(self, nfev: int) -> dict[str, Any]:
        search, estimate = self._search, self._estimate()
        best = estimate.member if estimate else search.tally.best
        if best is None:
            return {"x": None, "fun": math.inf, "violation": math.inf, "idle": nfev}
        by_itself = self._trusts_the_search
        return {
            "x": search.space.expand(best.x).copy(),
            "fun": best.value,
            "fun_stderr": estimate and estimate.error,
            "violation": best.violation,
            "idle": nfev - self._gained_at,
            "is_examined": search.is_examined
            if by_itself
            else self._estimator.is_examined(search.space),
            **(self._told_at(best.x) if estimate else self._told)._asdict(),
        }


def _mean_of(rows: Sequence[Array | None]) -> Array | None:
    known = [each for each in rows if each is not None]
    alike = [each for each in known if len(each) == len(known[-1])]
    return frozen(np.mean(alike, axis=0)) if known else None


def _has_gained(old: Member, new: Member, scale: Array) -> bool:
    """Say whether a new best point is better and elsewhere by more than rounding.

    Both tests are relative, so that neither the size of the values nor of the point matters.
    """
    if old.violation:
        return new.violation < 0.999 * old.violation
    if not (new.value == -math.inf or old.value - new.value > _ROUNDING * abs(new.value)):
        return False
    return not is_within(_FINEST * np.minimum(np.abs(old.x), scale), new.x, old.x)


class BestFront(BestSoFar):
    _search: ParetoSearch

    def __init__(
        self, search: ParetoSearch, measurements: Measurements, targets: ArrayLike | None
    ) -> None:
        super().__init__(measurements)
        self._search, self._targets = search, None if targets is None else np.array(targets)
        self._cached: Reported | None = None

    def _front(self) -> Reported:
        self._cached = self._cached or front_of(self._search)
        return self._cached

    def note(self, member: Member, outcome: Outcome, rows: Rows | None, i: int, now: int) -> None:
        self._cached = None
        if (row := outcome.objectives) is not None and meets(member, 0):
            before = self._history.entries[-1][1] if self._history.entries else np.inf
            if (row < before).any():
                self._history.add(now, tuple(np.minimum(row, before).tolist()))

    def has_any(self) -> bool:
        return len(self._search.run.pool.front) > 0

    def has_met_the_target(self) -> bool:
        """Say whether a feasible point meets all targets: under noise, its repeats and estimate."""
        pool, targets = self._search.run.pool, self._targets
        if targets is None or pool.front_violation:
            return False
        is_met = (pool.objectives[pool.front] <= targets).all(axis=1)
        if not self._measurements.is_noisy:
            return bool(is_met.any())
        is_confirmed = (is_met & (pool.looks[pool.front] >= _CONFIRMATIONS)).any()
        if not is_confirmed or self._front().violation:
            return False
        return bool((self._front().objectives <= targets).all(axis=1).any())

    def judged_inequalities(self, n_equalities: int) -> Array:
        return inequalities_of(self._search, self._front().points, n_equalities)

    def _found(self, nfev: int) -> dict[str, Any]:
        search, (points, objectives, errors, violation) = self._search, self._front()
        i = balanced(objectives, self._targets, search.run.goal.reference) if len(points) else None
        points, feasible = search.space.expand(points), slice(0 if violation else None)
        return {
            "x": None if i is None else points[i].copy(),
            "fun": np.full(objectives.shape[1], np.inf) if i is None else objectives[i].copy(),
            "fun_stderr": None if i is None or errors is None else errors[i].copy(),
            "violation": violation,
            "idle": min(search.tally.told - search.gained_at, nfev),
            "front": Front(points[feasible].copy(), objectives[feasible].copy()),
        }
