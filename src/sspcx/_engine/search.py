"""The steady-state loop of every strategy: fill a population, then step by the four plans."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sspcx._domain.checks import Array
from sspcx._domain.neighbours import new_point_near
from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.stored import Stored
from sspcx._engine.draws import Draws
from sspcx._engine.population import FAILED, Member
from sspcx._engine.proposals import Batch, Kind, Origin, Proposal, Request
from sspcx._engine.state import State

RankPlan = Callable[[State], Sequence[int]]
UpdatePlan = Callable[[Sequence[Member], Sequence[Member], State], Sequence[Member]]


class Plans(NamedTuple):
    selection: RankPlan
    generation: Callable[[Array, Request], Batch]  # of a family (μ, D), or a stack (S, μ, D)
    replacement: RankPlan
    update: UpdatePlan


class Search(State, ABC):
    """A sequence of runs, each with a population of its own.

    Told results alone move the search on. Asking changes only the random stream and the spare
    siblings, so that any number of points can be pending, and a log of results can be replayed.
    """

    plans: Plans
    evaluations: Stored[int] = 0  # the search's own, which are its clock
    unasked: Stored[int] = 0  # the results beside those
    run: Stored[int] = 0
    made: Stored[int] = 0  # the points made so far, asked or spare
    _spares: Stored[list[Proposal]]  # x0, then what a step makes beyond the points asked for

    def __init__(self, space: Space, draws: Draws) -> None:
        super().__init__(space, draws)
        self._spares = []
        if space.x0 is not None:
            self._spares.append(Proposal(space.reduce(space.x0), Origin(0, 0)))

    @abstractmethod
    def fill(self, request: Request) -> Batch:
        """Return points to fill the population with."""

    @abstractmethod
    def receive(self, child: Member, origin: Origin) -> None:
        """Take a result once the population is full: `compete` with it, `restart` when due."""

    @abstractmethod
    def begin_run(self) -> None:
        """Set up the run that follows a restart, with a new population."""

    @abstractmethod
    def inspect(self, member: Member, outcome: Outcome, origin: Origin) -> bool:
        """See every result before the population does, and say whether it may go on to that."""

    @property
    def told(self) -> int:
        return self.evaluations + self.unasked

    @abstractmethod
    def set_budget(self, budget: int | None) -> None:
        """Plan the rest of the search for another budget."""

    def as_newcomers(self, points: Array) -> Batch:
        return Batch(points, [Origin(self.run, self.evaluations)] * len(points))

    def on_full(self) -> None:
        """Prepare for the first step of a run."""

    def can_step(self) -> bool:
        return len(self.members) >= self.population_size

    def propose(self, request: Request) -> Batch:
        """Return points of the space, each of them new if the request can tell."""
        count = request.count
        batch = self._with_spares(request) if self._spares or not count else self._made(request)
        if len(batch.origins) > count:
            self._spares = list(map(Proposal, batch.points[count:], batch.origins[count:]))
            batch = Batch(batch.points[:count].copy(), batch.origins[:count], batch.is_clear)
        if request.is_new and not batch.is_clear:
            self._renew(batch, request.is_new)
        return batch

    def _made(self, request: Request) -> Batch:
        batch = self.make(request)
        self.made += len(batch.origins)
        if not batch.is_clear:
            batch.points = self.space.snap(batch.points)
        return batch

    def _with_spares(self, request: Request) -> Batch:
        spares, self._spares = self._spares, []
        points = np.array([spare.x for spare in spares]).reshape(-1, self.space.dim)
        batch = Batch(points, [spare.origin for spare in spares])
        if len(spares) >= request.count:
            return batch
        more = self._made(replace(request, count=request.count - len(spares)))
        return Batch(np.vstack([points, more.points]), batch.origins + more.origins)

    def propose_with(self, draws: Draws, number: int, request: Request) -> Proposal:
        """Make point `number` with other random numbers, and leave the search as it is."""
        own = self.draws, self.made, self._spares
        self.draws, self.made, self._spares = draws, number, []
        try:
            batch = self.propose(request)
            if request.is_new and batch.is_clear:  # a host's values may be coarser than points
                self._renew(batch, request.is_new)
            return Proposal(batch.points[0], batch.origins[0])
        finally:
            self.draws, self.made, self._spares = own

    def make(self, request: Request) -> Batch:
        """Return at least the points requested: whole steps, once the population is full."""
        if self.can_step():
            return self.plans.generation(self._parents(request.count), request)
        return self.fill(request)

    def _parents(self, count: int) -> Array:
        """Apply the selection plan, once for every λ children."""
        members, select = self.members, self.plans.selection
        if count <= self.n_offspring:
            return np.array([members[rank].x for rank in select(self)])
        steps = range(math.ceil(count / self.n_offspring))
        return np.array([[members[rank].x for rank in select(self)] for _ in steps])

    def _renew(self, batch: Batch, is_new: Callable[[Array], bool]) -> None:
        """Move each point that is not new, or that the batch holds already."""
        taken: set[bytes] = set()

        def is_free(x: Array) -> bool:
            return is_new(x) and x.tobytes() not in taken

        for i, x in enumerate(batch.points):
            if not is_free(x):
                x[:] = new_point_near(x, is_free, self.space, self.rng)
                batch.origins[i] = Origin(self.run, self.evaluations)
            taken.add(x.tobytes())

    def adopt(self, outcome: Outcome) -> Member:
        """Take a result that was not asked for. The paper's procedure takes it for a child."""
        return self.absorb(outcome, None)

    @abstractmethod
    def rank(self, outcome: Outcome, number: int, is_unasked: bool = False) -> Member:
        """Return a result as a member."""

    def absorb(self, outcome: Outcome, origin: Origin | None) -> Member:
        """Take one result, and return it as a member. If its origin is lost, it is a child."""
        self.evaluations += 1
        member = self.rank(outcome, self.evaluations)
        origin = origin or Origin(self.run, self.evaluations, Kind.CHILD)
        if origin.run > self.run:  # another process that shares this search has restarted already
            self.restart(origin.run)
        # A straggler would drag the new run back to where the last one ended.
        if self.inspect(member, outcome, origin) and origin.run == self.run:
            self.enrol(member, origin)
        return member

    def enrol(self, member: Member, origin: Origin) -> None:
        """Let a result join the population, or try for a place in it."""
        if len(self.members) >= self.population_size:
            self.receive(member, origin)
        elif self.members or member.standing != FAILED:  # sampling goes on until one can be ranked
            self.population.add(member)
            if len(self.members) == self.population_size:
                self.on_full()

    def compete(self, offspring: list[Member]) -> None:
        """Apply the replacement plan and the update plan."""
        rivals = [*map(self.members.__getitem__, self.plans.replacement(self))]
        winners = self.plans.update(rivals, offspring, self)
        if winners == rivals:
            return
        if len(rivals) > 1:  # those who keep their places need no swap
            staying = set(rivals).intersection(winners)
            rivals, winners = ([m for m in side if m not in staying] for side in (rivals, winners))
        for i, rival in enumerate(rivals):
            self.population.swap(rival, winners[i])

    def restart(self, run: int) -> None:
        self.run = run
        self._spares = []
        self.begin_run()
