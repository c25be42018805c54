"""The results as they were measured, lucky or not, and what their repeats say of noise.

A search keeps its best results, which under noise are a biased sample. This log takes all. When it
is full it keeps the latest, and older ones that are spread out, so it never chooses by value.

Two results of one point that differ prove noise. Twins are two points that lie 1e-7 of the range
apart. If those differ, the function is rough: it is noisy, or else jagged, as with a fixed seed.
"""

from __future__ import annotations

import math
from statistics import fmean
from typing import Annotated

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.types import Array, Indices, Lasting, Stored
from sspcx._strategies.noise.constraints import Limits
from sspcx._strategies.noise.sample import FITTED, Sample
from sspcx._surrogates.sampling import spread_out

TWIN = 1e-7
_MOST, _MOST_IF_EXACT, _MOST_NUMBERS = 1000, 300, 100_000  # that are kept
_OLD = 0.2  # the share of those that stay for being spread out
_MOST_CONSTRAINTS = 100
_FIRST = 24  # results, which show how much the values vary over the whole range
_PAIRS = 21  # the latest, which the noise is judged by
_STALE = 0.02  # the share of many results that an estimate may lack, as a fit takes a while
# Shares of the variation. Repeats differ by less than the first if only sums have changed order.
_ROUNDING, _LAST_DIGITS = 1e-11, 1e-14  # the second is of the value
_FAINT = 1e-6  # such noise blurs only last digits, so the search goes on as if there were none
_STEEP = 3e-6  # no slope makes twins differ by more


class Rows:
    """Each is a point and its outputs. Once there are too many, half of them go."""

    def __init__(self, dim: int, choices: Indices) -> None:
        self._dim, self._choices = dim, choices
        self.hold([])

    def hold(self, rows: list[Array]) -> None:
        self.rows, self.latest = rows, {row[: self._dim].tobytes(): row for row in rows}

    def split(self, count: int | None = None, width: int = 0) -> list[Array]:
        """Return the points and the outputs of the first so many."""
        rows = np.array(self.rows[:count]) if self.rows[:count] else np.empty((0, self._dim + width))
        return np.hsplit(rows, [self._dim])

    def add(self, key: bytes, row: Array, capacity: int) -> None:
        if len(self.rows) >= capacity:
            half, most = len(self.rows) // 2, int(_OLD * len(self.rows))
            kept = np.sort(spread_out(self.split(half)[0], self._choices, most))
            self.hold([self.rows[i] for i in kept] + self.rows[half:])
        self.rows.append(row)
        self.latest[key] = row

    def compare(self, row: Array, other: Array) -> tuple[Array, Array]:
        """Return by how much two rows' outputs differ, and that as a share of their variation.

        That is the way from the least of the first results to their median.
        """
        first, row = np.sort([*self.rows[:_FIRST], row], axis=0)[:, self._dim :], row[self._dim :]
        with np.errstate(all="ignore"):
            middles = first[np.isfinite(first).sum(axis=0) // 2, np.arange(len(row))]
            differences = np.abs(row - other[self._dim :])
            shares = np.minimum(differences / (middles - first[0]), 1)
        is_real = (shares > _ROUNDING) & (differences > _LAST_DIGITS * np.abs(row))
        return np.where(is_real, differences, 0), np.where(is_real, shares, 0)


class Measurements:
    count: Annotated[int, Lasting("measured")] = 0  # of all results, with those that were let go
    repeats: Annotated[int, Lasting("repeats")] = 0  # results of a point that had one before
    has_differed: Annotated[bool, Lasting("noise_found")] = False
    # The differences of the latest repeats, and of the first twins, as shares of the variation.
    _differences: Annotated[list[float], Lasting("repeat_differences")]
    of_twins: Annotated[float | None, Lasting("twin_difference")] = None
    # The largest differences of repeats: of each objective, and of each inequality.
    _jumps: Annotated[Array, Lasting("jumps")]
    _jumps_of_limits: Annotated[Array, Lasting("inequality_jumps")]
    _in_sample: Stored[tuple[int, int] | None] = None  # rows of the two logs, if not all
    _least: Stored[float] = math.inf  # of the values

    def __init__(
        self, scale: Array, choices: Indices, objectives: int = 1, declared: bool | None = None
    ) -> None:
        """`declared` is what the user has said of noise, which no result overrules."""
        self.scale, self._choices, self.declared, self._dim = scale, choices, declared, len(scale)
        self._values, self._limits = Rows(self._dim, choices), Rows(self._dim, choices)
        self._differences, self._noise = [], 0.0
        self._jumps, self._jumps_of_limits = np.zeros(objectives), np.zeros(0)
        self._sample: Sample | None = None

    @property
    def _value_rows(self) -> Annotated[list[Array], Lasting("measurements")]:
        """A point, its values, and whether it is feasible. Failures are left out."""
        return self._values.rows

    @_value_rows.setter
    def _value_rows(self, rows: list[Array]) -> None:
        self._values.hold(rows)

    @property
    def _limit_rows(self) -> Annotated[list[Array], Lasting("measured_inequalities")]:
        return self._limits.rows

    @_limit_rows.setter
    def _limit_rows(self, rows: list[Array]) -> None:
        self._limits.hold(rows)

    def restored(self) -> None:
        self._noise, self._sample = fmean(self._differences or [0.0]), None

    def take_over(self, points: Array, values: Array, are_feasible: bool) -> None:
        """Go on from a release that kept no such log without `noisy=True`, but these results."""
        if len(points) and not self._values.rows:
            rows = np.column_stack([points, values, np.full(len(points), are_feasible)])
            self._values.hold([*rows[spread_out(points, self._choices, self._capacity // 2)]])
        self.count = max(self.count, len(self))
        self._jumps_of_limits = np.resize(self._jumps_of_limits, self._limits.split()[1].shape[1])

    def __len__(self) -> int:
        return len(self._values.rows)

    def __contains__(self, x: Array) -> bool:
        return x.tobytes() in self._values.latest

    @property
    def is_noisy(self) -> bool:
        """Whether one point gives several values, so that what is reported must be an estimate."""
        return self.has_differed if self.declared is None else self.declared

    @property
    def noise_matters(self) -> bool:
        """Whether a search must allow for it."""
        return self._noise > _FAINT if self.declared is None else self.declared

    @property
    def roughness(self) -> float:
        """How far results differ at one place, as a share of how far they do over the range."""
        twins = self.of_twins or 0.0
        return max(self._noise, twins if twins > _STEEP else 0.0)

    @property
    def _capacity(self) -> int:
        most = _MOST if self.is_noisy else _MOST_IF_EXACT
        return max(min(most, _MOST_NUMBERS // self._dim), 2 * _FIRST)

    @property
    def is_full(self) -> bool:
        return len(self) >= self._capacity

    def add(self, outcome: Outcome, is_asked: bool = True) -> None:
        key, values = outcome.x.tobytes(), outcome.objectives
        before, self.count = self._values.latest.get(key), self.count + 1
        self.repeats += before is not None
        if outcome.caveat:
            return
        share = self._add_the_limits(key, outcome)
        if math.isfinite(outcome.value) and (values is None or np.isfinite(values).all()):
            outputs = [outcome.value] if values is None else values
            row = np.concatenate([outcome.x, outputs, [outcome.violation == 0]])
            if before is not None:
                differences, shares = self._values.compare(row, before)
                self._jumps = np.maximum(self._jumps, differences[:-1])
                # Feasibility that changes counts only where no inequality shows by how much.
                share = max(shares[:-1].max(), shares[-1] if share is None else share)
            elif self.of_twins is None and self.count < _MOST_IF_EXACT:
                twin = self.twin_of(outcome.x)
                if twin is not None:
                    self.of_twins = max(self._values.compare(row, twin)[1][:-1].max(), share or 0)
            self._values.add(key, row, self._capacity)
        if before is not None and share is not None:
            self._in_sample = None if share > max(self._differences, default=0) else self._in_sample
            self._differences = [*self._differences, float(share)][-_PAIRS:]
            self._noise, self.has_differed = fmean(self._differences), self.has_differed or share > 0
        self._renew_the_sample(outcome.value, is_asked)

    def _add_the_limits(self, key: bytes, outcome: Outcome) -> float | None:
        """Log the inequalities. If the point or its twin had some, return by how much they differ."""
        if outcome.constraints is None or len(outcome.constraints) == outcome.n_equalities:
            return None
        log, share = self._limits, None
        own = outcome.constraints[outcome.n_equalities :][:_MOST_CONSTRAINTS]
        if len(own) != len(self._jumps_of_limits):  # a host may add constraints
            log.hold([])
            self._jumps_of_limits = np.zeros(len(own))
        row = np.concatenate([outcome.x, own])
        if (before := log.latest.get(key)) is not None:
            differences, shares = log.compare(row, before)
            self._jumps_of_limits = np.maximum(self._jumps_of_limits, differences)
            share = shares.max()
        elif self.of_twins is None and self.count < _MOST_IF_EXACT:
            twin = self.twin_of(outcome.x)
            if twin is not None and (before := log.latest.get(twin[: self._dim].tobytes())) is not None:
                share = log.compare(row, before)[1].max()
        log.add(key, row, self._capacity)
        return share

    def twin_of(self, x: Array) -> Array | None:
        """Return the row of a result that is at this point, or all but."""
        with np.errstate(over="ignore"):
            distances = np.abs((self._values.split()[0] - x) / self.scale).max(axis=1)
        is_near = distances.min(initial=np.inf) < 2 * TWIN
        return self._values.rows[int(distances.argmin())] if is_near else None

    def _renew_the_sample(self, value: float, is_asked: bool) -> None:
        sizes, old = (len(self), len(self._limits.rows)), self._in_sample
        is_news, self._least = value < self._least or not is_asked, min(value, self._least)
        if sizes[0] <= FITTED or is_news or self.is_full or not self.is_noisy:
            self._in_sample = self._sample = None
        elif not (old and old[0] <= sizes[0] < (1 + _STALE) * old[0] and old[1] <= sizes[1]):
            self._in_sample, self._sample = sizes, None

    @property
    def sample(self) -> Sample:
        """What estimates go by. Of many results, it may lack the latest few."""
        if self._sample is None:
            self._sample = self._sample_of(*self._in_sample or ())
        return self._sample

    @property
    def whole_sample(self) -> Sample:
        return self._sample_of() if self._in_sample else self.sample

    def _sample_of(self, count: int | None = None, of_limits: int | None = None) -> Sample:
        points, outputs = self._values.split(count, len(self._jumps) + 1)
        limits = self._limits.split(of_limits, len(self._jumps_of_limits))
        told = points, outputs[:, :-1], outputs[:, -1] > 0, self._choices, self._jumps
        return Sample(*told, Limits(*limits, self._choices, self._jumps_of_limits))
