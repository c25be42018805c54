"""A search with its books: the problem, and what was asked and told.

`Optimizer` and `minimize` are the two faces of it.
"""

from __future__ import annotations

import math
from collections.abc import Container
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sspcx import _told
from sspcx._checks import Array, brief, fits_in_memory, frozen
from sspcx._engine.draws import Draws
from sspcx._engine.population import Member
from sspcx._engine.records import Counts, Kind, Origin, Outcome, Request
from sspcx._pending import Pending, Tried
from sspcx._problem import Problem
from sspcx._result import History, Result
from sspcx._storage import checkpoint
from sspcx._strategies.choice import Strategy, describe, fits, resolve_strategy, start_search
from sspcx._strategies.classic import Classic
from sspcx._strategies.estimate import Estimator

_TRIED_SETTINGS, _TRIED_POINTS = 50_000, 128  # remembered in a discrete space, and in any other
_RECENT = 64  # pending points that a changed one is compared with


class Ledger:
    def __init__(self, problem: Problem, strategy: Strategy | None) -> None:
        self._problem, self.strategy = problem, resolve_strategy(strategy)
        self.space, self.budget, self._target = problem.space, problem.budget, problem.target
        space, noisy, draws = (
            problem.space,
            problem.noisy,
            Draws(np.random.default_rng(problem.seed)),
        )
        self.search = start_search(self.strategy, space, self.budget, draws, noisy)
        self._estimator = Estimator(self.search) if noisy else None
        self._pending = Pending()
        self._outstanding = 0  # asked less told, whether or not the points match
        # The paper's procedure does not look for repeats, and under noise they are of use.
        self._may_repeat = noisy or (isinstance(self.strategy, Classic) and not space.grid)
        self._tried: Tried | None = None  # rank alone hardly ever leads to a real point twice
        if not self._may_repeat and (space.grid or getattr(self.strategy, "model", False)):
            self._tried = Tried(_TRIED_SETTINGS if space.grid else _TRIED_POINTS)
        self.constraint_counts: Counts | None = None
        self.tolerance = problem.tolerance
        self._told_at_best: _told.Rows | None = None
        self._history = History()

    def ask(self, count: int) -> Array:
        search, space = self.search, self.space
        if count > search.n_offspring:
            # The parents of all steps are gathered at once, which counts when they are many.
            crowding = math.ceil(search.n_parents / (3 * search.n_offspring))
            fits_in_memory("n", count, space.full_dim * crowding)
        must_repeat = self._may_repeat or len(self._tried or ()) >= space.size
        brood = search.propose(
            Request(count, self._outstanding, None if must_repeat else self._is_new)
        )
        points = space.expand(brood.points) if space.has_fixed else brood.points
        self._pending.add(points, brood.origins)
        self._outstanding += count
        return points

    def _is_new(self, x: Array) -> bool:
        return self.space.expand(x) not in self._pending and x not in (self._tried or ())

    def batch_size(self) -> int:
        size = self.search.n_offspring
        if self.budget is None:
            return size
        untold = self.budget - self.search.told
        if untold > self._outstanding:
            return min(size, untold - self._outstanding)
        # Pending points cover the rest of the budget, but they may never be told.
        return min(size, untold) if untold > 0 else size

    def tell(
        self,
        points: Array,
        values: list[float],
        violations: ArrayLike | None = None,
        inequalities: ArrayLike | None = None,
        equalities: ArrayLike | None = None,
    ) -> None:
        """Check all that is told, and only then take it."""
        outcomes, rows = _told.read_outcomes(
            points,
            values,
            violations,
            inequalities,
            equalities,
            self.constraint_counts,
            self.tolerance,
        )
        origins = self._pending.pop(points, check=_told.require_finite)
        was_pending = [origin is not None for origin in origins]
        changed = self._outstanding - sum(was_pending)
        outside: Container[int] = ()
        # Points that we made need no further checks, and most points are those.
        if self.space.has_fixed or not all(origins):
            outside = self._place(points, outcomes)
            origins = [origin or self._likely_origin(points[i]) for i, origin in enumerate(origins)]
        if rows:
            self.constraint_counts = Counts(*(each.shape[1] for each in rows))
        for i, outcome in enumerate(outcomes):
            # A point that is not pending was changed on its way, or else never asked.
            if origins[i] or changed > 0:
                member = self.search.absorb(outcome, origins[i])
                changed -= not was_pending[i]
            else:
                member = self.search.adopt(outcome)
            if member is self.search.best:
                self._told_at_best = rows and _told.Rows(*(frozen(each[i]) for each in rows))
                if not member.violation:
                    self._history.add(self.search.told, member.value)
            if self._estimator:
                self._estimator.add(member)
                if self._target is not None:
                    self._estimator.check(self._target)
            elif self._tried is not None and i not in outside:
                self._tried.add(member.x)
        self._outstanding = max(self._outstanding - len(outcomes), 0)
        if rows and rows.equalities.size and violations is None:
            self.tolerance.warn_if_idle(rows.equalities[list(map(self._is_random, origins))])

    def _is_random(self, origin: Origin | None) -> bool:
        is_first = origin and not origin.run and origin.asked < self.search.population_size
        return bool(origin and is_first and origin.kind is Kind.NEWCOMER)

    def _place(self, points: Array, outcomes: list[Outcome]) -> set[int]:
        """Put told points into the search's space. Return which lay outside it, and so failed."""
        placed, holds = self.space.snap(self.space.reduce(points)), self.space.holds(points)
        for outcome, x, is_inside in zip(outcomes, placed, holds, strict=True):
            outcome.x = frozen(x)
            if not is_inside:
                outcome.value, outcome.violation, outcome.constraints = math.inf, math.inf, None
        return {i for i, is_inside in enumerate(holds) if not is_inside}

    def _likely_origin(self, x: Array) -> Origin | None:
        """Take a point that was not asked for the nearest that was, rounded or repaired.

        Otherwise a model would never hear how its steps have fared.
        """
        recent = self._pending.latest(min(4 * self._outstanding, _RECENT))
        if not recent:
            return None
        offsets = self.space.reduce(np.array([each.x for each in recent]) - x) / self.space.scale
        origin = recent[int(np.abs(offsets).max(axis=1).argmin())].origin
        is_special = origin.kind not in (Kind.CHILD, Kind.NEWCOMER)
        return origin if is_special and origin.run == self.search.run else None

    def pending(self) -> Array:
        return np.array([each.x for each in self._pending]).reshape(-1, self.space.full_dim)

    def _best(self) -> Member | None:
        return self._estimator.best() if self._estimator else self.search.best

    def why_done(self) -> str | None:
        if self._target is not None and self._has_met(self._target):
            return "target reached"
        if self.budget is not None and self.search.told >= self.budget:
            return "budget spent"
        return None

    def _has_met(self, target: float) -> bool:
        if self._estimator:
            return self._estimator.has_met(target)
        return self.search.best is not None and self.search.best.standing <= (0, target)

    def result(self, otherwise: str = "running") -> Result:
        """`otherwise` is the reason to give if neither the budget nor the target is."""
        best, nfev, message = self._best(), self.search.told, self.why_done() or otherwise
        if best is None:
            return Result(None, math.inf, nfev, math.inf, f"{message}; no evaluation has succeeded")
        if best.violation:
            message += "; no feasible point found"
        x = self.space.expand(best.x).copy()
        judge = self._estimator or self.search.scrutiny
        rows = self._told_at_best if best is self.search.best else None
        found = x, best.value, nfev, best.violation, message, self._history.entries()
        return Result(*found, is_examined=judge.is_thorough, **(rows._asdict() if rows else {}))

    def state(self) -> dict[str, Any]:
        strategy = describe(self.strategy)
        return {
            "problem": self._problem.state(),
            "strategy": strategy,
            "search": {"name": strategy["name"], **self.search.state()},
            "estimator": self._estimator and self._estimator.state(),
            "pending": list(self._pending),
            "outstanding": self._outstanding,
            "tried": self._tried.state() if self._tried else "",
            "constraints": self.constraint_counts,
            "told_at_best": self._told_at_best and self._told_at_best._asdict(),
            "history": [
                {"evaluations": at, "value": value} for at, value in self._history.entries()
            ],
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], strategy: Strategy) -> Ledger:
        ledger = cls(Problem.from_state(state["problem"]), strategy)
        ledger.restore(state)
        return ledger

    def restore(self, state: dict[str, Any]) -> None:
        self.search.restore(state["search"])
        if self._estimator:
            self._estimator.restore(state["estimator"])
        self._pending, self._outstanding = Pending(state["pending"]), state["outstanding"]
        if self._tried is not None:
            self._tried.restore(state["tried"])
        self.constraint_counts = state["constraints"]
        self._told_at_best = state["told_at_best"] and _told.Rows(**state["told_at_best"])
        self._history = History(
            (entry["evaluations"], entry["value"]) for entry in state["history"]
        )

    def resume(self, path: Path) -> None:
        """Take the state of a checkpoint of this problem. Its budget and target may be others."""
        state = checkpoint.read(path)
        changes = self._problem.differences(state["problem"])
        if not fits(self.strategy, state["strategy"]):
            changes.append(("strategy", state["strategy"], describe(self.strategy)))
        if changes:
            name, old, new = changes[0]
            raise ValueError(
                f"checkpoint='{path}' is from another problem: it has {name}={brief(old)}, "
                f"not {brief(new)}; pass the same arguments as before, or another path"
            )
        self.restore(state)
        if state["problem"]["budget"] != self.budget:
            self.search.set_budget(self.budget)
