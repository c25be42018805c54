"""The steady-state loop of every strategy: fill a population, then step by the four plans."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sspcx._checks import Array
from sspcx._draws import Draws
from sspcx._population import Member, Population, rows_of, stack
from sspcx._space import Space
from sspcx._state import State
from sspcx.plans import replacement_plan, selection_plan, update_plan

# What a strategy notes of a child when it makes it, and gets back with its result. It is None for
# a newcomer, which is made to fill the population, and empty for a point that was never asked.
Note = tuple[Any, ...] | None
Origin = tuple[int, Note]  # the number of the run that made a point, and the note on it


class Search(State, ABC):
    """A sequence of runs, each with a population of its own.

    Told results alone move the search on. Asking changes only the random stream and the spare
    siblings, so that any number of points can be pending, and a log of results can be replayed.
    """

    def __init__(self, space: Space, draws: Draws) -> None:
        super().__init__(space, draws)
        self.evaluations = 0
        self.best: Member | None = None
        self.progress = 0.0
        self._run = 0
        self._made = 0  # the points made so far, asked or spare
        self._stepping = True  # if not, a full population still gets newcomers in place of children
        # Made and not yet asked: x0, then what a step makes beyond the points asked for.
        self._spares: list[tuple[bytes, Origin]] = []
        if space.x0 is not None:
            self._spares.append((space.reduce(space.x0).tobytes(), (0, None)))
        self._select: Callable[[State], Sequence[int]] = selection_plan
        self._replace: Callable[[State], Sequence[int]] = replacement_plan
        self._update: Callable[..., Sequence[Member]] = update_plan

    @abstractmethod
    def _newcomers(self, count: int) -> Array:
        """Return points to fill the population with."""

    @abstractmethod
    def _generate(self, parents: Array) -> tuple[Array, list[Origin]]:
        """Apply the generation plan to parents (μ, D) or (S, μ, D); return the children as rows."""

    @abstractmethod
    def _receive(self, child: Member, note: Note) -> None:
        """Take a result once the population is full: `_compete` with it, `_restart` when due."""

    @abstractmethod
    def _begin_run(self) -> None:
        """Set up the run that follows a restart. The population is empty."""

    def _on_full(self) -> None:
        """Prepare for the first step of a run."""

    def propose(self, count: int) -> tuple[Array, list[Origin]]:
        """Return `count` points inside the bounds, and their origins."""
        if self._spares or not count:
            return self._propose_spares(count)
        points, origins = self._make(count)
        self._made += len(origins)
        if len(origins) > count:
            self._spares = list(zip(rows_of(points[count:]), origins[count:], strict=True))
            return points[:count], origins[:count]
        return points, origins

    def _propose_spares(self, count: int) -> tuple[Array, list[Origin]]:
        spares, self._spares = self._spares[:count], self._spares[count:]
        points = stack([row for row, _ in spares], self._space.dim)
        origins = [origin for _, origin in spares]
        if len(spares) == count:
            return points.copy(), origins
        more, more_origins = self.propose(count - len(spares))
        return np.vstack([points, more]), origins + more_origins

    def propose_with(self, draws: Draws, number: int) -> tuple[Array, Origin]:
        """Make point `number` with other random numbers, and leave the search as it is."""
        own = self._draws, self._made
        self._draws, self._made = draws, number
        try:
            points, origins = self._make(1)
        finally:
            self._draws, self._made = own
        return points[0], origins[0]

    def _make(self, count: int) -> tuple[Array, list[Origin]]:
        """Return at least `count` new points: whole steps, once the population is full."""
        members = self._population.members
        if len(members) < self.population_size or not self._stepping:
            return self._space.clip(self._newcomers(count)), [(self._run, None)] * count
        ranks = self._select(self)
        shape: tuple[int, ...] = (self.n_parents, self._space.dim)
        if count > self.n_offspring:
            more = (count - 1) // self.n_offspring
            ranks = [*ranks, *(rank for _ in range(more) for rank in self._select(self))]
            shape = (1 + more, *shape)
        parents = np.ndarray(shape, buffer=b"".join([members[rank].data for rank in ranks]))
        children, origins = self._generate(parents)
        return self._space.clip(children), origins

    def absorb(self, violation: float, value: float, data: bytes, origin: Origin | None) -> None:
        """Take one result. A point that was not asked has no origin."""
        self.evaluations += 1
        failed = not value < math.inf or violation != violation
        if failed:
            violation = value = math.inf
        member = Member(violation, value, -self.evaluations, data)
        best = self.best
        if not failed and (best is None or (member < best and member[:2] != best[:2])):
            self.best = member

        run, note = origin or (self._run, ())
        if run > self._run:  # another process that shares this search has restarted already
            self._restart(run)
        elif run < self._run:  # a straggler would drag the new run back to where the last ended
            return
        members = self._population.members
        if len(members) >= self.population_size:
            self._receive(member, note)
        elif members or not failed:  # sampling goes on until there is a success to start from
            self._population.add(member)
            if len(members) == self.population_size:
                self._on_full()

    def _compete(self, offspring: list[Member]) -> None:
        """Apply the replacement plan and the update plan."""
        population = self._population
        rivals = [*map(population.members.__getitem__, self._replace(self))]
        winners = self._update(rivals, offspring, self)
        if winners == rivals:
            return
        if len(rivals) == 1:
            population.swap(rivals[0], winners[0])
            return
        staying = set(rivals).intersection(winners)
        losers = (rival for rival in rivals if rival not in staying)
        for winner in winners:
            if winner not in staying:
                population.swap(next(losers), winner)

    def _restart(self, run: int) -> None:
        self._run = run
        self._population = Population(self._space.dim)
        self._spares = []
        self._begin_run()

    def state(self) -> dict[str, Any]:
        return {
            "evaluations": self.evaluations,
            "best": self.best,
            "progress": self.progress,
            "run": self._run,
            "made": self._made,
            "spares": self._spares,
            "draws": self._draws.state(),
            "population": self._population.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.evaluations, self.progress = state["evaluations"], state["progress"]
        self.best = state["best"]
        self._run, self._made = state["run"], state["made"]
        self._spares = list(state["spares"])
        self._draws.restore(state["draws"])
        self._population.restore(state["population"])
