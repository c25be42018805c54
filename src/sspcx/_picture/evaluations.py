"""A record or a table as arrays, and its best rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.terms.stamps import Role
from sspcx._domain.types import Array, Flags, Indices
from sspcx._engine.proposals import Kind
from sspcx._strategies.noise.estimate import Estimator
from sspcx._strategies.noise.measurements import Measurements

_AT_ONCE = 2000  # rows that are predicted, which bounds the memory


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
        unit: Array = np.nan_to_num((numbers - low) / (high - low or np.nan), nan=0.5)
        return unit


class Best(NamedTuple):
    rows: Indices
    losses: Array  # a row for each
    errors: Array | None  # standard errors, if those are estimates
    of_the_candidates: Array  # the losses of all those, smoothed if there is noise


@dataclass(frozen=True)
class Evaluations:
    """In the order of their runs and numbers."""

    title: str
    parameters: list[Column]
    objectives: list[Column]
    violations: Array
    runs: Indices
    inequalities: Array  # a column for each
    are_eligible: Flags  # as the latest run's result; none, if it is unknown which way is better
    n_pending: int  # further rows, which have no value yet
    n_earlier: int  # the first rows, which the latest run had from elsewhere

    @cached_property
    def candidates(self) -> Indices:
        return np.flatnonzero(self.are_feasible & self.are_eligible)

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
        """The candidates that none beats: one, or a front. Under noise, by their estimates."""
        from moocore import is_nondominated

        rows, (measurements, estimator) = self.candidates, self._replayed()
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
        rows = np.flatnonzero(self.are_eligible)
        for i in rows if len(np.unique(self._points[rows], axis=0)) < len(rows) else ():
            outcome = Outcome(self._points[i], math.inf, self.violations[i], self.inequalities[i])
            if not self.have_failed[i]:
                outcome.value = float(self.losses[i, 0])
                outcome.objectives = self.losses[i] if len(self.objectives) > 1 else None
            measurements.add(outcome, Kind.OTHER)
            if len(self.objectives) == 1:
                estimator.note()
        return measurements, estimator
