"""Appending rows to a record.

Numbers are the shortest decimals that give the same double. People add rows and columns to it, and
save it in other forms, so rows are appended in the file's own form and under its own columns.
An editor may save a copy that lacks the latest rows, so those are put back.
"""

from __future__ import annotations

import json
import logging
import math
import os
import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import NamedTuple

from sspcx._domain.notices import warn
from sspcx._domain.problem import Problem
from sspcx._domain.terms.columns import GROUPS, NOTES, Columns
from sspcx._domain.terms.ranges import Integer, Range
from sspcx._domain.terms.stamps import VERSION, Role, Stamp
from sspcx._domain.terms.table import (
    Unreadable,
    decimal_mark,
    folded,
    guarded,
    is_a_number,
    number_in,
)
from sspcx._running.record.reading import StoredRecord
from sspcx._running.record.spreadsheet import Form
from sspcx._storage.files import write_atomically

_LOG = logging.getLogger("sspcx")
_LONGEST_REASON = 1000
_IN_MEMORY = 2**22  # bytes of the copies of rows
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


class Starts(NamedTuple):
    """The earlier rows that may be a run's result, for a picture of the record."""

    digests: Sequence[str] = ()
    best: Sequence[Sequence[float]] = ()  # the numbers and values of those that none beats


def _as_plain_text(reason: str) -> str:
    """Keep it to one line, in which a spreadsheet finds no formula, wherever it parts the cells."""
    line = " ".join("".join(c if c.isprintable() else " " for c in reason).split())
    return re.sub(r'(^|[;,]"*)(?=[=+\-@])', r"\1 ", line[:_LONGEST_REASON])


def _names(points: list[str], values: list[str], widths: Sequence[int]) -> list[str]:
    pairs = zip(GROUPS, widths, strict=True)
    groups = [f"{group}{i}" for group, width in pairs for i in range(width)]
    return ["run", "evaluation", *points, *values, "violation", *groups, *NOTES]


def _stamp_of(
    problem: Problem, columns: Columns, texts: Mapping[int, Sequence[str]], starts: Starts
) -> Stamp:
    """Return that of a call's first row. Without names, scales or signs, the header says it all."""
    terms, values = problem.points, problem.values
    best = [
        [texts[i][int(n)] if i in texts else repr(n) for i, n in enumerate(row)]
        for row in starts.best
    ]
    if not (terms.parameters or values.names or any(values.maximize)):
        return Stamp(1, problem.digest()).saying({}, {}, starts.digests, best)
    roles = {
        name: (Role.LOG if each.log else Role.LINEAR) if isinstance(each, Range) else Role.CHOICE
        for name, each in zip(columns.points, terms.parameters or (), strict=False)
    }
    signs = (Role.MAX if each else Role.MIN for each in values.maximize)
    roles |= zip(columns.values, signs, strict=True)
    lists = {columns.points[i]: each.cells for i, each in terms.choices.items() if i not in texts}
    return Stamp(VERSION, problem.digest()).saying(roles, lists, starts.digests, best)


class Layout:
    """How a row is written in one file, which has all the columns for it."""

    def __init__(self, stored: StoredRecord, problem: Problem, starts: Starts) -> None:
        table, columns, terms = stored.table, stored.columns, problem.points
        self.form, self.widths = stored.sheet.form, [*map(len, columns.groups)]
        self._indices = [*map(table.index_of, _names(columns.points, columns.values, self.widths))]
        self._texts = {
            i: each.cells for i, each in terms.choices.items() if columns.has_own_text(each)
        }
        self._stamp, self.names = _stamp_of(problem, columns, self._texts, starts), table.names
        self._whole = {i for i, each in enumerate(terms.parameters or ()) if type(each) is Integer}
        self._whole |= terms.choices.keys()
        self._of_text = {self._indices[2 + i] for i in self._texts} | {table.index_of("reason")}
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
        return round(number) if i in self._whole and not number % 1 else self._number(number)

    def cells(self, row: Row, is_first: bool) -> list[str]:
        numbers = [*row.values, row.violation]
        for group, width in zip(row.groups, self.widths, strict=True):
            numbers += [*group, *[math.nan] * (width - len(group))]
        point = (self._parameter(i, number) for i, number in enumerate(row.x))
        notes = (
            int(bool(row.reason)),
            _as_plain_text(row.reason),
            self._number(round(row.seconds, 6)),
        )
        stamp = self._stamp if is_first else self._stamp._replace(words="")
        own = row.run, row.evaluation, *point, *map(self._number, numbers), *notes, stamp
        cells = [""] * len(self.names)
        for index, cell in zip(self._indices, own, strict=True):
            cells[index] = str(cell)
        return cells

    def again(self, row: dict[str, str]) -> list[str]:
        """Return the cells of a row that was written when the file had another form."""
        cells = [_cell(row, name) for name in self.names]
        for i in {*self._indices} - self._of_text:
            if mark := decimal_mark(cells[i]):
                cells[i] = cells[i].replace(mark, self._decimal_mark)
        return cells


class Copies:
    """Of the rows that runs have written, in their order. Beyond a few, they are kept on disk."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_IN_MEMORY, "w+", encoding="ascii")  # noqa: SIM115

    def add(self, names: list[str], rows: list[tuple[int, int, list[str]]]) -> None:
        """Each row is its run, its number and its cells."""
        with suppress(OSError):  # which must not cost the rows themselves
            self._file.write(json.dumps([names, rows]) + "\n")

    def after_those_in(self, stored: StoredRecord) -> list[dict[str, str]]:
        """Return the rows since the latest that a file has. An earlier one was deleted by hand."""
        rows: list[tuple[tuple[int, int], dict[str, str]]] = []
        self._file.seek(0)
        for line in self._file:
            with suppress(ValueError):  # a full disk has cut it
                names, entries = json.loads(line)
                rows += [((run, i), dict(zip(names, e, strict=False))) for run, i, e in entries]
        table, present = stored.table, defaultdict(list)
        for i, key in enumerate(zip(stored.runs, stored.evaluations, strict=True)):
            present[key].append(dict(zip(table.names, stored.lines[i].cells, strict=False)))
        own = [*stored.columns.points, *stored.columns.values]
        for count in range(len(rows), 0, -1):
            key, row = rows[count - 1]
            if any(_is_like(row, other, own) for other in present[key]):
                return [row for _, row in rows[count:]]
        return [row for _, row in rows]

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()


def _cell(row: dict[str, str], name: str) -> str:
    """Its heading may have been in another case."""
    alike = (cell for heading, cell in row.items() if folded(heading) == folded(name))
    return row[name] if name in row else next(alike, "")


def _is_like(row: dict[str, str], other: dict[str, str], names: list[str]) -> bool:
    """A corrected row keeps most of its cells. One that was filled down keeps only its numbers."""

    def agree(a: str, b: str) -> bool:
        are_numbers = is_a_number(a) and is_a_number(b)
        return math.isclose(number_in(a), number_in(b), rel_tol=1e-2) if are_numbers else a == b

    return 2 * sum(agree(_cell(row, name), _cell(other, name)) for name in names) >= len(names)


class Appender:
    def __init__(self, path: Path, problem: Problem) -> None:
        self.path, self._problem = path, problem
        self._unwritten: list[Row] = []
        self._synced, self._has_written = 0.0, False
        self._layout: Layout | None = None
        self._starts = Starts()
        self._copies: Copies | None = None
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

    def begin(self, starts: Starts) -> int:
        """Make the file ready, and return the number of its last run."""
        self._starts = starts
        stored, self._layout = self._prepare((0,) * len(GROUPS))
        written = (i for i in stored.in_order() if stored.digests[i])
        rows = [(stored.runs[i], stored.evaluations[i], stored.lines[i].cells) for i in written]
        self._copies = Copies()
        self._copies.add(stored.table.names, rows)
        self._left_as = self._state()
        return max([0, *stored.runs])

    def close(self) -> None:
        if self._copies:
            self._copies.close()

    def _prepare(self, widths: Sequence[int]) -> tuple[StoredRecord, Layout]:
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
        return stored, Layout(stored, problem, self._starts)

    def _mend(self, widths: Sequence[int]) -> Layout:
        """Prepare a file that someone may have saved meanwhile, and put back what that has lost."""
        try:
            stored, layout = self._prepare(widths)
        except Unreadable as error:
            raise OSError(f"it has been changed, and {error}") from None
        if lost := self._copies and self._copies.after_those_in(stored):
            text = layout.form.text(map(layout.again, lost))
            _append(self.path, layout.form.encoded(text), is_synced=True)
            _LOG.warning(
                "sspcx: record='%s' had lost %d row(s), now put back", self.path, len(lost)
            )
        self._layout, self._left_as = layout, self._state()
        return layout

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
        if not ((layout := self._layout) and self._copies):
            return
        lengths = (map(len, row.groups) for row in self._unwritten)
        widths = [*map(max, zip(layout.widths, *lengths, strict=True))]
        if self._state() != self._left_as or widths != layout.widths:
            layout = self._mend(widths)
        if not self._unwritten:
            return
        is_due = time.monotonic() > self._synced + _SYNC_EVERY
        first = None if self._has_written else self._unwritten[0]
        cells = [layout.cells(row, row is first) for row in self._unwritten]
        _append(self.path, layout.form.encoded(layout.form.text(cells)), is_due)
        pairs = zip(self._unwritten, cells, strict=True)
        self._copies.add(layout.names, [(row.run, row.evaluation, own) for row, own in pairs])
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
