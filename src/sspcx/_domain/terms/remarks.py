"""The rows of a table that hold no experiment: units, notes, empty rows and totals."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from sspcx._domain.terms.stamps import stamps_in
from sspcx._domain.terms.table import Table, Unreadable, is_a_number, is_missing, number_in

_LOG = logging.getLogger("sspcx")
# A cell that begins as a number does, or as a spreadsheet's error. But 1/s is a unit.
_A_READING = re.compile(r"(?!1/|10\^)([<>~+\-\N{MINUS SIGN}.,]* ?\d|#.*[!?]$|[+-]?inf$)")
_LABEL = re.compile(
    r"(?:(?P<total>(grand |sub)?totals?|sums?|summe|gesamt|Σ)"
    r"|(?P<mean>mean|average|avg|mittelwert|median|st\.? ?dev|std|sd)"
    r"|min(imum)?|max(imum)?|count)\W*",
    re.IGNORECASE,
)
_FEWEST_SUMMED, _LEADING = 3, 30  # rows; and columns that may have a label

Choices = Mapping[str, Callable[[Any], bool]]  # for each such column: is a cell one of them?


def experiments_in(
    table: Table, reals: Sequence[str], choices: Choices, values: Sequence[str]
) -> list[int]:
    """Return the other rows. The arguments name the columns of the parameters and the values."""
    cells = {name: table.cells(name) for name in (*reals, *choices, *values)}
    numeric = [cells[name] for name in (*reals, *values)]

    def has_a_setting(row: int) -> bool:
        known = [cells[name][row] for name, has in choices.items() if has(cells[name][row])]
        is_whole = not reals and len(known) == len(choices)
        return is_whole or not all(map(is_missing, known))

    def is_an_experiment(row: int) -> bool:
        return any(_is_a_reading(column[row]) for column in numeric) or has_a_setting(row)

    def lacks_a_point(row: int) -> bool:
        return not has_a_setting(row) and all(
            is_missing(cells[name][row]) for name in (*reals, *choices)
        )

    written = stamps_in(table)  # by a run
    if all(written):
        return [*range(len(table))]
    first = numeric[0] if numeric else [None] * len(table)
    rows = [
        i for i, cell in enumerate(first) if written[i] or is_a_number(cell) or is_an_experiment(i)
    ]
    totals = {i for i in {*_labelled(table, cells, choices, reals)} & {*rows} if not written[i]}
    # Those with no label end the table, or did before a run added to it.
    for is_written, group in groupby(
        (i for i in rows if i not in totals), lambda i: bool(written[i])
    ):
        *_, last = block = [*group]
        if not is_written and block[1:] and (lacks_a_point(last) or _ends_in_sums(numeric, block)):
            totals.add(last)
    if totals:
        _say_once(", ".join(map(table.where, sorted(totals)[:5])))
    return [i for i in rows if i not in totals]


@lru_cache(1)  # as a record is read several times
def _say_once(where: str) -> None:
    _LOG.warning("sspcx: the table has totals or the like in %s, which are left out", where)


def _is_a_reading(cell: Any) -> bool:
    return is_a_number(cell) or bool(_A_READING.match(str(cell).strip()))


def _labelled(
    table: Table, needed: Mapping[str, Sequence[Any]], choices: Choices, reals: Sequence[str]
) -> Iterator[int]:
    """Yield the rows that begin with a label such as "Total".

    In a column of the user's own, "mean" may be a setting and "Max" a colleague, and a dial may
    have been at "max". So those count only once in a column, and the latter only beside another.
    """
    leading: list[tuple[Any, Sequence[Any]]] = []
    for name in table.names[: max(map(table.index_of, needed), default=0) + 1][:_LEADING]:
        with suppress(Unreadable):
            leading.append((name, table.cells(name)))
    sure, doubtful = [], []
    for place, (name, cells) in enumerate(leading):
        words = {cell for cell in cells if isinstance(cell, str) and cell.strip()[:1].isalpha()}
        for word in words:
            label = _LABEL.fullmatch(word.strip())
            if not label or (name in choices and choices[name](word)):
                continue
            rows = [i for i, cell in enumerate(cells) if isinstance(cell, str) and cell == word]
            if not all(is_missing(before[i]) for _, before in leading[:place] for i in rows):
                continue
            is_partial = any(is_missing(needed[each][rows[0]]) for each in reals)
            is_total = label["total"] and (len(rows) == 1 or not word.lower().startswith("sum"))
            if is_partial or is_total or (label["mean"] and len(rows) == 1):
                sure += rows
            elif len(rows) == 1:
                doubtful += rows
    yield from sure
    for row in sorted(doubtful, key=lambda i: min((abs(i - j) for j in sure), default=0)):
        if row - 1 in sure or row + 1 in sure:
            sure.append(row)
            yield row


def _ends_in_sums(columns: list[Sequence[Any]], rows: list[int]) -> bool:
    """Say whether each cell of the last row is the sum of those above."""
    if len(rows) <= _FEWEST_SUMMED or len(columns) < 2:
        return False
    with suppress(ValueError, OverflowError), np.errstate(all="ignore"):
        for cells in columns:
            *above, last = (number_in(cells[i]) for i in rows)
            is_a_sum = math.isclose(np.nansum(above), last, rel_tol=1e-9)
            if not (is_a_sum and last) or np.count_nonzero(above) < _FEWEST_SUMMED:
                return False
        return True
    return False
