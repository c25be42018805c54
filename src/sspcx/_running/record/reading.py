"""The record of evaluations, format 2: a CSV file with a header and a row for each.

| column | meaning |
| run, evaluation | which search in this file, and which of its results; both count from 1 |
| x0, x1, … | the point; or its parameters under their names, a choice as its text |
| value, violation | empty for NaN; several objectives are value0, value1, …; or they have names |
| g0, …, h0, … | the inequalities and equalities that the objective returned |
| cg0, …, ch0, … | those of `constraints=`, as g <= 0 and h = 0 |
| failed, reason | 1 or 0, and why |
| seconds | how long it took; empty if that is not known |
| problem | "p", the format, "-" and a digest of the problem; in a call's first row, the roles |

The roles say what the columns are, for a reader that does not have the problem: a word for each,
such as `log:rate choice:kind max:yield`. Names are percent-encoded, so they need no quotes.

It is read by its names, after a kill, a spreadsheet or a typist has been at it.
"""

from __future__ import annotations

import logging
import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from enum import StrEnum
from operator import itemgetter
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np

from sspcx._domain.problem import Problem
from sspcx._domain.terms.choice import Choice
from sspcx._domain.terms.columns import Columns, TableResults
from sspcx._domain.terms.points import Parameter
from sspcx._domain.terms.table import Table, Unreadable, folded, number_in
from sspcx._running.record.spreadsheet import Line, Sheet, read_sheet

_LONGEST = 30_000  # characters: a spreadsheet's cell holds little more
VERSION = 2
_LOG = logging.getLogger("sspcx")
_STAMP = re.compile(r"p(?P<version>\d+)-(?P<digest>[0-9a-f]{8})(?P<roles>( .*)?)")
_CUT_STAMP = re.compile(r"p(\d+(-[0-9a-f]{0,7})?)?")


class Role(StrEnum):
    LINEAR = "linear"
    LOG = "log"
    CHOICE = "choice"
    MIN = "min"
    MAX = "max"

    @property
    def is_objective(self) -> bool:
        return self in (Role.MIN, Role.MAX)


def needs_roles(problem: Problem) -> bool:
    """Without names, scales or signs, the header says it all."""
    values = problem.values
    return bool(problem.points.parameters or values.names or any(values.maximize))


def _role_of(parameter: Parameter) -> Role:
    if isinstance(parameter, Choice):
        return Role.CHOICE
    return Role.LOG if parameter.log else Role.LINEAR


def write_roles(problem: Problem, points: Sequence[str], values: Sequence[str]) -> str:
    """Return the roles as text.

    `points` and `values` are the names of the columns. Too many parameters are left out.
    """

    def words(roles: list[Role], names: Sequence[str]) -> str:
        pairs = zip(roles, names, strict=False)
        return "".join(f" {role}:{quote(name, safe='')}" for role, name in pairs)

    parameters = words([*map(_role_of, problem.points.parameters or ())], points)
    signs = [Role.MAX if each else Role.MIN for each in problem.values.maximize]
    return (parameters if len(parameters) < _LONGEST else "") + words(signs, values)


def read_roles(text: str) -> dict[str, Role]:
    words = (word.partition(":") for word in text.split())
    return {unquote(name): Role(role) for role, _, name in words if role in [*Role]}


def stamp_of(problem: Problem) -> str:
    """Format 2 only adds the roles, so a problem that needs none keeps to format 1."""
    return f"p{VERSION if needs_roles(problem) else 1}-{problem.digest()}"


def _stamps_in(table: Table) -> list[re.Match[str] | None]:
    """Return the stamp of each row. A row that was typed has none."""
    stamps = [_STAMP.fullmatch(cell.strip()) for cell in _cells(table, "problem")]
    if (version := max((int(each["version"]) for each in stamps if each), default=0)) > VERSION:
        raise Unreadable(f"it has record format {version}; upgrade sspcx to open it")
    return stamps


def roles_in(table: Table) -> dict[str, Role] | None:
    """Return those of the latest run: None if it needs none, and no roles if they are lost."""
    rows = zip(counts_in(table, "run"), _stamps_in(table), strict=True)
    stamps = [each for _, each in sorted(rows, key=itemgetter(0)) if each]
    if not stamps or stamps[-1]["version"] == "1":
        return None
    texts = (each["roles"] for each in stamps if each["digest"] == stamps[-1]["digest"])
    return read_roles(max(texts, key=len))  # a kill may have cut one


def counts_in(table: Table, name: str) -> list[int]:
    return [*map(_count_in, _cells(table, name))]


def _cells(table: Table, name: str) -> Sequence[str]:
    return table.cells(name) if name in table else [""] * len(table)


class StoredRecord:
    """A record as it is in its file now."""

    def __init__(self, sheet: Sheet, problem: Problem) -> None:
        self.sheet, self._lines = sheet, sheet.filled()
        self.cut = self._lines.pop() if self._ends_in_a_cut() else None
        self.table = sheet.table(self._lines)
        self.columns = Columns(self.table, problem.points, problem.values, problem.space.full_dim)
        names = [*self.columns.points, *self.columns.values]
        self._indices = [*map(self.table.index_of, names)]
        self.digests = [stamp and stamp["digest"] for stamp in _stamps_in(self.table)]
        self.runs, self.evaluations = (counts_in(self.table, n) for n in ("run", "evaluation"))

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

    def _ends_in_a_cut(self) -> bool:
        """Say whether a kill may have cut the last row short.

        A last row with no newline is known to be whole only if it has all its cells.
        """
        sheet, table = self.sheet, self.sheet.table(self._lines[-1:])
        is_unended = sheet.unended and self._lines and self._lines[-1] is sheet.lines[-1]
        if not (is_unended and "problem" in table):  # without that column, only people write to it
            return False
        is_short = len(self._lines[-1].cells) < len(sheet.header)
        return is_short or bool(_CUT_STAMP.fullmatch(table.cells("problem")[0]))

    def could_be_a_result(self, line: Line) -> bool:
        return len(line.cells) > max(self._indices)

    def in_order(self) -> list[int]:
        """Undo any sorting, so that it does not change the search. Rows with no number are last."""
        keys = [*zip(self.runs, self.evaluations, strict=True)]
        return sorted(range(len(keys)), key=lambda i: [each or math.inf for each in keys[i]])

    def may_belong_to(self, run: int | None, digest: str) -> list[bool]:
        """Say which rows a run has written, or someone has typed or copied from those."""
        sizes = Counter(self.runs)
        # A spreadsheet that fills a row down counts its run up.
        copies = [
            each == run or (each > (run or math.inf) and sizes[each] == 1) for each in self.runs
        ]
        pairs = zip(self.digests, copies, strict=True)
        return [not stamp or (is_a_copy and stamp == digest) for stamp, is_a_copy in pairs]

    def results(self, rows: list[int]) -> TableResults:
        count = len(self.sheet.header)
        for line in map(self._lines.__getitem__, rows):
            if not self.could_be_a_result(line) or "".join(line.cells[count:]).strip():
                raise Unreadable(
                    f"line {line.number} has {len(line.cells)} cells under {count} names; mend or "
                    "delete it"
                )
        results = self.columns.results(rows)
        if "violation" in self.table and self.sheet.form.delimiter == ",":
            end = self.table.index_of("violation") + 1
            marked = (self._lines[rows[i]] for i in np.flatnonzero(results.violations > 0))
            if short := next((each for each in marked if len(each.cells) == end < count), None):
                _LOG.warning(
                    'sspcx: line %d of the record ends in a "violation", so it counts as '
                    "infeasible; if a decimal comma has put that there, write a point",
                    short.number,
                )
        return results

    def gist(self, row: int) -> list[str]:
        """Return a row's point and values, which saving it in another form does not change."""
        cells = dict(enumerate(self._lines[row].cells))
        return [_plain(cells.get(index, "")) for index in self._indices]


def _plain(cell: str) -> str:
    with suppress(ValueError):
        return f"{number_in(cell):.9g}"
    return folded(cell)


def _count_in(cell: str) -> int:
    """Return 0 for a cell that holds no count."""
    with suppress(ValueError, OverflowError):
        return max(int(number_in(cell)), 0)
    return 0
