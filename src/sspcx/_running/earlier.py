"""`earlier=`: results to start from, which cost no budget."""

from __future__ import annotations

import logging
import os
from collections import Counter
from hashlib import blake2b
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sspcx._ask_tell.ledger import Ledger
from sspcx._ask_tell.reading import require_one_order, results_in
from sspcx._domain.checks import brief, real_array
from sspcx._domain.notices import warn
from sspcx._domain.outcome import Counts
from sspcx._domain.problem import Problem
from sspcx._domain.terms.columns import TableResults
from sspcx._domain.terms.table import as_mapping, reading
from sspcx._domain.told import Rows, Values, no_rows, require_finite
from sspcx._domain.types import Array, Indices
from sspcx._running.answers import Told, read_answer
from sspcx._running.evaluation import Answer, Job
from sspcx._running.record.reading import StoredRecord

_LOG = logging.getLogger("sspcx")


class Earlier(NamedTuple):
    points: Array  # their numbers
    values: Values
    own: Rows
    violations: Array | None = None

    @classmethod
    def of(cls, results: TableResults, problem: Problem) -> Earlier:
        values = problem.values.read(results.values, None, len(results.points))
        violations = results.own_violations(problem.tolerance, has_given=True)
        return cls(results.points, values, results.own, violations)

    def part(self, rows: Indices) -> Earlier:
        violations = None if self.violations is None else self.violations[rows]
        own = Rows(*(each[rows] for each in self.own))
        return Earlier(self.points[rows], self.values.part(rows), own, violations)

    def digests(self) -> list[int]:
        """Return one for each row's point and values, which a spreadsheet's saving leaves alone."""
        rows = np.hstack([self.points, self.values.as_rows()]) + 0.0  # which turns -0.0 into 0.0
        texts = (" ".join(f"{number:.9g}" for number in row) for row in rows.tolist())
        return [int(blake2b(text.encode(), digest_size=6).hexdigest(), 16) for text in texts]


def new_rows_of(earlier: Earlier, ledger: Ledger, is_the_record: bool) -> Earlier:
    """Return those that no call before has taken, and note them. A replicate is a row too."""
    notes, digests = ledger.notes, earlier.digests()
    taken = Counter(map(int, notes.earlier_rows))
    if notes.n_unlisted:
        is_inside = ledger.space.holds(ledger.problem.points.coordinates(earlier.points))
        taken.update(compress(digests, np.cumsum(is_inside) <= notes.n_unlisted))
    left, new = taken.copy(), []
    for i, digest in enumerate(digests):
        if left[digest] <= 0:
            new.append(i)
        left[digest] -= 1
    if (lost := (+left).total()) and not is_the_record:
        warn(
            f"earlier= has {lost:,} row(s) that were changed or deleted after the checkpoint took "
            "them; the search still has them as they were, beside any new form, so to heed the "
            "change, pass a new checkpoint"
        )
        # The new form of a row is no replicate of the old one.
        points = ledger.problem.points.coordinates(earlier.points[new])
        ledger.measurements.forget(ledger.space.snap(ledger.space.reduce(points)))
    notes.earlier_rows = np.array([*taken.elements(), *(digests[i] for i in new)], dtype=float)
    notes.n_unlisted = 0
    return earlier.part(np.array(new, dtype=np.intp))


def path_of(earlier: Any) -> Path | None:
    return Path(earlier).expanduser() if isinstance(earlier, str | os.PathLike) else None


def tell_earlier(earlier: Earlier, ledger: Ledger, job: Job, source: str = "earlier=") -> None:
    points = ledger.problem.points.coordinates(earlier.points)
    inside = np.flatnonzero(ledger.space.holds(points))
    if len(inside) < len(points):
        warn(
            f"{source} has {len(points):,} results, of which {len(points) - len(inside):,} lie "
            "outside the space and are left out"
        )
    if not len(inside):
        return
    points, (_, values, own, violations) = points[inside], earlier.part(inside)
    # `constraints=` are worked out again, as they may have changed.
    given = ledger.given.rows(points, [ledger.given.found_at(x, job.catch) for x in points])
    told = Told(values, own, ledger.given.forgiving(points, given, ledger.search.space))
    if ledger.constraint_counts:  # as on a resume
        require_constraints(ledger.constraint_counts, told.rows().counts)
    ledger.tell_earlier(points, values, told.arguments(ledger, violations))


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


def earlier_in(stored: StoredRecord, path: Path, ledger: Ledger, is_the_record: bool) -> Earlier:
    """Return the results in a file.

    Where a resume reads its own record, it leaves the rows of its own run to the record.
    """
    problem = ledger.problem
    with reading(f"earlier='{path}'"):
        rows = stored.in_order()
        if is_the_record and (own_run := ledger.notes.record_run):
            is_ours = stored.may_belong_to(own_run, problem.digest())
            rows = [i for i in rows if not is_ours[i]]
        results = stored.results(rows)
    if stored.cut and not is_the_record:  # the record moves it aside, and says so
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
    results = results_in("earlier[0]", given, problem, has_values=False)
    points = results.points if results else real_array("earlier[0]", given, _remedy(dim))
    if points.ndim == 1 and (dim == 1 or len(points) in (0, dim)):
        points = points.reshape(-1, dim)
    if points.shape[1:] != (dim,):
        raise ValueError(f"earlier[0]={brief(points)} has shape {points.shape}; {_remedy(dim)}")
    require_finite(points, "earlier[0]")
    told = read_answer(Answer(returned, []), no_rows(len(points)), problem.values, "earlier[1]")
    if results is None:
        return Earlier(points, told.values, told.own)
    require_one_order(given, returned)
    results = results._replace(own=told.own) if any(told.own.counts) else results
    violations = results.own_violations(problem.tolerance, has_given=True)
    return Earlier(points, told.values.failing(results.have_failed), results.own, violations)
