"""One search shared by processes that have only a log of results in common."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.checks import frozen
from sspcx._domain.grid import Between, Levels
from sspcx._domain.outcome import Caveat, Outcome, Reason
from sspcx._domain.problem import Objectives, read_objectives
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.population import as_member
from sspcx._engine.proposals import Kind, Origin, PlainOrigin, Proposal, Request
from sspcx._engine.search import Search
from sspcx._storage import pickling
from sspcx._storage.codec import term
from sspcx._storage.held import held_in
from sspcx._storage.layers import restore, save
from sspcx._storage.tickets import read_ticket, write_ticket
from sspcx._strategies.adaptive.search import AdaptiveSearch
from sspcx._strategies.choice import Strategy, describe, resolve_strategy, start_search
from sspcx._strategies.classic import Classic
from sspcx._strategies.noise.estimate import Estimator
from sspcx._strategies.noise.measurements import Measurements
from sspcx._strategies.single import SingleSearch

_MOST_LEVELS = 2048  # an ordered coordinate with more is as good as continuous
_IN_TURN = 3  # times the points in flight, so that one look is told before the next is asked
_SCOUTS = 6  # results for each unexplored coordinate, in which every other point is a scout


class Cells(Protocol):
    """How a host reads a coordinate, which runs from 0 to 1, as a discrete value."""

    levels: int  # how many values there are
    ordered: bool  # whether neighbouring values are alike

    def from_unit(self, unit: float) -> float: ...


def _levels_of(cells: Cells | None) -> Levels | None:
    """Find the middle of each cell. They differ in width on a log scale."""
    if cells is None or not cells.levels or (cells.ordered and cells.levels > _MOST_LEVELS):
        return None
    if not cells.ordered:
        return Levels(False, (np.arange(cells.levels) + 0.5) / cells.levels)
    units = (np.arange(16 * cells.levels) + 0.5) / (16 * cells.levels)
    _, cell = np.unique([cells.from_unit(unit) for unit in units.tolist()], return_inverse=True)
    return Levels(True, np.sort(np.bincount(cell, units) / np.bincount(cell)))


class _Settings(NamedTuple):
    budget: int | None
    seed: int
    noisy: bool | None
    objectives: int
    reference: Array | None


class Replica:
    """A copy of a search over the unit cube, for a host that keeps the results itself.

    Proposing leaves it unchanged, so replicas that learn the same results in the same order are
    equal, and one can be rebuilt from the host's log. Arguments are taken on trust.

    Args:
        cells: for each coordinate, how it is read as a discrete value; None if it is continuous.
        earlier: results from before this search, as (point, value, violation) and then, as far as
            needed, `learn`'s inequalities, outdated and pruned_at. It starts from the best of
            them, and all of them count against the budget.
        unexplored: the coordinates whose range has changed since those results.
        budget, strategy, seed, noisy, objectives, reference: as for `Optimizer`. With several
            objectives, each value is a row of them.
    """

    _settings: _Settings
    _measurements: Stored[Measurements]
    _search: Stored[Search]
    _estimator: Stored[Estimator]
    _unexplored: Annotated[list[int], Lasting("unexplored")]
    _copy: Search | None = None

    def __init__(
        self,
        cells: Sequence[Cells | None],
        earlier: Sequence[tuple[Any, ...]] = (),
        *,
        budget: int | None = None,
        strategy: Strategy | None = None,
        seed: int = 0,
        noisy: bool | None = None,
        unexplored: Sequence[int] = (),
        objectives: int = 1,
        reference: ArrayLike | None = None,
    ) -> None:
        self._cells, self._strategy = cells, resolve_strategy(strategy)
        self._start(_Settings(budget, seed, noisy, *read_objectives(objectives, reference)))
        outcomes = (self._outcome(*result) for result in earlier)
        usable = [
            each for each in outcomes if each.value < math.inf or 0 < each.violation < math.inf
        ]
        size = self._search.run.population_size
        if isinstance(self._strategy, Classic):
            usable = sorted(usable, key=lambda outcome: as_member(outcome, 0))[:size]
        if budget is not None and len(usable) < len(earlier):
            left = budget - len(earlier) + len(usable)
            self._settings = self._settings._replace(budget=left if left > len(usable) else None)
            self._search.set_budget(self._settings.budget)
        for outcome in usable:
            self._take(outcome, None, is_earlier=True)
        # A full population has had time to close in, and would not find the new room by itself.
        self._unexplored = list(unexplored) if len(usable) >= size else []

    def _start(self, settings: _Settings) -> None:
        self._settings = settings
        levels = list(map(_levels_of, self._cells))
        self._space = space = Space([(0, 1)] * len(levels), integrality=levels)
        known = space.scale, space.choices, settings.objectives, settings.noisy
        self._measurements = Measurements(*known)
        self._search, self._estimator = self._new_search(), Estimator(self._measurements)

    def _new_search(self) -> Search:
        budget, seed, _, objectives, reference = self._settings
        draws, goal = Draws(np.random.default_rng(seed)), Objectives(objectives, reference)
        search = start_search(self._strategy, self._space, budget, draws, self._measurements, goal)
        if isinstance(search, AdaptiveSearch):
            search.check.is_read = False
        return search

    def propose(
        self,
        number: int,
        is_new: Callable[[Array], bool],
        *,
        in_flight: int | Sequence[ArrayLike | None] = 0,
        seed: int | None = None,
    ) -> tuple[Array, Any]:
        """Return point `number` of the search, and a ticket of JSON data to `learn` it with.

        A point that `is_new` refuses is moved further and further, until one is new or it seems
        that none is left; but not with `noisy=True`, nor a repeat that is made on purpose. The
        point returned is the last that `is_new` saw. `in_flight` is how many others are being
        evaluated, or better their points, with None for any that is not known. `seed` takes the
        place of the replica's own for this point.
        """
        rng = np.random.default_rng([self._settings.seed if seed is None else seed, number, 1])
        search, others = self._caught_up(), in_flight
        others = others if isinstance(others, Sequence) else [None] * others
        proposal = self._scout(search, len(others), rng)
        if proposal is None or not is_new(proposal.x):
            is_unused = None if self._settings.noisy else is_new
            request = Request(1, len(others), is_unused, is_shared=True, is_rounded=True)
            known = [np.asarray(x, float) for x in others if x is not None]
            request.pending = known.copy
            request.awaits_a_look = partial(self._awaits_a_look, number, known, len(others))
            proposal = search.propose_with(rng, number, request)
        if self._settings.noisy or proposal.origin.kind is Kind.REPEAT:
            is_new(proposal.x)
        return proposal.x, write_ticket(proposal.origin)

    def _awaits_a_look(self, number: int, known: list[Array], in_flight: int) -> bool:
        """Say whether a twin or a repeat may be out. Any point that is not known may be one."""
        if in_flight > len(known) and number % (_IN_TURN * (in_flight - len(known))):
            return True
        return any(self._measurements.twin_of(x) is not None for x in known)

    def _caught_up(self) -> Search:
        """Return a search that has acted on all results.

        Results without a ticket wait for the next with one, so until then a copy proposes.
        """
        if self._search.must_catch_up and self._copy is None:
            self._copy = self._new_search()
            restore(self._copy, save(self._search, {}))
            self._copy.set_budget(self._settings.budget)
            self._copy.catch_up()
        return self._copy or self._search

    def _scout(self, search: Search, in_flight: int, rng: np.random.Generator) -> Proposal | None:
        """Now and then, return the best earlier point with an unexplored coordinate drawn anew."""
        unexplored = self._unexplored
        if not isinstance(search, SingleSearch):
            return None
        # `Classic` counts the earlier results that it starts from as its own.
        start = search.run.population_size if isinstance(self._strategy, Classic) else 0
        turn, is_odd = divmod(search.tally.evaluations + in_flight - start, 2)
        if is_odd or not search.tally.best or not 0 <= 2 * turn < _SCOUTS * len(unexplored):
            return None
        earlier = [
            member for member in (search.tally.best, *search.run.members) if member.is_unasked
        ]
        x, visit = (
            (earlier or search.run.members or [search.tally.best])[0].x.copy(),
            turn // len(unexplored),
        )
        x[unexplored[turn % len(unexplored)]] = ((1 + visit + rng.random()) * 2 / _SCOUTS) % 1
        return Proposal(search.space.snap(x), search.run.origin())

    def learn(
        self,
        point: ArrayLike,
        value: ArrayLike,
        violation: float = 0.0,
        ticket: Any = None,
        *,
        inequalities: ArrayLike | None = None,
        outdated: bool = False,
        pruned_at: float | None = None,
    ) -> None:
        """Take a result. NaN or inf marks a failure. Only a proposed point has a ticket.

        A point beyond the unit cube is learnt from, and is never the best.

        `inequalities` are the values of constraints g <= 0, with NaN for any that is not known. A
        later row may be longer. The violation alone says what is feasible.

        Some values cannot be compared with the others: one that is `outdated`, as the problem has
        changed since, and one that was `pruned_at` a step. If feasible, these rank in that order
        between the other feasible results and the infeasible ones, and a later step ranks before
        an earlier. A pruned result needs no value.
        """
        outcome = self._outcome(point, value, violation, inequalities, outdated, pruned_at)
        origin = None if ticket is None else read_ticket(ticket)
        if isinstance(origin, PlainOrigin):  # other code has made the point
            origin = origin.origin() if isinstance(self._strategy, Classic) else None
        self._take(outcome, origin)

    def _outcome(
        self,
        point: Any,
        value: Any,
        violation: float,
        row: Any = None,
        outdated: bool = False,
        pruned_at: float | None = None,
    ) -> Outcome:
        x = np.asarray(point, dtype=float)
        if self._space.holds(x[None])[0]:
            x = np.where([isinstance(each, Between) for each in point], x, self._space.snap(x))
        x = frozen(x)
        row = None if row is None else np.asarray(row, dtype=float)
        caveat = None
        if not violation and pruned_at is not None:
            caveat = Caveat(Reason.PRUNED, 1 / (1 + pruned_at))
        elif not violation and outdated and np.all(np.less(value, math.inf)):
            caveat = Caveat(Reason.OUTDATED)
        outcome = Outcome(x, value, violation, row, caveat=caveat)
        if self._settings.objectives > 1:
            outcome.objectives = np.broadcast_to(value, self._settings.objectives).astype(float)
            outcome.value = 0.0 if (outcome.objectives < np.inf).all() else math.inf
        return outcome

    def _take(self, outcome: Outcome, origin: Origin | None, is_earlier: bool = False) -> None:
        self._copy = None
        if not self._space.holds(outcome.x[None])[0]:
            self._search.take_from_outside(outcome)
            return
        may_be_repeated = not (is_earlier or self._space.is_between_steps(outcome.x))
        self._measurements.add(outcome, origin.kind if origin else None, may_be_repeated)
        self._search.take(outcome, origin)
        if isinstance(self._search, SingleSearch):
            self._estimator.note()

    def best(self) -> Array | None:
        """Return the best point learnt, which under noise is an estimate."""
        if not isinstance(self._search, SingleSearch):
            return None
        best, estimate = self._search.tally.best, self._estimator.best()
        best = estimate.member if estimate and best and best.value > -math.inf else best
        return None if best is None else best.x.copy()

    def __getstate__(self) -> dict[str, Any]:
        given = {
            "problem": term(_Settings).write(self._settings),
            "strategy": describe(self._strategy),
        }
        return pickling.pack(save(self, given), self._strategy, {"_cells": self._cells})

    def __setstate__(self, packed: dict[str, Any]) -> None:
        state, self._strategy, extras = pickling.unpack(packed)
        vars(self).update(extras)
        self._start(term(_Settings).read(state["results"]["problem"]))
        if not restore(self, state):
            self._measurements.take_over(np.empty((0, 0)), np.empty((0, 0)), True)
            self._search.take_over(held_in(state["results"], n_equalities=0))
        self._search.set_budget(self._settings.budget)
