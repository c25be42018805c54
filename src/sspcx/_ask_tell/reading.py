"""The arguments of `tell`, from the user's terms into the search's."""

from __future__ import annotations

from typing import Any, NamedTuple

from sspcx._domain import told
from sspcx._domain.checks import listed
from sspcx._domain.problem import Problem
from sspcx._domain.terms.bounds import require_names
from sspcx._domain.terms.columns import NOTES, Columns, TableResults
from sspcx._domain.terms.table import Table, is_column, reading, table_of
from sspcx._domain.types import Array


class Constraints(NamedTuple):
    violations: Any = None
    inequalities: Any = None
    equalities: Any = None


def results_in(argument: str, data: Any, problem: Problem, has_values: bool) -> TableResults | None:
    """Return None for data without names. Plain points may be any array, a `DataFrame` too."""
    if not (problem.points.names or has_values):
        return None
    with reading(argument):
        table = _table_of(argument, data, problem)
        if table is None or not (len(table) or table.names):
            return None
        columns = Columns(table, problem.points, problem.values, problem.space.full_dim)
        return columns.results(has_values=has_values)


def _table_of(argument: str, data: Any, problem: Problem) -> Table | None:
    terms, names = problem.points, problem.points.columns(problem.space.full_dim)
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


def require_one_order(points: Any, values: Any) -> None:
    """Refuse tables whose rows are in different orders.

    pandas would pair rows by their index, and NumPy by their places.
    """
    if hasattr(points, "reindex") and hasattr(values, "reindex"):
        ours, theirs = [*points.index], [*values.index]
        if ours != theirs and {*ours} == {*theirs}:
            raise ValueError(
                "the values have the index of the points in another order; pass "
                "values.loc[points.index], or to pair them as they stand, values.to_numpy()"
            )


def read_points(problem: Problem, points: Any) -> Array:
    """Return the coordinates of some points, which need no values."""
    results = results_in("points", points := listed(points), problem, has_values=False)
    numbers = told.read_points(results.points if results else points, problem.space.full_dim)
    return problem.points.coordinates(numbers)


def read_tell(
    problem: Problem,
    points: Any,
    values: Any,
    residuals: Any,
    constraints: Constraints,
    has_given: bool,
) -> tuple[Array, told.Values, Constraints]:
    """Return the coordinates, values and constraints that are told.

    A table gives what the other arguments leave out.
    """
    has_values, points = values is None and residuals is None, listed(points)
    results = results_in("points", points, problem, has_values)
    numbers = told.read_points(results.points if results else points, problem.space.full_dim)
    if results:
        require_one_order(points, values)
    if has_values and (results or not len(numbers)):
        values = results.values if results else []
    read = problem.values.read(values, residuals, len(numbers))
    if results:
        read = read.failing(results.have_failed)
        if all(each is None for each in constraints):
            rows = (each if each.size else None for each in results.own)
            constraints = Constraints(results.own_violations(problem.tolerance, has_given), *rows)
    return problem.points.coordinates(numbers), read, constraints
