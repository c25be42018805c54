"""The results in a table: which columns hold them, and which rows are failed or still pending."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sspcx._domain.checks import brief
from sspcx._domain.notices import warn
from sspcx._domain.terms.choice import MARKED, Choice
from sspcx._domain.terms.points import PointTerms
from sspcx._domain.terms.remarks import experiments_in
from sspcx._domain.terms.stamps import Role, Stamp, in_full, stamps_in
from sspcx._domain.terms.table import MARKS, Table, Unreadable, is_a_number, number_in
from sspcx._domain.terms.values import ValueTerms
from sspcx._domain.told import Rows, total_violations
from sspcx._domain.tolerance import Tolerance, default_for
from sspcx._domain.types import Array, Flags

if TYPE_CHECKING:
    from sspcx._domain.problem import Problem

GROUPS = ("g", "h", "cg", "ch")  # of constraints: the objective's own, and those of `constraints=`
NOTES = ("failed", "reason", "seconds", "problem")
_ROUNDING = 1e-3  # of a violation


def require_free_names(points: PointTerms, values: ValueTerms, has_record: bool) -> None:
    if not (points.names or values.names):
        return
    taken = [*MARKS, *(("run", "evaluation", *NOTES, r"c?[gh]\d+") if has_record else ())]
    for argument, names, others in (
        ("bounds", points.names, [*map(re.escape, values.columns)]),
        ("objectives", values.names, [] if points.names else [r"x\d+"]),
    ):
        for name in filter(re.compile("|".join(taken + others)).fullmatch, names or ()):
            raise ValueError(
                f'{argument} has the name "{name}", and so has another column of the record; '
                "choose another name"
            )


class TableResults(NamedTuple):
    points: Array  # their numbers
    values: Array  # a column an objective, with the user's signs; NaN where one has failed
    own: Rows
    given: Rows
    violations: Array  # as the table has them, with NaN for an empty cell
    are_pending: Flags  # they have no value yet

    def part(self, rows: Any) -> TableResults:
        own, given = (Rows(*(each[rows] for each in group)) for group in (self.own, self.given))
        numbers = self.points[rows], self.values[rows]
        return TableResults(*numbers, own, given, self.violations[rows], self.are_pending[rows])

    @property
    def have_failed(self) -> Flags:
        return np.asarray(np.isnan(self.values).any(axis=1))

    def typed_violations(self, has_given: bool) -> Array:
        """Return those that the constraints do not account for, as someone has typed them."""
        rows = [self.own, self.given] if has_given else [self.own]
        parts = np.hstack([part for g, h in rows for part in (g, np.abs(h))])
        is_typed = self.violations > (1 + _ROUNDING) * np.fmax(parts, 0).sum(axis=1)
        return np.where(is_typed, self.violations, 0.0)

    def own_violations(self, tolerance: Tolerance, has_given: bool) -> Array | None:
        """Return the violations to tell, unless the objective's own constraints say it all.

        `has_given` says that those of `constraints=` are worked out anew.
        """
        typed = self.typed_violations(has_given)
        is_vouched_for = np.isnan(np.hstack(self.own)).any(axis=1) & (self.violations >= 0)
        if not (typed.any() or is_vouched_for.any()):
            return None
        g, h = (np.where(np.isnan(each) & is_vouched_for[:, None], 0, each) for each in self.own)
        sizes = tolerance.sizes[: h.shape[1]] if h.shape[1] else None
        if tolerance.is_default and h.size:
            sizes = default_for(np.nan_to_num(np.abs(h)).max(axis=0))
        amounts: Array = np.maximum(total_violations(g, h, Tolerance(sizes)), typed)
        return amounts


class Columns:
    """A table has a problem's names, or else the numbered ones: x0, x1, … and value."""

    def __init__(self, table: Table, problem: Problem) -> None:
        points, values, dim = problem.points, problem.values, problem.space.full_dim
        self._table, self._problem, self._terms, self._values = table, problem, points, values
        self._names = {*(points.names or ()), *(values.names or ())}
        table.leave_alone(self._names)
        numbered = [each for each in table.numbered("x") if each not in self._names]
        self.points = points.columns(dim)
        self.are_numbered = not points.names or bool(numbered and not self._has_any(self.points))
        if self.are_numbered and numbered:
            if len(numbered) != dim:
                raise Unreadable(
                    f"it has {len(numbered)} parameters, and this problem has {dim}; add or drop "
                    "columns x0, x1, …, or pass (points, values)"
                )
            self.points = numbered
        self._settled: list[str] = []  # the columns whose decimal mark is known to be clear
        groups = map(table.numbered, GROUPS)
        self.groups = [[name for name in group if name not in self._names] for group in groups]

    def _has_any(self, names: list[str]) -> bool:
        return any(name in self._table for name in names)

    @property
    def values(self) -> list[str]:
        table, wanted = self._table, self._values.columns
        numbered = [each for each in table.numbered("value") if each not in self._names]
        is_plain = "value" in table and "value" not in self._names
        found = ["value"] if is_plain and (len(wanted) == 1 or not numbered) else numbered
        if (self._values.names and self._has_any(wanted)) or not found:
            return wanted
        if len(found) != len(wanted):
            raise Unreadable(
                f"it has {len(found)} value(s) a point, and objectives={len(wanted)}; pass that "
                "number, or (points, values)"
            )
        return found

    def has_own_text(self, choice: Choice) -> bool:
        """Say whether the cells of a choice hold its texts, and not its numbers.

        In x0, x1, … a number is that of a choice, so choices that are numbers stand as those.
        """
        return not (self.are_numbered and any(map(is_a_number, choice.texts)))

    @property
    def reals(self) -> list[str]:
        return [name for i, name in enumerate(self.points) if i not in self._terms.choices]

    def experiments(self, has_values: bool = True) -> list[int]:
        """Return all rows but those of units, notes and totals."""
        if len(self._table) == 1 and not self._table.has_headings:
            return [0]
        choices = {
            self.points[i]: partial(self._is_known, self._finder(choice))
            for i, choice in self._terms.choices.items()
        }
        return experiments_in(self._table, self.reals, choices, self.values if has_values else [])

    def _finder(self, choice: Choice) -> Callable[[Any], int | None]:
        """Return `number_of`, for a column in which a few cells come again and again."""
        known: dict[tuple[type, Any], int | None] = {}

        def find(cell: Any) -> int | None:
            if not isinstance(cell, str | int | float):
                return choice.number_of(cell)
            if (key := (type(cell), cell)) not in known:
                known[key] = choice.number_of(cell, self._table.is_text)
            return known[key]

        return find

    def _is_known(self, find: Callable[[Any], int | None], cell: Any) -> bool:
        return find(cell) is not None or (self.are_numbered and is_a_number(cell))

    def results(self, rows: list[int] | None = None, has_values: bool = True) -> TableResults:
        """Read some rows, or all. Unless it `has_values`, they are 0 where it has not failed."""
        table, choices = self._table, self._terms.choices
        values = self.values if has_values else []
        violation = ["violation"] if "violation" in table else []
        seconds = ["seconds"] if table.is_text and "seconds" in table else []
        numeric = [*self.reals, *values, *violation, *sum(self.groups, seconds)]
        if numeric != self._settled:
            table.require_clear_marks(numeric)  # of all rows, however few are read
            self._settled = numeric
        table, rows = (table, [*range(len(table))]) if rows is None else (table.part(rows), rows)
        points = np.empty((len(table), len(self.points)))
        for i, name in enumerate(self.points):
            choice = choices.get(i)
            points[:, i] = self._chosen(rows, name, choice) if choice else _finite(table, name)
        numbers = table.numbers(values) if values else np.zeros((len(table), 1))
        g, h, cg, ch = map(table.numbers, self.groups)
        violations = table.numbers(violation)[:, 0] if violation else np.full(len(table), math.nan)
        if (violations < 0).any():
            raise table.refusal(int((violations < 0).argmax()), "violation", "write 0 or more")
        have_failed = table.failures()
        are_pending = pending_in(numbers, have_failed, np.column_stack([violations, g]))
        numbers[have_failed] = math.nan
        is_unjudged = np.isnan(np.hstack([g, h])).any(axis=1) & np.isnan(violations)
        if (lacking := np.flatnonzero(is_unjudged & np.isfinite(numbers).all(axis=1))).size:
            warn(
                f"{table.where(lacking[0])} has a value but not all its constraints, so it counts "
                'as failed, as do its like; fill them in, or write 0 under "violation"'
            )
        if are_pending.any() and "failed" not in table:
            warn(
                f"the table has {are_pending.sum():,} row(s) with no value, first "
                f"{table.where(int(are_pending.argmax()))}, which are taken to be still running; "
                'add a column "failed", and write 1 there for any that has failed'
            )
        return TableResults(points, numbers, Rows(g, h), Rows(cg, ch), violations, are_pending)

    def _chosen(self, rows: list[int], name: str, choice: Choice) -> list[int]:
        table, cells, find = self._table, self._table.cells(name), self._finder(choice)
        numbers, has_own_text = [], self.has_own_text(choice)
        by_index = cache(lambda cell: choice.number_by_index(cell, cells))
        lists = cache(partial(_list_in, name, choice))
        for row in rows:
            cell = cells[row]
            number = find(cell) if has_own_text else None
            if number is None and self.are_numbered and is_a_number(cell):
                number = self._by_place(row, name, choice, lists(self._other_stamps[row]))
            is_unknown_mark = number is None and MARKED.fullmatch(str(cell))
            if is_unknown_mark and (number := by_index(str(cell))) is None:
                remedy = "that choice has changed or is gone, so put it back, or write there one of"
                raise table.refusal(row, name, f"{remedy} {brief(choice.cells)}")
            if number is None:
                known = [*choice.values] if has_own_text else [*range(len(choice.values))]
                is_garbled = table.is_text and not str(cell).isascii()
                hint = "; if the file has other letters there, save it in UTF-8" * is_garbled
                raise table.refusal(
                    row, name, f"write one of the choices {brief(known)}, or add it to them{hint}"
                )
            numbers.append(number)
        return numbers

    def _by_place(
        self, row: int, name: str, choice: Choice, cells: Sequence[str] | None
    ) -> int | None:
        """Read a place in the list of choices that the row was written for."""
        place = number_in(self._table.cells(name)[row])
        if cells is None:
            raise self._table.refusal(
                row,
                name,
                "it is a place in another run's list of choices, and no row says what that "
                "was; keep that run's first row, or if each number is the right place among "
                f'{brief(choice.values)}, delete the column "problem" from a copy',
            )
        if not (place % 1 == 0 and 0 <= place < len(cells)):
            return None
        if cells is choice.cells:
            return int(place)
        if (number := choice.number_of(cells[int(place)], is_text=True)) is None:
            remedy = f"that stands for {cells[int(place)]}, which is no choice now; put it back"
            raise self._table.refusal(row, name, f"{remedy}, or delete its rows from a copy")
        return number

    @cached_property
    def _other_stamps(self) -> list[Stamp | None]:
        """For each row, the whole stamp of another problem that may have had other choices.

        A row that was typed is like the one above it.
        """
        stamps, ours = stamps_in(self._table), self._problem.digest()
        full = in_full(stamps)
        for i in range(1, len(stamps)):
            stamps[i] = stamps[i] or stamps[i - 1]
        return [
            full[s.digest] if s and s.version > 1 and s.digest != ours else None for s in stamps
        ]


def _list_in(name: str, choice: Choice, stamp: Stamp | None) -> Sequence[str] | None:
    """Return the choices that a column had under another problem's stamp, if that says so."""
    if stamp and stamp.roles.get(name, Role.CHOICE) is Role.CHOICE:
        return stamp.lists.get(name)
    return choice.cells


def pending_in(values: Array, have_failed: Flags, limits: Array) -> Flags:
    """Say which rows lack a value, though they are not marked as failed and break no limit."""
    has_a_verdict = have_failed | (limits > 0).any(axis=1)
    return np.asarray(np.isnan(values).any(axis=1) & ~has_a_verdict)


def _finite(table: Table, name: str) -> Array:
    numbers = table.numbers([name])[:, 0]
    if not (is_finite := np.isfinite(numbers)).all():
        raise table.refusal(int(is_finite.argmin()), name, "give each parameter a finite number")
    return numbers
