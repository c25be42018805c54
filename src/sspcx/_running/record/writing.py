"""Appending rows to a record.

Numbers are the shortest decimals that give the same double. People add rows and columns to it, and
save it in other forms, so rows are appended in the file's own form and under its own columns.
"""

from __future__ import annotations

import math
import os
import re
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from sspcx._domain.notices import warn
from sspcx._domain.problem import Problem
from sspcx._domain.terms.columns import GROUPS, NOTES
from sspcx._domain.terms.ranges import Integer
from sspcx._domain.terms.table import Unreadable, decimal_mark, guarded
from sspcx._running.record.reading import StoredRecord, needs_roles, stamp_of, write_roles
from sspcx._running.record.spreadsheet import Form
from sspcx._storage.files import write_atomically

_LONGEST_REASON = 1000
_SYNC_EVERY = 0.05  # seconds, at most


class Row(NamedTuple):
    run: int
    evaluation: int
    x: Sequence[float]  # its numbers
    values: Sequence[float]  # with the user's signs
    violation: float
    groups: Sequence[Sequence[float]]  # of constraints; those that are not known are empty
    reason: str  # empty unless it failed
    seconds: float


def _as_plain_text(reason: str) -> str:
    """Keep it to one line, in which a spreadsheet finds no formula, wherever it parts the cells."""
    line = " ".join("".join(c if c.isprintable() else " " for c in reason).split())
    return re.sub(r'(^|[;,]"*)(?=[=+\-@])', r"\1 ", line[:_LONGEST_REASON])


def _names(points: list[str], values: list[str], widths: Sequence[int]) -> list[str]:
    pairs = zip(GROUPS, widths, strict=True)
    groups = [f"{group}{i}" for group, width in pairs for i in range(width)]
    return ["run", "evaluation", *points, *values, "violation", *groups, *NOTES]


class Layout:
    """How a row is written in one file, which has all the columns for it."""

    def __init__(self, stored: StoredRecord, problem: Problem) -> None:
        table, columns, terms = stored.table, stored.columns, problem.points
        self.form, self.widths = stored.sheet.form, [*map(len, columns.groups)]
        self._stamp, self._count = stamp_of(problem), len(table.names)
        self._roles = write_roles(problem, columns.points, columns.values) * needs_roles(problem)
        self._indices = [*map(table.index_of, _names(columns.points, columns.values, self.widths))]
        self._texts = {
            i: each.cells for i, each in terms.choices.items() if columns.has_own_text(each)
        }
        self._whole = {i for i, each in enumerate(terms.parameters or ()) if type(each) is Integer}
        self._whole |= terms.choices.keys()
        numbers = [name for i, name in enumerate(columns.points) if i not in self._whole]
        cells = (cell for name in (*numbers[:9], "seconds") for cell in table.cells(name)[-99:])
        usual = "," if self.form.delimiter == ";" else "."
        marks = Counter(map(decimal_mark, cells))
        self._decimal_mark = max(",.", key=lambda mark: (marks[mark], mark == usual))

    def _number(self, value: float) -> str:
        return "" if math.isnan(value) else repr(float(value)).replace(".", self._decimal_mark)

    def _parameter(self, i: int, number: float) -> object:
        if i in self._texts:
            return self._texts[i][round(number)]
        return round(number) if i in self._whole else self._number(number)

    def cells(self, row: Row, has_roles: bool) -> list[object]:
        numbers = [*row.values, row.violation]
        for group, width in zip(row.groups, self.widths, strict=True):
            numbers += [*group, *[math.nan] * (width - len(group))]
        point = (self._parameter(i, number) for i, number in enumerate(row.x))
        notes = (
            int(bool(row.reason)),
            _as_plain_text(row.reason),
            self._number(round(row.seconds, 6)),
        )
        stamp = self._stamp + self._roles * has_roles
        own = row.run, row.evaluation, *point, *map(self._number, numbers), *notes, stamp
        cells: list[object] = [""] * self._count
        for index, cell in zip(self._indices, own, strict=True):
            cells[index] = cell
        return cells


class Appender:
    def __init__(self, path: Path, problem: Problem) -> None:
        self.path, self._problem = path, problem
        self._unwritten: list[Row] = []
        self._synced, self._has_written = 0.0, False
        self._layout: Layout | None = None
        self._left_as: tuple[int, int] | None = None  # the file's size and time

    @property
    def n_unwritten(self) -> int:
        return len(self._unwritten)

    def _state(self) -> tuple[int, int] | None:
        try:
            status = self.path.stat()
        except FileNotFoundError:
            return None
        return (status.st_size, status.st_mtime_ns) if status.st_size else None

    def begin(self, widths: Sequence[int] = (0,) * len(GROUPS)) -> Layout:
        """Make the file ready for rows with so many constraints, as it is now."""
        problem = self._problem
        if self._state() is None:
            points = problem.points.columns(problem.space.full_dim)
            header = [*map(guarded, _names(points, problem.values.columns, widths))]
            write_atomically(self.path, [Form().text([header]).encode()])
        stored = StoredRecord.read(self.path, problem)
        self._end_the_last_row(stored)
        if self._add_columns(stored, widths):
            stored = StoredRecord.read(self.path, problem)
        self._layout, self._left_as = Layout(stored, problem), self._state()
        return self._layout

    def _end_the_last_row(self, stored: StoredRecord) -> None:
        sheet, form = stored.sheet, stored.sheet.form
        aside = self.path.with_name(f"{self.path.name}.cut")
        if stored.cut:
            _append(aside, Form().encoded(f"{sheet.unended}\n"), is_synced=True)
            sheet.lines.pop()
        text = sheet.whole if stored.cut else sheet.whole + sheet.unended
        size = len(form.byte_order_mark + form.encoded(text))
        if size < self.path.stat().st_size:
            os.truncate(self.path, size)
        if not text.endswith(("\n", "\r")):
            _append(self.path, form.encoded(form.newline), is_synced=True)
        if stored.cut:
            warn(
                f"record='{self.path}' ended in {sheet.unended!r}, which a kill may have cut, "
                f"so that is moved to '{aside}'; if it is whole, put it back with a newline"
            )

    def _add_columns(self, stored: StoredRecord, widths: Sequence[int]) -> bool:
        """Add the columns that the file lacks, and say if there were any.

        Constraints get theirs from the first result that has them. A user's table lacks more.
        """
        sheet, table, columns = stored.sheet, stored.table, stored.columns
        widths = [*map(max, widths, map(len, columns.groups))]
        names = _names(columns.points, columns.values, widths)
        if all(name in table for name in names):
            return False
        order: list[int | str] = [*range(len(sheet.header))]  # an old index, or a new name
        after = -1
        for name in names:
            if name not in table:
                order.insert(after + 1, name)
            after = order.index(table.index_of(name) if name in table else name)

        def moved(cells: list[str]) -> list[str]:
            old: dict[int | str, str] = dict(enumerate(cells))
            return cells and [old.get(each, "") for each in order] + cells[len(sheet.header) :]

        header = [each if isinstance(each, str) else sheet.header[each] for each in order]
        rows = (moved(line.cells) for line in sheet.lines if line.cells != sheet.header)
        text = sheet.title + sheet.form.text([header, *rows])
        write_atomically(self.path, [sheet.form.byte_order_mark, sheet.form.encoded(text)])
        return True

    def append(self, rows: Iterable[Row]) -> None:
        """Write rows at the end of the file.

        If this raises OSError, no row is lost, and the next call writes them.
        """
        self._unwritten += rows
        if not self._unwritten:
            return
        widths = [max(len(row.groups[i]) for row in self._unwritten) for i in range(len(GROUPS))]
        layout = self._layout
        # Someone may have saved it meanwhile.
        if (
            not layout
            or self._state() != self._left_as
            or any(map(int.__gt__, widths, layout.widths))
        ):
            try:
                layout = self.begin(widths)
            except Unreadable as error:
                raise OSError(f"it has been changed, and {error}") from None
        is_due = time.monotonic() > self._synced + _SYNC_EVERY
        first = None if self._has_written else self._unwritten[0]
        text = layout.form.text(layout.cells(row, row is first) for row in self._unwritten)
        _append(self.path, layout.form.encoded(text), is_due)
        self._unwritten, self._left_as, self._has_written = [], self._state(), True
        self._synced = time.monotonic() if is_due else self._synced


def _append(path: Path, data: bytes, is_synced: bool) -> None:
    """Write all of it, or nothing."""
    with path.open("ab", buffering=0) as file:
        end = file.tell()
        try:
            while data:
                data = data[file.write(data) :]
            if is_synced:
                os.fsync(file.fileno())
        except OSError:
            file.truncate(end)
            raise
