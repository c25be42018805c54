"""Keeping a record in step with a search and its checkpoint.

The `Recorder` writes a row for each result. On a resume, the `Backlog` tells the search what the
record has and the checkpoint lacks: the rows after the last save, and typed ones.
"""

from __future__ import annotations

import math
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from sspcx._ask_tell.ledger import Ledger
from sspcx._domain.notices import warn
from sspcx._domain.terms.columns import TableResults, require_free_names
from sspcx._domain.terms.table import Unreadable, reading
from sspcx._domain.told import Rows, Values, no_rows, read_values, total_violations
from sspcx._domain.types import Array
from sspcx._running.answers import Told
from sspcx._running.earlier import Earlier, tell_earlier
from sspcx._running.evaluation import Job
from sspcx._running.record.reading import StoredRecord
from sspcx._running.record.writing import Appender, Row
from sspcx._storage.files import has_content

_ROUNDING = 1e-3  # by a spreadsheet, of a value and of a range


class Recorder:
    """A row is written before the checkpoint is, so the record is behind only if it cannot grow."""

    def __init__(
        self, ledger: Ledger, path: Path, shared: StoredRecord | None, journal: Journal | None
    ) -> None:
        """`shared` is the file, if it is `earlier=` too. It may then have other problems' rows."""
        self._ledger, self._problem, self._path = ledger, ledger.problem, path
        self._appender, self._is_failing = Appender(path, ledger.problem), False
        self._journal = journal
        self._backlog: Backlog | None = None
        require_free_names(self._problem.points, self._problem.values, has_record=True)
        last_run = 0
        if has_content(path):
            stored, name = shared or self._own_record(), f"record='{path}'"
            with reading(name):
                self._backlog, last_run = Backlog(stored, ledger, name), max([0, *stored.runs])
        self._run = ledger.notes.record_run or last_run + 1

    def _own_record(self) -> StoredRecord:
        why = "is from another problem, with other bounds, start or seed"
        try:
            stored = StoredRecord.read(self._path, self._problem)
            if "problem" not in stored.table:
                raise Unreadable('it lacks "problem"')
            if {*stored.digests} <= {None, self._problem.digest()}:
                return stored
        except Unreadable as error:
            why = f"is not a record of this problem's columns ({error})"
        raise ValueError(
            f"record='{self._path}' {why}, and is left as it is; pass another path, and to start "
            "from the results in a record, pass that as earlier="
        )

    def begin(self, job: Job) -> None:
        try:
            self._appender.begin()
        except OSError as error:
            raise type(error)(
                f"record='{self._path}' cannot be written ({error}); pass another path"
            ) from None
        if self._backlog:
            self._backlog.tell(job, self._journal)
        self._ledger.notes.record_run = self._run

    def add(self, points: Array, told: Told, seconds: float) -> None:
        """Write the results that the ledger has just been told."""
        first, problem = self._ledger.spent - len(points) + 1, self._problem
        violations = total_violations(*told.rows(), self._ledger.tolerance)
        rows = []
        minimised, residuals = told.values.as_rows().tolist(), told.values.residuals
        for i, x in enumerate(problem.points.numbers(points).tolist()):
            if self._journal and (own := residuals[i]) is not None:
                self._journal.write(first + i, own)
            least = tuple(minimised[i])
            values = problem.values.signed(least)
            groups = [each[i].tolist() for each in (*told.own, *told.given)]
            reason = told.reason or _why_failed(least, values, violations[i])
            violation = math.nan if reason and not any(groups) else violations[i]
            notes = reason, seconds / len(points)
            rows.append(Row(self._run, first + i, x, values, violation, groups, *notes))
        self._append(rows, "the search goes on, and will try again")

    def close(self) -> None:
        self._is_failing = False
        self._append([], f"it lacks the latest {self._appender.n_unwritten:,} result(s)")

    def _append(self, rows: list[Row], what_next: str) -> None:
        try:
            self._appender.append(rows)
            self._is_failing = False
        except OSError as error:
            was_failing, self._is_failing = self._is_failing, True
            if not was_failing:
                warn(f"record='{self._path}' could not be written ({error}); {what_next}")


def _why_failed(minimised: tuple[float, ...], returned: tuple[float, ...], violation: float) -> str:
    for value, shown in zip(minimised, returned, strict=True):
        if not value < math.inf:
            return f"returned {shown}"
    return "a constraint was nan" if math.isnan(violation) else ""


def _digest(stored: StoredRecord, row: int) -> int:
    return zlib.crc32(repr(stored.gist(row)).encode())


class Backlog:
    """It is read first and told later, so that a refusal leaves the files as they are."""

    def __init__(self, stored: StoredRecord, ledger: Ledger, name: str) -> None:
        self._ledger, self._name, notes = ledger, name, ledger.notes
        own, typed = self._sort(stored)
        self._digests = {i: _digest(stored, i) for i in typed}
        # Rows that were typed before this search began are no more its own than other runs' are.
        seen = set(notes.typed_rows if notes.record_run else self._digests.values())
        self._typed = stored.results([i for i in typed if self._digests[i] not in seen])
        self._missed = stored.results([i for number, i in own.items() if number > ledger.spent])
        known = [i for number, i in own.items() if number <= ledger.spent]
        gap = max(own, default=0) + 1, ledger.spent
        if notes.record_run and (lacking := gap[1] - gap[0] + 1) > 0:
            notes.gaps = sorted({*notes.gaps, gap})
            warn(
                f"{name} lacks the last {lacking:,} of the checkpoint's {ledger.spent:,} results, "
                "as their rows could not be written or were deleted; the search has them, and "
                "the record goes on after that gap"
            )
        if known and (
            _are_marked(stored.results(known), ledger) or _lacks_the_best(stored, known, ledger)
        ):
            warn(
                f"{name} has results that were changed or deleted after the checkpoint took them, "
                "and the search goes on with them as they were; to heed the changes, pass a "
                "new checkpoint, and the record as earlier= too"
            )

    def _sort(self, stored: StoredRecord) -> tuple[dict[int, int], list[int]]:
        """Return this run's rows by their numbers, and the typed ones, which may be copies."""
        ledger, own, typed = self._ledger, {}, []
        ours, last = (ledger.notes.record_run, ledger.problem.digest()), ledger.spent
        seen, is_ours = set(ledger.notes.typed_rows), stored.may_belong_to(*ours)
        for i in stored.in_order():
            run, number, stamp = stored.runs[i], stored.evaluations[i], stored.digests[i]
            is_in_turn = (run, stamp) == ours and 0 < number <= last + 1 and number not in own
            if is_in_turn and not (seen and _digest(stored, i) in seen):
                own[number], last = i, max(last, number)
            elif is_ours[i]:
                typed.append(i)
        return own, typed

    def tell(self, job: Job, journal: Journal | None) -> None:
        ledger = self._ledger
        self._tell_the_missed(job.vectorized, journal)
        if len(self._typed.points):
            typed = Earlier.of(self._typed, ledger.problem)
            tell_earlier(typed, ledger, job, source=f"what was typed in {self._name}")
        ledger.notes.typed_rows = sorted({*ledger.notes.typed_rows, *self._digests.values()})

    def _tell_the_missed(self, is_vectorized: bool, journal: Journal | None) -> None:
        """Tell the results that were written after the last save.

        A serial search asks for the same points again.
        """
        ledger, missed, is_in_step = self._ledger, self._missed, True
        marks, have_failed = missed.typed_violations(has_given=True), missed.have_failed

        def row(rows: Rows, i: int) -> Rows:
            own = Rows(*(each[i : i + 1] for each in rows))
            return no_rows(1) if have_failed[i] and np.isnan(np.hstack(own)).all() else own

        for i, x in enumerate(ledger.problem.points.coordinates(missed.points)):
            if is_in_step and not len(ledger.pending()):
                asked = ledger.ask(ledger.batch_size() if is_vectorized else 1)
                is_in_step = np.allclose(asked[0], x, rtol=1e-6, atol=0)  # as spreadsheets round
            values = ledger.problem.values.read(missed.values[i], None, 1)
            if journal and (residuals := journal.read(ledger.spent + 1)) is not None:
                values = _with_residuals(values, residuals)
            told = Told(values, row(missed.own, i), row(missed.given, i))
            ledger.tell(x[None], values, *told.arguments(ledger, marks[i] or None))


def _with_residuals(values: Values, residuals: Array) -> Values:
    """Take them only if they are those of the row, which someone may have changed."""
    whole = read_values(None, residuals, 1, 1) if residuals.size else values
    return whole if math.isclose(whole.numbers[0], values.numbers[0], rel_tol=1e-12) else values


def _are_marked(own: TableResults, ledger: Ledger) -> bool:
    is_failed = own.have_failed.sum() > ledger.result().nfail
    return bool(is_failed or own.typed_violations(has_given=True).any())


def _lacks_the_best(stored: StoredRecord, own: list[int], ledger: Ledger) -> bool:
    """Say whether no row bears out the search's result, or one of its own rows now beats that."""
    problem, result = ledger.problem, ledger.result()
    if result.x is None or not result.history or result.front or ledger.measurements.is_noisy:
        return False
    rows = stored.results([*range(len(stored.table))])
    values = problem.values.signed(rows.values)[:, 0]
    is_valid = ~rows.have_failed & (rows.typed_violations(has_given=True) == 0)
    is_level = np.isclose(values, result.fun, rtol=_ROUNDING, atol=1e-6)
    if (~is_level & (values < result.fun) & ~(rows.violations > 0))[own].any():
        return True
    space = ledger.search.space
    offsets = space.reduce(problem.points.coordinates(rows.points) - result.x) / space.scale
    distances = np.abs(offsets).max(axis=1)
    # A result from `earlier=`, from before the record was begun or in a gap need have no row.
    gaps = [(0, min(stored.evaluations[i] for i in own) - 1), *ledger.notes.gaps]
    was_written = not any(first <= result.history[-1][0] <= last for first, last in gaps)
    witness = ledger.notes.witness  # rows that were added to `earlier=` may have beaten it
    was_written &= not (
        ledger.notes.earlier_rows.size and witness and result.fun < witness.values[0]
    )
    has_a_row = was_written or (np.delete(distances, own) < _ROUNDING**3).any()
    return bool(has_a_row and not ((distances <= _ROUNDING) & is_valid & is_level).any())


class Journal:
    """The residuals that a record's latest rows lack, until the checkpoint has them.

    Each is a file of little-endian doubles, under the number of its evaluation, in a hidden folder
    beside the checkpoint. Only a run that was killed leaves any. A resume does without one that is
    missing, so no failure here ends a run.
    """

    def __init__(self, checkpoint: Path) -> None:
        checkpoint = checkpoint.resolve()
        self._folder = checkpoint.with_name(f".{checkpoint.name}.residuals")

    def write(self, evaluation: int, residuals: Array) -> None:
        with suppress(OSError):
            self._folder.mkdir(mode=0o700, exist_ok=True)
            residuals.astype("<f8", copy=False).tofile(self._folder / str(evaluation))

    def read(self, evaluation: int) -> Array | None:
        with suppress(OSError):
            return np.fromfile(self._folder / str(evaluation), "<f8")
        return None

    def forget(self, last: float) -> None:
        """Drop those up to this evaluation."""
        with suppress(OSError):
            for file in self._folder.iterdir():
                if file.name.isdecimal() and int(file.name) <= last:
                    file.unlink()

    def close(self) -> None:
        with suppress(OSError):  # which it is if any are left
            self._folder.rmdir()
