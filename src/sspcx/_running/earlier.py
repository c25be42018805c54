"""`earlier=`: results to start from, which cost no budget."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sspcx._ask_tell.ledger import Ledger
from sspcx._domain.checks import brief, real_array
from sspcx._domain.told import Rows, no_rows, read_values, require_finite
from sspcx._domain.types import Array
from sspcx._running.answers import Told, read_answer
from sspcx._running.evaluation import Answer, Job
from sspcx._storage.spreadsheet import read_table


def path_of(earlier: Any) -> Path | None:
    return Path(earlier).expanduser() if isinstance(earlier, str | os.PathLike) else None


def tell_earlier(earlier: Any, ledger: Ledger, job: Job) -> None:
    points, told = _read(earlier, ledger.space.full_dim, ledger.problem.objectives)
    inside = np.flatnonzero(ledger.space.holds(points))
    if len(inside) < len(points):
        warnings.warn(
            f"earlier= has {len(points):,} results, of which {len(points) - len(inside):,} lie "
            "outside the space and are left out",
            stacklevel=7,
        )
    points, values = points[inside], told.values.part(inside)
    # `constraints=` are worked out again, as they may have changed.
    given = ledger.given.rows(points, [ledger.given.found_at(x, job.catch) for x in points])
    told = Told(values, Rows(*(each[inside] for each in told.own)), given)
    ledger.tell_earlier(points, told.values, told.arguments(ledger))


def _read(earlier: Any, dim: int, objectives: int) -> tuple[Array, Told]:
    if path := path_of(earlier):
        if not path.is_file():
            raise FileNotFoundError(f"earlier='{path}' is not a file; pass one that record= wrote")
        points, values, *own = read_table(path)
        if points.shape[1] != dim:
            raise ValueError(
                f"earlier='{path}' has {points.shape[1]} parameters, and this problem has {dim}; "
                "add or drop columns x0, x1, …, or pass (points, values)"
            )
        if values.shape[1] != objectives:
            raise ValueError(
                f"earlier='{path}' has {values.shape[1]} value(s) a point, and "
                f"objectives={objectives}; pass that number, or (points, values)"
            )
        told = read_values(values, None, len(points), objectives)
        return points, Told(told, Rows(*own), no_rows(len(points)))
    remedy = f"pass the path of a record, or (points, values) with points of shape (n, {dim})"
    if not (isinstance(earlier, tuple | list) and len(earlier) == 2):
        raise TypeError(f"earlier={brief(earlier)} is not a set of results; {remedy}")
    points = real_array("earlier[0]", earlier[0], remedy)
    if points.ndim == 1 and (dim == 1 or len(points) in (0, dim)):
        points = points.reshape(-1, dim)
    if points.shape[1:] != (dim,):
        raise ValueError(f"earlier[0]={brief(points)} has shape {points.shape}; {remedy}")
    require_finite(points, "earlier[0]")
    answer, none = Answer(earlier[1], []), no_rows(len(points))
    return points, read_answer(answer, none, objectives, "earlier[1]")
