"""The steady-state loop of every strategy: fill a population, then step by the four plans."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sspcx._checks import Array
from sspcx._engine.draws import Draws
from sspcx._engine.population import Member, points_of
from sspcx._engine.records import Brood, Origin, Outcome, Proposal
from sspcx._engine.space import Space
from sspcx._engine.state import State

RankPlan = Callable[[State], Sequence[int]]
UpdatePlan = Callable[[Sequence[Member], Sequence[Member], State], Sequence[Member]]


class Plans(NamedTuple):
    selection: RankPlan
    generation: Callable[[Array], Brood]  # of one family (μ, D), or of a stack of them (S, μ, D)
    replacement: RankPlan
    update: UpdatePlan


class Search(State, ABC):
    """A sequence of runs, each with a population of its own.

    Told results alone move the search on. Asking changes only the random stream and the spare
    siblings, so that any number of points can be pending, and a log of results can be replayed.
    """

    plans: Plans

    def __init__(self, space: Space, draws: Draws) -> None:
        super().__init__(space, draws)
        self.evaluations = 0
        self.best: Member | None = None
        self.run = 0
        self.made = 0  # the points made so far, asked or spare
        # Made and not yet asked: x0, then what a step makes beyond the points asked for.
        self._spares: list[Proposal] = []
        if space.x0 is not None:
            self._spares.append(Proposal(space.reduce(space.x0), Origin(0, is_child=False)))

    @abstractmethod
    def newcomers(self, count: int) -> Array:
        """Return points to fill the population with."""

    @abstractmethod
    def receive(self, child: Member, origin: Origin) -> None:
        """Take a result once the population is full: `compete` with it, `restart` when due."""

    @abstractmethod
    def begin_run(self) -> None:
        """Set up the run that follows a restart, with a new population."""

    def on_full(self) -> None:
        """Prepare for the first step of a run."""

    def can_step(self) -> bool:
        return len(self.members) >= self.population_size

    def propose(self, count: int) -> list[Proposal]:
        """Return `count` points inside the bounds."""
        made = self._spares
        if len(made) < count:
            fresh = self._make(count - len(made))
            self.made += len(fresh)
            made = made + fresh
        self._spares = made[count:]
        return made[:count]

    def propose_with(self, draws: Draws, number: int) -> Proposal:
        """Make point `number` with other random numbers, and leave the search as it is."""
        own = self.draws, self.made
        self.draws, self.made = draws, number
        try:
            return self._make(1)[0]
        finally:
            self.draws, self.made = own

    def _make(self, count: int) -> list[Proposal]:
        """Return at least `count` new points: whole steps, once the population is full."""
        if self.can_step():
            points, origins = self.plans.generation(self._parents(count))
        else:
            points, origins = self.newcomers(count), [Origin(self.run, is_child=False)] * count
        return list(map(Proposal, self.space.clip(points), origins))

    def _parents(self, count: int) -> Array:
        """Apply the selection plan, once for every λ children."""
        members, steps = self.members, math.ceil(count / self.n_offspring)
        parents = points_of(members[i] for _ in range(steps) for i in self.plans.selection(self))
        return parents if steps == 1 else parents.reshape(steps, self.n_parents, -1)

    def absorb(self, outcome: Outcome, origin: Origin | None) -> None:
        """Take one result. A point that was not asked has no origin."""
        self.evaluations += 1
        member = _as_member(outcome, self.evaluations)
        failed = member.value == math.inf
        if not failed and (self.best is None or member.standing < self.best.standing):
            self.best = member

        origin = origin or Origin(self.run, is_child=True)
        if origin.run > self.run:  # another process that shares this search has restarted already
            self.restart(origin.run)
        elif origin.run < self.run:
            return  # a straggler would drag the new run back to where the last one ended
        if len(self.members) >= self.population_size:
            self.receive(member, origin)
        elif self.members or not failed:  # sampling goes on until there is a success to start from
            self.population.add(member)
            if len(self.members) == self.population_size:
                self.on_full()

    def compete(self, offspring: list[Member]) -> None:
        """Apply the replacement plan and the update plan."""
        rivals = [self.members[rank] for rank in self.plans.replacement(self)]
        winners = self.plans.update(rivals, offspring, self)
        if winners == rivals:
            return
        staying = set(rivals).intersection(winners) if len(rivals) > 1 else ()
        losers = (rival for rival in rivals if rival not in staying)
        for winner in winners:
            if winner not in staying:
                self.population.swap(next(losers), winner)

    def restart(self, run: int) -> None:
        self.run = run
        self._spares = []
        self.begin_run()

    def state(self) -> dict[str, Any]:
        return {
            "evaluations": self.evaluations,
            "best": self.best,
            "run": self.run,
            "made": self.made,
            "progress": self.progress,
            "spares": self._spares,
            "random": self.draws.state(),
            "population": self.population.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.evaluations, self.best = state["evaluations"], state["best"]
        self.run, self.made, self.progress = state["run"], state["made"], state["progress"]
        self._spares = list(state["spares"])
        self.draws.restore(state["random"])
        self.population.restore(state["population"])


def _as_member(outcome: Outcome, number: int) -> Member:
    x = outcome.x.copy()
    x.setflags(write=False)
    if outcome.value < math.inf and not math.isnan(outcome.violation):
        return Member(outcome.violation, outcome.value, -number, x)
    return Member(math.inf, math.inf, -number, x)
