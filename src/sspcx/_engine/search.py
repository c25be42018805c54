"""A search: how the points of an ask are made, and the one way in for a result."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Annotated

import numpy as np

from sspcx._domain.neighbours import new_point_near
from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.held import Held
from sspcx._engine.outside import Outside
from sspcx._engine.population import Member
from sspcx._engine.proposals import (
    Batch,
    Judge,
    Kind,
    Origin,
    PlainProposals,
    Proposal,
    Proposer,
    Request,
)
from sspcx._engine.repair import repair
from sspcx._engine.run import Run
from sspcx._engine.tally import Tally

_SHARED_PROBES, _SHORTER = 64, 0.2  # that replicas choose among; and by this share at most


class Search(ABC):
    """A sequence of runs, each with a population of its own.

    Told results alone move the search on. Asking changes only the random stream, `made` and the
    spares, so that any number of points can be pending, and a log of results can be replayed.
    """

    tally: Stored[Tally]
    draws: Stored[Draws]
    outside: Stored[Outside]
    _spares: Stored[list[Proposal]]  # x0, then what a step makes beyond the points asked for

    def __init__(self, run: Run, outside: Outside) -> None:
        self.run, self.tally, self.draws, self._spares = run, run.tally, run.draws, []
        self.outside = outside
        if run.space.x0 is not None:
            self._spares.append(run.proposal(run.space.reduce(run.space.x0), Kind.GUESS))

    @property
    def space(self) -> Space:
        """The problem's, in the start range of the present run."""
        return self.run.space

    @property
    def _plain_spares(self) -> Annotated[PlainProposals, Lasting("spares")]:
        return PlainProposals.of(self._spares)

    @_plain_spares.setter
    def _plain_spares(self, spares: PlainProposals) -> None:
        self._spares = spares.proposals()

    @abstractmethod
    def take(self, outcome: Outcome, origin: Origin | None) -> Member:
        """Take a result, and return it as a member. One that was never asked has no origin."""

    def take_from_outside(self, outcome: Outcome) -> None:
        """Take a result whose point is not in the space, and has all its coordinates."""
        self.tally.passed_over += 1
        self.outside.add(outcome)

    def judge(self, request: Request) -> Judge | None:
        """Return a model's way to rank given candidates for the next turn, if there is one."""
        return None

    def proposers(self, can_breed: bool) -> Iterable[Proposer | None]:
        """Return those that have a say before the four plans, in their order; None for one off."""
        return ()

    def propose(self, request: Request) -> Batch:
        """Return points of the space, each of them new if the request can tell."""
        self.catch_up()
        count, spares, self._spares = request.count, self._spares, []
        if len(spares) < count:
            batch = self._make(request, count - len(spares)).after(spares)
        else:
            batch = Batch.of(spares, self.space.dim)
        if len(batch.origins) > count:
            self._spares = list(map(Proposal, batch.points[count:], batch.origins[count:]))
            batch = Batch(batch.points[:count].copy(), batch.origins[:count], batch.is_clear)
        if self.run.space.feasible:
            repair(batch, self.run)
        if (request.is_unused or request.admits) and (request.is_rounded or not batch.is_clear):
            self._renew(batch, request)
        return batch

    def _make(self, request: Request, count: int) -> Batch:
        """Give each point to the first proposer that has one, and the rest to the run."""
        run, can_breed = self.run, self._chooses_to_breed()
        proposers = [*filter(None, self.proposers(can_breed))]
        chosen = _proposed_by(proposers, request, count) if proposers else []
        self.tally.made, count = self.tally.made + len(chosen), count - len(chosen)
        if not count:
            batch = Batch.of([], run.space.dim)
        elif can_breed:
            # A step's siblings wait for the next ask, unless they would take a proposer's turn.
            batch = run.breed(count if proposers else count + -count % run.n_offspring)
        else:
            batch = run.fill(count)
        self.tally.made += len(batch.origins)
        batch = batch.after(chosen)
        if not batch.is_clear:
            batch.points = run.space.snap(batch.points)
        return batch

    def _chooses_to_breed(self) -> bool:
        return self.run.can_breed()

    def _renew(self, batch: Batch, request: Request) -> None:
        """Move each point that is not new to a neighbour that is."""
        request.taken.clear()
        for i, x in enumerate(batch.points):
            if not request.is_new(x, batch.origins[i].kind):
                x[:] = new_point_near(x, request.is_new, self.space, self.draws.rng)
                batch.origins[i] = self.run.origin()
            request.taken.add(request.key(x))

    def next_probe(
        self, probes: Iterable[tuple[int, Array]], centre: Array, kind: Kind, request: Request
    ) -> Proposal | None:
        """Return the first of some numbered probes around `centre` that is not out yet.

        Replicas that ask at once cannot see each other's points. So theirs differ in the choice of
        probe, and a little in its length.
        """
        if request.is_shared and (some := list(islice(probes, _SHARED_PROBES))):
            number, x = some[self.tally.made % len(some)]
            probes = [(number, x + (centre - x) * (_SHORTER * self.draws.uniform()))]
        for number, x in probes:
            if request.is_new(x, kind):
                proposal = self.run.proposal(x, kind)
                proposal.origin.number = number
                return proposal
        return None

    def propose_with(self, rng: np.random.Generator, number: int, request: Request) -> Proposal:
        """Make point `number` with other random numbers, and leave the search as it is."""
        own = self.tally.made, self._spares
        self.tally.made, self._spares = number, []
        try:
            with self.draws.taken_from(rng):
                batch = self.propose(request)
            return Proposal(batch.points[0], batch.origins[0])
        finally:
            self.tally.made, self._spares = own

    def ask_first(self, points: list[Array]) -> None:
        self._spares += [self.run.proposal(self.space.snap(x), Kind.NEWCOMER) for x in points]

    def drop_spares(self, is_told: Callable[[Array], bool]) -> None:
        self._spares = [each for each in self._spares if not is_told(each.x)]

    def set_budget(self, budget: int | None) -> None:
        """Plan the rest of the search for another budget."""
        self.tally.budget = budget

    def know_the_tried(self, is_tried: Callable[[Array], bool]) -> None:  # noqa: B027
        """Take the test for a point that has been told, and so will not be asked again."""

    def take_over(self, held: Held) -> None:  # noqa: B027
        """Go on from another release's search, of which the lasting fields have been read.

        Those are all that the paper's procedure has.
        """

    @property
    def must_catch_up(self) -> bool:
        """Whether results that it did not ask for are waiting to be judged as a whole."""
        return False

    def catch_up(self) -> None:  # noqa: B027
        """Act on those. The next ask does, and so does the next result of its own."""


def _proposed_by(proposers: list[Proposer], request: Request, count: int) -> list[Proposal]:
    """Offer so many turns to the proposers in their order, and return the points of those taken."""
    chosen = []
    for turn in range(count):
        request.turn = turn
        if proposal := next(filter(None, (each(request) for each in proposers)), None):
            chosen.append(proposal)
            request.chosen.append(proposal.x)
            request.taken.add(request.key(proposal.x))
    return chosen
