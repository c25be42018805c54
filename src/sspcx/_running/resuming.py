"""Bringing a search up to date with its tables, which have the last word.

A checkpoint has digests of the rows that its search has taken. If they are all still there, it goes
on exactly, and is told the rest. If any has been changed or deleted, a new search is told all rows.
"""

from __future__ import annotations

import logging
import math
from collections import Counter, defaultdict
from functools import cached_property
from itertools import compress, groupby
from typing import NamedTuple

import numpy as np

from sspcx._ask_tell.ledger import Ledger
from sspcx._domain.checks import brief
from sspcx._domain.notices import warn
from sspcx._domain.terms.columns import TableResults
from sspcx._domain.terms.stamps import start_digest
from sspcx._domain.told import Rows, no_rows, read_values
from sspcx._domain.types import Array
from sspcx._engine.outside import best_first
from sspcx._running.answers import Told
from sspcx._running.earlier import Earlier, digests_of, outputs_of, point_of, sum_of, tell_earlier
from sspcx._running.evaluation import Job
from sspcx._running.record.recorder import Journal
from sspcx._running.record.writing import Starts
from sspcx._storage.held import rows_in

_LOG = logging.getLogger("sspcx")
_STARTS = 300  # of the best earlier rows, which a record names


class Recorded(NamedTuple):
    """What a run's record has for it."""

    name: str
    numbers: Array  # of its own evaluations, rising
    own: TableResults
    typed: Earlier
    are_typed_wanted: bool  # rows from before a search began are its own only as `earlier=`


class Update:
    """`earlier` is None if it is not given, or has been put away; `recorded` if there is none."""

    def __init__(
        self, ledger: Ledger, job: Job, earlier: Earlier | None, recorded: Recorded | None
    ) -> None:
        self._ledger, self._job, self._earlier, self._recorded = ledger, job, earlier, recorded
        self._notes = ledger.notes
        self._own = recorded and Earlier.of(recorded.own, ledger.problem)
        self._tables = [*filter(None, (earlier, recorded and recorded.typed, self._own))]
        self._usable: list[Earlier] = []  # of the free rows that it tells, those that may be best
        self.has_started_afresh = False

    def apply(self, journal: Journal | None) -> None:
        ledger, notes, recorded = self._ledger, self._notes, self._recorded
        self._list_the_unlisted()
        new, gone, put_away = self._compare_the_earlier()
        newly_typed, untyped = _compared(recorded and recorded.typed, notes.typed_rows)
        untyped = untyped if recorded and len(recorded.numbers) else []  # or it is a new file
        if self._record_has_changed() or gone or untyped:
            self._start_afresh(put_away, gone + untyped)
        else:
            self._tell_free(new)
            if recorded:
                self._replay(recorded.own.part(recorded.numbers > ledger.spent), journal)
                self._tell_free(newly_typed if recorded.are_typed_wanted else None)
        if self._earlier:
            notes.earlier_rows = np.array(self._earlier.digests, dtype=float)
            notes.put_away = np.array(put_away, dtype=float)
        if recorded and self._own:
            notes.typed_rows = recorded.typed.digests
            notes.record_digest = sum_of(self._own.digests)
        if self._tables:
            running = np.vstack([each.running for each in self._tables])
            ledger.wait_for(ledger.problem.points.coordinates(running), are_all=True)

    def starts(self, may_lack_rows: bool) -> Starts:
        """Return the best of the free rows that it has told. The record may have them or not."""
        problem = self._ledger.problem
        if not any(len(each.points) for each in self._usable):
            return Starts()
        points = np.vstack([each.points for each in self._usable])
        losses = np.vstack([each.values.as_rows() for each in self._usable])
        order = best_first(losses)[:_STARTS]
        rows, losses = np.hstack([points, problem.values.signed(losses)])[order], losses[order]
        is_beaten = [(losses[:i] <= own).all(axis=1).any() for i, own in enumerate(losses)]
        best = np.delete(rows, is_beaten, axis=0).tolist() if may_lack_rows else []
        reals = np.delete(rows, [*problem.points.choices], axis=1)
        return Starts([*map(start_digest, reals.tolist())], best)

    def _compare_the_earlier(self) -> tuple[Earlier | None, list[int], list[int]]:
        """Return its new rows, and digests of those that are gone and that have been put away."""
        last, away = [*map(int, self._notes.earlier_rows)], [*map(int, self._notes.put_away)]
        if self._earlier is None:
            return None, [], last + away
        now = self._earlier.digests
        new, absent = _compared(self._earlier, last + away)
        # A table with none of the last one's points stands beside it, unless it has its values.
        points = {*map(point_of, now)}
        has_its_values = outputs_of(last) == outputs_of(now[: len(last)])
        replaced = {*last} if has_its_values or points & {*map(point_of, last)} else set()
        gone = {each for each in absent if each in replaced or point_of(each) in points}
        return new, [*gone], [each for each in absent if each not in gone]

    def _list_the_unlisted(self) -> None:
        """An older release only counted the rows that it took, which were points of the space."""
        notes, space, earlier = self._notes, self._ledger.space, self._earlier
        if notes.n_unlisted and earlier:
            points = self._ledger.problem.points.coordinates(earlier.points)
            rows = np.flatnonzero(space.could_ask(points))[: notes.n_unlisted]
            notes.earlier_rows, notes.n_unlisted = np.array(earlier.part(rows).digests, float), 0

    def _tell_free(self, rows: Earlier | None) -> None:
        if rows and len(rows.points):
            self._usable.append(rows.part(tell_earlier(rows, self._ledger, self._job)))

    def _record_has_changed(self) -> bool:
        """Say so of the run's own rows, and count those that are missing.

        The last ones have been lost. Any that were there before later ones have been deleted.
        """
        ledger, notes, recorded = self._ledger, self._notes, self._recorded
        if recorded is None or self._own is None:
            return False
        is_known = recorded.numbers <= ledger.spent
        known = is_known[~recorded.own.are_pending]  # of those that have a value
        is_the_same = sum_of(compress(self._own.digests, known)) == notes.record_digest
        absent = ledger.spent - int(is_known.sum())  # fewer than before, if some were put back
        notes.n_deleted = min(notes.n_deleted, max(absent - notes.n_lost, 0))
        notes.n_lost = min(notes.n_lost, absent)
        missing = lost = absent - notes.n_lost - notes.n_deleted
        if not (is_the_same or notes.record_digest is None):
            lost = min(missing, ledger.spent - int(recorded.numbers[is_known].max(initial=0)))
        notes.n_lost, notes.n_deleted = notes.n_lost + lost, notes.n_deleted + missing - lost
        if lost and notes.record_run and len(recorded.numbers):
            warn(
                f"{recorded.name} lacks {lost:,} of the checkpoint's {ledger.spent:,} results, as "
                "their rows could not be written or were lost; the search has them, and the "
                "record goes on after that gap"
            )
        if missing > lost:
            result = ledger.in_users_terms(ledger.result())
            warn(
                f"{recorded.name} lacks {missing - lost:,} of the checkpoint's {ledger.spent:,} "
                "results, whose rows were deleted, so the search goes on without them; its best "
                f"was {brief(result.fun)} at {brief(result.params or result.x)}"
            )
        if is_the_same or missing > lost:
            return not is_the_same
        if lost or notes.record_digest is None:
            return self._contradicts() or bool(self._own.marks[known].any())
        return True

    def _contradicts(self) -> bool:
        """Compare the results that the search holds with their rows, where no digest can.

        One may be the mean of several, so it need only lie between them.
        """
        written, held = defaultdict(list), self._held
        for table in self._tables:
            for digest, values in zip(table.digests, table.values.as_rows(), strict=True):
                written[point_of(digest)].append(values)
        for digest, values in zip(held.digests, held.values.as_rows(), strict=True):
            if own := written[point_of(digest)]:
                nearest = np.clip(values, np.fmin.reduce(own), np.fmax.reduce(own))
                if not np.allclose(nearest, values, rtol=1e-8, atol=0):
                    return True
        return False

    @cached_property
    def _held(self) -> Earlier:
        """The results that the checkpoint has, before any fresh start."""
        ledger = self._ledger
        problem, space = ledger.problem, ledger.space
        rows = rows_in(ledger.state()["results"], space.dim, problem.objectives)
        rows = rows[~np.isnan(rows[:, -1])]
        points = problem.points.numbers(space.expand(rows[:, : space.dim]))
        values = read_values(rows[:, space.dim : -1], None, len(rows), problem.objectives)
        none = np.zeros(len(rows)), points[:0]
        return Earlier(points, values, no_rows(len(rows)), rows[:, -1], *none)

    def _start_afresh(self, put_away: list[int], gone: list[int]) -> None:
        ledger, notes, recorded = self._ledger, self._notes, self._recorded
        spent, counts, failures = ledger.spent, ledger.constraint_counts, ledger.best.failures
        unwritten = self._unwritten(put_away, gone)
        _LOG.warning("sspcx: rows have changed, so the search starts warm from what they now say")
        ledger.start_afresh()
        self.has_started_afresh = True
        self._tell_free(self._earlier)
        if recorded:
            self._tell_free(recorded.typed)
        if len(unwritten.points):
            points = ledger.problem.points.coordinates(unwritten.points)
            ledger.tell_earlier(points, unwritten.values, (unwritten.violations, None, None))
        if recorded:
            self._tell_own(recorded)
        else:
            ledger.best.failures = failures
        ledger.pass_over(max(spent - ledger.spent, 0))
        ledger.constraint_counts = ledger.constraint_counts or counts
        if (own := self._own) and (witness := notes.witness):  # it may be the very slip
            x = ledger.problem.points.numbers(witness.x[None])
            is_feasible = ~((own.marks > 0) | (own.own.inequalities > 0).any(axis=1))
            sound = own if witness.violation else own.part(is_feasible)
            (its,) = digests_of(x, witness.values[None])
            if its not in digests_of(sound.points, sound.values.as_rows()):
                notes.witness = None

    def _unwritten(self, put_away: list[int], gone: list[int]) -> Earlier:
        """Return what the checkpoint holds of the results that no table has now, nor has had."""
        held = self._held
        written = {point_of(digest) for each in self._tables for digest in each.digests}
        written, away = written | {*map(point_of, gone)}, {*map(point_of, put_away)}
        has_gap = self._recorded is None or self._notes.n_lost > 0
        points = map(point_of, held.digests)
        return held.part([p not in written and (has_gap or p in away) for p in points])

    def _tell_own(self, recorded: Recorded) -> None:
        """Tell them under their numbers, so that the history has those."""
        ledger = self._ledger
        rows = np.flatnonzero(~recorded.own.are_pending)
        for _, group in groupby(enumerate(rows), lambda pair: recorded.numbers[pair[1]] - pair[0]):
            own = recorded.own.part(part := [row for _, row in group])
            ledger.pass_over(int(recorded.numbers[part[0]]) - 1 - ledger.spent)
            results = Earlier.of(own, ledger.problem)
            told = Told(results.values, own.own, own.given)
            points = ledger.problem.points.coordinates(own.points)
            ledger.tell(points, results.values, *told.arguments(ledger, results.violations))
        ledger.pass_over(int(recorded.numbers.max(initial=ledger.spent)) - ledger.spent)

    def _replay(self, missed: TableResults, journal: Journal | None) -> None:
        """Tell the results that were written after the last save.

        A serial search asks for the same points again.
        """
        ledger, is_in_step = self._ledger, True
        marks, have_failed = missed.typed_violations(has_given=True), missed.have_failed

        def row(rows: Rows, i: int) -> Rows:
            own = Rows(*(each[i : i + 1] for each in rows))
            return no_rows(1) if have_failed[i] and np.isnan(np.hstack(own)).all() else own

        for i, x in enumerate(ledger.problem.points.coordinates(missed.points)):
            if missed.are_pending[i]:
                ledger.pass_over(1)
                continue
            if is_in_step and not len(ledger.pending()):
                asked = ledger.ask(ledger.batch_size() if self._job.vectorized else 1)
                is_in_step = np.allclose(asked[0], x, rtol=1e-6, atol=0)  # as spreadsheets round
            values = ledger.problem.values.read(missed.values[i], None, 1)
            # Take its residuals only if they are those of the row, which someone may have changed.
            if journal and (residuals := journal.read(ledger.spent + 1)) is not None:
                whole = read_values(None, residuals, 1, 1) if residuals.size else values
                is_its = math.isclose(whole.numbers[0], values.numbers[0], rel_tol=1e-12)
                values = whole if is_its else values
            told = Told(values, row(missed.own, i), row(missed.given, i))
            ledger.tell(x[None], values, *told.arguments(ledger, marks[i] or None))


def _compared(rows: Earlier | None, taken: list[int]) -> tuple[Earlier | None, list[int]]:
    """Return the rows that are new, and the digests of those that are gone. Replicates count."""
    if rows is None:
        return None, []
    left, new = Counter(taken), []
    for i, digest in enumerate(rows.digests):
        new += [i] * (left[digest] <= 0)
        left[digest] -= 1
    return rows.part(new), [*left.elements()]
