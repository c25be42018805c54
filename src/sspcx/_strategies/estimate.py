"""Under noise: which told point is best, going by its neighbours and repeats, and not its luck."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import median_low
from typing import Annotated, Any, NamedTuple

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._engine.population import Member, meets
from sspcx._numerics.linalg import fitting
from sspcx._strategies.convergence import bottom_among, sample_size
from sspcx._strategies.noisy_constraints import ConstraintLog
from sspcx._strategies.single import SingleSearch
from sspcx._surrogates.gaussian_process import Kernel
from sspcx._surrogates.smoothing import changes_of_repeats, smooth

_LATEST = 1000  # results kept
_FITTED = 200  # distinct points in a fit
_CHECK_EVERY, _CONFIRMATIONS = 16, 4  # results between checks of a target; and checks in a row
_REPEATS = 3  # differences of repeats that show the noise
_MISFIT, _EXACT = 3, 1e-6  # times that, which is at least this of the values' range: within noise
_OUTLYING = 4  # times the median: a larger difference of two repeats counts as this
_LUCKIEST = 0.08  # the share of points that may be low outliers
_SLACK = 5.5  # differences of two repeats: a value that is further off is an outlier


class Estimate(NamedTuple):
    member: Member  # its value is the estimated one
    error: float  # a standard error

    @property
    def bound(self) -> float:
        return self.member.value + self.error


def typical_difference(
    differences: Sequence[float] | Array, values: Sequence[float] | Array
) -> float:
    """Return the mean difference of two repeats, in which an outlier counts as a large one.

    If the values are mostly ties, as wins and losses are, rare differences are no outliers.
    """
    is_coarse = 2 * len(set(values)) < len(values)
    most = math.inf if is_coarse else _OUTLYING * median_low(differences)
    return float((np.minimum(differences, most) / len(differences)).sum())


def tamed(value: Any, median: Any, difference: float) -> Any:
    """Draw an outlier in towards the median of the repeats."""
    return np.clip(value, median - _SLACK * difference, median + _SLACK * difference)


def _means(values: Array, group: Any, counts: Any) -> tuple[Array, float]:
    """Return the mean of each point's repeats, and how far a value can be from the truth."""
    differences = np.abs(changes_of_repeats(values, group))
    if len(differences) < 3:  # no median to show an outlier by
        return np.bincount(group, values) / counts, math.inf
    noise = typical_difference(differences, values)
    medians = values[np.lexsort((values, group))][counts.cumsum() - counts + (counts - 1) // 2]
    return np.bincount(group, tamed(values, medians[group], noise)) / counts, _SLACK * noise


class Estimator:
    _rows: Annotated[list[Array], Lasting("noisy_results")]  # point, value, whether it is feasible
    _constraints: Stored[ConstraintLog]
    # Of the results that have been let go.
    _kept: Annotated[Estimate | None, Lasting("earlier_estimate")] = None
    # Checks in a row at which it met the target.
    _confirmed: Annotated[int, Lasting("confirmations")] = 0

    def __init__(self, search: SingleSearch) -> None:
        self._search, self._rows, self._constraints = search, [], ConstraintLog()
        self._cached: tuple[int, Member | None] = (0, None)

    def add(self, member: Member, outcome: Outcome) -> None:
        self._constraints.add(outcome)
        if not math.isfinite(member.value):
            return
        if len(self._rows) == _LATEST:
            self._kept, self._rows = self._smoothed(), self._rows[_LATEST // 2 :]
        self._rows.append(np.append(member.x, [member.value, member.is_valid]))

    def check(self, target: float) -> None:
        """Now and then, see if the estimate meets a target. Once may be luck, so it takes more."""
        search = self._search
        if search.tally.told % _CHECK_EVERY == 0:
            best = self.best() if meets(search.tally.best, target) else None
            self._confirmed = self._confirmed + 1 if meets(best, target) else 0

    def has_met(self, target: float) -> bool:
        return self._confirmed >= _CONFIRMATIONS and meets(self.best(), target)

    def best(self) -> Member | None:
        search = self._search
        if self._cached[0] != search.tally.told:
            self._cached = search.tally.told, self._choose()
        return self._cached[1]

    def inequalities_at(self, x: Array) -> Array:
        """Return the row by which a point is judged."""
        own = self._constraints.medians_at(x)[None]
        return self._constraints.estimated(self._search.space, x[None], own, x)

    @property
    def is_examined(self) -> bool:
        """Whether the results around the estimate show a minimum there, within the noise."""
        best, space = self.best(), self._search.space
        if best is None or not self._rows:
            return False
        rows = np.array(self._rows)
        rows = rows[(rows[:, space.choices] == best.x[space.choices]).all(axis=1)]
        points, values, offsets = rows[:, :-2], rows[:, -2], np.abs(rows[:, :-2] - best.x)
        if not len(space.ordered):
            return len(rows) >= 2 * space.dim
        group = np.unique(points, axis=0, return_inverse=True)[1].ravel()
        if len(differences := np.abs(changes_of_repeats(values, group))) < _REPEATS:
            return False
        most = _MISFIT * max(typical_difference(differences, values), _EXACT * np.ptp(values))
        axes, count = np.isin(np.arange(space.dim), space.ordered), sample_size(len(space.ordered))
        nearest = (offsets / np.maximum(points.std(axis=0), 1e-300)).max(axis=1).argsort()
        while count < 2 * len(nearest) and sample_size(len(space.ordered)) <= len(nearest):
            chosen, count = nearest[: int(count)], 2 * count
            if bottom := bottom_among(space, axes, best.x, points[chosen], values[chosen]):
                return bool(max(bottom) <= most)
        return False

    def _choose(self) -> Member | None:
        search, averaged = self._search, self._search.tally.estimate
        if search.tally.best is None or search.tally.best.value == -math.inf:
            return search.tally.best
        smoothed = self._smoothed()
        if averaged and smoothed:  # the mean of a cloud's path is checked against all that is known
            is_worse = averaged.value >= smoothed.bound + 2 * smoothed.error
            return smoothed.member if is_worse or self._is_beyond_a_limit(averaged.x) else averaged
        return smoothed.member if smoothed else averaged or search.tally.best

    def _is_beyond_a_limit(self, x: Array) -> bool:
        with fitting():
            return self._constraints.screen(self._search.space, x[None], [True], x)[1] > 0
        return False

    def _smoothed(self) -> Estimate | None:
        rows, found = np.array(self._rows), None
        if len(rows) > 2:
            with fitting():
                found = self._fit(rows[:, :-2], rows[:, -2], rows[:, -1] > 0)
        known = [each for each in (found, self._kept) if each and math.isfinite(each.bound)]
        return min(known, key=lambda each: (each.member.violation, each.bound), default=None)

    def _fit(self, points: Array, values: Array, is_feasible: Any) -> Estimate | None:
        if not is_feasible.any():
            return None
        points, group, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
        group = group.ravel()
        means, slack = _means(values, group, counts)
        is_feasible = np.bincount(group, is_feasible) > counts / 2
        rows = self._around_the_best(points, np.where(is_feasible, means, np.inf))
        points, means, counts = points[rows], means[rows], counts[rows]
        space, is_feasible = self._search.space, is_feasible[rows]
        if (
            self._search.tally.estimate
        ):  # noise has the upper hand, so a few very low values are outliers
            means = np.maximum(
                means, np.quantile(means, _LUCKIEST, method="higher") - slack / _SLACK
            )
        predictions, errors = smooth(space.scale, space.choices, points, means, counts)
        predictions = predictions.clip(means - slack, means + slack)
        errors = np.minimum(errors, slack)
        is_met, violation = self._constraints.screen(space, points, is_feasible, points[0])
        bounds = np.where(is_met, predictions + errors, np.inf)
        i = int(bounds.argmin())
        member = Member(violation, float(predictions[i]), 0, points[i])
        return Estimate(member, float(errors[i])) if bounds[i] < math.inf else None

    def _around_the_best(self, points: Array, means: Array) -> Any:
        """Choose by distance from the best few. By value, the lucky ones would be chosen."""
        kernel = Kernel(self._search.space.scale, self._search.space.choices)
        good = points[means.argsort(kind="stable")[: 1 + min(len(points) // 20, 10)]]
        distances = np.sqrt(kernel.squared_distances(points, good)[0])
        return np.median(distances, axis=1).argsort(kind="stable")[:_FITTED]
