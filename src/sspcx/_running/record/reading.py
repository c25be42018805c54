"""The record of evaluations, format 2: a CSV file with a header and a row for each.

| column | meaning |
| run, evaluation | which search in this file, and which of its results; both count from 1 |
| x0, x1, … | the point; or its parameters under their names, a choice as its text |
| value, violation | empty for NaN; several objectives are value0, value1, …; or they have names |
| g0, …, h0, … | the inequalities and equalities that the objective returned |
| cg0, …, ch0, … | those of `constraints=`, as g <= 0 and h = 0 |
| failed, reason | 1 or 0, and why |
| seconds | how long it took; empty if that is not known |
| problem | the stamp of `terms/stamps.py` |

It is read by its names, after a kill, a spreadsheet or a typist has been at it.
"""

from __future__ import annotations

import logging
import math
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sspcx._domain.problem import Problem
from sspcx._domain.terms.columns import Columns, TableResults
from sspcx._domain.terms.stamps import in_full, may_be_cut, stamps_in
from sspcx._domain.terms.table import Table, Unreadable, guarded, number_in
from sspcx._running.record.spreadsheet import Form, Line, Sheet, read_sheet

_LOG = logging.getLogger("sspcx")


class Authors(NamedTuple):
    """The rows of a record, by who has written them."""

    own: dict[int, int]  # a run's, under the numbers of their evaluations
    typed: list[int]
    others: list[int]


class StoredRecord:
    """A record as it is in its file now. Its rows are the experiments, without units or totals."""

    def __init__(self, sheet: Sheet, problem: Problem) -> None:
        self.sheet, lines = sheet, sheet.filled()
        self.cut = lines.pop() if _ends_in_a_cut(sheet, lines) else None
        self.lines = [lines[i] for i in Columns(sheet.table(lines), problem).experiments()]
        self.table = sheet.table(self.lines)
        self.columns, self._problem = Columns(self.table, problem), problem
        self._last = max(map(self.table.index_of, [*self.columns.points, *self.columns.values]))
        stamps = stamps_in(self.table)
        for stamp in in_full(stamps).values():
            stamp.require_whole_points(self.table)
        self.digests = [stamp and stamp.digest for stamp in stamps]
        self.runs, self.evaluations = (counts_in(self.table, n) for n in ("run", "evaluation"))

    @classmethod
    def empty(cls, problem: Problem) -> StoredRecord:
        names = [*problem.points.columns(problem.space.full_dim), *problem.values.columns]
        return cls(Sheet(Form(), "", [*map(guarded, names)], [], "", ""), problem)

    @classmethod
    def read(cls, path: Path, problem: Problem) -> StoredRecord:
        points, values = problem.points.columns(problem.space.full_dim), problem.values
        sheet = read_sheet(path.read_bytes(), [*points, *values.columns, "x0", "value", "value0"])
        if sheet is None:
            raise Unreadable(
                f'no line names the columns "{points[0]}" and "{values.columns[0]}"; pass a file '
                "that record= wrote, or one with those names"
            )
        return cls(sheet, problem)

    def could_be_a_result(self, line: Line) -> bool:
        return len(line.cells) > self._last

    def in_order(self) -> list[int]:
        """Undo any sorting, so that it does not change the search. Rows with no number are last."""
        keys = [*zip(self.runs, self.evaluations, strict=True)]
        return sorted(range(len(keys)), key=lambda i: [each or math.inf for each in keys[i]])

    def authors(self, run: int | None, spent: int) -> Authors:
        """Sort the rows for a run that has had so many results. A copy of its rows is typed."""
        authors, sizes, digest = Authors({}, [], []), Counter(self.runs), self._problem.digest()
        for i in self.in_order():
            its_run, number, stamp = self.runs[i], self.evaluations[i], self.digests[i]
            # A spreadsheet that fills a row down counts its run up.
            is_like_ours = its_run == run or (its_run > (run or math.inf) and sizes[its_run] == 1)
            if stamp and not (is_like_ours and stamp == digest):
                authors.others.append(i)
            elif stamp and its_run == run and 0 < number <= spent + 1 and number not in authors.own:
                authors.own[number], spent = i, max(spent, number)
            else:
                authors.typed.append(i)
        return authors

    def results(self, rows: list[int]) -> TableResults:
        count = len(self.sheet.header)
        for line in map(self.lines.__getitem__, rows):
            if not self.could_be_a_result(line) or "".join(line.cells[count:]).strip():
                raise Unreadable(
                    f"line {line.number} has {len(line.cells)} cells under {count} names; mend or "
                    "delete it"
                )
        results = self.columns.results(rows)
        if "violation" in self.table and self.sheet.form.delimiter == ",":
            end = self.table.index_of("violation") + 1
            marked = (self.lines[rows[i]] for i in np.flatnonzero(results.violations > 0))
            if short := next((each for each in marked if len(each.cells) == end < count), None):
                _LOG.warning(
                    'sspcx: line %d of the record ends in a "violation", so it counts as '
                    "infeasible; if a decimal comma has put that there, write a point",
                    short.number,
                )
        return results


def _ends_in_a_cut(sheet: Sheet, lines: list[Line]) -> bool:
    """Say whether a kill may have cut the last row short.

    A last row with no newline is known to be whole only if it has all its cells.
    """
    table, is_unended = sheet.table(lines[-1:]), sheet.unended and lines[-1:] == sheet.lines[-1:]
    if not (is_unended and "problem" in table):  # without that column, only people write to it
        return False
    return len(lines[-1].cells) < len(sheet.header) or may_be_cut(table.cells("problem")[0])


def counts_in(table: Table, name: str) -> list[int]:
    """Return 0 for a cell that holds no count."""
    counts = [0] * len(table)
    for i, cell in enumerate(table.cells(name) if name in table else ()):
        with suppress(ValueError, OverflowError):
            counts[i] = max(int(number_in(cell)), 0)
    return counts
