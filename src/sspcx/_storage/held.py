"""Reading the results that a stored state holds, with no search to put them in."""

from __future__ import annotations

import numpy as np

from sspcx._domain.types import Array
from sspcx._engine.held import Held, Ranked, ResultTable
from sspcx._engine.population import Member
from sspcx._storage.codec import ARRAY, Data, term


def held_in(results: Data, n_equalities: int) -> Held:
    single = term(list[Ranked]).read(results["held_results"])
    tables = term(list[ResultTable]).read(results["held_tables"])
    return Held(single, [each for each in tables if len(each.rows)], n_equalities)


def without_constraints(results: Data, dim: int, n_objectives: int) -> Data:
    """Leave out the values of constraints that models are fitted to. The violations stay."""
    width = dim + 2 + (n_objectives if n_objectives > 1 else 0)

    def cut(rows: Data) -> object:
        return ARRAY.write(ARRAY.read(rows)[:, :width])

    tables = [each | {"rows": cut(each["rows"])} for each in results["held_tables"]]
    single = [each | {"constraints": None} for each in results["held_results"]]
    pool = {"pool": cut(results["pool"])} if "pool" in results else {}
    return results | pool | {"held_tables": tables, "held_results": single}


def rows_in(results: Data, dim: int, n_objectives: int) -> Array:
    """Return a row for each result that has values: its point, those, and its violation.

    That is NaN for an infeasible one, if it is not known.
    """
    held, first = held_in(results, 0), dim + 1 + (n_objectives > 1)
    tables = [each.rows for each in held.tables]
    tables += [ARRAY.read(results["pool"])] if "pool" in results else []
    columns = [*range(dim), *range(first, first + n_objectives), dim]
    parts = [each[:, columns] for each in tables if len(each)]
    single = [*results.get("population", []), *filter(None, [results.get("best")])]
    members = [*term(list[Member]).read(single), *(member for member, _ in held.results)]
    parts += [np.append(each.x, (each.value, each.violation)) for each in members]
    if "measurements" in results:
        measured = ARRAY.read(results["measurements"])
        parts += [np.append(row[:-1], 0 if row[-1] else np.nan) for row in measured]
    rows = np.unique(np.vstack([np.empty((0, dim + n_objectives + 1)), *parts]), axis=0)
    return np.compress(np.isfinite(rows[:, :-1]).all(axis=1), rows, axis=0)


def values_in(results: Data, dim: int, n_objectives: int) -> tuple[Array, Array]:
    """Return the points of those, and a row of values for each."""
    rows = np.unique(rows_in(results, dim, n_objectives)[:, :-1], axis=0)
    return rows[:, :dim], rows[:, dim:]
