"""Reading the arguments of `tell`. Everything is checked before anything is used."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.checks import (
    MAX_BATCH,
    MAX_CONSTRAINTS,
    MAX_NUMBERS,
    MAX_RESIDUALS,
    brief,
    frozen,
    real_array,
)
from sspcx._domain.outcome import Counts, Outcome
from sspcx._domain.tolerance import Tolerance
from sspcx._domain.types import Array, Flags

_SMALL_BATCH = 8


def read_points(points: ArrayLike, dim: int, name: str = "points") -> Array:
    array = real_array(name, points, "pass one row of numbers a point")
    if array.ndim == 1 and len(array) in (0, dim):
        return array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] != dim:
        raise ValueError(
            f"{name} has shape {array.shape}; pass shape (n, {dim}), or ({dim},) for one point"
        )
    if len(array) > MAX_BATCH:
        raise ValueError(f"{name} has {len(array)} rows; pass at most {MAX_BATCH:,} at a time")
    return array


def require_finite(
    points: Array,
    name: str = "points",
    remedy: str = "for a failed evaluation, tell the point that was asked with the value NaN",
) -> None:
    finite = np.isfinite(points).all(axis=1)
    if not finite.all():
        i = int(finite.argmin())
        raise ValueError(f"{name}[{i}]={brief(points[i])} is not finite; {remedy}")


def read_numbers(name: str, numbers: ArrayLike | None, count: int) -> list[float]:
    array = real_array(name, numbers, "pass one float a point, and NaN for a failed evaluation")
    if array.shape != (count,):
        if array.size != count or (array.ndim and len(array) != count):
            raise ValueError(
                f"{name}={brief(numbers)} has shape {array.shape} for {count} point(s); "
                "pass one number a point"
                + ", or their number as objectives="
                * (name != "violations")
            )
        array = array.reshape(count)
    result: list[float] = array.tolist()
    return result


class Values(NamedTuple):
    numbers: list[float]
    residuals: list[Array | None]  # of each point; None if it failed, or none were told
    objectives: Array | None = None  # a row a point, if there are several

    def as_rows(self) -> Array:
        """Return a row a point, with one column for each objective."""
        return np.reshape(self.numbers, (-1, 1)) if self.objectives is None else self.objectives

    def failing(self, have_failed: Flags) -> Values:
        """Return them with some marked as failed."""
        numbers = np.where(have_failed, math.nan, self.numbers).tolist()
        residuals = [None if f else r for f, r in zip(have_failed, self.residuals, strict=True)]
        rows = self.objectives
        objectives = None if rows is None else np.where(have_failed[:, None], math.nan, rows)
        return Values(numbers, residuals, objectives)

    def part(self, rows: Any) -> Values:
        objectives = None if self.objectives is None else self.objectives[rows]
        return Values(
            [self.numbers[i] for i in rows], [self.residuals[i] for i in rows], objectives
        )


def read_values(
    values: ArrayLike | None,
    residuals: ArrayLike | None,
    count: int,
    objectives: int,
    owner: str = "",
    signs: Array | None = None,
) -> Values:
    """Read the values, or the residuals that stand in their place. `signs` make them minimised."""
    if objectives > 1:
        signs = np.ones(objectives) if signs is None else signs
        return _read_objectives(owner or "values", values, residuals, count, signs)
    if residuals is None:
        numbers = read_numbers(owner or "values", values, count)
        return Values(numbers if signs is None else [0.0 - v for v in numbers], [None] * count)
    name, remedy = f"{owner}.residuals".lstrip("."), "pass one row of residuals a point"
    if values is not None:
        raise ValueError(
            f"{name} come with a value, {brief(values)}; pass only the residuals, as the value is "
            "the sum of their squares"
        )
    rows = real_array(name, residuals, remedy)
    # A single point's may have any shape, as those of an image or of several curves have.
    if not ((count == 1 or rows.shape[:1] == (count,)) and (rows.size or not count)):
        raise ValueError(
            f"{name}={brief(residuals)} has shape {rows.shape} for {count} point(s); {remedy}"
        )
    rows = rows.reshape(count, rows.size // max(count, 1))
    with np.errstate(over="ignore"):
        sums: list[float] = np.einsum("ij,ij->i", rows, rows).tolist()
    return Values(
        sums, [frozen(r) if s < math.inf else None for r, s in zip(rows, sums, strict=True)]
    )


def _read_objectives(
    name: str, values: ArrayLike | None, residuals: ArrayLike | None, count: int, signs: Array
) -> Values:
    objectives = len(signs)
    if residuals is not None:
        raise ValueError(f"residuals give one value, and objectives={objectives}; pass the values")
    remedy = f"pass {objectives} numbers a point, as objectives={objectives}, or NaN for a failure"
    rows = real_array(name, values, remedy)
    if rows.size == count and not (rows * signs[0] < np.inf).any():
        rows = np.full((count, objectives), np.nan)
    if rows.size != count * objectives or (count > 1 and rows.shape != (count, objectives)):
        raise ValueError(
            f"{name}={brief(values)} has shape {rows.shape} for {count} point(s); {remedy}"
        )
    rows = frozen(rows.reshape(count, objectives) * signs)
    return Values(np.where((rows < np.inf).all(axis=1), 0.0, np.nan).tolist(), [None] * count, rows)


def count_residuals(values: Values, before: int, dim: int) -> int:
    """Return how many residuals every later result must have."""
    for row in values.residuals:
        if row is not None:
            return _checked_count(len(row), before, dim)
    return before


def _checked_count(count: int, before: int, dim: int) -> int:
    if before and count != before:
        raise ValueError(
            f"residuals has {count:,} a point, and earlier results had {before:,}; pass the same "
            "residuals every time, with 0 for one that does not apply"
        )
    if count > (most := min(MAX_RESIDUALS, MAX_NUMBERS // (2 * dim))):
        raise ValueError(
            f"residuals has {count:,} a point, and the limit with {dim} parameters is {most:,}; "
            "pass the root of the sum of squares of each group"
        )
    return count


def _read_violations(violations: ArrayLike, count: int) -> list[float]:
    amounts = read_numbers("violations", violations, count)
    for i, amount in enumerate(amounts):
        if amount < 0:
            raise ValueError(
                f"violations[{i}]={amount} is negative; pass 0 for a feasible point, "
                "such as max(0, g) for a constraint g <= 0"
            )
    return amounts


class Rows(NamedTuple):
    """Constraint values as they were told: of one point, or a row for each."""

    inequalities: Array
    equalities: Array

    @property
    def counts(self) -> Counts:
        return Counts(*(each.shape[-1] for each in self))


def no_rows(count: int) -> Rows:
    return Rows(np.empty((count, 0)), np.empty((count, 0)))


def read_outcomes(
    points: Array,
    values: Values,
    violations: ArrayLike | None,
    inequalities: ArrayLike | None,
    equalities: ArrayLike | None,
    expected: Counts | None,
    tolerance_for: Callable[[Rows], Tolerance],
) -> tuple[list[Outcome], Rows | None]:
    """Return the outcomes, and their constraints if there are any."""
    count = len(points)
    # A member keeps its row, which in one copy of a large batch would keep all the others too.
    copies = frozen(points) if count <= _SMALL_BATCH else [frozen(x) for x in points]
    outcomes = []
    for i, value in enumerate(values.numbers):
        outcomes.append(outcome := Outcome(copies[i], value))
        outcome.residuals = values.residuals[i]
    if values.objectives is not None:
        for outcome, row in zip(outcomes, values.objectives, strict=True):
            outcome.objectives = row.copy()
    if violations is inequalities is equalities is expected is None:
        return outcomes, None
    rows, amounts = None, None if violations is None else _read_violations(violations, count)
    # Rows may be left out where the violations stand in for them, or nothing has succeeded.
    needs_rows = expected and amounts is None and any(value < math.inf for value in values.numbers)
    if count and (needs_rows or inequalities is not None or equalities is not None):
        g = read_rows("inequalities", inequalities, count)
        h = read_rows("equalities", equalities, count)
        counts = Counts(g.shape[1], h.shape[1])
        _require_as_before(counts, expected or counts, (inequalities, equalities))
        if any(counts):
            tolerance = tolerance_for(rows := Rows(g, h))
            totals, (h, slacks) = total_violations(g, h, tolerance), tolerance.for_models(h)
            amounts = amounts or totals
            joined = np.hstack([h, g])
            for outcome, row in zip(outcomes, joined, strict=True):
                outcome.constraints, outcome.n_equalities = row.copy(), counts.equalities
                outcome.tolerances = slacks
    if amounts:
        for outcome, amount in zip(outcomes, amounts, strict=True):
            outcome.violation = amount
    return outcomes, rows


def _require_as_before(counts: Counts, expected: Counts, given: tuple[object, object]) -> None:
    for name, rows, now, before in zip(Counts._fields, given, counts, expected, strict=True):
        if now != before:
            raise ValueError(
                f"{name}={brief(rows)} has {now} a point, and earlier results had {before}; "
                "pass the same constraints every time, with NaN for one that failed"
            )


def read_rows(name: str, rows: ArrayLike | None, count: int) -> Array:
    remedy = "pass one row of constraint values a point"
    array = np.empty((count, 0)) if rows is None else real_array(name, rows, remedy)
    # A flat list is the row of a single point, or a single constraint of each point.
    if array.ndim < 2 and (count == 1 or array.size in (0, count)):
        array = array.reshape(count, array.size // count)
    if array.ndim != 2 or len(array) != count:
        raise ValueError(
            f"{name}={brief(rows)} has shape {array.shape} for {count} point(s); {remedy}"
        )
    if array.shape[1] > MAX_CONSTRAINTS:
        raise ValueError(
            f"{name} has {array.shape[1]:,} a point, and the limit is {MAX_CONSTRAINTS:,}; "
            "pass the largest of each group, or their sum as violations"
        )
    return array


def total_violations(inequalities: Array, equalities: Array, tolerance: Tolerance) -> list[float]:
    beyond = np.hstack([inequalities, tolerance.beyond(equalities)])
    with np.errstate(over="ignore"):
        amounts: list[float] = np.maximum(beyond, 0.0).sum(axis=1).tolist()
    return amounts


def with_given(
    values: Values,
    violations: ArrayLike | None,
    own: Rows,
    given: Rows,
    expected: Counts | None,
    tolerance: Tolerance,
) -> tuple[ArrayLike | None, Array | None, Array | None]:
    """Return the violations and rows to tell, from a result's own and those of `constraints=`."""
    if not any(each.size for each in (*own, *given)):
        return violations, None, None
    rows, has_own = Rows(*map(np.hstack, zip(own, given, strict=True))), any(own.counts)
    # A simulation that fails may give up before it has its constraints.
    has_given_up = not (has_own or any(value < math.inf for value in values.numbers))
    if violations is None and not has_given_up:
        return None, *rows
    beyond = np.hstack([given.inequalities, tolerance.of_the_last(given.equalities)])
    amounts = (np.fmax if has_given_up else np.maximum)(beyond, 0).sum(axis=1)
    if violations is not None:
        amounts = amounts + _read_violations(violations, len(amounts))
    is_whole = has_own or expected == rows.counts or not (expected or has_given_up)
    return (amounts, *rows) if is_whole else (amounts, None, None)
