"""A search with its problem, its budget, and what was asked and told.

`Optimizer` and `minimize` both drive one.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from sspcx._ask_tell.asked import Asked
from sspcx._ask_tell.best import BestFront, BestPoint, BestSoFar
from sspcx._ask_tell.error_bars import ErrorBars
from sspcx._ask_tell.given import Found, Given
from sspcx._ask_tell.notes import Notes
from sspcx._domain import told
from sspcx._domain.checks import brief, fits_in_memory, frozen
from sspcx._domain.notices import warn
from sspcx._domain.outcome import Counts, Outcome
from sspcx._domain.problem import Problem
from sspcx._domain.result import Result
from sspcx._domain.terms.results import translated
from sspcx._domain.told import Rows
from sspcx._domain.tolerance import Tolerance
from sspcx._domain.types import Array, Flags, Indices, Lasting, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.population import as_member
from sspcx._engine.proposals import Kind, Origin
from sspcx._engine.search import Search
from sspcx._storage import checkpoint, layers
from sspcx._storage.codec import term
from sspcx._storage.held import held_in, values_in, without_constraints
from sspcx._storage.parameters import moved_choices
from sspcx._strategies.choice import Strategy, describe, resolve_strategy, start_search
from sspcx._strategies.classic import PAPER_BUDGET, Classic
from sspcx._strategies.noise.measurements import Measurements
from sspcx._strategies.pareto.search import ParetoSearch

_LOG = logging.getLogger("sspcx")
_FEWEST = 5  # points, for a prediction


class Ledger:
    given: Stored[Given]
    tolerance: Stored[Tolerance]
    measurements: Stored[Measurements]
    search: Stored[Search]
    _asked: Stored[Asked]
    best: Stored[BestSoFar]
    _error_bars: Stored[ErrorBars | None] = None
    notes: Stored[Notes]
    constraint_counts: Annotated[Counts | None, Lasting("constraints")] = None
    _n_residuals: Annotated[int, Lasting("residuals")] = 0
    n_earlier: Annotated[int, Lasting("earlier")] = 0  # results that cost no budget

    def __init__(self, problem: Problem, strategy: Strategy | None, constraints: Any = ()) -> None:
        self.problem, self.strategy = problem, resolve_strategy(strategy)
        self.given = Given(constraints, problem)
        self.space, self.budget = self.given.space, problem.budget
        self.notes = Notes()
        self._reserve, self._is_measuring = 0, False  # of the budget, and for error bars
        self._has_warned = False  # of a result or a candidate outside the space
        self.start_afresh()

    def start_afresh(self) -> None:
        """Begin a search that has had no results. The notes stay."""
        problem, bars = self.problem, self._error_bars
        self.constraint_counts, self._n_residuals, self.n_earlier = None, 0, 0
        self.tolerance = Tolerance(problem.equality_tolerance)
        space, draws = self.space, Draws(np.random.default_rng(problem.seed))
        measured = Measurements(space.scale, space.choices, problem.objectives, problem.noisy)
        search = start_search(self.strategy, space, self.budget, draws, measured, problem.goal)
        self.measurements, self.search = measured, search
        is_front = problem.objectives > 1
        self.default_batch = 2 if is_front else self.search.run.n_offspring
        # The paper's procedure does not look for repeats, and under noise they are of use.
        may_repeat = problem.noisy or (isinstance(self.strategy, Classic) and not space.grid)
        self._asked = Asked(search, measured, problem.points, bool(may_repeat))
        if isinstance(search, ParetoSearch):
            self.best = BestFront(search, measured, problem.aim)
        else:
            self.best = BestPoint(search, measured, problem.aim)
            self._error_bars = ErrorBars(search, measured)
            self._error_bars.are_absolute = bool(bars and bars.are_absolute)
        self._plan()

    @property
    def spent(self) -> int:
        return self.search.tally.told - self.n_earlier

    @property
    def limit(self) -> int:
        """The evaluations after which `minimize` stops at the latest."""
        return self.budget or PAPER_BUDGET * self.space.dim

    def wanted(self) -> int:
        """Return how many more results are wanted, those of points that are out included."""
        if self._is_measuring and self._error_bars:
            left = max(self.limit - self.spent, 0)
            return sum(1 for _ in islice(self._error_bars.wanted(), left))
        if self.why_done() or self._has_settled():
            return 0
        return max(self.limit - self._reserve - self.spent, 0)

    def _has_settled(self) -> bool:
        """Say whether the error bars have more use for the rest of the budget than the fit."""
        bars, left = self._error_bars, self.limit - self.spent
        is_late = bars and self._reserve and left <= bars.ample_reserve(self.limit)
        return bool(is_late and bars and bars.has_settled(self.result()))

    def most_wanted(self) -> int:
        """Return an upper limit of that from now on, whatever the stage."""
        return max(self.limit - self.spent, 0) if self._reserve else self.wanted()

    def _plan(self) -> None:
        self.search.set_budget(self.budget and self.budget - self._reserve + self.n_earlier)

    def reserve_for_error_bars(self, are_absolute: bool) -> None:
        if self.problem.values.signs is not None:
            raise ValueError(
                "covariance=True is for a fit of residuals, which maximize=True rules out; leave "
                "one of them out"
            )
        if self._error_bars is None:
            raise ValueError(
                f"covariance=True is for a fit of residuals, and objectives="
                f"{self.problem.objectives}; leave one of them out"
            )
        self._reserve = self._error_bars.reserve(self.limit)
        self._error_bars.are_absolute = are_absolute
        self._plan()

    def require_residuals(self, values: told.Values) -> None:
        pairs = zip(values.numbers, values.residuals, strict=True)
        if self._reserve and any(value < math.inf and row is None for value, row in pairs):
            raise ValueError(
                "covariance=True needs residuals, and fun(x) is only a value; return "
                "sspcx.Evaluation(residuals=...), or leave it out"
            )

    def begin_error_bars(self) -> None:
        """From now on, ask for their probes."""
        result = self.result()
        if self._error_bars and result.x is not None:
            self._error_bars.begin(self.space.reduce(result.x), result.residuals)
            self._is_measuring = True

    def end_error_bars(self) -> None:
        if self._error_bars:
            self._error_bars.end(self.result().x)

    def lacks_error_bars(self) -> bool:
        """Say whether they are wanted, and the budget has room for what they still need."""
        is_wanted = self._reserve and self.spent < self.limit
        return bool(is_wanted and self._error_bars and not self._error_bars.are_measured)

    def with_error_bars(self, result: Result) -> Result:
        assert self._error_bars
        covariance, doubts = self._error_bars.covariance()
        counts = self.constraint_counts or Counts(0, 0)
        if covariance is not None and counts.equalities > self.given.kept.equalities:
            doubts.append(
                "ignore the equalities; give them keep_feasible=True, or solve each for a parameter"
            )
        for doubt in doubts:
            warn(f"the error bars {doubt}")
        stderr = None if covariance is None else np.sqrt(covariance.diagonal())
        return replace(result, covariance=covariance, stderr=stderr)

    def ask(self, count: int) -> Array:
        run, space = self.search.run, self.space
        if count > run.n_offspring:
            # The parents of all steps are gathered at once, which counts when they are many.
            crowding = math.ceil(run.n_parents / (3 * run.n_offspring))
            fits_in_memory("n", count, space.full_dim * crowding)
        probes = self._error_bars.wanted() if self._is_measuring and self._error_bars else None
        return self._asked.ask(count, probes)

    def ask_among(self, count: int, points: Array) -> Indices:
        """Return the rows of some points that are to be asked."""
        told.require_finite(points, "among", "leave that row out")
        rows = np.flatnonzero(self.space.could_ask(points))
        chosen = rows[self._asked.ask_among(count, points[rows])]
        others = f"{len(points) - len(rows):,} lie outside the bounds or between steps"
        if len(chosen) < count:
            used = "told, pending" + ", outside the constraints" * bool(self.space.feasible)
            said = f"among= has {len(chosen) or 'no'} point(s) left: of its {len(points):,} rows, "
            said += f"{others}, and " * (len(rows) < len(points)) + f"the rest are {used} or twins"
            if not len(chosen):
                raise ValueError(f"{said}; add some, or leave it out")
            warn(f"{said}; so the batch has no more")
        elif len(rows) < len(points):
            self._note_once(f"of the {len(points):,} rows of among=, {others}, and are never asked")
        return chosen

    def _note_once(self, text: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            _LOG.warning("sspcx: %s", text)

    def _note_the_outsider(self, x: Array) -> None:
        terms = self.problem.points
        numbers = terms.numbers(x).tolist()
        point = dict(zip(terms.names, numbers, strict=True)) if terms.names else numbers
        self._note_once(
            f"the result at {brief(point)} is outside the bounds, so it and its like are "
            "learnt from, and cannot be the result"
        )

    def wait_for(self, points: Array, are_all: bool = False) -> None:
        """Note points that are being evaluated elsewhere. `are_all` says that no others are."""
        self._asked.wait_for(points, are_all)

    def batch_size(self) -> int:
        size = self.default_batch
        if self.budget is None:
            return size
        untold = self.budget - self.spent
        if untold > self._asked.outstanding:
            return min(size, untold - self._asked.outstanding)
        # Pending points cover the rest of the budget, but they may never be told.
        return min(size, untold) if untold > 0 else size

    def tell(
        self,
        points: Array,
        values: told.Values,
        violations: ArrayLike | None = None,
        inequalities: ArrayLike | None = None,
        equalities: ArrayLike | None = None,
        given: Counts | None = None,
        are_first_rows: bool = False,
    ) -> None:
        """Check it all, and only then take it. `given` counts the rows of `constraints=`."""
        expected = None if are_first_rows else self.constraint_counts
        constraints = violations, inequalities, equalities, expected
        tolerance_for = partial(self.tolerance_for, points)
        outcomes, rows = told.read_outcomes(points, values, *constraints, tolerance_for)
        n_residuals = told.count_residuals(values, self._n_residuals, self.space.dim)
        origins, are_inside = self._asked.match(points, outcomes)
        self._n_residuals, self.given.counts = n_residuals, given or self.given.counts
        self.tolerance = tolerance_for(rows) if rows else self.tolerance
        self.given.hide(outcomes, rows)
        spent = self.spent
        for i, outcome in enumerate(outcomes):
            self.best.failures += as_member(outcome, 0).value == math.inf
            self._take(outcome, origins[i], rows, i, spent + i + 1, are_inside[i])

    def pass_over(self, count: int) -> None:
        """Count some evaluations whose results are gone."""
        self.search.tally.passed_over += count

    def tolerance_for(self, points: Array, rows: Rows) -> Tolerance:
        """Return the one that results are judged by, which follows their equalities' sizes."""
        if not rows.equalities.size:
            return self.tolerance
        is_learnt = self.given.are_learnt(rows.counts)[1]
        return self.tolerance.after(
            self.space.reduce(points), rows.equalities, is_learnt, self.space
        )

    def given_at(self, points: Array, found: Sequence[Found | None]) -> Rows:
        """Return the rows of `constraints=` at points that are about to be told."""
        return self.given.rows(
            points, found, self._asked.were_asked(points) if any(self.given.kept) else ()
        )

    def tell_with_given(
        self, points: Array, values: told.Values, violations: ArrayLike | None, own: tuple[Any, Any]
    ) -> None:
        """Work `constraints=` out, and tell them beside a result's `own` rows."""
        told.require_finite(points)
        points = self._asked.unrounded(points) if self.space.feasible else points
        # Where the evaluation has failed a constraint may too, and that must not refuse the tell.
        # Nor need it be defined beyond the bounds.
        are_sound = self.space.holds(points) & (np.array(values.numbers) < math.inf)
        catches = [() if is_sound else (Exception,) for is_sound in are_sound]
        found = [*map(self.given.found_at, points, catches)]
        given = self.given.forgiving(points, self.given_at(points, found), self.search.space)
        count = len(points)
        rows = Rows(*map(told.read_rows, Rows._fields, own, (count, count)))
        whole = Rows(*map(np.hstack, zip(rows, given, strict=True)))
        tolerance = self.tolerance if violations is None else self.tolerance_for(points, whole)
        before = self.constraint_counts, tolerance
        joined = told.with_given(values, violations, rows, given, *before)
        # The results so far may all have left their own rows out.
        are_first_rows = self.constraint_counts == given.counts
        self.tell(points, values, *joined, given=given.counts, are_first_rows=are_first_rows)

    def tell_earlier(
        self, points: Array, values: told.Values, constraints: tuple[Any, Any, Any]
    ) -> Flags:
        """Start from results that cost no budget, and say which of them may be the result."""
        tolerance_for = partial(self.tolerance_for, points)
        outcomes, rows = told.read_outcomes(points, values, *constraints, None, tolerance_for)
        self._n_residuals = told.count_residuals(values, self._n_residuals, self.space.dim)
        self.tolerance = tolerance_for(rows) if rows else self.tolerance
        are_inside = self._asked.place(points, outcomes)
        self._asked.note_old(points)
        self.given.hide(outcomes, rows)
        order: Sequence[int] = range(len(outcomes))
        if isinstance(self.strategy, Classic):  # it would take any more for its own children
            order = sorted(order, key=lambda i: (not are_inside[i], as_member(outcomes[i], i)))
            order = order[: self.search.run.population_size]
        now, self.n_earlier = self.spent, self.n_earlier + len(order)
        self._plan()
        for i in order:
            self._take(outcomes[i], None, rows, i, now, are_inside[i], is_earlier=True)
        return are_inside & [each.value < math.inf and each.violation == 0 for each in outcomes]

    def _take(
        self,
        outcome: Outcome,
        origin: Origin | None,
        rows: Rows | None,
        i: int,
        now: int,
        is_inside: bool,
        is_earlier: bool = False,
    ) -> None:
        """Give one result to the error bars, the search and the best so far.

        `now` is the budget that is spent with this result.
        """
        if rows:
            self.constraint_counts = rows.counts
        if not is_inside:
            self.search.take_from_outside(outcome)
            if not self._has_warned:
                self._note_the_outsider(outcome.x)
            return
        if origin and origin.kind is Kind.DIFFERENCE and self._error_bars:
            self._error_bars.take(origin, outcome)
            origin = None
        may_be_repeated = not (is_earlier or self.space.is_between_steps(outcome.x))
        self.measurements.add(outcome, origin.kind if origin else None, may_be_repeated)
        self.best.note(self.search.take(outcome, origin), outcome, rows, i, now)

    def pending(self) -> Array:
        return self._asked.pending()

    def running(self) -> Array:
        return self._asked.running()

    def is_a_repeat(self, x: Array) -> bool:
        return self._asked.is_a_repeat(x)

    def why_done(self) -> str | None:
        if self.best.has_met_the_target():
            return "stopped" if self.best.is_infinite() else "target reached"
        if self.budget is not None and self.spent >= self.budget:
            return "budget spent"
        return None

    def result(self, otherwise: str = "running") -> Result:
        """Return the result in the search's terms.

        `otherwise` is the reason to give if neither the budget nor the target is.
        """
        result = self.best.result(self.spent, self.why_done() or otherwise)
        if result.fun_stderr is None or result.inequalities is None:
            return result
        # One result may show its luck, so they are those that the point was judged by.
        assert self.constraint_counts
        (judged,) = self.best.judged_inequalities(self.constraint_counts.equalities)
        learnt = np.flatnonzero(self.given.are_learnt(self.constraint_counts)[0])[: len(judged)]
        row, is_known = result.inequalities.copy(), ~np.isnan(judged[: len(learnt)])
        row[learnt[is_known]] = judged[: len(learnt)][is_known]
        return replace(result, inequalities=frozen(row))

    def predict(self, points: Array) -> tuple[Array, Array]:
        told.require_finite(points)
        sample = self.measurements.sample_beside(self.search.outside, self.space)
        least = int(min(max(self.space.dim + 1, _FEWEST), self.space.size))
        if (count := len(np.unique(sample.points, axis=0))) < least:
            raise ValueError(
                f"predict needs values at {least} different points, and has them at {count}; "
                "tell more results first"
            )
        means, errors = sample.predict(self.search.outside.as_joined(points))
        return (means, errors) if self.problem.objectives > 1 else (means[:, 0], errors[:, 0])

    def in_users_terms(self, result: Result) -> Result:
        return translated(result, self.problem.points, self.problem.values)

    def state(self) -> dict[str, Any]:
        """Return all of it as JSON data, which no later step of the search changes."""
        problem = term(Problem).write(self.problem)
        return layers.save(self, {"problem": problem, "strategy": describe(self.strategy)})

    @classmethod
    def from_state(
        cls,
        state: dict[str, Any],
        strategy: Strategy,
        constraints: Any = (),
        choices: dict[int, Any] | None = None,
    ) -> Ledger:
        """Return the ledger that a stored state describes.

        `choices` are the values of some parameters, in place of their texts.
        """
        problem = term(Problem).read(state["results"]["problem"])
        problem.points = problem.points.with_choices(choices or {})
        ledger = cls(problem, strategy, constraints)
        ledger.restore(state)
        return ledger

    def restore(self, state: dict[str, Any]) -> None:
        """Go on exactly if this code wrote the working state, and else from the results."""
        results, kept = state["results"], self.given.kept
        if any(kept) and not any(results.get("kept_constraints", {}).values()):
            # The search was shown those rows then, and is not now, so its columns no longer fit.
            shape = self.space.dim, self.problem.objectives
            state = {"results": without_constraints(results, *shape)}
        if not layers.restore(self, state):
            counts = self.constraint_counts or kept
            known = values_in(state["results"], self.space.dim, self.problem.objectives)
            self.measurements.take_over(*known, are_feasible=counts == kept)
            self.search.take_over(held_in(state["results"], counts.equalities - kept.equalities))
        self._plan()

    def resume(self, path: Path) -> None:
        """Take the state of a checkpoint of this problem. Its budget and target may be others."""
        state = checkpoint.read(path)
        saved = term(Problem).read(state["results"]["problem"])
        changes = self.problem.differences(saved)
        if (strategy := state["results"]["strategy"]) != describe(self.strategy):
            changes.append(("strategy", strategy, describe(self.strategy)))
        if changes:
            name, old, new = changes[0]
            raise ValueError(
                f"checkpoint='{path}' is from another problem: it has {name}={brief(old)}, "
                f"not {brief(new)}; pass the same arguments as before, or another path"
            )
        stored = state["results"]["problem"]["points"]["parameters"]
        for name in moved_choices(self.problem.points, stored):
            raise ValueError(
                f"checkpoint='{path}' is from another problem: the choices of {name!r} have "
                "changed places; put them in the order that they had, or pass another path"
            )
        # An older file has a fixed 1e-4 for the default, and its results were judged by that.
        self.problem.equality_tolerance = saved.equality_tolerance
        self.tolerance = Tolerance(saved.equality_tolerance)
        self.restore(state)
