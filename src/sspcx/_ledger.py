"""A search with its books: the problem, and what was asked and told.

`Optimizer` and `minimize` are the two faces of it.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sspcx._checks import Array, brief, fits_in_memory, real_number, whole_number
from sspcx._engine.draws import Draws
from sspcx._engine.records import Outcome, Proposal
from sspcx._engine.space import Space
from sspcx._pending import Pending
from sspcx._result import Result
from sspcx._storage import checkpoint
from sspcx._strategies.choice import Strategy, describe, fits, resolve_strategy, start_search
from sspcx._told import require_finite


class Ledger:
    def __init__(
        self,
        bounds: ArrayLike | None,
        init_bounds: ArrayLike | None,
        x0: ArrayLike | None,
        budget: int | None,
        target: float | None,
        strategy: Strategy | None,
        seed: int | None,
    ) -> None:
        self.space = Space(bounds, init_bounds, x0)
        self.budget = None if budget is None else whole_number("budget", budget, 1)
        self._target = None if target is None else real_number("target", target)
        self._seed = None if seed is None else whole_number("seed", seed, 0)
        self.strategy = resolve_strategy(strategy)
        draws = Draws(np.random.default_rng(self._seed))
        self.search = start_search(self.strategy, self.space, self.budget, draws)
        self._pending = Pending()
        self._outstanding = 0  # asked less told, whether or not the points match

    def ask(self, count: int) -> Array:
        search, space = self.search, self.space
        # The parents of all steps are gathered at once, which counts when they are many.
        crowding = math.ceil(search.n_parents / (3 * search.n_offspring))
        fits_in_memory("n", count, space.full_dim * crowding)
        proposals = search.propose(count)
        if space.has_fixed:
            proposals = [Proposal(space.expand(x), origin) for x, origin in proposals]
        self._pending.forget_oldest()
        self._pending.add(proposals)
        self._outstanding += count
        return self._rows([proposal.x for proposal in proposals])

    def _rows(self, points: list[Array]) -> Array:
        return np.array(points) if points else np.empty((0, self.space.full_dim))

    def batch_size(self) -> int:
        size = self.search.n_offspring
        if self.budget is None:
            return size
        untold = self.budget - self.search.evaluations
        if untold > self._outstanding:
            return min(size, untold - self._outstanding)
        # Pending points cover the rest of the budget, but they may never be told.
        return min(size, untold) if untold > 0 else size

    def tell(self, points: Array, values: list[float], violations: list[float]) -> None:
        space, rows = self.space, list(points)
        # Points that we made need no further checks, and most points are those.
        if all(x in self._pending for x in rows):
            free = space.reduce(points) if space.has_fixed else rows
        else:
            require_finite(points)
            inside = space.holds(points)
            values = [value if ok else math.inf for value, ok in zip(values, inside, strict=True)]
            free = space.clip(space.reduce(points))
        self._outstanding = max(self._outstanding - len(rows), 0)
        for x, outcome in zip(rows, map(Outcome, free, values, violations), strict=True):
            self.search.absorb(outcome, self._pending.pop(x))

    def pending(self) -> Array:
        return self._rows([proposal.x for proposal in self._pending])

    def why_done(self) -> str | None:
        best, target = self.search.best, self._target
        if target is not None and best is not None and best.standing <= (0.0, target):
            return "target reached"
        if self.budget is not None and self.search.evaluations >= self.budget:
            return "budget spent"
        return None

    def result(self, otherwise: str = "running") -> Result:
        """`otherwise` is the reason to give if neither the budget nor the target is."""
        best, nfev, message = (
            self.search.best,
            self.search.evaluations,
            self.why_done() or otherwise,
        )
        if best is None:
            return Result(None, math.inf, nfev, math.inf, f"{message}; no evaluation has succeeded")
        if best.violation:
            message += "; no feasible point found"
        return Result(self.space.expand(best.x).copy(), best.value, nfev, best.violation, message)

    def state(self) -> dict[str, Any]:
        strategy = describe(self.strategy)
        return {
            "problem": self._problem(),
            "strategy": strategy,
            "search": {"name": strategy["name"], **self.search.state()},
            "pending": list(self._pending),
            "outstanding": self._outstanding,
        }

    def _problem(self) -> dict[str, Any]:
        return {
            "bounds": self.space.bounds,
            "x0": self.space.x0,
            "init_bounds": self.space.init_bounds,
            "budget": self.budget,
            "target": self._target,
            "seed": self._seed,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.search.restore(state["search"])
        self._pending, self._outstanding = Pending(state["pending"]), state["outstanding"]

    def resume(self, path: Path) -> None:
        """Take the state of a checkpoint, which must have been made with the same arguments."""
        state = checkpoint.read(path)
        saved, ours = state["problem"], self._problem()
        changes = [(k, saved[k], ours[k]) for k in ours if not np.array_equal(saved[k], ours[k])]
        if not fits(self.strategy, state["strategy"]):
            changes.append(("strategy", state["strategy"], describe(self.strategy)))
        for name, old, new in changes[:1]:
            raise ValueError(
                f"checkpoint='{path}' is from another problem: it has {name}={brief(old)}, "
                f"not {brief(new)}; pass the same arguments as before, or another path"
            )
        self.restore(state)
