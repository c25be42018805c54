"""One search shared by processes that have only a log of results in common."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sspcx._checks import Array
from sspcx._engine.draws import Draws
from sspcx._engine.records import Origin, Outcome
from sspcx._engine.space import Space
from sspcx._storage import pickling, schema
from sspcx._storage.tickets import read_ticket, write_ticket
from sspcx._strategies.choice import Strategy, describe, resolve_strategy, start_search

_HOP_CHANCE = 0.25
_NEAR_TRIES, _ALL_TRIES = 24, 400


class Cells(Protocol):
    """How a host reads a coordinate, which runs from 0 to 1, as a discrete value."""

    levels: int  # how many values there are
    ordered: bool  # whether neighbouring values are alike

    def from_unit(self, unit: float) -> float: ...


class Replica:
    """A copy of a search over the unit cube, for a host that keeps the results itself.

    Proposing leaves it unchanged, so replicas that learn the same results in the same order are
    equal, and one can be rebuilt from the host's log. Arguments are taken on trust.

    Args:
        cells: for each coordinate, how it is read as a discrete value; None if it is continuous.
        earlier: results from before this search, as (point, value, violation). The best of them
            are its first population, and all of them count against the budget.
        budget, strategy, seed: as for `Optimizer`.
    """

    def __init__(
        self,
        cells: Sequence[Cells | None],
        earlier: Sequence[tuple[ArrayLike, float, float]] = (),
        *,
        budget: int | None = None,
        strategy: Strategy | None = None,
        seed: int = 0,
    ) -> None:
        self._cells, self._seed, self._strategy = cells, seed, resolve_strategy(strategy)
        self._start(budget)
        usable = [result for result in earlier if result[1] < math.inf]
        best = heapq.nsmallest(self._search.population_size, usable, key=lambda r: (r[2], r[1]))
        if budget is not None and len(best) < len(earlier):
            left = budget - len(earlier) + len(best)
            self._start(left if left > len(best) else None)
        for point, value, violation in best:
            self.learn(point, value, violation)

    def _start(self, budget: int | None) -> None:
        cells, draws = self._cells, Draws(np.random.default_rng(self._seed))
        space = Space([(0, 1)] * len(cells), None, None)
        self._budget, self._search = budget, start_search(self._strategy, space, budget, draws)
        self._discrete = [i for i, each in enumerate(cells) if each and each.levels > 1]
        self._unordered = [i for i, each in enumerate(cells) if each and not each.ordered]

    def propose(self, number: int, is_new: Callable[[Array], bool]) -> tuple[Array, Any]:
        """Return point `number` of the search, and a ticket of JSON data to `learn` it with.

        A point that `is_new` refuses is moved further and further, until one is new or it seems
        that none is left. The point returned is the last that `is_new` saw.
        """
        rng = np.random.default_rng([self._seed, number, 1])
        point, origin = self._search.propose_with(Draws(rng, block=16), number)
        if not origin.is_child:  # the middle of an unordered coordinate is nothing special
            if origin.run == 0:
                point[self._unordered] = rng.random(len(self._unordered))
        elif self._discrete and rng.random() < _HOP_CHANCE:
            # Once the population has narrowed, its own steps no longer reach another cell.
            self._hop(point, self._discrete[rng.integers(len(self._discrete))], rng)
            origin = Origin(origin.run, is_child=False)
        start, attempt = point, 0
        while not is_new(point) and attempt < _ALL_TRIES:
            is_near = attempt < _NEAR_TRIES
            point = self._near(start, attempt, rng) if is_near else rng.random(len(start))
            origin, attempt = Origin(origin.run, is_child=False), attempt + 1
        return point, write_ticket(origin)

    def _near(self, start: Array, attempt: int, rng: np.random.Generator) -> Array:
        point = start.copy()
        for i in rng.integers(len(point), size=1 + attempt // 8):
            self._hop(point, i, rng)
        return point

    def _hop(self, point: Array, i: int, rng: np.random.Generator) -> None:
        """Move coordinate `i` to another cell: any if they are unordered, else likely the next."""
        cells, here = self._cells[i], float(point[i])
        if cells is None or cells.levels < 2:
            point[i] = np.clip(here + rng.normal(0, 0.05), 0, 1)
        elif not cells.ordered:
            cell = min(int(here * cells.levels), cells.levels - 1) + rng.integers(1, cells.levels)
            point[i] = (cell % cells.levels + 0.5) / cells.levels
        else:
            value = cells.from_unit(here)
            ways = [way for way, end in ((-1, 0), (1, 1)) if cells.from_unit(end) != value]
            step = rng.choice(ways) * rng.geometric(0.6) / cells.levels
            while cells.from_unit(float(point[i])) == value:  # a log scale has some wide cells
                point[i] = np.clip(here + step, 0, 1)
                step *= 1.5

    def learn(
        self, point: ArrayLike, value: float, violation: float = 0.0, ticket: Any = None
    ) -> None:
        """Take a result. NaN or inf marks a failure. Only a proposed point has a ticket."""
        outcome = Outcome(np.asarray(point, dtype=float), value, violation)
        self._search.absorb(outcome, None if ticket is None else read_ticket(ticket))

    def __getstate__(self) -> dict[str, Any]:
        strategy = describe(self._strategy)
        search = {"name": strategy["name"], **self._search.state()}
        state = {"budget": self._budget, "seed": self._seed, "strategy": strategy, "search": search}
        packed = pickling.pack(state, schema.REPLICA, self._strategy)
        return {**packed, "extras": {"_cells": self._cells}}

    def __setstate__(self, packed: dict[str, Any]) -> None:
        state, self._strategy, extras = pickling.unpack(packed, schema.REPLICA)
        vars(self).update(extras)
        self._seed = state["seed"]
        self._start(state["budget"])
        self._search.restore(state["search"])
