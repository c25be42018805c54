"""`record=`: a row for each result."""

from __future__ import annotations

import math
import warnings
from pathlib import Path

from sspcx._ask_tell.ledger import Ledger
from sspcx._domain.terms.columns import require_free_names
from sspcx._domain.terms.table import Unreadable, reading
from sspcx._domain.told import total_violations
from sspcx._domain.types import Array
from sspcx._running.answers import Told
from sspcx._running.catching_up import Backlog
from sspcx._running.evaluation import Job
from sspcx._storage.files import has_content
from sspcx._storage.journal import Journal
from sspcx._storage.record import Appender, Row
from sspcx._storage.stored_record import StoredRecord


class Recorder:
    """A row is written before the checkpoint is, so the record is behind only if it cannot grow."""

    def __init__(
        self, ledger: Ledger, path: Path, is_shared: bool, journal: Journal | None
    ) -> None:
        """`is_shared` says that rows of other problems may be in it, as the user knows of them."""
        self._ledger, self._problem, self._path = ledger, ledger.problem, path
        self._appender, self._is_failing = Appender(path, ledger.problem), False
        self._journal = journal
        self._backlog: Backlog | None = None
        require_free_names(self._problem.points, self._problem.values, has_record=True)
        last_run = 0
        if has_content(path):
            stored, name = self._stored(is_shared), f"record='{path}'"
            with reading(name):
                self._backlog, last_run = Backlog(stored, ledger, name), max([0, *stored.runs])
        self._run = ledger.notes.record_run or last_run + 1

    def _stored(self, is_shared: bool) -> StoredRecord:
        why = "is from another problem, with other bounds, start or seed"
        try:
            stored = StoredRecord.read(self._path, self._problem)
            if not (is_shared or "problem" in stored.table):
                raise Unreadable('it lacks "problem"')
            if is_shared or {*stored.digests} <= {None, self._problem.digest()}:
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
                warnings.warn(
                    f"record='{self._path}' could not be written ({error}); {what_next}",
                    stacklevel=2,
                )


def _why_failed(minimised: tuple[float, ...], returned: tuple[float, ...], violation: float) -> str:
    for value, shown in zip(minimised, returned, strict=True):
        if not value < math.inf:
            return f"returned {shown}"
    return "a constraint was nan" if math.isnan(violation) else ""
