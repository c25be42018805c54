"""`record=`: a row for each result, and taking back those that a checkpoint has missed."""

from __future__ import annotations

import math
import warnings
from pathlib import Path

import numpy as np

from sspcx._ask_tell.ledger import Ledger
from sspcx._domain.told import Rows, no_rows, read_values, total_violations
from sspcx._domain.types import Array
from sspcx._running.answers import Told
from sspcx._storage.record import Record, Row


class Recorder:
    """A row is written before the checkpoint is, so the record is never the one that is behind."""

    def __init__(self, ledger: Ledger, path: Path, is_shared: bool) -> None:
        self._ledger, self._objectives = ledger, ledger.problem.objectives
        self._record = Record(
            path, ledger.space.full_dim, self._objectives, ledger.problem.digest(), is_shared
        )
        self._is_failing = False

    def begin(self, is_vectorized: bool) -> None:
        record, notes = self._record, self._ledger.notes
        try:
            record.begin()
        except OSError as error:
            raise type(error)(
                f"record='{record.path}' cannot be written ({error}); pass another path"
            ) from None
        if notes.record_run is None:
            notes.record_run = record.run
        else:
            record.run = notes.record_run
            self._catch_up(is_vectorized)

    def _catch_up(self, is_vectorized: bool) -> None:
        """Tell the rows after the last save. A serial search asks for the same points again."""
        ledger, is_in_step = self._ledger, True
        for row in self._record.rows_after(ledger.spent):
            x = np.array([row.x])
            if is_in_step and not len(ledger.pending()):
                asked = ledger.ask(ledger.batch_size() if is_vectorized else 1)
                is_in_step = bool((asked[0] == x).all())
            g, h, cg, ch = (np.array([group]) for group in row.groups)
            own, given = (
                no_rows(1) if row.reason and np.isnan(np.hstack(pair)).all() else Rows(*pair)
                for pair in ((g, h), (cg, ch))
            )
            values = read_values(row.values, None, 1, self._objectives)
            ledger.tell(x, values, *Told(values, own, given).arguments(ledger))

    def add(self, points: Array, told: Told, seconds: float) -> None:
        """Write the results that the ledger has just been told."""
        first = self._ledger.spent - len(points) + 1
        violations = total_violations(*told.rows(), self._ledger.tolerance)
        rows = []
        numbers, _, objectives = told.values
        for i, x in enumerate(points.tolist()):
            values = [numbers[i]] if objectives is None else objectives[i].tolist()
            groups = [each[i].tolist() for each in (*told.own, *told.given)]
            reason = told.reason or _why_failed(values, violations[i])
            violation = math.nan if reason and not any(groups) else violations[i]
            rows.append(Row(first + i, x, values, violation, groups, reason, seconds / len(points)))
        self._append(rows, "the search goes on, and will try again")

    def close(self) -> None:
        self._is_failing = False
        self._append([], "it lacks the latest results")

    def _append(self, rows: list[Row], what_next: str) -> None:
        try:
            self._record.append(rows)
            self._is_failing = False
        except OSError as error:
            was_failing, self._is_failing = self._is_failing, True
            if not was_failing:
                path = self._record.path
                warnings.warn(
                    f"record='{path}' could not be written ({error}); {what_next}", stacklevel=2
                )


def _why_failed(values: list[float], violation: float) -> str:
    for value in values:
        if not value < math.inf:
            return f"returned {value}"
    return "a constraint was nan" if math.isnan(violation) else ""
