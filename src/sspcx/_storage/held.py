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


def values_in(results: Data, dim: int, n_objectives: int) -> tuple[Array, Array]:
    """Return the points of the results that have values, and a row of those for each."""
    held, first = held_in(results, 0), dim + 1 + (n_objectives > 1)
    tables = [each.rows for each in held.tables]
    tables += [ARRAY.read(results["pool"])] if "pool" in results else []
    parts = [np.hstack([each[:, :dim], each[:, first : first + n_objectives]]) for each in tables]
    members = term(list[Member]).read(results.get("population", []))
    parts += [np.append(each.x, each.value) for each in (*members, *(m for m, _ in held.results))]
    if "measurements" in results:
        parts += [row[:-1] for row in ARRAY.read(results["measurements"])]
    rows = np.unique(np.vstack([np.empty((0, dim + n_objectives)), *parts]), axis=0)
    rows = rows[np.isfinite(rows).all(axis=1)]
    return rows[:, :dim], rows[:, dim:]
