"""What a search has found so far: its best point, or its front."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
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
from sspcx._strategies.estimate import Estimator
from sspcx._strategies.pareto.report import balanced, front_of, inequalities_of
from sspcx._strategies.pareto.search import ParetoSearch
from sspcx._strategies.single import SingleSearch

_FINEST, _ROUNDING = 1e-9, 1e-14  # relative changes of a coordinate, and of the value
_CONFIRMATIONS = 3  # evaluations of a point of a noisy front, before it can meet the targets


class BestSoFar(ABC):
    _search: Search
    _history: Stored[History]
    failures: Annotated[int, Lasting("failures")] = 0

    def __init__(self) -> None:
        self._history = History()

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
            message += "; no evaluation has succeeded"
        elif found["violation"]:
            message += "; no feasible point found"
        elif self.is_infinite() or self._search.space.has_run_off(
            self._search.space.reduce(found["x"])
        ):
            found |= {"_is_endless": True, "is_examined": False}
        history = tuple(self._history.entries)
        return Result(nfev=nfev, message=message, history=history, nfail=self.failures, **found)


class _ToldAtBest(NamedTuple):
    inequalities: Array | None = None
    equalities: Array | None = None
    residuals: Array | None = None


class BestPoint(BestSoFar):
    _search: SingleSearch
    _estimator: Stored[Estimator | None]
    _told: Annotated[_ToldAtBest, Lasting("told_at_best")] = _ToldAtBest()
    # The latest result that gained more than rounding.
    _last_gain: Annotated[Member | None, Lasting("last_gain")] = None
    _gained_at: Annotated[int, Lasting("gained_at")] = 0  # and its number

    def __init__(self, search: SingleSearch, target: Any, noisy: bool) -> None:
        super().__init__()
        self._search, self._target = search, target
        self._estimator = Estimator(search) if noisy else None

    def note(self, member: Member, outcome: Outcome, rows: Rows | None, i: int, now: int) -> None:
        if member is self._search.tally.best:
            g, h = (frozen(each[i]) for each in rows) if rows else (None, None)
            self._told = _ToldAtBest(g, h, outcome.residuals)
            if not member.violation:
                self._history.add(now, member.value)
            scale = self._search.space.scale
            if self._last_gain is None or _has_gained(self._last_gain, member, scale):
                self._last_gain, self._gained_at = member, now
        if self._estimator:
            self._estimator.add(member, outcome)
            if self._target is not None:
                self._estimator.check(self._target)

    def has_any(self) -> bool:
        return self._search.tally.best is not None

    def has_met_the_target(self) -> bool:
        if self._target is None:
            return False
        if self._estimator:
            return self._estimator.has_met(self._target)
        return meets(self._search.tally.best, self._target)

    def judged_inequalities(self, n_equalities: int) -> Array:
        assert self._estimator
        best = self._estimator.best()
        assert best
        return self._estimator.inequalities_at(best.x)

    def _found(self, nfev: int) -> dict[str, Any]:
        search = self._search
        best = self._estimator.best() if self._estimator else search.tally.best
        if best is None:
            return {"x": None, "fun": math.inf, "violation": math.inf, "idle": nfev}
        return {
            "x": search.space.expand(best.x).copy(),
            "fun": best.value,
            "violation": best.violation,
            "idle": nfev - self._gained_at,
            "is_examined": (self._estimator or search).is_examined,
            **(self._told._asdict() if best is search.tally.best else {}),
        }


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

    def __init__(self, search: ParetoSearch, targets: ArrayLike | None) -> None:
        super().__init__()
        self._search, self._targets = search, None if targets is None else np.array(targets)
        self._cached: tuple[Array, Array, float] | None = None

    def _front(self) -> tuple[Array, Array, float]:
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
        if not self._search.noisy:
            return bool(is_met.any())
        is_confirmed = (is_met & (pool.looks[pool.front] >= _CONFIRMATIONS)).any()
        if not is_confirmed or self._front()[2]:
            return False
        return bool((self._front()[1] <= targets).all(axis=1).any())

    def judged_inequalities(self, n_equalities: int) -> Array:
        return inequalities_of(self._search, self._front()[0], n_equalities)

    def _found(self, nfev: int) -> dict[str, Any]:
        search, (points, objectives, violation) = self._search, self._front()
        i = balanced(objectives, self._targets, search.run.goal.reference) if len(points) else None
        points, feasible = search.space.expand(points), slice(0 if violation else None)
        return {
            "x": None if i is None else points[i].copy(),
            "fun": np.full(objectives.shape[1], np.inf) if i is None else objectives[i].copy(),
            "violation": violation,
            "idle": min(search.tally.told - search.gained_at, nfev),
            "front": Front(points[feasible].copy(), objectives[feasible].copy()),
        }
