"""The ask/tell interface."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sspcx import _checkpoint, _strategies, _told
from sspcx._checkpoint import PathLike
from sspcx._checks import MAX_BATCH, Array, brief, fits_in_memory, real_number, whole_number
from sspcx._draws import Draws
from sspcx._population import rows_of, stack
from sspcx._search import Origin
from sspcx._space import Space
from sspcx._strategies import Strategy

_REMEMBERED_ASKS = 1024


@dataclass(frozen=True, eq=False)
class Result:
    """The best point told so far. Until an evaluation succeeds, `x` is None and `fun` is inf."""

    x: Array | None
    fun: float
    nfev: int
    violation: float
    message: str


class Optimizer:
    """Minimise a function that you evaluate yourself: `ask` for points, `tell` their values.

    Args:
        bounds: one (lower, upper) pair a coordinate. Asked points keep to them. A side may be
            infinite or None, and lower = upper fixes the coordinate.
        init_bounds: the range to start in, and the length scale of each coordinate. By default
            it is the bounds.
        x0: the first point to be asked.
        budget: the number of evaluations to plan for and to be `done` at.
        target: be `done` when a feasible value is at or below this.
        strategy: `Adaptive()`, the default, or a `Classic`.
        seed: a whole number of 0 or more; one seed gives one sequence.
    """

    def __init__(
        self,
        bounds: ArrayLike | None = None,
        *,
        init_bounds: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        budget: int | None = None,
        target: float | None = None,
        strategy: Strategy | None = None,
        seed: int | None = None,
    ) -> None:
        self._space = Space(bounds, init_bounds, x0)
        self._budget = None if budget is None else whole_number("budget", budget, 1)
        self._target = None if target is None else real_number("target", target)
        self._seed = None if seed is None else whole_number("seed", seed, 0)
        self._strategy = _strategies.resolve_strategy(strategy)
        draws = Draws(np.random.default_rng(self._seed))
        self._search = self._strategy._start(self._space, self._budget, draws)
        self._pending: dict[bytes, Origin] = {}  # by the point's bytes, oldest first
        self._outstanding = 0  # asked less told, whether or not the points match

    def ask(self, n: int | None = None) -> Array:
        """Return points to evaluate, one a row: λ of them (fewer where the budget ends), or `n`."""
        if n is None:
            n = self._batch_size()
        else:
            n = whole_number("n", n, 0, MAX_BATCH)
            # The parents of all steps are gathered at once, which counts when they are many.
            crowding = math.ceil(self._search.n_parents / (3 * self._search.n_offspring))
            fits_in_memory("n", n, self._space.full_dim * crowding)
        points, origins = self._search.propose(n)
        points = self._space.expand(points)
        if len(self._pending) > 2 * _REMEMBERED_ASKS:
            # A forgotten point can still be told: it then counts as one that was never asked.
            forgotten = len(self._pending) - _REMEMBERED_ASKS
            self._pending = dict(islice(self._pending.items(), forgotten, None))
        for i, row in enumerate(rows_of(points)):
            self._pending[row] = origins[i]
        self._outstanding += n
        return points

    def _batch_size(self) -> int:
        size = self._search.n_offspring
        if self._budget is None:
            return size
        untold = self._budget - self._search.evaluations
        if untold > self._outstanding:
            return min(size, untold - self._outstanding)
        # Pending points cover the rest of the budget, but they may never be told.
        return min(size, untold) if untold > 0 else size

    def tell(
        self, points: ArrayLike, values: ArrayLike, violations: ArrayLike | None = None
    ) -> None:
        """Take the values of any points, asked or not, in any order and number.

        NaN or +inf marks a failed evaluation. A violation of 0 is feasible. A point outside the
        bounds counts as failed. A refused call changes nothing.
        """
        space, pending = self._space, self._pending
        points = _told.read_points(points, space.full_dim)
        numbers = _told.read_numbers("values", values, len(points))
        amounts = _told.read_violations(violations, len(points))
        keys = rows = rows_of(points)
        # Points that we made need no further checks, and most points are those.
        if not all(map(pending.__contains__, keys)):
            _told.require_finite(points)
            inside = space.holds(points)
            numbers = [value if ok else math.inf for value, ok in zip(numbers, inside, strict=True)]
            rows = rows_of(space.clip(space.reduce(points)))
        elif space.has_fixed:
            rows = rows_of(space.reduce(points))
        self._outstanding = max(self._outstanding - len(keys), 0)
        absorb = self._search.absorb
        for i, key in enumerate(keys):
            absorb(amounts[i], numbers[i], rows[i], pending.pop(key, None))

    @property
    def pending(self) -> Array:
        """The points asked and not yet told, oldest first: at least the latest 1,024 of them."""
        return stack(self._pending, self._space.full_dim).copy()

    @property
    def done(self) -> bool:
        """Whether the budget is spent or the target is reached. You may go on regardless."""
        return self._budget_is_spent() or self._target_is_reached()

    def _budget_is_spent(self) -> bool:
        return self._budget is not None and self._search.evaluations >= self._budget

    def _target_is_reached(self) -> bool:
        best, target = self._search.best, self._target
        return target is not None and best is not None and best[:2] <= (0.0, target)

    @property
    def result(self) -> Result:
        """The best point so far, and why the search is done or that it is not."""
        return self._result(otherwise="running")

    def _result(self, otherwise: str) -> Result:
        """`otherwise` is the reason to give if the optimizer itself is not done."""
        best, nfev = self._search.best, self._search.evaluations
        if self._target_is_reached():
            message = "target reached"
        else:
            message = "budget spent" if self._budget_is_spent() else otherwise
        if best is None:
            return Result(None, math.inf, nfev, math.inf, f"{message}; no evaluation has succeeded")
        if best.violation:
            message += "; no feasible point found"
        return Result(self._space.expand(best.x).copy(), best.value, nfev, best.violation, message)

    def save(self, path: PathLike) -> None:
        """Write the whole state, pending points included, to a file. The write is atomic."""
        state = {
            "arguments": self._arguments(),
            "strategy": _strategies.describe(self._strategy),
            "search": self._search.state(),
            "pending": list(self._pending.items()),
            "outstanding": self._outstanding,
        }
        _checkpoint.write(_checkpoint.as_path("path", path), state)

    @classmethod
    def load(cls, path: PathLike, *, strategy: Strategy | None = None) -> Self:
        """Return the optimizer that `save` wrote. It goes on exactly as that one would have.

        A file holds no code: if the strategy had plans of your own, pass it again.
        """
        state = _checkpoint.read(_checkpoint.as_path("path", path))
        strategy = _strategies.rebuild(state["strategy"], strategy)
        optimizer = cls(**state["arguments"], strategy=strategy)
        optimizer._restore(state)
        return optimizer

    def _resume(self, path: Path) -> None:
        """Take the state of a checkpoint, which must have been made with the same arguments."""
        state = _checkpoint.read(path)
        saved = {**state["arguments"], "strategy": state["strategy"]}
        ours = {**self._arguments(), "strategy": _strategies.describe(self._strategy)}
        for name, value in ours.items():
            if _checkpoint.encode(value) != _checkpoint.encode(saved[name]):
                raise ValueError(
                    f"checkpoint='{path}' is from another problem: it has {name}="
                    f"{brief(saved[name])}, not {brief(value)}; pass the same arguments as "
                    "before, or another path"
                )
        self._restore(state)

    def _arguments(self) -> dict[str, Any]:
        return {
            "bounds": self._space.bounds,
            "x0": self._space.x0,
            "init_bounds": self._space.init_bounds,
            "budget": self._budget,
            "target": self._target,
            "seed": self._seed,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self._search.restore(state["search"])
        self._pending, self._outstanding = dict(state["pending"]), state["outstanding"]
