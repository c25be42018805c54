"""An optimizer for each option of a `Choice` among parametrizations."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import sspcx
from sspcx._strategies.branches import Branches, Path, Turn
from sspcx_nevergrad._coding import Coding
from sspcx_nevergrad._space import Array

Told = tuple[Array, Array, float | None, Array | None]  # point, losses, violation, inequalities
Start = Callable[..., sspcx.Optimizer | None]  # given a space and a seed


@dataclass
class BranchSearch:
    """It has all the coordinates, and holds by their bounds those that are not free."""

    free: tuple[int, ...]
    held: Array
    core: sspcx.Optimizer | None  # None if nothing in the branch meets the cheap constraints
    seen: int = 0  # the length of the log when it last caught up


class BranchSearches:
    """Each learns its branch's results when it is next asked. Dumps name both classes here."""

    _tree: Branches | None = None  # it follows from the log

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)  # nevergrad's is drawn from at any time
        self._log: list[Told] = []
        self._searches: dict[Path, BranchSearch] = {}

    def add(self, told: Told) -> None:
        self._log.append(told)

    def points(self, coding: Coding, start: Start) -> Iterator[Array]:
        """Yield points to choose from, until it is the turn of the search of the whole space."""
        if not self._log:
            return
        first = self._log[0][0]  # the initial value, unless workers have overtaken that
        tree = self._tree = self._tree or Branches(len(first), coding.deciders)
        for point, losses, violation, _ in self._log[tree.n_results :]:
            tree.add(coding.in_use(point), losses, violation or 0.0)
        yield from tree.points(self._rng, {}, first, lambda turn: self._ask(turn, coding, start))

    def _ask(self, turn: Turn, coding: Coding, start: Start) -> Array | tuple[()]:
        search = self._searches.get(turn.path)
        if search is None or search.free != turn.free:
            search = self._searches[turn.path] = self._new_search(turn, coding, start)
        if search.core is None:
            return ()
        for number in turn.results[bisect.bisect_left(turn.results, search.seen) :]:
            point, losses, violation, row = self._log[number]
            own = np.where(np.isnan(search.held), point, search.held)
            search.core.tell(own, losses, violation, inequalities=row)
        search.seen = len(self._log)
        points: Array = search.core.ask(1)
        return points

    def _new_search(self, turn: Turn, coding: Coding, start: Start) -> BranchSearch:
        held = np.full(len(turn.point), np.nan)
        if turn.results:
            held[:] = self._log[turn.results[0]][0]
        held[list(turn.free)] = np.nan
        for i, value in turn.path:
            held[i] = value
        space, is_held = coding.space(), ~np.isnan(held)
        space["bounds"][is_held] = space["init_bounds"][is_held] = held[is_held, None]
        space["x0"][is_held] = held[is_held]
        return BranchSearch(turn.free, held, start(**space, seed=int(self._rng.integers(2**31))))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tree"}
