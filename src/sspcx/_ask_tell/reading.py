"""The arguments of `tell`, from the user's terms into the search's."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sspcx._domain import told
from sspcx._domain.checks import listed
from sspcx._domain.problem import Problem
from sspcx._domain.terms.bounds import require_names
from sspcx._domain.terms.columns import NOTES, Columns, TableResults
from sspcx._domain.terms.table import MARKS, Table, is_column, reading, require_one_order, table_of
from sspcx._domain.types import Array


class Constraints(NamedTuple):
    violations: Any = None
    inequalities: Any = None
    equalities: Any = None


class Tell(NamedTuple):
    points: Array  # their coordinates
    values: told.Values
    constraints: Constraints
    running: Array  # those of a table's rows that have no value yet


def results_in(
    argument: str, data: Any, problem: Problem, has_values: bool, is_paired: bool = False
) -> TableResults | None:
    """Return None for data without names. Plain points may be any array, a `DataFrame` too.

    Rows of units or totals are left out, unless each row `is_paired` with something by its place.
    """
    if not (problem.points.names or has_values):
        return None
    require_one_order(**{argument: data})
    with reading(argument):
        table = _table_of(argument, data, problem)
        if table is None or not (len(table) or table.names):
            return None
        columns = Columns(table, problem)
        return columns.results(None if is_paired else columns.experiments(has_values), has_values)


def joined(points: Any, values: Any, problem: Problem) -> Table | None:
    """Return one table, if the points are one and the values are named columns of pandas.

    An empty cell there is as in a table, where a NaN in an array or a function's dict has failed.
    """
    wanted, names = problem.values.columns, problem.points.names
    if not (names and hasattr(values, "reindex") and hasattr(points, "reindex")):
        return None
    if values.ndim == 1 and isinstance(values.name, str) and values.name not in names:
        values = values.to_frame(wanted[0])
    with reading("values"):
        table, own = table_of(points, names), table_of(values, ())
        if not (table and own and len(table) == len(own) and all(n in own for n in wanted)):
            return None
        columns = {name: own.cells(name) for name in (*wanted, *MARKS) if name in own}
        for mark in (name for name in MARKS if name in table and name in own):
            if [*map(str, table.cells(mark))] != [*map(str, columns.pop(mark))]:
                return None
        return table.with_columns(columns)


def _table_of(argument: str, data: Any, problem: Problem) -> Table | None:
    terms, names = problem.points, problem.points.columns(problem.space.full_dim)
    if isinstance(data, Table):
        return data
    if not isinstance(data, dict):
        return table_of(data, names)

    def is_one(i: int, value: Any) -> bool:  # a choice may be a tuple
        return not is_column(value) or (
            i in terms.choices and terms.choices[i].number_of(value) is not None
        )

    is_one_row = any(is_one(i, data[name]) for i, name in enumerate(names) if name in data)
    if is_one_row and not any(name in data for name in (*problem.values.columns, *NOTES)):
        require_names(argument, data, names, all_=True)  # it is a point, and no row of a table
    return table_of(data, names, is_one_row or None)


def read_numbers(problem: Problem, argument: str, points: Any, is_paired: bool) -> Array:
    """Return the numbers of some points, which need no values."""
    results = results_in(argument, points := listed(points), problem, False, is_paired)
    dim = problem.space.full_dim
    return told.read_points(results.points if results else points, dim, argument)


def read_tell(
    problem: Problem,
    points: Any,
    values: Any,
    residuals: Any,
    constraints: Constraints,
    has_given: bool,
) -> Tell:
    """A table gives what the other arguments leave out."""
    has_values, points = values is None and residuals is None, listed(points)
    has_constraints = any(each is not None for each in constraints)
    require_one_order(points=points, values=values, residuals=residuals, **constraints._asdict())
    if residuals is None and (table := joined(points, values, problem)):
        points, values, has_values = table, None, True
    results = results_in("points", points, problem, has_values, not has_values or has_constraints)
    numbers = told.read_points(results.points if results else points, problem.space.full_dim)
    if has_values and (results or not len(numbers)):
        values = results.values if results else []
    read = problem.values.read(values, residuals, len(numbers))
    x = problem.points.coordinates(numbers)
    if not results:
        return Tell(x, read, constraints, x[:0])
    read = read.failing(results.have_failed)
    running = x[:0]
    if (are_pending := results.are_pending).any():
        given = zip(Constraints._fields, constraints, strict=True)
        parts = [None if c is None else told.read_rows(name, c, len(x)) for name, c in given]
        for limits in (each for each in parts[:2] if each is not None):
            are_pending &= ~(limits > 0).any(axis=1)
        done = np.flatnonzero(~are_pending)
        constraints = Constraints(*(each if each is None else each[done] for each in parts))
        x, running, read, results = x[done], x[are_pending], read.part(done), results.part(done)
    if not has_constraints:
        rows = (each if each.size else None for each in results.own)
        constraints = Constraints(results.own_violations(problem.tolerance, has_given), *rows)
    return Tell(x, read, constraints, running)
