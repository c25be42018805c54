"""The results as they were measured, lucky or not, and what their repeats say of noise.

A search keeps its best results, which under noise are a biased sample. This log takes all. When it
is full it keeps the latest, and older ones that are spread out, so it never chooses by value.

Two results of one point that differ prove noise. Twins are two points that lie 1e-7 of the range
apart. If those differ, the function is rough: it is noisy, or else jagged, as with a fixed seed.
"""

from __future__ import annotations

import math
from statistics import fmean, median
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Indices, Lasting, Stored
from sspcx._engine.outside import Outside
from sspcx._engine.proposals import Kind
from sspcx._numerics.linalg import fitting
from sspcx._strategies.noise.constraints import Limits
from sspcx._strategies.noise.sample import FITTED, Sample
from sspcx._surrogates.sampling import spread_out

TWIN, _TWINS_AMONG = 1e-7, 150  # the second in results
MOST_REPEATS = 2  # to find noise out
_LEAST, _MOST, _MOST_IF_EXACT, _MOST_NUMBERS = 50, 1000, 300, 100_000  # that are kept
_OLD = 0.2  # the share of those that stay for being spread out
_MOST_CONSTRAINTS, _NONE = 100, np.empty(0)
_FIRST = 10  # results, which show how much the values vary over the whole range
_PAIRS = 21  # the latest, which the noise is judged by
_STALE, _MOST_STALE = 0.02, 100  # results that an estimate may lack, as a fit takes a while
# Shares of the variation. Repeats differ by less than the first if only sums have changed order.
_ROUNDING, _LAST_DIGITS = 1e-11, 1e-14  # the second is of the value
_FAINT = 1e-6  # such noise blurs only last digits, so the search goes on as if there were none
_SMALL = 3e-3  # the convergence check sees through less, so a search may choose
_STEEP = 3e-6  # no slope makes twins differ by more

_Ranked = tuple[Array, tuple[float, float, float]]  # a point, with its rank


class Rows:
    """Each is a point and its outputs. Once there are too many, a part of the older half goes."""

    def __init__(self, dim: int, choices: Indices, width: int) -> None:
        self._dim, self._choices = dim, choices
        self.jumps = np.zeros(width)  # the largest difference of repeats, in each output
        self.hold([])

    def hold(self, rows: list[Array]) -> None:
        self.has_changed = True  # by more than a new row
        self.rows, self.latest = rows, {row[: self._dim].tobytes(): row for row in rows}
        if rows and len(rows[0]) != self._dim + len(self.jumps):
            self.jumps = np.zeros(len(rows[0]) - self._dim)

    def split(self, count: int | None = None) -> tuple[Array, Array]:
        """Return the points and the outputs of the first so many."""
        rows = np.reshape(self.rows[:count], (-1, self._dim + len(self.jumps)))
        return rows[:, : self._dim], rows[:, self._dim :]

    def add(self, x: Array, outputs: ArrayLike, other: Array | None, capacity: int) -> list[float]:
        """Return by how much each output differs from that of an `other` point, if it has any."""
        row = np.concatenate([x, outputs])
        shares: list[float] = []
        if other is not None and (before := self.latest.get(other.tobytes())) is not None:
            differences, shares = self._compare(row, before)
            if other is x and (differences > self.jumps).any():
                self.jumps, self.has_changed = np.maximum(self.jumps, differences), True
        if len(self.rows) >= capacity:
            half, most = len(self.rows) // 2, int(_OLD * len(self.rows))
            kept = np.sort(spread_out(self.split(half)[0], self._choices, most))
            self.hold([self.rows[i] for i in kept] + self.rows[half:])
        self.rows.append(row)
        self.latest[x.tobytes()] = row
        return shares

    def _compare(self, row: Array, other: Array) -> tuple[Array, list[float]]:
        """Return by how much two rows' outputs differ, and that as a share of their variation.

        That is the way from the least of the first results to their median, or to the third.
        """
        first, row = self.split(_FIRST)[1], row[self._dim :]
        levels = [np.unique(each[np.isfinite(each)]).tolist() or [0.0] for each in first.T]
        with np.errstate(all="ignore"):
            units = np.array([v[max(len(v) // 2, min(2, len(v) - 1))] - v[0] for v in levels])
            differences = np.abs(row - other[self._dim :])
            shares = np.minimum(differences / units, 1)
        is_real = (shares > _ROUNDING) & (differences > _LAST_DIGITS * np.abs(row))
        return np.where(is_real, differences, 0), np.where(is_real, shares, 0).tolist()


def _inequalities_of(outcome: Outcome) -> Array:
    told = outcome.constraints
    return _NONE if told is None else told[outcome.n_equalities :][:_MOST_CONSTRAINTS]


class Measurements:
    count: Annotated[int, Lasting("measured")] = 0  # of all results, with those that were let go
    repeats: Annotated[int, Lasting("repeats")] = 0  # results of a point that had one before
    has_differed: Annotated[bool, Lasting("noise_found")] = False
    # The differences of the latest repeats, and of the first twins, as shares of the variation.
    _differences: Annotated[list[float], Lasting("repeat_differences")]
    of_twins: Annotated[float | None, Lasting("twin_difference")] = None
    _twin_gap: Annotated[float, Lasting("twin_gap")] = 0.0  # of their values
    _to_repeat: Annotated[_Ranked | None, Lasting("to_repeat")] = None
    # How many rows of each log an estimate goes by, if not all.
    _in_sample: Annotated[tuple[int, int] | None, Lasting("estimated_from")] = None
    averages_small_noise: Stored[bool] = True  # as the search has decided
    _has_varied: Stored[bool] = False  # the rate of the value's spikes, beyond doubt
    _least: Stored[float] = math.inf  # of the values with which the sample was renewed

    def __init__(
        self, scale: Array, choices: Indices, objectives: int = 1, declared: bool | None = None
    ) -> None:
        """`declared` is what the user has said of noise, which no result overrules."""
        self._scale, self._choices, self.declared, self._dim = scale, choices, declared, len(scale)
        self._values = Rows(self._dim, choices, objectives + 1)
        self._limits = Rows(self._dim, choices, 0)
        self._differences, self._noise = [], 0.0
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

    @property
    def _jumps(self) -> Annotated[tuple[Array, Array], Lasting("jumps")]:
        return self._values.jumps, self._limits.jumps

    @_jumps.setter
    def _jumps(self, jumps: tuple[Array, Array]) -> None:
        self._values.jumps, self._limits.jumps = jumps

    def restored(self) -> None:
        self._noise, self._sample = fmean(self._differences or [0.0]), None

    def take_over(self, points: Array, values: Array, are_feasible: bool) -> None:
        """Go on from a release that kept no such log without `noisy=True`, but these results."""
        if len(points) and not self._values.rows:
            rows = np.column_stack([points, values, np.full(len(points), are_feasible)])
            self._values.hold([*rows[spread_out(points, self._choices, self._capacity // 2)]])
        self.count = max(self.count, len(self))

    def __len__(self) -> int:
        return len(self._values.rows)

    @property
    def points(self) -> Array:
        return self._values.split()[0]

    @property
    def is_noisy(self) -> bool:
        """Whether one point gives several values, so that what is reported must be an estimate."""
        return self.has_differed if self.declared is None else self.declared

    @property
    def noise_matters(self) -> bool:
        """Whether a search must allow for it."""
        if self.declared is not None:
            return self.declared
        return self._noise > (_FAINT if self.averages_small_noise else _SMALL)

    @property
    def is_small(self) -> bool:
        """Whether noise that was found is such that a search can get far without averaging."""
        return self.declared is None and self._noise <= _SMALL

    @property
    def _has_rough_twins(self) -> bool:
        return (self.of_twins or 0.0) > _STEEP

    @property
    def roughness(self) -> float:
        """How far results differ at one place, as a share of how far they do over the range."""
        twins = [self.of_twins or 0.0] * self._has_rough_twins
        # The median leaves spikes out. Repeats that agree say nothing of jaggedness.
        return median(twins + self._differences * self.has_differed or [0.0])

    @property
    def _capacity(self) -> int:
        most = _MOST if self.noise_matters else _MOST_IF_EXACT
        return max(min(most, _MOST_NUMBERS // self._dim), _LEAST)

    @property
    def is_full(self) -> bool:
        return len(self) >= self._capacity

    def add(self, outcome: Outcome, kind: Kind | None, may_be_repeated: bool = True) -> None:
        """Take a result. One that was never asked has no `kind`."""
        x, key = outcome.x, outcome.x.tobytes()
        is_repeat = key in self._values.latest
        seeks_twins = self.of_twins is None and self.count < _TWINS_AMONG and kind is not Kind.CHILD
        other = x if is_repeat else self.twin_of(x) if seeks_twins else None
        if self.is_full and self.noise_matters and not self._has_varied:  # before any results go
            with fitting():
                self._has_varied = self.sample.spikes[0].surely_varies
                self._sample = None
        self._values.has_changed = self._limits.has_changed = False
        share = None if outcome.caveat else self._log(outcome, other)
        self.count += 1
        # A look counts even if it has failed or was changed, or it would be asked for ever.
        self.repeats += is_repeat or kind is Kind.REPEAT
        if self.of_twins is None and (kind is Kind.TWIN or (other is not None and not is_repeat)):
            self.of_twins = share or 0.0
            if (
                share
                and other is not None
                and outcome.objectives is None
                and math.isfinite(outcome.value)
            ):
                self._twin_gap = abs(
                    outcome.value - self._values.latest[other.tobytes()][self._dim]
                )
        if is_repeat and share is not None:
            self._differences = [*self._differences, share][-_PAIRS:]
            self._noise, self.has_differed = (
                fmean(self._differences),
                self.has_differed or share > 0,
            )
        if self.repeats < MOST_REPEATS and may_be_repeated:
            self._consider(outcome, is_asked=kind is not None)
        self._renew_the_sample(outcome.value, is_asked=kind is not None)

    def _log(self, outcome: Outcome, other: Array | None) -> float | None:
        """Keep a result, and return how far it differs from that of an `other` point, if any."""
        values, limits, shares = outcome.objectives, _inequalities_of(outcome), []
        if len(limits):
            if len(limits) != len(self._limits.jumps):  # a host may add constraints
                self._limits = Rows(self._dim, self._choices, len(limits))
            shares = self._limits.add(outcome.x, limits, other, self._capacity)
        if math.isfinite(outcome.value) and (values is None or np.isfinite(values).all()):
            outputs = (*([outcome.value] if values is None else values), outcome.violation == 0)
            own = self._values.add(outcome.x, outputs, other, self._capacity)
            # Feasibility that changes counts only where no inequality shows by how much.
            shares = own[:-1] + (shares or own[-1:])
        return max(shares, default=None)

    def _consider(self, outcome: Outcome, is_asked: bool) -> None:
        """Keep the point that is best for a second look.

        A result from elsewhere may be of another instrument, so the search's own come first.
        """
        rank, known = (float(not is_asked), outcome.violation, outcome.value), self._to_repeat
        is_usable = not outcome.caveat and math.isfinite(outcome.value)
        if is_usable and (self.to_repeat is None or (known and rank < known[1])):
            self._to_repeat = outcome.x, rank

    @property
    def to_repeat(self) -> Array | None:
        known = self._to_repeat
        return known[0] if known and known[0].tobytes() in self._values.latest else None

    def twin_of(self, x: Array) -> Array | None:
        """Return a point that has a result, and is at this one or all but."""
        points = self.points
        with np.errstate(over="ignore"):
            distances = np.abs((points - x) / self._scale).max(axis=1)
        return points[distances.argmin()] if distances.min(initial=np.inf) < 2 * TWIN else None

    def _renew_the_sample(self, value: float, is_asked: bool) -> None:
        """Let estimates go by all results, unless those since the last time make little odds."""
        sizes, old = (len(self), len(self._limits.rows)), self._in_sample
        is_news = value < self._least - float(self._values.jumps[0]) or not is_asked
        is_news = is_news or self._values.has_changed or self._limits.has_changed or self.is_full
        if sizes[0] <= FITTED or not self.is_noisy:
            self._in_sample = self._sample = None
        elif is_news or not old or sizes[0] - old[0] >= min(_STALE * self.count, _MOST_STALE):
            self._in_sample, self._sample = sizes, None
        else:
            return
        self._least = min(value, self._least)

    @property
    def sample(self) -> Sample:
        """What estimates go by. Of many results, it may lack the latest few."""
        if self._sample is None:
            self._sample = self._sample_of(*self._in_sample or ())
        return self._sample

    @property
    def whole_sample(self) -> Sample:
        return self._sample_of() if self._in_sample else self.sample

    def sample_beside(self, outside: Outside, space: Space) -> Sample:
        """Return all results, and those from outside, with any further coordinates of theirs."""
        if not len(outside):
            return self.whole_sample
        (points, outputs), count = self._values.split(), len(self._values.jumps) - 1
        value = np.zeros((len(points), int(count > 1)))  # a search's rows have it before several
        own = np.hstack([points, 1 - outputs[:, -1:], value, outputs[:, :-1]])
        rows, _, choices, _ = joined = outside.beside(own, space)
        first = joined.dim + 1 + (count > 1)
        rows = rows[np.isfinite(rows[:, joined.dim + 1 : first + count]).all(axis=1)]
        told = rows[:, : joined.dim], rows[:, first : first + count], rows[:, joined.dim] == 0
        none = Limits(rows[:0], rows[:0, :0], choices, _NONE)
        return Sample(*told, choices, self._values.jumps[:-1], none, 0.0, self._has_varied)

    def _sample_of(self, count: int | None = None, of_limits: int | None = None) -> Sample:
        points, outputs = self._values.split(count)
        limits = Limits(*self._limits.split(of_limits), self._choices, self._limits.jumps)
        told = points, outputs[:, :-1], outputs[:, -1] > 0
        of_twins = self._twin_gap if self._has_rough_twins else 0.0
        return Sample(
            *told, self._choices, self._values.jumps[:-1], limits, of_twins, self._has_varied
        )
