"""A record as arrays, read without its problem."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sspcx._domain.notices import warn
from sspcx._domain.outcome import Outcome
from sspcx._domain.terms.table import Table, Unreadable, number_in, reading, unguarded
from sspcx._domain.types import Array, Flags, Indices
from sspcx._engine.proposals import Kind
from sspcx._running.record.reading import Role, counts_in, roles_in
from sspcx._running.record.spreadsheet import read_sheet
from sspcx._storage.checkpoint import PathLike
from sspcx._strategies.noise.estimate import Estimator
from sspcx._strategies.noise.measurements import Measurements

_AT_ONCE = 2000  # rows that are predicted, which bounds the memory
_REMEDY = "pass a file that record= wrote, or one with the columns x0, x1, … and value"


@dataclass(frozen=True)
class Column:
    name: str
    role: Role
    numbers: Array  # of a choice, its index among the labels
    labels: list[str] | None = None

    @property
    def title(self) -> str:
        return f"{self.name} ↑" if self.role is Role.MAX else self.name

    @cached_property
    def unit(self) -> Array:
        """The numbers from 0 to 1, on the parameter's own scale."""
        numbers = np.log(self.numbers) if self.role is Role.LOG else self.numbers / 2
        numbers = np.where(np.isfinite(numbers), numbers, np.nan)
        low, high = (each.reduce(numbers, initial=np.nan) for each in (np.fmin, np.fmax))
        unit: Array = np.nan_to_num((numbers - low) / (high - low), nan=0.5)
        return unit


class Best(NamedTuple):
    rows: Indices
    losses: Array  # a row for each
    errors: Array | None  # standard errors, if those are estimates
    of_the_feasible: Array  # the losses of all feasible rows, smoothed if there is noise


@dataclass(frozen=True)
class Evaluations:
    """In the order of their runs and numbers."""

    title: str
    parameters: list[Column]
    objectives: list[Column]
    violations: Array
    runs: Indices
    inequalities: Array  # a column for each

    @cached_property
    def losses(self) -> Array:
        """A column for each objective, to be minimised."""
        return np.transpose(
            [c.numbers * (-1 if c.role is Role.MAX else 1) for c in self.objectives]
        )

    def of_the_best(self, objective: Column) -> Array:
        """Return an objective's values there, with the user's sign."""
        i = next(i for i, each in enumerate(self.objectives) if each is objective)
        return self.best.losses[:, i] * (-1 if objective.role is Role.MAX else 1)

    @cached_property
    def have_failed(self) -> Flags:
        return np.asarray(~(self.losses < np.inf).all(axis=1))

    @cached_property
    def are_infeasible(self) -> Flags:
        return ~self.have_failed & (self.violations > 0)

    @cached_property
    def are_feasible(self) -> Flags:
        return ~(self.have_failed | self.are_infeasible)

    @cached_property
    def best(self) -> Best:
        """The feasible rows that none beats: one, or a front. Under noise, by their estimates."""
        from moocore import is_nondominated

        rows, (measurements, estimator) = np.flatnonzero(self.are_feasible), self._replayed()
        losses, errors = self.losses[rows], None
        smoothed = losses
        if measurements.is_noisy and len(rows) and (losses > -np.inf).all():
            sample, parts = measurements.whole_sample, range(0, len(rows), _AT_ONCE)
            fits = [sample.predict(self._points[rows[i : i + _AT_ONCE]]) for i in parts]
            smoothed, its_errors = np.hstack(fits)
            if len(self.objectives) > 1:
                losses, errors = smoothed, its_errors
            elif estimate := estimator.best():
                is_own = (self._points[rows] == estimate.member.x).all(axis=1)
                rows = rows[is_own][-1:] if not estimate.member.violation else rows[:0]
                losses = np.full((len(rows), 1), estimate.member.value)
                errors = np.full_like(losses, estimate.error)
        is_front = len(self.objectives) > 1 and len(rows)
        chosen = is_nondominated(losses) if is_front else losses[:, 0].argsort(kind="stable")[:1]
        return Best(
            rows[chosen], losses[chosen], None if errors is None else errors[chosen], smoothed
        )

    @cached_property
    def _points(self) -> Array:
        return np.column_stack([each.unit for each in self.parameters])

    def _replayed(self) -> tuple[Measurements, Estimator]:
        """Take the rows as a search does, and so come to its estimate."""
        choices = np.flatnonzero([each.role is Role.CHOICE for each in self.parameters])
        measurements = Measurements(np.ones(len(self.parameters)), choices, len(self.objectives))
        estimator = Estimator(measurements)
        has_repeats = len(np.unique(self._points, axis=0)) < len(self._points)
        for i, x in enumerate(self._points if has_repeats else ()):
            outcome = Outcome(x, math.inf, self.violations[i], self.inequalities[i])
            if not self.have_failed[i]:
                outcome.value = float(self.losses[i, 0])
                outcome.objectives = self.losses[i] if len(self.objectives) > 1 else None
            measurements.add(outcome, Kind.OTHER)
            if len(self.objectives) == 1:
                estimator.note()
        return measurements, estimator


def read(source: PathLike) -> Evaluations:
    path = Path(source).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"source='{path}' is not a file; pass one that record= wrote")
    with reading(f"source='{path}'"):
        sheet = read_sheet(path.read_bytes(), ["evaluation", "violation", "problem", "x0", "value"])
        if sheet is None:
            raise Unreadable(f"it is not a record; {_REMEDY}")
        lines = [each for each in sheet.filled() if len(each.cells) > 1]
        if (
            sheet.unended and lines and lines[-1] is sheet.lines[-1] and "problem" in sheet.names
        ):  # the run may be writing it
            lines = lines[: len(lines) - (len(lines[-1].cells) < len(sheet.header))]
        return _of_table(path.name, sheet.table(lines))


def _of_table(title: str, table: Table) -> Evaluations:
    runs, numbers = (np.array(counts_in(table, name), int) for name in ("run", "evaluation"))
    # A row that was typed has no number, and comes after the one above it.
    above = np.maximum.accumulate(np.where(runs, np.arange(len(runs)), -1))
    order = np.lexsort([np.append(each, 0)[above] for each in (numbers, runs)])
    roles, failures = _roles(table), table.failures()[order]
    columns = [_column(table, name, role, order) for name, role in roles.items()]
    objectives = [each for each in columns if each.role.is_objective]
    for each in objectives:
        each.numbers[failures] = math.nan
    violations = table.numbers(["violation"] * ("violation" in table)).sum(axis=1)[order]
    parameters = [each for each in columns if not each.role.is_objective]
    limits = [name for name in table.numbered("g") + table.numbered("cg") if name not in roles]
    inequalities = table.numbers(limits)[order]
    return Evaluations(title, parameters, objectives, violations, runs[order], inequalities)


def _roles(table: Table) -> dict[str, Role]:
    """What the record does not say of its columns follows from their names and order."""
    stated = roles_in(table)
    if stated == {}:
        warn(
            "the record lacks the first row of its run, which has the scales and signs, so it is "
            "drawn as linear and minimised; put that row back"
        )
    roles = {name: role for name, role in (stated or {}).items() if name in table}
    leading = [*takewhile("violation".__ne__, table.names)] if "violation" in table else []
    leading = [name for name in leading if name not in ("run", "evaluation")]
    if not any(role.is_objective for role in roles.values()):
        names = table.numbered("value") or (["value"] if "value" in table else leading[-1:])
        roles |= dict.fromkeys(names, Role.MIN)
    if all(role.is_objective for role in roles.values()):
        names = table.numbered("x") or [name for name in leading if name not in roles]
        if not (names and roles):
            raise Unreadable(f"it does not say which columns are parameters and values; {_REMEDY}")
        roles |= dict.fromkeys(names, Role.LINEAR)
    return roles


def _is_all_text(cells: Sequence[str]) -> bool:
    """Say whether a column holds text alone.

    Such a column is a choice, though its role is lost. Among numbers, text is a mistake.
    """
    for cell in cells:
        with suppress(ValueError):
            if not math.isnan(number_in(cell)):
                return False
    return True


def _column(table: Table, name: str, role: Role, order: Indices) -> Column:
    if role.is_objective or (role is not Role.CHOICE and not _is_all_text(table.cells(name))):
        return Column(name, role, table.numbers([name])[order, 0])
    cells = [unguarded(cell.strip()) for cell in table.cells(name)]
    labels = sorted({*cells})
    with suppress(ValueError):
        labels = sorted(labels, key=number_in)
    indices = {label: i for i, label in enumerate(labels)}
    return Column(name, Role.CHOICE, np.array([indices[c] for c in cells], float)[order], labels)
