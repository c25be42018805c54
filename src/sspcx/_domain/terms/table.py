"""Cells under names: a file's, a `DataFrame`'s, or those of one or more dicts.

People and spreadsheets have handled them, so their numbers and their text are read with care.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from functools import cache
from itertools import count, takewhile
from typing import Any

import numpy as np

from sspcx._domain.checks import brief, is_pandas_na
from sspcx._domain.types import Array, Flags

MARKS = ("failed", "violation")  # the columns that are heeded in any table
_YES, _NO = {"true", "yes", "y", "x"}, {"false", "no", "n"}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "<na>"}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")  # 1,234 may be either of two numbers
_DECIMAL = re.compile(r"[+-]?\d*([,.])\d+(e[+-]?\d+)?", re.IGNORECASE)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*+"
# What a spreadsheet takes for a formula, a flag, a number, a date or a time.
_ALTERED = re.compile(
    rf"""[=+\-@'"#\s].*|.*\s|true|false|inf(inity)?|(?=.*\d)(?:{_MONTH}|[ap]m|[\d\Wet])++""",
    re.IGNORECASE,
)
# Before a formula within a text, which is a cell of its own to a spreadsheet that parts it there.
_PARTED = re.compile(r"""(?<=[;,])('*)(?="*[=+\-@])""")
_CONSTRAINT = re.compile(r"c?[gh]\d+", re.IGNORECASE)


class Unreadable(Exception):
    """Says what is wrong with a table, and the remedy."""


@contextmanager
def reading(argument: str) -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        raise ValueError(f"{argument} cannot be read: {error}") from None


class Table:
    def __init__(
        self,
        names: Sequence[Any],
        column: Callable[[int], Sequence[Any]],
        lines: Sequence[int],
        delimiter: str | None = None,
        has_headings: bool = True,
    ) -> None:
        """Only a file has a `delimiter`. Its `lines` count from 1, and any other's rows from 0.

        The keys of dicts are no headings, and must be exact.
        """
        self.names, self._column, self.lines = list(names), column, lines
        self._delimiter, self.is_text = delimiter, delimiter is not None
        self.has_headings = has_headings
        self.index: Sequence[Any] = ()  # that of a whole `DataFrame`
        self._exact: dict[Any, list[int]] = {}
        self._loose: dict[str, list[int]] = {}  # a heading's case and spaces do not count
        for index, name in enumerate(self.names):
            self._exact.setdefault(name, []).append(index)
            heading = unguarded(str(name))  # pandas keeps a record's apostrophes
            if has_headings or heading != name or folded(heading) in MARKS:
                self._loose.setdefault(_loosely(heading), []).append(index)

    def __len__(self) -> int:
        return len(self.lines)

    def part(self, rows: Sequence[int]) -> Table:
        def column(index: int) -> list[Any]:
            return [*map(self._column(index).__getitem__, rows)]

        part = copy(self)
        vars(part).update(_column=column, lines=[self.lines[i] for i in rows], index=())
        return part

    def with_columns(self, columns: Mapping[str, Sequence[Any]]) -> Table:
        """Return it with these, in place of any that have their names."""
        kept = [i for i, name in enumerate(self.names) if name not in columns]
        added = [*columns.values()]

        def column(index: int) -> Sequence[Any]:
            return self._column(kept[index]) if index < len(kept) else added[index - len(kept)]

        names = [*(self.names[i] for i in kept), *columns]
        table = Table(names, column, self.lines, self._delimiter, self.has_headings)
        table.index = self.index
        return table

    def after(self, rows: Sequence[Mapping[str, Any]]) -> Table:
        """Return it with some rows before its own."""

        def column(index: int) -> list[Any]:
            return [*(row.get(self.names[index], "") for row in rows), *self._column(index)]

        table = copy(self)
        vars(table).update(_column=column, lines=[*[0] * len(rows), *self.lines], index=())
        return table

    def leave_alone(self, names: Collection[str]) -> None:
        """Let no other name stand for these in another case, as "t" might for "T"."""
        for indices in self._loose.values():
            indices[:] = [i for i in indices if self.names[i] not in names]

    def _indices(self, name: str) -> list[int]:
        return self._exact.get(name) or self._loose.get(_loosely(name), [])

    def __contains__(self, name: str) -> bool:
        return bool(self._indices(name))

    def index_of(self, name: str) -> int:
        indices = self._indices(name)
        if len(indices) > 1:
            raise Unreadable(f'it has {len(indices)} columns "{name}"; keep exactly one')
        if not indices:
            raise Unreadable(
                f'it lacks "{name}", and has {", ".join(map(brief, self.names[:50]))}; use the '
                "names that bounds and objectives have"
            )
        return indices[0]

    def cells(self, name: str) -> Sequence[Any]:
        return self._column(self.index_of(name))

    def numbered(self, stem: str) -> list[str]:
        """Return the names stem0, stem1, … as far as it has them."""
        return [*takewhile(self.__contains__, (f"{stem}{i}" for i in count()))]

    def where(self, row: int) -> str:
        return f"{'line' if self.is_text else 'row'} {self.lines[row]}"

    def refusal(self, row: int, name: str, remedy: str) -> Unreadable:
        cell = brief(self.cells(name)[row])
        return Unreadable(f'{self.where(row)} is not a result (its "{name}" is {cell}); {remedy}')

    def numbers(self, names: Sequence[str]) -> Array:
        """Return a column for each name, with NaN for an empty cell."""
        numbers = np.full((len(self), len(names)), math.nan)
        for column, name in zip(numbers.T, names, strict=True):
            cells = self.cells(name)
            if self.is_text:
                with suppress(ValueError):  # plain numbers, at several times the speed
                    column[:] = [*map(float, cells)]
                    continue
            for row, cell in enumerate(cells):
                try:
                    column[row] = number_in(cell)
                except (ValueError, OverflowError):
                    raise self.refusal(row, name, "write a plain number, or delete it") from None
        return numbers

    def failures(self) -> Flags:
        """Say which rows are marked as failed."""
        failures = np.zeros(len(self), dtype=bool)
        for row, cell in enumerate(self.cells("failed") if "failed" in self else ()):
            word = folded(str(cell))
            try:
                failures[row] = word in _YES or (word not in _NO and abs(number_in(cell)) > 0)
            except ValueError:
                raise self.refusal(row, "failed", "write 1 if it has failed, and else 0") from None
        return failures

    def require_clear_marks(self, names: Sequence[str]) -> None:
        """Settle the decimal mark by all of these columns, and do not guess."""
        texts = [cell for name in names for cell in self.cells(name) if isinstance(cell, str)]
        point_may_group = self._delimiter not in (None, ",")
        if not (point_may_group or "," in "".join(texts)):
            return
        if cell := unclear_mark(texts, point_may_group):
            name = next(name for name in names if cell in self.cells(name))
            raise Unreadable(
                f"the mark in {brief(cell)} in {self.where(self.cells(name).index(cell))} may be a "
                f'decimal mark or part thousands; write column "{name}" with no separators of '
                "thousands, and a decimal fraction with more or fewer than three digits"
            )


def _loosely(heading: str) -> str:
    """H0 and G0 are common in a laboratory, and are not the constraints h0 and g0."""
    return heading.strip() if _CONSTRAINT.fullmatch(heading.strip()) else folded(heading)


def require_one_order(**arguments: Any) -> None:
    """Refuse pandas objects that have the same rows in different orders.

    pandas would pair rows by their index, and NumPy by their places. Any may be a dict of them.
    """
    first: dict[frozenset[Any], tuple[str, list[Any]]] = {}
    for argument, given in arguments.items():
        parts = given.items() if isinstance(given, dict) else [(None, given)]
        for key, part in (each for each in parts if hasattr(each[1], "reindex")):
            name, index = argument if key is None else f"{argument}[{key!r}]", [*part.index]
            other, order = first.setdefault(frozenset(index), (name, index))
            if order != index:
                raise ValueError(
                    f"{name} has the index of {other} in another order; pass "
                    f"{name}.loc[{other}.index], or to pair them as they stand, {name}.to_numpy()"
                )


def as_mapping(data: Any, names: Collection[str]) -> Mapping[Any, Any] | None:
    """Return a dict as it is, and a named tuple or the row of a `DataFrame` as one."""
    if isinstance(data, tuple) and not {*getattr(data, "_fields", ())}.isdisjoint(names):
        return dict(zip(data._fields, data, strict=True))  # type: ignore[attr-defined]
    if hasattr(data, "to_dict") and getattr(data, "ndim", 0) == 1:
        return data.to_dict() if any(name in data for name in names) else None
    return data if isinstance(data, Mapping) else None


def is_column(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def table_of(data: Any, names: Collection[str], is_one_row: bool | None = None) -> Table | None:
    """Return a table, unless the data has no names. A dict holds columns, or else one row."""
    if (mapping := as_mapping(data, names)) is not None:
        if is_one_row is None:
            is_one_row = not all(is_column(mapping[name]) for name in names if name in mapping)
        return _of_rows([mapping]) if is_one_row else _of_columns(mapping, [*mapping])
    if hasattr(data, "columns"):
        return _of_columns(data, [*data.columns], len(data))
    if fields := getattr(getattr(data, "dtype", None), "names", None):
        return _of_columns(np.atleast_1d(data), fields)
    rows = [as_mapping(each, names) for each in data] if isinstance(data, list | tuple) else []
    if all(row is None for row in rows):
        return None
    if None in rows:
        i = rows.index(None)
        raise Unreadable(f"row {i} is {brief(data[i])}; pass a dict, as for the other rows")
    return _of_rows([row for row in rows if row is not None])


def _of_rows(rows: list[Mapping[Any, Any]]) -> Table:
    names = [*dict.fromkeys(name for row in rows for name in row)]
    return Table(
        names, lambda i: [row.get(names[i]) for row in rows], range(len(rows)), None, False
    )


def _of_columns(data: Any, names: Sequence[Any], length: int | None = None) -> Table:
    if length is None:
        length = max((len(data[name]) for name in names if is_column(data[name])), default=0)

    @cache
    def column(index: int) -> list[Any]:
        cells = data[names[index]]
        if not (hasattr(cells, "__len__") and len(cells) == length):
            raise Unreadable(f'"{names[index]}" is {brief(cells)}; give it {length} entries')
        return list(cells)

    table = Table(names, column, range(length))
    table.index = [*data.index] if hasattr(data, "reindex") else ()
    return table


def guarded(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet or pandas would take for something else."""
    text = _PARTED.sub(r"\1'", text)
    return f"'{text}" if _ALTERED.fullmatch(text) or is_missing(text) else text


def unguarded(cell: str) -> str:
    return _PARTED.sub(lambda found: found[1][1:], cell.removeprefix("'"))


def folded(text: str) -> str:
    """Drop what differs by keyboard or by care: case, outer spaces, the way an accent is coded."""
    return unicodedata.normalize("NFKC", text).strip().casefold()


def _is_masked(cell: Any) -> bool:
    return type(cell).__name__ == "MaskedConstant"


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.strip().lower() in _MISSING
    is_nan = isinstance(cell, float) and math.isnan(cell)
    return cell is None or is_nan or is_pandas_na(cell) or _is_masked(cell)


def number_in(cell: Any) -> float:
    """Return NaN for an empty cell, and raise ValueError if it holds no number."""
    try:
        return math.nan if _is_masked(cell) else float(cell)
    except (ValueError, TypeError):
        if is_missing(cell):
            return math.nan
        return float(dotted(str(cell)))


def dotted(text: str) -> str:
    """Return a number as Python writes it, from one with a decimal comma or a printer's minus."""
    return text.replace("\N{MINUS SIGN}", "-").replace(",", ".")


def is_a_number(cell: Any) -> bool:
    with suppress(ValueError, OverflowError):
        return not math.isnan(number_in(cell))
    return False


def decimal_mark(cell: str) -> str | None:
    found = _DECIMAL.fullmatch(cell.strip())
    return found[1] if found else None


def unclear_mark(cells: Iterable[str], point_may_group: bool) -> str | None:
    """Return a cell such as 1,250, if the others do not show whether its mark parts thousands."""
    marked = {cell: mark for cell in cells if (mark := decimal_mark(cell))}
    unclear = [cell for cell in marked if _GROUPED.fullmatch(cell.strip())]
    marks = set(marked.values())
    is_settled = len(marks) == 1 and len(unclear) < len(marked)
    return unclear[0] if unclear and not is_settled and ("," in marks or point_may_group) else None
