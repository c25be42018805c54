"""What a search has found so far: its best point, or its front."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sspcx._ask_tell.progress import Progress
from sspcx._domain.checks import frozen
from sspcx._domain.outcome import Outcome
from sspcx._domain.problem import Problem
from sspcx._domain.result import Front, Result
from sspcx._domain.told import Rows
from sspcx._engine.population import Member
from sspcx._engine.search import Search
from sspcx._strategies.estimate import Estimator
from sspcx._strategies.pareto.report import FrontReport
from sspcx._strategies.pareto.search import ParetoSearch


class BestSoFar:
    def __init__(self, problem: Problem, search: Search) -> None:
        self._search, self._target, self._progress = search, problem.target, Progress()
        self._front = (
            FrontReport(search, problem.targets) if isinstance(search, ParetoSearch) else None
        )
        self._estimator = Estimator(search) if problem.noisy and not self._front else None

    def note(self, member: Member, outcome: Outcome, rows: Rows | None, i: int, now: int) -> None:
        """Take a result that the search has had. `now` is 0 for an earlier one."""
        self._progress.failures += member.value == math.inf and now > 0
        if member is self._search.best:
            g, h = (frozen(each[i]) for each in rows) if rows else (None, None)
            told = {"inequalities": g, "equalities": h, "residuals": outcome.residuals}
            self._progress.note_best(member, told, now)
        if outcome.objectives is not None and member.standing == (0, 0):
            self._progress.note_objectives(outcome.objectives, now)
        if self._estimator:
            self._estimator.add(member)
            if self._target is not None:
                self._estimator.check(self._target)

    def has_any(self) -> bool:
        """Say whether any result has had a value."""
        return not self._front.is_empty() if self._front else self._search.best is not None

    def has_met_the_target(self) -> bool:
        if self._front:
            return self._front.has_met()
        if self._target is None:
            return False
        if self._estimator:
            return self._estimator.has_met(self._target)
        return self._search.best is not None and self._search.best.standing <= (0, self._target)

    def result(self, nfev: int, message: str) -> Result:
        found = self._of_the_front(self._front, nfev) if self._front else self._of_the_best(nfev)
        if found["x"] is None:
            message += "; no evaluation has succeeded"
        elif found["violation"]:
            message += "; no feasible point found"
        history, nfail = self._progress.history.entries(), self._progress.failures
        return Result(nfev=nfev, message=message, history=history, nfail=nfail, **found)

    def _of_the_best(self, nfev: int) -> dict[str, Any]:
        search, progress = self._search, self._progress
        best = self._estimator.best() if self._estimator else search.best
        if best is None:
            return {"x": None, "fun": math.inf, "violation": math.inf, "idle": nfev}
        return {
            "x": search.space.expand(best.x).copy(),
            "fun": best.value,
            "violation": best.violation,
            "idle": nfev - progress.gained_at,
            "is_examined": (self._estimator or search.convergence).is_examined,
            **(progress.told_at_best if progress.told_at_best and best is search.best else {}),
        }

    def _of_the_front(self, report: FrontReport, nfev: int) -> dict[str, Any]:
        points, objectives, violation, i = report.now()
        points, feasible = self._search.space.expand(points), slice(0 if violation else None)
        return {
            "x": None if i is None else points[i].copy(),
            "fun": np.full(objectives.shape[1], np.inf) if i is None else objectives[i].copy(),
            "violation": violation,
            "idle": min(report.idle(), nfev),
            "front": Front(points[feasible].copy(), objectives[feasible].copy()),
        }

    def state(self) -> dict[str, Any]:
        return {"estimator": self._estimator and self._estimator.state(), **self._progress.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self._progress.restore(state)
        if self._estimator:
            self._estimator.restore(state["estimator"])
