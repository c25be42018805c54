"""A search with its books: the problem, and what was asked and told.

`Optimizer` and `minimize` are the two faces of it.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sspcx import _told
from sspcx._checks import Array, brief, fits_in_memory, frozen
from sspcx._engine.draws import Draws
from sspcx._engine.population import Member
from sspcx._engine.records import Counts, Kind, Origin, Outcome, Request
from sspcx._engine.search import as_member
from sspcx._pending import Pending, Tried
from sspcx._problem import Problem
from sspcx._result import Front, Result
from sspcx._storage import checkpoint
from sspcx._strategies.choice import (
    Strategy,
    describe,
    fits,
    resolve_strategy,
    start_search,
    state_of,
)
from sspcx._strategies.classic import PAPER_BUDGET, Classic
from sspcx._strategies.estimate import Estimator
from sspcx._strategies.front.report import FrontReport
from sspcx._strategies.front.search import FrontSearch
from sspcx._tally import Notes, Tally
from sspcx._told import Rows

_TRIED_SETTINGS, _TRIED_POINTS = 50_000, 128  # remembered in a discrete space, and in any other
_RECENT = 64  # pending points that a changed one is compared with


class Ledger:
    def __init__(self, problem: Problem, strategy: Strategy | None) -> None:
        self.problem, self.strategy = problem, resolve_strategy(strategy)
        self.space, self.budget, self._target = problem.space, problem.budget, problem.target
        space, noisy, draws = (
            problem.space,
            problem.noisy,
            Draws(np.random.default_rng(problem.seed)),
        )
        self.search = start_search(self.strategy, space, self.budget, draws, noisy, problem.goal)
        self._front = (
            FrontReport(self.search, problem.targets)
            if isinstance(self.search, FrontSearch)
            else None
        )
        self._estimator = Estimator(self.search) if noisy and not self._front else None
        self._pending = Pending()
        self._outstanding = 0  # asked less told, whether or not the points match
        # The paper's procedure does not look for repeats, and under noise they are of use.
        self._may_repeat = noisy or (isinstance(self.strategy, Classic) and not space.grid)
        self._tried: Tried | None = None  # rank alone hardly ever leads to a real point twice
        if not self._may_repeat and (
            space.grid or self._front or getattr(self.strategy, "model", False)
        ):
            self._tried = Tried(_TRIED_SETTINGS if space.grid else _TRIED_POINTS)
        self.constraint_counts: Counts | None = None
        self.tolerance = problem.tolerance
        self._n_residuals = 0
        self.n_earlier = 0  # results that cost no budget
        self.notes, self._tally = Notes(), Tally()
        self._has_warned = False  # of a point outside the space

    @property
    def spent(self) -> int:
        return self.search.told - self.n_earlier

    @property
    def default_batch(self) -> int:
        return 2 if self._front else self.search.n_offspring

    @property
    def limit(self) -> int:
        """The evaluations after which `minimize` stops at the latest."""
        return self.budget or PAPER_BUDGET * self.space.dim

    def wanted(self) -> int:
        return 0 if self.why_done() else max(self.limit - self.spent, 0)

    def _plan(self) -> None:
        self.search.set_budget(self.budget and self.budget + self.n_earlier)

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
        size = self.default_batch
        if self.budget is None:
            return size
        untold = self.budget - self.spent
        if untold > self._outstanding:
            return min(size, untold - self._outstanding)
        # Pending points cover the rest of the budget, but they may never be told.
        return min(size, untold) if untold > 0 else size

    def tell(
        self,
        points: Array,
        values: _told.Values,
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
        n_residuals = _told.count_residuals(values, self._n_residuals, self.space.dim)
        origins, outside = self._match(points, outcomes)
        self._n_residuals = n_residuals
        for i, (outcome, origin) in enumerate(zip(outcomes, origins, strict=True)):
            member = self._take(outcome, origin, rows, i, is_inside=i not in outside)
            self._tally.failures += member.value == math.inf
        self._outstanding = max(self._outstanding - len(outcomes), 0)
        if rows and rows.equalities.size and violations is None:
            self.tolerance.warn_if_idle(rows.equalities[list(map(self._is_random, origins))])
        if outside and not self._has_warned:
            self._has_warned, i = True, min(outside)
            warnings.warn(
                f"points[{i}]={brief(points[i])} is outside the bounds or between whole numbers, "
                "so it counts as failed, as will its like; tell the points that were asked",
                stacklevel=3,
            )

    def tell_earlier(
        self, points: Array, values: _told.Values, constraints: tuple[Any, Any, Any]
    ) -> None:
        """Start from results inside the space, which cost no budget."""
        outcomes, rows = _told.read_outcomes(points, values, *constraints, None, self.tolerance)
        self._n_residuals = _told.count_residuals(values, 0, self.space.dim)
        self._place(points, outcomes, True)
        order: Sequence[int] = range(len(outcomes))
        if isinstance(self.strategy, Classic):  # it would take any more for its own children
            order = sorted(order, key=lambda i: as_member(outcomes[i], i))
            order = order[: self.search.population_size]
        self.n_earlier, self.notes.has_earlier = len(order), True
        self._plan()
        for i in order:
            self._take(outcomes[i], None, rows, i, is_inside=True)

    def _take(
        self, outcome: Outcome, origin: Origin | None, rows: Rows | None, i: int, is_inside: bool
    ) -> Member:
        if rows and not self.constraint_counts:
            self.constraint_counts = Counts(*(each.shape[1] for each in rows))
        member = self.search.absorb(outcome, origin) if origin else self.search.adopt(outcome)
        if member is self.search.best:
            g, h = (frozen(each[i]) for each in rows) if rows else (None, None)
            told = {"inequalities": g, "equalities": h, "residuals": outcome.residuals}
            self._tally.note_best(member, told, max(self.spent, 0))
        if self._front and outcome.objectives is not None and member.standing == (0, 0):
            self._tally.note_objectives(outcome.objectives, max(self.spent, 0))
        if self._estimator:
            self._estimator.add(member)
            if self._target is not None:
                self._estimator.check(self._target)
        elif self._tried is not None and is_inside:
            self._tried.add(member.x)
        return member

    def _is_random(self, origin: Origin | None) -> bool:
        is_early = origin and not origin.run and origin.asked < 4 * (self.space.dim + 4)
        return bool(origin and is_early and origin.kind in (Kind.NEWCOMER, Kind.CHILD))

    def _match(
        self, points: Array, outcomes: list[Outcome]
    ) -> tuple[list[Origin | None], set[int]]:
        """Return how each point was made, or None if it was never asked; and which lie outside."""
        origins = self._pending.pop(points, check=_told.require_finite)
        strangers = [i for i, origin in enumerate(origins) if origin is None]
        if not (strangers or self.space.has_fixed):  # most points are ours, and need no checks
            return origins, set()
        if strangers:
            scale = np.abs(self.space.expand(self.space.scale))  # of a fixed one, its size
            count = max(4 * self._outstanding, _RECENT)
            rounded = self._pending.pop_rounded(points[strangers], scale, count)
            for i, origin in zip(strangers, rounded, strict=True):
                origins[i] = origin
        were_asked = np.array([origin is not None for origin in origins], dtype=bool)
        # As many as are still out were changed on their way, as by a repair.
        for i in np.flatnonzero(~were_asked)[: max(self._outstanding - were_asked.sum(), 0)]:
            origins[i] = self._likely_origin(points[i])
        return origins, self._place(points, outcomes, were_asked)

    def _place(self, points: Array, outcomes: list[Outcome], were_asked: Any) -> set[int]:
        """Put told points into the search's space. Return which lay outside it, and so failed."""
        placed = self.space.snap(self.space.reduce(points))
        for outcome, x in zip(outcomes, placed, strict=True):
            outcome.x = frozen(x)
        outside = np.flatnonzero(~self.space.holds(points, were_asked)).tolist()
        for outcome in map(outcomes.__getitem__, outside):
            outcome.value = outcome.violation = math.inf
            outcome.constraints = outcome.residuals = None
        return set(outside)

    def _likely_origin(self, x: Array) -> Origin:
        """Take a changed point for the nearest asked one, or a model would never hear of it."""
        recent = self._pending.latest(min(4 * self._outstanding, _RECENT))
        if recent:
            offsets = (
                self.space.reduce(np.array([each.x for each in recent]) - x) / self.space.scale
            )
            origin = recent[int(np.abs(offsets).max(axis=1).argmin())].origin
            if origin.kind not in (Kind.CHILD, Kind.NEWCOMER) and origin.run == self.search.run:
                return origin
        return Origin(self.search.run, self.search.evaluations, Kind.CHILD)

    def pending(self) -> Array:
        return np.array([each.x for each in self._pending]).reshape(-1, self.space.full_dim)

    def _best(self) -> Member | None:
        return self._estimator.best() if self._estimator else self.search.best

    def why_done(self) -> str | None:
        has_met = self._front.has_met() if self._front else self._has_met(self._target)
        if has_met:
            return "target reached"
        if self.budget is not None and self.spent >= self.budget:
            return "budget spent"
        return None

    def _has_met(self, target: float | None) -> bool:
        if target is None:
            return False
        if self._estimator:
            return self._estimator.has_met(target)
        return self.search.best is not None and self.search.best.standing <= (0, target)

    def result(self, otherwise: str = "running") -> Result:
        """`otherwise` is the reason to give if neither the budget nor the target is."""
        best, nfev, tally = self._best(), self.spent, self._tally
        message = self.why_done() or otherwise
        details: dict[str, Any] = {"nfail": tally.failures, "idle": nfev - tally.gained_at}
        if self._front:
            return self._result_of_a_front(self._front, message)
        if best is None:
            message += "; no evaluation has succeeded"
            return Result(None, math.inf, nfev, math.inf, message, **details)
        if best.violation:
            message += "; no feasible point found"
        if tally.told_at_best and best is self.search.best:
            details |= tally.told_at_best
        details["is_examined"] = (self._estimator or self.search.scrutiny).is_thorough
        x, history = self.space.expand(best.x).copy(), tally.history.entries()
        return Result(x, best.value, nfev, best.violation, message, history, **details)

    def _result_of_a_front(self, report: FrontReport, message: str) -> Result:
        points, objectives, violation, i = report.now()
        points, tally = self.space.expand(points), self._tally
        x, fun = None, np.full(objectives.shape[1], np.inf)
        if i is None:
            message += "; no evaluation has succeeded"
        else:
            x, fun = points[i].copy(), objectives[i].copy()
            message += "; no feasible point found" * (violation > 0)
        front = Front(*(each[: 0 if violation else None].copy() for each in (points, objectives)))
        idle, history = min(report.idle(), self.spent), tally.history.entries()
        details: dict[str, Any] = {"nfail": tally.failures, "idle": idle, "front": front}
        return Result(x, fun, self.spent, violation, message, history, **details)

    def state(self) -> dict[str, Any]:
        strategy = describe(self.strategy)
        return {
            "problem": self.problem.state(),
            "strategy": strategy,
            "search": state_of(self.search),
            "estimator": self._estimator and self._estimator.state(),
            "pending": list(self._pending),
            "outstanding": self._outstanding,
            "tried": self._tried.state() if self._tried else "",
            "constraints": self.constraint_counts,
            "n_residuals": self._n_residuals,
            "earlier": self.n_earlier,
            "notes": vars(self.notes),
            **self._tally.state(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], strategy: Strategy) -> Ledger:
        ledger = cls(Problem.from_state(state["problem"]), strategy)
        ledger.restore(state)
        return ledger

    def restore(self, state: dict[str, Any]) -> None:
        self.n_earlier, self._n_residuals = state["earlier"], state["n_residuals"]
        self._plan()
        self.search.restore(state["search"])
        if self._estimator:
            self._estimator.restore(state["estimator"])
        self._pending, self._outstanding = Pending(state["pending"]), state["outstanding"]
        if self._tried is not None:
            self._tried.restore(state["tried"])
        self.constraint_counts = state["constraints"]
        self.notes = Notes(**state["notes"])
        self._tally.restore(state)

    def resume(self, path: Path) -> None:
        """Take the state of a checkpoint of this problem. Its budget and target may be others."""
        state = checkpoint.read(path)
        changes = self.problem.differences(state["problem"])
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
            self._plan()
