"""The steady-state loop of every strategy: fill a population, then step by the four plans."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Annotated, NamedTuple

import numpy as np

from sspcx._domain.neighbours import new_point_near
from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.held import Held
from sspcx._engine.population import FAILED, Member
from sspcx._engine.proposals import (
    MEASURING,
    Batch,
    Kind,
    Origin,
    PlainProposals,
    Prediction,
    Proposal,
    Proposer,
    Request,
)
from sspcx._engine.repair import repair
from sspcx._engine.state import State

_SHARED_PROBES, _SHORTER = 64, 0.2  # that replicas choose among; and by this share at most

RankPlan = Callable[[State], Sequence[int]]
UpdatePlan = Callable[[Sequence[Member], Sequence[Member], State], Sequence[Member]]


class Plans(NamedTuple):
    selection: RankPlan
    generation: Callable[[Array, int], Batch]  # so many of a family (μ, D), or a stack (S, μ, D)
    replacement: RankPlan
    update: UpdatePlan


class Search(State, ABC):
    """A sequence of runs, each with a population of its own.

    Told results alone move the search on. Asking changes only the random stream, `made` and the
    spares, so that any number of points can be pending, and a log of results can be replayed.
    """

    plans: Plans
    evaluations: Annotated[int, Lasting("evaluations")] = 0  # the search's own, which are its clock
    unasked: Annotated[int, Lasting("unasked")] = 0  # the results beside those
    run: Annotated[int, Lasting("run")] = 0
    made: Annotated[int, Lasting("made")] = 0  # the points made so far, asked or spare
    _spares: Stored[list[Proposal]]  # x0, then what a step makes beyond the points asked for

    def __init__(self, space: Space, draws: Draws) -> None:
        super().__init__(space, draws)
        self._spares = []
        if space.x0 is not None:
            self._spares.append(Proposal(space.reduce(space.x0), Origin(0, 0, Kind.GUESS)))

    @property
    def _plain_spares(self) -> Annotated[PlainProposals, Lasting("spares")]:
        return PlainProposals.of(self._spares)

    @_plain_spares.setter
    def _plain_spares(self, spares: PlainProposals) -> None:
        self._spares = spares.proposals()

    def take_over(self, held: Held) -> None:
        """Go on from another release's search, of which the lasting fields have been read.

        Those are all that the paper's procedure has.
        """

    @abstractmethod
    def fill(self, count: int) -> Batch:
        """Return points to fill the population with."""

    @abstractmethod
    def receive(self, child: Member, origin: Origin) -> None:
        """Take a result once the population is full: `compete` with it, `restart` when due."""

    def begin_run(self) -> None:
        """Set up the run that follows a restart, with a new population."""

    @abstractmethod
    def inspect(self, member: Member, outcome: Outcome, origin: Origin) -> bool:
        """See every result before the population does, and say whether it may go on to that."""

    @property
    def told(self) -> int:
        return self.evaluations + self.unasked

    def set_budget(self, budget: int | None) -> None:
        """Plan the rest of the search for another budget, if it has a schedule."""

    def as_newcomers(self, points: Array) -> Batch:
        return Batch(points, [Origin(self.run, self.evaluations)] * len(points))

    def on_full(self) -> None:
        """Prepare for the first step of a run."""

    def can_step(self) -> bool:
        return len(self.members) >= self.population_size

    def proposers(self, can_step: bool) -> Iterable[Proposer | None]:
        """Return those that have a say before the four plans, in their order; None for one off."""
        return ()

    def proposal(self, x: Array, kind: Kind, prediction: Prediction | None = None) -> Proposal:
        return Proposal(x, Origin(self.run, self.evaluations, kind, None, prediction))

    def next_probe(
        self, probes: Iterable[tuple[int, Array]], centre: Array, kind: Kind, request: Request
    ) -> Proposal | None:
        """Return the first of some numbered probes around `centre` that is not out yet.

        Replicas that ask at once cannot see each other's points. So theirs differ in the choice of
        probe, and a little in its length.
        """
        if request.is_shared and (some := list(islice(probes, _SHARED_PROBES))):
            number, x = some[self.made % len(some)]
            probes = [(number, x + (centre - x) * (_SHORTER * self.draws.uniform()))]
        for number, x in probes:
            if request.may_probe(x):
                return Proposal(x, Origin(self.run, self.evaluations, kind, number=number))
        return None

    def propose(self, request: Request) -> Batch:
        """Return points of the space, each of them new if the request can tell."""
        self.catch_up()
        count, spares, self._spares = request.count, self._spares, []
        batch = self._make(request, count - len(spares)).after(spares)
        if len(batch.origins) > count:
            self._spares = list(map(Proposal, batch.points[count:], batch.origins[count:]))
            batch = Batch(batch.points[:count].copy(), batch.origins[:count], batch.is_clear)
        if self.space.feasible:
            repair(batch, self)
        if request.is_rounded or not batch.is_clear:
            self._renew(batch, request)
        return batch

    def _make(self, request: Request, count: int) -> Batch:
        """Give each point to the first proposer that has one, and the rest to the plans."""
        batch = Batch(np.empty((0, self.space.dim)), [])
        if count <= 0:
            return batch
        can_step, chosen = self.can_step(), []
        proposers = [*filter(None, self.proposers(can_step))]
        for turn in range(count if proposers else 0):
            request.turn = turn
            if proposal := next(filter(None, (each(request) for each in proposers)), None):
                chosen.append(proposal)
                request.taken.add(request.key(proposal.x))
        self.made, count = self.made + len(chosen), count - len(chosen)
        if count and can_step:
            # A step's siblings wait for the next ask, unless they would take a proposer's turn.
            count += 0 if proposers else -count % self.n_offspring
            batch = self.plans.generation(self._parents(count), count)
        elif count:
            batch = self.fill(count)
        self.made += len(batch.origins)
        batch = batch.after(chosen)
        if not batch.is_clear:
            batch.points = self.space.snap(batch.points)
        return batch

    def propose_with(self, draws: Draws, number: int, request: Request) -> Proposal:
        """Make point `number` with other random numbers, and leave the search as it is."""
        own = self.draws, self.made, self._spares
        self.draws, self.made, self._spares = draws, number, []
        try:
            batch = self.propose(request)
            return Proposal(batch.points[0], batch.origins[0])
        finally:
            self.draws, self.made, self._spares = own

    def _parents(self, count: int) -> Array:
        """Apply the selection plan, once for every λ children."""
        members, select = self.members, self.plans.selection
        if count <= self.n_offspring:
            return np.array([members[rank].x for rank in select(self)])
        steps = range(math.ceil(count / self.n_offspring))
        return np.array([[members[rank].x for rank in select(self)] for _ in steps])

    def _renew(self, batch: Batch, request: Request) -> None:
        """Move each point that is not new to a neighbour that is."""
        request.taken.clear()
        for i, x in enumerate(batch.points if request.is_unused or request.admits else ()):
            kind = batch.origins[i].kind
            is_fit = request.may_probe(x) if kind in MEASURING else request.is_new(x)
            if not (is_fit or (kind is Kind.REPEAT and not request.is_unused)):
                x[:] = new_point_near(x, request.is_new, self.space, self.rng)
                batch.origins[i] = Origin(self.run, self.evaluations)
            request.taken.add(request.key(x))

    def adopt(self, outcome: Outcome) -> Member:
        """Take a result that was not asked for. The paper's procedure takes it for a child."""
        return self.absorb(outcome, None)

    @property
    def is_behind(self) -> bool:
        """Whether some of those are waiting, for the next ask or the next result of its own."""
        return False

    def catch_up(self) -> None:
        """Act on them."""

    def ask_first(self, points: list[Array]) -> None:
        self._spares += [self.proposal(x, Kind.NEWCOMER) for x in points]

    def drop_spares(self, is_told: Callable[[Array], bool]) -> None:
        self._spares = [each for each in self._spares if not is_told(each.x)]

    @abstractmethod
    def rank(self, outcome: Outcome, number: int, is_unasked: bool = False) -> Member:
        """Return a result as a member."""

    def absorb(self, outcome: Outcome, origin: Origin | None) -> Member:
        """Take one result, and return it as a member. If its origin is lost, it is a child."""
        self.catch_up()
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
