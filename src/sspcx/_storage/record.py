"""The record of evaluations, format 1: a CSV file in UTF-8, with a header and a row for each.

| column | meaning |
| run, evaluation | which search in this file, and which of its results; both count from 1 |
| x0, x1, … | the point |
| value, violation | empty for NaN; several objectives are value0, value1, … |
| g0, …, h0, … | the inequalities and equalities that the objective returned |
| cg0, …, ch0, … | those of `constraints=`, as g <= 0 and h = 0 |
| failed, reason | 1 or 0, and why |
| seconds | how long it took; empty if that is not known |
| problem | "p1-" and a digest of the arguments that describe the problem; 1 is the format |

Numbers are the shortest decimals that give the same double.
"""

from __future__ import annotations

import csv
import io
import math
import os
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from sspcx._storage.files import write_atomically

VERSION = 1
GROUPS = ("g", "h", "cg", "ch")
_LONGEST_REASON = 1000
_SYNC_EVERY = 0.05  # seconds, at most


class Row(NamedTuple):
    evaluation: int
    x: Sequence[float]
    values: Sequence[float]
    violation: float
    groups: Sequence[Sequence[float]]  # of constraints; those that are not known are empty
    reason: str  # empty unless it failed
    seconds: float


def value_names(objectives: int) -> list[str]:
    return [f"value{i}" for i in range(objectives)] if objectives > 1 else ["value"]


def header(dim: int, objectives: int, widths: Sequence[int]) -> list[str]:
    groups = [
        f"{name}{i}" for name, width in zip(GROUPS, widths, strict=True) for i in range(width)
    ]
    point = [f"x{i}" for i in range(dim)]
    notes = ["failed", "reason", "seconds", "problem"]
    return ["run", "evaluation", *point, *value_names(objectives), "violation", *groups, *notes]


def widths_of(names: Sequence[str]) -> list[int]:
    return [sum(bool(re.fullmatch(rf"{group}\d+", name)) for name in names) for group in GROUPS]


def _text(lines: Iterable[Sequence[object]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(lines)
    return buffer.getvalue()


def _number(value: float) -> str:
    return "" if math.isnan(value) else repr(float(value))


def _as_plain_text(reason: str) -> str:
    """Keep it to one line, in which a spreadsheet finds no formula, wherever it parts the cells."""
    line = " ".join("".join(c if c.isprintable() else " " for c in reason).split())
    return re.sub(r'(^|[;,]"*)(?=[=+\-@])', r"\1 ", line[:_LONGEST_REASON])


class Record:
    """The file that one search appends to."""

    def __init__(self, path: Path, dim: int, objectives: int, digest: str, is_shared: bool) -> None:
        """`is_shared` says that rows of other problems may be in it, as the user knows of them."""
        self.path, self._dim, self._problem = path, dim, f"p{VERSION}-{digest}"
        self._objectives = objectives
        self._widths = [0] * len(GROUPS)
        self._unwritten: list[Row] = []
        self._synced = 0.0
        self.last_run = 0
        for cells in self._stored():
            if cells[-1] != self._problem and not is_shared:
                raise self._refusal("is from another problem, with other bounds, start or seed")
            self.last_run = max(self.last_run, int(cells[0]))
        self.run = self.last_run + 1

    def _header(self, widths: Sequence[int]) -> list[str]:
        return header(self._dim, self._objectives, widths)

    def _refusal(self, why: str) -> ValueError:
        return ValueError(
            f"record='{self.path}' {why}, and is left as it is; pass another path, and to start "
            "from the results in a record, pass that as earlier="
        )

    def _stored(self) -> Iterator[list[str]]:
        """Yield the cells of each whole row. What follows the last newline was cut by a kill."""
        data = self.path.read_bytes() if self.path.exists() else b""
        if not data:
            return
        rows = csv.reader(data.decode(errors="replace").split("\n")[:-1])
        try:
            names = next(rows, [])
            self._widths = widths_of(names)
            if names != self._header(self._widths):
                raise self._refusal("is not a record of this problem's columns as sspcx writes it")
            for cells in filter(None, rows):
                if len(cells) != len(names) or not (cells[0] + cells[1]).isdecimal():
                    raise self._refusal(f"has been changed in line {rows.line_num}")
                yield cells
        except csv.Error as error:
            raise self._refusal(f"is not a record ({error})") from None

    def rows_after(self, evaluation: int) -> Iterator[Row]:
        """Yield this run's later rows."""
        for cells in self._stored():
            is_ours = (int(cells[0]), cells[-1]) == (self.run, self._problem)
            if is_ours and int(cells[1]) > evaluation:
                numbers = (float(cell or "nan") for cell in cells[2:-4])
                x, values, (violation,), *groups = (
                    [next(numbers) for _ in range(width)]
                    for width in (self._dim, self._objectives, 1, *self._widths)
                )
                yield Row(int(cells[1]), x, values, violation, groups, cells[-3], math.nan)

    def begin(self) -> None:
        """Write the header, or end the file after its last whole row."""
        data = self.path.read_bytes() if self.path.exists() else b""
        if not data:
            write_atomically(self.path, _text([self._header(self._widths)]))
        elif not data.endswith(b"\n"):
            tail = data[data.rfind(b"\n") + 1 :]
            if re.search(rb",p\d+-[0-9a-f]{8}\r?$", tail):  # an editor has only dropped the newline
                self._write("\n")
            else:
                os.truncate(self.path, len(data) - len(tail))

    def append(self, rows: Iterable[Row]) -> None:
        """If this raises OSError, the file is as it was, and the next call writes the rows."""
        self._unwritten += rows
        if not self._unwritten:
            return
        if not self.path.exists():
            self.begin()
        needed = zip(self._widths, *(map(len, row.groups) for row in self._unwritten), strict=True)
        if (widths := list(map(max, needed))) != self._widths:
            self._widen(widths)
        self._write(_text(map(self._cells, self._unwritten)))
        self._unwritten = []

    def _cells(self, row: Row) -> list[object]:
        numbers = [*row.x, *row.values, row.violation]
        for group, width in zip(row.groups, self._widths, strict=True):
            numbers += [*group, *[math.nan] * (width - len(group))]
        notes = int(bool(row.reason)), _as_plain_text(row.reason), _number(round(row.seconds, 6))
        return [self.run, row.evaluation, *map(_number, numbers), *notes, self._problem]

    def _widen(self, widths: list[int]) -> None:
        """The constraints get their columns from the first result that has them."""
        stored, new = list(self._stored()), self._header(widths)
        rows = (dict(zip(self._header(self._widths), each, strict=True)) for each in stored)
        lines = ([row.get(name, "") for name in new] for row in rows)
        write_atomically(self.path, _text([new, *lines]))
        self._widths = widths

    def _write(self, text: str) -> None:
        with self.path.open("ab", buffering=0) as file:
            end, data = file.tell(), text.encode()
            try:
                while data:
                    data = data[file.write(data) :]
                if time.monotonic() > self._synced + _SYNC_EVERY:
                    os.fsync(file.fileno())
                    self._synced = time.monotonic()
            except OSError:
                file.truncate(end)
                raise
