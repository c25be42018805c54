"""A run's record: a new row for each result, and the residuals that such rows lack."""

from __future__ import annotations

import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from sspcx._ask_tell.ledger import Ledger
from sspcx._domain.notices import warn
from sspcx._domain.terms.columns import require_free_names
from sspcx._domain.terms.table import Unreadable
from sspcx._domain.told import total_violations
from sspcx._domain.types import Array
from sspcx._running.answers import Told
from sspcx._running.earlier import digests_of, sum_of
from sspcx._running.record.reading import StoredRecord
from sspcx._running.record.writing import Appender, Row, Starts


def own_record(path: Path, ledger: Ledger) -> StoredRecord:
    """Read a record that is to be appended to, and refuse that of another problem."""
    why = "is from another problem, with other bounds, start or seed"
    try:
        stored = StoredRecord.read(path, ledger.problem)
        if "problem" not in stored.table:
            raise Unreadable('it lacks "problem"')
        if {*stored.digests} <= {None, ledger.problem.digest()}:
            return stored
    except Unreadable as error:
        why = f"is not a record of this problem's columns ({error})"
    raise ValueError(
        f"record='{path}' {why}, and is left as it is; pass another path, and to start "
        "from the results in a record, pass that as earlier="
    )


class Recorder:
    """A row is written before the checkpoint is, so the record is behind only if it cannot grow."""

    def __init__(self, ledger: Ledger, path: Path, journal: Journal | None) -> None:
        self._ledger, self._problem, self._path = ledger, ledger.problem, path
        self._appender, self._is_failing = Appender(path, ledger.problem), False
        self._journal, self._run = journal, 0
        require_free_names(self._problem.points, self._problem.values, has_record=True)

    def begin(self, starts: Starts) -> None:
        try:
            last_run = self._appender.begin(starts)
        except OSError as error:
            raise type(error)(
                f"record='{self._path}' cannot be written ({error}); pass another path"
            ) from None
        self._run = self._ledger.notes.record_run = self._ledger.notes.record_run or last_run + 1

    def add(self, points: Array, told: Told, seconds: float) -> None:
        """Write the results that the ledger has just been told."""
        first, problem = self._ledger.spent - len(points) + 1, self._problem
        violations = total_violations(*told.rows(), self._ledger.tolerance)
        rows, numbers = [], problem.points.numbers(points)
        minimised, residuals = told.values.as_rows(), told.values.residuals
        for i, x in enumerate(numbers.tolist()):
            if self._journal and (own := residuals[i]) is not None:
                self._journal.write(first + i, own)
            least = tuple(minimised[i].tolist())
            values = problem.values.signed(least)
            groups = [each[i].tolist() for each in (*told.own, *told.given)]
            reason = told.reason or _why_failed(least, values, violations[i])
            violation = math.nan if reason and not any(groups) else violations[i]
            notes = reason, seconds / len(points)
            rows.append(Row(self._run, first + i, x, values, violation, groups, *notes))
        as_read = np.where([[bool(row.reason)] for row in rows], math.nan, minimised)
        written = digests_of(numbers, np.hstack([as_read, *told.own]))
        self._ledger.notes.record_digest = sum_of(written, self._ledger.notes.record_digest or 0)
        self._append(rows, "the search goes on, and will try again")

    def close(self) -> None:
        self._is_failing = False
        self._append([], f"it lacks the latest {self._appender.n_unwritten:,} result(s)")
        self._appender.close()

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
