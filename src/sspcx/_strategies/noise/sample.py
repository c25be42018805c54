"""What some measurements say of the mean value: at the best point, and anywhere else.

It depends on the results alone, so a record of them gives the same answers as the search.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array, Flags, Indices
from sspcx._engine.population import Member
from sspcx._numerics.linalg import fitting
from sspcx._strategies.noise.constraints import Limits
from sspcx._surrogates.sampling import changes_of_repeats, distances_to, extent, grouped, spread_out
from sspcx._surrogates.smoothing import Smoother
from sspcx._surrogates.spikes import Spikes

FITTED = 200  # distinct points in a fit
_SPREAD_OUT = 100  # more of them, for a prediction
_STEEP = 300  # deviations of the noise: values that rise by more are beyond a fit near the best
_SLACK, _LUCK = 5, 8  # the same: that a point's own results may be off, and those of two
_FEW_PAIRS, _LATEST_PAIRS = 8, 60  # the latest, as noise may shrink with the value
_RECENT, _FEWEST, _OUT_OF_ORDER = 100, 5, 0.2  # results; the repeats among them; a share of those
_SUDDEN = 30  # times the values' range over that of the points: a slope that is suspect
_YOUNG = 400  # results: with fewer, a fit may know better than the search
_ALIKE = 3.0  # standard errors
_CAUTION, _CLEARLY = 1.0, 3.0  # standard errors


class Estimate(NamedTuple):
    member: Member  # its value is the estimated one
    error: float  # a standard error

    def is_clearly_better(self, other: Estimate) -> bool:
        own, theirs = self.member, other.member
        margin = _CLEARLY * math.hypot(self.error, other.error)
        return (own.violation, own.value + margin) < (theirs.violation, theirs.value)


class Sample:
    """Results in the order told. It never changes."""

    def __init__(
        self,
        points: Array,
        values: Array,
        are_feasible: Flags,
        choices: Indices,
        jumps: Array,
        limits: Limits,
        twin_gap: float,
        has_varied: bool,
    ) -> None:
        """`values` and `jumps`, the largest differences of repeats, are of each objective."""
        self.points, self.values, self.limits = points, values, limits
        self._are_feasible, self._choices, self._jumps = are_feasible, choices, jumps
        self._twin_gap, self._has_varied = twin_gap, has_varied
        self._distinct, self._group, self._counts = grouped(points)

    @property
    def has_ties(self) -> bool:
        """Whether different points have the best few values in common."""
        best = np.sort(self.values[np.unique(self._group, return_index=True)[1], 0])
        best = best[: len(best) // 2]
        return 2 * len(np.unique(best)) <= len(best)

    @cached_property
    def suspect(self) -> Array | None:
        """A point whose value is far from those of two right beside it, as a spike's would be."""
        from scipy.spatial import KDTree

        points, values = self._distinct / extent(self._distinct), self._means
        if len(points) < _FEWEST or points.shape[1] > FITTED or self.values.shape[1] > 1:
            return None
        distances, nearest = KDTree(points).query(points, [2, 3])
        with np.errstate(all="ignore"):
            gaps = np.abs(values[:, None] - values[nearest]).min(axis=1)
            slopes = np.nan_to_num(gaps / np.ptp(values) / distances[:, 1]) * (
                gaps > np.ptp(values) / 10
            )
        return self._distinct[slopes.argmax()] if slopes.max() > _SUDDEN else None

    @cached_property
    def spikes(self) -> list[Spikes]:
        """Those of each objective. Wins and losses have none, as either may be the usual one."""
        found = []
        for column, jump in zip(self.values.T, self._jumps, strict=True):
            jump *= len(np.unique(column)) > 2
            found.append(Spikes(self.points, column, self._choices, jump, self._has_varied))
        return found

    @cached_property
    def bulk(self) -> Array:
        return self.spikes[0].bulk(self.points, self.values[:, 0])

    @cached_property
    def differences(self) -> Array:
        """Those of the first objective's repeats, without spikes."""
        is_usual = self.bulk == self.values[:, 0]
        return np.abs(changes_of_repeats(self.bulk[is_usual], self._group[is_usual]))

    @cached_property
    def _repeats(self) -> Indices:
        """The results that were not the first of their point."""
        return np.flatnonzero(self._group[1:] <= np.maximum.accumulate(self._group)[:-1]) + 1

    @cached_property
    def _pairs(self) -> list[float]:
        """The latest differences of repeats. The largest outlasts its results."""
        return self.differences[-_LATEST_PAIRS:].tolist() or [self._jumps[0] or math.inf]

    @cached_property
    def _deviation(self) -> float:
        """That of one result. A single pair may agree by chance, so twins are a second opinion."""
        return max(math.hypot(*self._pairs), self._twin_gap) / math.sqrt(2 * len(self._pairs))

    @property
    def _noise(self) -> float:
        """The same, or more while the pairs are few."""
        return self._deviation * (1 + _FEW_PAIRS / len(self._pairs) ** 2)

    @property
    def centre(self) -> Array | None:
        """The point that a search takes for the best, if it has shown that by its repeats.

        Averaging repeats the centre of its cloud now and then, and never an older one. It knows
        that point from more results than a fit here has room for.
        """
        recent = self._group[self._repeats[self._repeats >= len(self.points) - _RECENT]]
        is_now_and_then = _FEWEST <= len(recent) < min(len(self.points), _RECENT) / 3
        if not is_now_and_then or np.mean(np.diff(recent) < 0) > _OUT_OF_ORDER:
            return None
        centre: Array = self._distinct[recent.max()]
        return centre

    def _at_the_centre(self, centre: Array) -> Estimate:
        """Average the latest repeats, and ever more of them until the older ones are higher."""
        values = self.bulk[self._repeats][::-1]
        count = min(2 * _FEWEST, len(values))
        while count < len(values):
            latest, older = values[:count], values[count : 2 * count]
            error = self._noise * math.sqrt(1 / len(latest) + 1 / len(older))
            if np.sum(older / len(older)) - np.sum(latest / count) > _ALIKE * error:
                break
            count += len(older)
        (risk,), (its_error,) = self.spikes[0].predict(centre[None])
        member = Member(0.0, float(np.sum(values[:count] / count) + risk), 0, centre)
        # The older half may still be a little higher, as the centre has moved.
        drift = np.sum(values[count // 2 : count] / (count - count // 2)) + risk - member.value
        return Estimate(
            member, math.hypot(self._noise / math.sqrt(count), max(drift, 0), its_error)
        )

    @cached_property
    def best(self) -> Estimate | None:
        """The point whose mean is best by its neighbours and repeats, and not by its luck."""
        with fitting():
            return self._best() if self._are_feasible.any() and self._is_feasible.any() else None
        return None

    @cached_property
    def _is_feasible(self) -> Flags:
        return np.bincount(self._group, self._are_feasible) >= self._counts / 2

    @cached_property
    def _means(self) -> Array:
        """Those of each point's own results, with the spikes that are to be expected."""
        shares = self.bulk / self._counts[self._group]
        return np.bincount(self._group, shares) + self.spikes[0].predict(self._distinct)[0]

    @cached_property
    def anchor(self) -> Array:
        """The point around which the limits are fitted."""
        anchor: Array = self._distinct[self._nearest(self._is_feasible)[0]]
        return anchor

    def _best(self) -> Estimate | None:
        is_met, violation = self._is_feasible, 0.0
        if self.limits:
            is_met, violation = self.limits.screen(self._distinct, is_met, self.anchor)
        centre = None if violation or self.spikes[0].varies else self.centre
        if centre is None or not is_met[(self._distinct == centre).all(axis=1)].any():
            return self._by_a_fit(is_met, violation)
        found = self._at_the_centre(centre)
        is_beaten = (self._means[is_met] < found.member.value - _SLACK * self._noise).any()
        if is_beaten or len(self.points) < _YOUNG:
            fitted = self._by_a_fit(is_met, violation)
            if fitted and fitted.member.value + fitted.error * (not is_beaten) < found.member.value:
                return fitted
        return found

    def _by_a_fit(self, is_met: Flags, violation: float) -> Estimate | None:
        noise, own = self._noise, np.where(is_met, self._means, np.inf)
        if np.count_nonzero(own <= own.min() + 2 * _SLACK * noise) == 1 and not self.spikes[0]:
            i = int(own.argmin())  # no luck could have put it so far ahead
            member = Member(violation, float(own[i]), 0, self._distinct[i])
            return Estimate(member, noise / math.sqrt(self._counts[i]))
        rows = self._within(self._nearest(is_met)[:FITTED], _STEEP * noise)
        means, errors = self._smoother(rows, 0, _STEEP * noise).predict(self._distinct[rows])
        # A fit may miss a narrow dip, which a point's own results do not.
        own, of_spikes = self._means[rows], self.spikes[0].predict(self._distinct[rows])[1]
        is_off = np.maximum(np.abs(means - own), errors - of_spikes) > _SLACK * noise
        means = np.where(is_off, own, means)
        errors = np.where(is_off, np.hypot(noise / self._counts[rows] ** 0.5, of_spikes), errors)
        # Nor may it see a kink, so a point whose own results are far behind is no candidate.
        is_near = own <= own[is_met[rows]].min(initial=np.inf) + _LUCK * self._deviation + of_spikes
        bounds = np.where(is_met[rows] & is_near, means + _CAUTION * errors, np.inf)
        i = int(bounds.argmin())
        member = Member(violation, float(means[i]), 0, self._distinct[rows[i]])
        return Estimate(member, float(errors[i])) if bounds[i] < math.inf else None

    def _nearest(self, is_candidate: Flags) -> Indices:
        """Order the points by distance from the best few. By value, the lucky would be chosen."""
        points, means = self._distinct, np.where(is_candidate, self._means, np.inf)
        count = min(1 + len(points) // 20, 11, np.count_nonzero(is_candidate))
        good, lengths = means.argsort(kind="stable")[: max(count, 1)], extent(points)
        distances = [distances_to(points[i], points, lengths, self._choices) for i in good]
        remoteness = np.median(distances, axis=0)
        remoteness[good[0]] = -1
        return remoteness.argsort(kind="stable")

    def _within(self, rows: Indices, rise: float) -> Indices:
        """Keep ever fewer of the nearest points, until most rise by no more than so much."""
        fewest = 3 * (self.points.shape[1] + 2)
        while len(rows) > fewest:
            means = np.sort(self._means[rows])
            if not means[int(0.9 * len(rows))] - means[0] > rise:
                break
            rows = rows[: max(len(rows) * 2 // 3, fewest)]
        return rows

    def _smoother(self, rows: Indices, objective: int, rise: float = math.inf) -> Smoother:
        """Fit the results of some points. Values that `rise` further would hide the rest."""
        used, spikes = np.isin(self._group, rows), self.spikes[objective]
        points = self.points[used]
        values = spikes.bulk(points, self.values[used, objective])
        values = np.minimum(values, np.sort(values)[len(values) // 2] + rise)
        return Smoother(points, values, self._choices, spikes)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the means and their standard errors, with a column for each objective."""
        with fitting():
            if not len(points):
                return np.empty((0, self.values.shape[1])), np.empty((0, self.values.shape[1]))
            means, errors = np.transpose(
                [each.predict(points) for each in self._smoothers], (1, 2, 0)
            )
            return means, errors
        unknown = np.full((len(points), self.values.shape[1]), np.inf)
        return unknown * np.nan, unknown

    @cached_property
    def _smoothers(self) -> list[Smoother]:
        """One for each objective, over all that has been measured."""
        rows = spread_out(self._distinct, self._choices, _SPREAD_OUT)
        if self.values.shape[1] == 1:
            rows = np.append(rows, self._nearest(self._is_feasible)[:FITTED])
        else:
            rows = np.append(rows, self._group[-FITTED:])
        return [self._smoother(rows, i) for i in range(self.values.shape[1])]
