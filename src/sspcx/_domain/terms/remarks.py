"""The rows of a table that hold no experiment: units, notes, empty rows and totals.

A word alone does not make a total, as "mean" may be a setting and "Max" a colleague. A row is one

- if it has such a label, and lacks a parameter or has that statistic of the rows above;
- if it begins with the label alone and ends the table, as a total may be out of date;
- with no label, if it has sums, or has another statistic and lacks its point or follows a total.
"""

from __future__ import annotations

import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from sspcx._domain.terms.stamps import stamps_in
from sspcx._domain.terms.table import Table, Unreadable, is_a_number, is_missing, number_in
from sspcx._domain.types import Array

_LOG = logging.getLogger("sspcx")
# A cell that begins as a number does, or as a spreadsheet's error. But 1/s is a unit.
_A_READING = re.compile(r"(?!1/|10\^)([<>~+\-\N{MINUS SIGN}.,]* ?\d|#.*[!?]$|[+-]?inf$)")
_LABEL = re.compile(
    r"\b(?:(?P<sum>(grand |sub)?totals?|sums?|overall|summe|gesamt|Σ)"
    r"|(?P<mean>mean|average|avg|mittelwert)|(?P<median>median)|(?P<sd>std?\.? ?dev|std|sd)"
    r"|(?P<min>min(imum)?)|(?P<max>max(imum)?)|(?P<count>count))\b",
    re.IGNORECASE,
)
_STATISTICS: dict[str, Callable[[Array], Any]] = {
    "sum": np.sum,
    "mean": np.mean,
    "median": np.median,
    "sd": partial(np.std, ddof=1),
    "min": np.min,
    "max": np.max,
    "count": len,
}
_TERMS = 9  # numbers other than 0 above a row: fewer may add up to it by chance
_MOST_LABELLED = 1000  # rows, the last

Choices = Mapping[str, Callable[[Any], bool]]  # for each such column: is a cell one of them?


class Label(NamedTuple):
    statistic: str
    stands_alone: bool  # it is all of the row's first cell, and in no other row


def experiments_in(
    table: Table, reals: Sequence[str], choices: Choices, values: Sequence[str]
) -> list[int]:
    """Return the other rows. The arguments name the columns of the parameters and the values."""
    written = [*map(bool, stamps_in(table))]  # by a run
    if all(written):
        return [*range(len(table))]
    numeric = [table.cells(name) for name in (*reals, *values)]
    settings = [(table.cells(name), is_known) for name, is_known in choices.items()]

    def is_an_experiment(row: int) -> bool:
        known = [cells[row] for cells, is_known in settings if is_known(cells[row])]
        if (not reals and len(known) == len(choices)) or not all(map(is_missing, known)):
            return True
        filled = [cells[row] for cells in numeric if not is_missing(cells[row])]
        readings = [cell for cell in filled if is_a_number(cell) or _A_READING.match(str(cell))]
        are_units = row == 0 and 2 * len(readings) < len(filled)  # of which one may be "450 nm"
        return bool(readings) and not (are_units and len(table) > 1)

    first = numeric[0] if numeric else [None] * len(table)
    rows = [i for i, c in enumerate(first) if written[i] or is_a_number(c) or is_an_experiment(i)]
    totals = {*_Totals(table, rows, written, reals, choices, values).found()}
    if totals:
        _say_once(", ".join(map(table.where, sorted(totals)[:5])))
    return [i for i in rows if i not in totals]


@lru_cache(1)  # as a record is read several times
def _say_once(where: str) -> None:
    _LOG.warning(
        "sspcx: the table has totals or the like in %s, which are left out; "
        "if one is an experiment, move it to the top",
        where,
    )


class _Totals:
    """It numbers the rows that are no remarks from 0."""

    def __init__(
        self,
        table: Table,
        rows: list[int],
        written: list[bool],
        reals: Sequence[str],
        choices: Choices,
        values: Sequence[str],
    ) -> None:
        self._table, self._rows, self._n_reals = table, rows, len(reals)
        self._is_typed = [not written[i] for i in rows] + [False]
        columns = [table.cells(name) for name in (*reals, *values)]
        numbers = [[_number(cells[i]) for i in rows] for cells in columns]
        self._numbers = np.reshape(numbers, (len(columns), len(rows))).T
        self._choices, self._labels = choices, self._labelled(choices)
        self._is_data = np.ones(len(rows), dtype=bool)

    def found(self) -> Iterator[int]:
        with np.errstate(all="ignore"):
            above = np.nancumsum(self._numbers, axis=0) - self._numbers
            are_close = np.isclose(above, self._numbers, rtol=0.05)
        may_be_sums = are_close.all(axis=1) & above.any(axis=1)
        lack_points = np.isnan(self._numbers[:, : self._n_reals]).all(axis=1) & bool(self._n_reals)
        unlabelled = np.flatnonzero(may_be_sums | lack_points)[-_MOST_LABELLED:].tolist()
        for i in sorted({*self._labels, *unlabelled}):
            while self._is_typed[i] and self._is_data[i] and self._is_one(i):
                self._is_data[i], i = False, i + 1
                yield self._rows[i - 1]

    def _is_one(self, i: int) -> bool:
        missing = np.isnan(self._numbers[i, : self._n_reals])
        follows_one = i > 0 and not self._is_data[i - 1]
        if label := self._labels.get(i):
            is_telling = label.statistic not in ("min", "max", "count") or follows_one
            is_no_experiment = bool(missing.any()) or self._lacks_a_choice(i)
            is_last = label.stands_alone and self._ends_the_table(i)
            return (is_telling and (is_no_experiment or is_last)) or self._has(label.statistic, i)
        if follows_one or (self._n_reals and missing.all()):
            return self._has("sum", i) or self._has("mean", i)
        terms = int(np.count_nonzero(np.nan_to_num(self._numbers[:i])))
        return (
            terms >= _TERMS and self._numbers.shape[1] > 1 and self._has("sum", i, or_means=False)
        )

    def _lacks_a_choice(self, i: int) -> bool:
        cells = (
            (self._table.cells(name)[self._rows[i]], has) for name, has in self._choices.items()
        )
        return any(is_missing(cell) and not has(cell) for cell, has in cells)

    def _ends_the_table(self, i: int) -> bool:
        """Say so even if a run has added to it since."""
        end = self._is_typed.index(False, i)
        return all(j in self._labels and self._labels[j].stands_alone for j in range(i, end))

    def _has(self, statistic: str, i: int, or_means: bool = True) -> bool:
        """Say whether a row has it: of all rows above, or of those since the last total."""
        rows = np.flatnonzero(self._is_data[:i])
        since = rows[rows > np.flatnonzero(~self._is_data[:i]).max(initial=-1)]
        filled = np.flatnonzero(~np.isnan(self._numbers[i])).tolist()

        def agrees(part: Any, column: int) -> bool:
            numbers = self._numbers[part, column]
            numbers, own = numbers[np.isfinite(numbers)], self._numbers[i, column]
            # Beside a sum of the values, the parameters may have their means.
            kinds = {statistic, "mean"} if or_means and column < self._n_reals else {statistic}
            last_digit = 10.0 ** min(
                int(Decimal(repr(float(own))).normalize().as_tuple().exponent), 0
            )
            found = (_STATISTICS[kind](numbers) for kind in kinds if len(numbers) > 1)
            return any(math.isclose(each, own, abs_tol=0.51 * last_digit) for each in found)

        has_values = bool(filled) and filled[-1] >= min(self._n_reals, self._numbers.shape[1] - 1)
        with np.errstate(all="ignore"):
            return has_values and any(
                all(agrees(part, c) for c in filled) for part in (rows, since)
            )

    def _labelled(self, choices: Choices) -> dict[int, Label]:
        table, labels = self._table, dict[int, Label]()
        columns: list[tuple[Any, Sequence[Any]]] = [(None, table.index)] if table.index else []
        for name in table.names:
            with suppress(Unreadable):
                columns.append((name, table.cells(name)))
        known = {table.names[table.index_of(name)]: has for name, has in choices.items()}
        for place, (name, cells) in enumerate(columns):
            counts = Counter(cell for cell in cells if isinstance(cell, str))
            words = {cell: found for cell in counts if (found := _LABEL.search(cell))}
            words = {
                cell: found
                for cell, found in words.items()
                if not (name in known and known[name](cell))
            }
            for i, row in enumerate(self._rows if words else ()):
                if isinstance(cell := cells[row], str) and cell in words and i not in labels:
                    is_first = all(
                        is_missing(each[row]) for n, each in columns[:place] if n is not None
                    )
                    is_bare = cell.strip(" :.") == words[cell][0] and counts[cell] == 1
                    labels[i] = Label(str(words[cell].lastgroup), is_first and is_bare)
        return dict(sorted(labels.items())[-_MOST_LABELLED:])


def _number(cell: Any) -> float:
    with suppress(ValueError, OverflowError):
        return number if math.isfinite(number := number_in(cell)) else math.nan
    return math.nan
