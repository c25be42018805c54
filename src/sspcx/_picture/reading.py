"""Reading a record or a table of the user's own, without its problem."""

from __future__ import annotations

import math
import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from sspcx._domain.checks import brief
from sspcx._domain.notices import warn
from sspcx._domain.terms.columns import GROUPS, NOTES, pending_in
from sspcx._domain.terms.remarks import experiments_in
from sspcx._domain.terms.stamps import Role, Stamp, in_full, stamps_in, start_digest
from sspcx._domain.terms.table import (
    Table,
    Unreadable,
    folded,
    is_a_number,
    is_missing,
    number_in,
    reading,
    table_of,
    unguarded,
)
from sspcx._domain.terms.values import ValueTerms
from sspcx._domain.types import Array, Flags, Indices
from sspcx._picture.evaluations import Column, Evaluations
from sspcx._running.record.reading import counts_in
from sspcx._running.record.spreadsheet import read_sheet

_REMEDY = "pass a file that record= wrote, or a table with a column for each parameter and value"
_BOOKKEEPING = {"run", "evaluation", "violation", *NOTES}
_REMARKS = re.compile(r"date|day|id|no\.?|notes?|remarks?|comments?")
_DATE = re.compile(r"\d{1,4}([-./])\d\d?\1\d{1,4}\b")
_COUNT = re.compile(
    r"(run|row|sample|exp|trial|test|batch|index|num|nr|no\b|#).*|.*\b(no|nr|id)\.?"
)
_FEW = 5  # rows


def read(source: Any, objectives: Any = None, maximize: Any = None) -> Evaluations:
    if isinstance(source, str | os.PathLike):
        if not (path := Path(source).expanduser()).is_file():
            raise FileNotFoundError(f"source='{path}' is not a file; pass one that record= wrote")
        with reading(f"source='{path}'"):
            return _Reader(_table_at(path), objectives, maximize).read(path.name)
    with reading("source"):
        if (table := table_of(source, [*source] if isinstance(source, dict) else ())) is None:
            raise TypeError(
                f"source={brief(source)} cannot be drawn; pass a Result, such as optimizer.result, "
                "a table, or the path of a file that record= wrote"
            )
        return _Reader(table, objectives, maximize).read("table")


def _table_at(path: Path) -> Table:
    data = path.read_bytes()
    sheet = read_sheet(data, ["evaluation", "violation", "problem", "x0", "value"])
    if (sheet := sheet if sheet and len(sheet.header) > 1 else read_sheet(data, None)) is None:
        raise Unreadable(f"it has no header; {_REMEDY}")
    lines = [each for each in sheet.filled() if len(each.cells) > 1]
    if sheet.unended and lines[-1:] == sheet.lines[-1:] and "problem" in sheet.names:
        lines = lines[: len(lines) - (len(lines[-1].cells) < len(sheet.header))]  # being written
    return sheet.table(lines)


class _Reader:
    """What neither the stamps nor the arguments say of the columns follows from their cells."""

    def __init__(self, table: Table, objectives: Any, maximize: Any) -> None:
        self._table, self._stamps = table, stamps_in(table)
        self._stamp = self._latest_stamp()
        stated = self._stamp.roles if self._stamp else {}
        if self._stamp and self._stamp.version > 1 and not stated and maximize is None:
            warn(
                "the record lacks the first row of its run, which has the scales and signs, so it "
                "is drawn as linear and minimised; put that row back"
            )
        stated = {name: role for name, role in stated.items() if name in table}
        names = [name for name, role in stated.items() if role.is_objective] or self._values()
        self._has_a_sign = bool(names) or maximize is not None
        terms = ValueTerms.of(objectives or names or self._last_measured(), maximize or False)
        self._objectives = {
            name: Role.MAX if flag else stated.get(name, Role.MIN) if maximize is None else Role.MIN
            for name, flag in zip(terms.columns, terms.maximize, strict=True)
        }
        self._parameters = {n: role for n, role in stated.items() if not role.is_objective}
        self._parameters = self._parameters or self._likely_parameters()
        if not self._parameters:
            raise Unreadable(f"it does not say which columns are parameters; {_REMEDY}")

    def _latest_stamp(self) -> Stamp | None:
        rows = sorted(
            zip(counts_in(self._table, "run"), self._stamps, strict=True), key=itemgetter(0)
        )
        stamps = [each for _, each in rows if each]
        return in_full(stamps)[stamps[-1].digest] if stamps else None

    def _own_names(self) -> list[str]:
        table = self._table
        groups = {name for group in GROUPS for name in table.numbered(group)}
        names = (name for name in table.names if isinstance(name, str) and name not in groups)
        names = (name for name in names if name.strip() and not name.startswith("Unnamed: "))
        return [name for name in names if folded(name) not in _BOOKKEEPING]

    def _values(self) -> list[str]:
        """Return the columns that are values by their names, or by their place in a record."""
        table = self._table
        names = table.numbered("value") or ["value"] * ("value" in table)
        if names or not (self._stamp and "violation" in table):
            return names
        return [table.names[table.index_of("violation") - 1]]

    def _last_measured(self) -> list[str]:
        names = [name for name in self._own_names() if _is_numeric(self._table.cells(name))]
        if not names:
            raise Unreadable(f"it has no column of values; {_REMEDY}")
        return names[-1:]

    def _likely_parameters(self) -> dict[str, Role]:
        """Leave out the numbers of the rows, dates and notes."""
        table, roles = self._table, dict[str, Role]()
        taken = {*map(table.index_of, self._objectives)}
        own = [name for name in self._own_names() if table.index_of(name) not in taken]
        for name in (numbered := table.numbered("x")) or own:
            cells = table.cells(name)
            if _REMARKS.fullmatch(folded(name)) and not self._stamp:
                continue
            if _is_numeric(cells):
                is_a_count = _COUNT.fullmatch(folded(name)) and _counts_rows(cells)
                roles |= {} if is_a_count or _is_sparse(cells) else {name: Role.LINEAR}
            elif numbered or self._stamp or _are_choices(cells):
                has_numbers = any(map(is_a_number, cells))  # among which text is a mistake
                roles[name] = Role.LINEAR if numbered and has_numbers else Role.CHOICE
        return roles

    def read(self, title: str) -> Evaluations:
        table, values = self._table, [*self._objectives]
        reals = [name for name, role in self._parameters.items() if role is not Role.CHOICE]
        choices = {name: self._is_a_setting(name) for name in self._parameters if name not in reals}
        rows = experiments_in(table, reals, choices, values)
        table = table.part(rows)
        table.require_clear_marks([*reals, *values])
        table = table.after(earlier := self._earlier_best(table, [*reals, *values]))
        violations = table.numbers(["violation"] * ("violation" in table)).sum(axis=1)
        measured, have_failed = table.numbers(values), table.failures()
        are_pending = pending_in(measured, have_failed, violations[:, None])
        runs, numbers = (np.array(counts_in(table, name), int) for name in ("run", "evaluation"))
        stamps = stamps_in(table)
        runs = runs * np.array([*map(bool, stamps)], bool)
        # A row that was typed has no number, and comes after the one above it.
        above = np.maximum.accumulate(np.where(runs, np.arange(len(runs)), -1))
        order = np.lexsort([np.append(each, 0)[above] for each in (numbers, runs)])
        order = order[~are_pending[order]]
        parameters = [self._column(table, *each, order) for each in self._parameters.items()]
        objectives = [self._column(table, *each, order) for each in self._objectives.items()]
        for each in objectives:
            each.numbers[have_failed[order]] = math.nan
        limits = [
            n for n in table.numbered("g") + table.numbered("cg") if n not in self._parameters
        ]
        known = [each.numbers for each in (*parameters, *objectives) if each.labels is None]
        is_latest, is_a_start = _of_the_latest_run(
            runs[order], numbers[order], [stamps[i] for i in order], np.transpose(known)
        )
        return Evaluations(
            title,
            parameters,
            objectives,
            np.where(is_a_start, 0, violations[order]),
            runs[order],
            table.numbers(limits)[order],
            (is_latest | is_a_start) & self._has_a_sign,
            int(are_pending.sum()),
            len(earlier),
        )

    def _earlier_best(self, table: Table, numeric: list[str]) -> list[dict[str, str]]:
        """Return the rows that the latest run began with as its best, and that the record lacks."""
        runs = counts_in(table, "run")
        pairs = zip(stamps_in(table), runs, strict=True)
        last, names = max(runs, default=0), [*self._parameters, *self._objectives]
        said = {
            tuple(cells) for stamp, run in pairs if stamp and run == last for cells in stamp.best
        }
        rows = [dict(zip(names, c, strict=True)) for c in sorted(said) if len(c) == len(names)]
        known = {*map(start_digest, table.numbers(numeric).tolist())} if rows else set()
        return [row for row in rows if start_digest(float(row[n]) for n in numeric) not in known]

    def _is_a_setting(self, name: str) -> Callable[[Any], bool]:
        """Return the test for the cells of a choice that are surely no label and no unit."""
        counts = Counter(map(str, self._table.cells(name)))
        return lambda cell: counts[str(cell)] > 1

    def _column(self, table: Table, name: str, role: Role, order: Indices) -> Column:
        if role is not Role.CHOICE:
            return Column(name, role, table.numbers([name])[order, 0])
        cells = [unguarded(str(cell).strip()) for cell in table.cells(name)]
        lists = {key: stamp.lists.get(name, []) for key, stamp in in_full(self._stamps).items()}
        for i, stamp in enumerate(stamps_in(table) if any(lists.values()) else ()):
            if stamp := stamp or self._stamp:
                with suppress(ValueError, IndexError):  # it may be no place in that list
                    cells[i] = unguarded(lists[stamp.digest][int(number_in(cells[i]))])
        labels = sorted({*cells})
        with suppress(ValueError):
            labels = sorted(labels, key=number_in)
        indices = {label: i for i, label in enumerate(labels)}
        return Column(name, role, np.array([indices[c] for c in cells], float)[order], labels)


def _of_the_latest_run(
    runs: Indices, numbers: Indices, stamps: list[Stamp | None], rows: Array
) -> tuple[Flags, Flags]:
    """Say which rows came during that run, and which earlier ones it found to be feasible."""
    sizes = Counter(runs.tolist())
    # A spreadsheet that fills a row down counts its run up.
    pairs = zip(runs, numbers, strict=True)
    latest = max((run for run, number in pairs if number == 1 or sizes[run] > 1), default=0)
    is_latest = np.maximum.accumulate(runs == latest) | (latest == 0)
    own = {stamp for stamp, run in zip(stamps, runs, strict=True) if stamp and run == latest}
    starts = {digest for stamp in own for digest in stamp.starts}
    is_a_start = np.zeros(len(runs), dtype=bool)
    for i in np.flatnonzero(~is_latest) if starts else ():
        is_a_start[i] = start_digest(rows[i].tolist()) in starts
    return is_latest, is_a_start


def _is_numeric(cells: Sequence[Any]) -> bool:
    """Say whether most that are filled in are numbers, as others may be units or labels."""
    flags = [is_a_number(str(cell).rstrip("% ")) for cell in cells if not is_missing(cell)]
    return 2 * sum(flags) >= len(flags) and (any(flags) or not len(cells))


def _is_sparse(cells: Sequence[Any]) -> bool:
    return sum(map(is_missing, cells)) > max(len(cells) / 10, 2)


def _counts_rows(cells: Sequence[Any]) -> bool:
    numbers = sorted(number_in(cell) for cell in cells if is_a_number(cell))
    return len(numbers) >= _FEW and bool((np.diff(numbers[:-1]) == 1).all())  # a sum may be last


def _are_choices(cells: Sequence[Any]) -> bool:
    texts = [str(cell) for cell in cells if not is_missing(cell)]
    is_repetitive = len({*texts}) <= max(0.75 * len(texts), _FEW)
    return bool(texts) and is_repetitive and not (_is_sparse(cells) or _DATE.match(texts[-1]))
