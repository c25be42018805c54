"""`earlier=`: results to start from, which cost no budget."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from pathlib import Path
from typing import Any

import numpy as np

from sspcx._ask_tell.ledger import Ledger
from sspcx._ask_tell.reading import joined, results_in
from sspcx._domain.checks import brief, real_array
from sspcx._domain.notices import warn
from sspcx._domain.outcome import Counts
from sspcx._domain.problem import Problem
from sspcx._domain.terms.columns import TableResults
from sspcx._domain.terms.table import as_mapping, reading, require_one_order
from sspcx._domain.told import Rows, Values, no_rows, require_finite
from sspcx._domain.types import Array, Flags
from sspcx._running.answers import Told, read_answer
from sspcx._running.evaluation import Answer, Evaluation, Job
from sspcx._running.record.reading import StoredRecord

_LOG = logging.getLogger("sspcx")
_POINT, _OUTPUTS = 2**30, 2**22  # the parts of a digest, which together fit into a double
_PRIME = 2**52 - 47


@dataclass
class Earlier:
    points: Array  # their numbers
    values: Values
    own: Rows
    violations: Array | None  # unless the rows say it all
    marks: Array  # the violations that someone has typed, and else 0
    running: Array  # further points, with no value yet

    @classmethod
    def of(cls, results: TableResults, problem: Problem) -> Earlier:
        running, results = results.points[results.are_pending], results.part(~results.are_pending)
        values = problem.values.read(results.values, None, len(results.points))
        violations = results.own_violations(problem.tolerance, has_given=True)
        marks = results.typed_violations(has_given=True)
        return cls(results.points, values, results.own, violations, marks, running)

    def part(self, chosen: Any) -> Earlier:
        rows = np.arange(len(self.points))[chosen]
        violations = None if self.violations is None else self.violations[rows]
        values, own = self.values.part(rows), Rows(*(each[rows] for each in self.own))
        return Earlier(self.points[rows], values, own, violations, self.marks[rows], self.running)

    @cached_property
    def digests(self) -> list[int]:
        marks = np.where(self.marks > 0, np.inf, np.nan)[:, None]
        return digests_of(self.points, np.hstack([self.values.as_rows(), *self.own, marks]))


def digests_of(points: Array, outputs: Array) -> list[int]:
    """Return one for each row. It outlasts being saved with nine digits, or more columns."""

    def of(row: list[float], size: int) -> int:
        text = " ".join(f"{number + 0.0:.9g}" for number in row if number == number)
        return int(blake2b(text.encode(), digest_size=6).hexdigest(), 16) % size

    pairs = zip(points.tolist(), outputs.tolist(), strict=True)
    return [of(x, _POINT) * _OUTPUTS + of(row, _OUTPUTS) for x, row in pairs]


def point_of(digest: int) -> int:
    """Return the part that all rows of one point share."""
    return digest // _OUTPUTS


def outputs_of(digests: Iterable[int]) -> list[int]:
    return [each % _OUTPUTS for each in digests]


def sum_of(digests: Iterable[int], start: int = 0) -> int:
    """Return one for several rows in any order. By squares, it changes if two swap their values."""
    return (start + sum(each * each for each in digests)) % _PRIME


def path_of(earlier: Any) -> Path | None:
    return Path(earlier).expanduser() if isinstance(earlier, str | os.PathLike) else None


def tell_earlier(earlier: Earlier, ledger: Ledger, job: Job) -> Flags:
    """Say which of them may be the result."""
    points = ledger.problem.points.coordinates(earlier.points)
    # `constraints=` may have changed, so they are worked out. They may fail beyond the bounds.
    catches = [job.catch if is_in else (Exception,) for is_in in ledger.space.holds(points)]
    given = ledger.given.rows(points, [*map(ledger.given.found_at, points, catches)])
    given = ledger.given.forgiving(points, given, ledger.search.space)
    told = Told(earlier.values, earlier.own, given)
    if ledger.constraint_counts:  # as on a resume
        require_constraints(ledger.constraint_counts, told.rows().counts)
    return ledger.tell_earlier(points, earlier.values, told.arguments(ledger, earlier.violations))


def require_constraints(of_fun: Counts, of_earlier: Counts | None) -> None:
    """Earlier results that lack the objective's constraints would all pass for feasible."""
    if of_fun != (of_earlier or (0, 0)):
        raise ValueError(
            f"earlier= lacks the constraints that fun returns ({of_fun[0]} inequalities and "
            f"{of_fun[1]} equalities in all); pass a record that has them, or (points, "
            "sspcx.Evaluation(values, inequalities, equalities))"
        )


def read_earlier(earlier: Any, problem: Problem) -> Earlier:
    """Return the results in a table, or in a pair of points and values."""
    dim, names = problem.space.full_dim, problem.points.names or ()
    is_a_pair = isinstance(earlier, tuple | list) and len(earlier) == 2
    if is_a_pair and not any(name in (as_mapping(earlier[1], names) or ()) for name in names):
        return _from_a_pair(earlier[0], earlier[1], problem)
    if results := results_in("earlier", earlier, problem, has_values=True):
        return Earlier.of(results, problem)
    raise TypeError(f"earlier={brief(earlier)} is not a set of results; {_remedy(dim)}")


def _remedy(dim: int) -> str:
    return (
        f"pass the path of a record, a table, or (points, values) with points of shape (n, {dim})"
    )


def open_earlier(path: Path, problem: Problem) -> StoredRecord:
    if not path.is_file():
        raise FileNotFoundError(f"earlier='{path}' is not a file; pass one that record= wrote")
    with reading(f"earlier='{path}'"):
        return StoredRecord.read(path, problem)


def earlier_in(path: Path, problem: Problem) -> Earlier:
    """Return the results in a file that is not the run's own record."""
    stored = open_earlier(path, problem)
    with reading(f"earlier='{path}'"):
        results = stored.results(stored.in_order())
    if stored.cut:
        message = (
            f"earlier='{path}' ends in {stored.sheet.unended!r}, which a kill may have cut short, "
            "so that is not read; if it is whole, end it with a newline"
        )
        if stored.could_be_a_result(stored.cut):
            warn(message)
        else:
            _LOG.warning("sspcx: %s", message)
    return Earlier.of(results, problem)


def _from_a_pair(given: Any, returned: Any, problem: Problem) -> Earlier:
    dim = problem.space.full_dim
    parts = vars(returned) if isinstance(returned, Evaluation) else {"values": returned}
    require_one_order(points=given, **parts)
    if (table := joined(given, returned, problem)) is not None:
        return read_earlier(table, problem)
    results = results_in("earlier[0]", given, problem, has_values=False, is_paired=True)
    points = results.points if results else real_array("earlier[0]", given, _remedy(dim))
    if points.ndim == 1 and (dim == 1 or len(points) in (0, dim)):
        points = points.reshape(-1, dim)
    if points.shape[1:] != (dim,):
        raise ValueError(f"earlier[0]={brief(points)} has shape {points.shape}; {_remedy(dim)}")
    require_finite(points, "earlier[0]")
    told = read_answer(Answer(returned, []), no_rows(len(points)), problem.values, "earlier[1]")
    if results is None:
        return Earlier(points, told.values, told.own, None, np.zeros(len(points)), points[:0])
    results = results._replace(own=told.own) if any(told.own.counts) else results
    values, marks = told.values.failing(results.have_failed), results.typed_violations(True)
    violations = results.own_violations(problem.tolerance, has_given=True)
    return Earlier(points, values, results.own, violations, marks, points[:0])
