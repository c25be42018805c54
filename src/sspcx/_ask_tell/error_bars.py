"""The error bars of a fit, from a Jacobian measured at its result once the search is over."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np

from sspcx._domain.checks import MAX_NUMBERS
from sspcx._domain.outcome import Outcome
from sspcx._domain.result import Result
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Flags, Lasting, Stored
from sspcx._engine.proposals import Origin
from sspcx._numerics.linalg import fitting
from sspcx._probes.chart import Chart
from sspcx._probes.differences import Differences, resolution
from sspcx._probes.driver import Driver, Log, Measurement, Probe
from sspcx._probes.jacobian import may_be_rough, measure_jacobian
from sspcx._probes.pairs import size_of
from sspcx._probes.uncertainty import column_errors, unscaled_covariance
from sspcx._strategies.noise.measurements import Measurements
from sspcx._strategies.single import SingleSearch
from sspcx._trust_region.linearised import first_reach, linearised_step

_PAIRS, _NOISY_PAIRS = 2, 3  # along each axis that the budget keeps room for, if it can
_ROUGH_PAIRS, _LINES = 4, 28  # the same for rough residuals, and the probes that find that out
_SETTLED, _SETTLING = 0.1, 2  # of s²: a fit that gains less in so many results times D + 2
_LARGEST_SHARE = 1 / 3  # of the budget, for more than one pair
_NOISY_START = 100  # times the usual length of a first pair
_SAME = 0.01  # of an error bar: a result that has moved less still has them
_NOISY = 0.1  # of the residuals' size: with more noise than this, no minimum is sharp
_ROUGH, _NO_SLOPE = 0.05, 0.3  # a column's relative error that is worth a warning, and is too much
_EXACT = 1e4  # times a perturbation's change: such residuals are the search's last digits
_OFF = 0.3  # of an error bar: the same, for the way that is left to the minimum
_SHORT = "the budget was too short to finish measuring them; raise it"


class Measured(NamedTuple):
    x: Array
    covariance: Array  # of the free coordinates
    doubts: list[str]


class ErrorBars:
    _measured: Annotated[Measured | None, Lasting("error_bars")] = None
    _were_absolute: Annotated[bool, Lasting("error_bars_are_absolute")] = False
    _differences: Stored[Differences | None] = None
    _log: Stored[Log | None] = None  # of their probes, while those are under way
    _lacks_the_centre: Stored[bool] = False  # its residuals, as an estimate does
    _driver: Driver[None] | None = None
    are_absolute = False  # the residuals are in units of their known deviations

    def __init__(self, search: SingleSearch, measurements: Measurements) -> None:
        self._search, self._measurements = search, measurements
        self._is_real = ~search.space.is_discrete & (search.space.lower < search.space.upper)

    @property
    def _space(self) -> Space:
        return self._search.space

    @property
    def _noisy(self) -> bool:
        return self._measurements.noise_matters

    def _cost(self, pairs: int) -> int:
        return 2 * pairs * int(self._is_real.sum()) + 1 + self._noisy

    def reserve(self, budget: int) -> int:
        """Return the evaluations to keep back."""
        least, ample = self._cost(1), self._cost(_NOISY_PAIRS if self._noisy else _PAIRS)
        if budget <= least:
            raise ValueError(
                f"budget={budget} leaves no room for a fit, as covariance=True keeps back {least} "
                "evaluations; pass a larger one"
            )
        if self._space.full_dim**2 > MAX_NUMBERS:
            raise ValueError(
                f"covariance=True is too large at D={self._space.full_dim:,}; leave it out"
            )
        return max(least, min(ample, int(_LARGEST_SHARE * budget)))

    def ample_reserve(self, budget: int) -> int:
        """Return what rough residuals may need. Only a fit that has settled gives up so many."""
        return min(self._cost(_ROUGH_PAIRS) + _LINES, int(_LARGEST_SHARE * budget))

    def has_settled(self, result: Result) -> bool:
        if self._noisy or result.residuals is None:
            return self._noisy
        since = result.nfev - _SETTLING * (self._space.dim + 2)
        then = next((value for at, value in reversed(result.history) if at <= since), math.inf)
        return bool(then - result.fun <= _SETTLED * result.fun / len(result.residuals))

    def begin(self, x: Array, residuals: Array | None) -> None:
        """Go on with a measurement that is close by, or take the search's own, or start one."""
        own, checks = self._differences, self._search.differences
        if own and self._surrounds(own, x):
            return
        self._differences = self._log = self._driver = None
        if self._space.is_between_steps(x):  # no probe could be beside it
            self._measured = None
        elif checks and checks.has_residuals and self._surrounds(checks, x):
            # A check begins with the same probes, so its readings so far stand for these.
            log = Log(self._search.tally.evaluations, True, [*self._search.readings])
            self._differences, self._lacks_the_centre = replace(checks), False
            self._log = None if checks.is_done else log
            self.restored()
        elif not self._holds_at(x):
            self._measured = None
            self._start(x, residuals)

    def _holds_at(self, x: Array) -> bool:
        """Say whether those that another release has measured are of this point."""
        if self._measured is None or self._were_absolute != self.are_absolute:
            return False
        deviations = np.sqrt(self._measured.covariance.diagonal())
        room = _SAME * np.where(np.isfinite(deviations), deviations, 0)
        return bool((np.abs(x - self._measured.x) <= room).all())

    def _chart(self, differences: Differences) -> Chart:
        return Chart(self._space, differences.x, differences.scale)

    def _surrounds(self, differences: Differences, x: Array) -> bool:
        return differences.surrounds(self._chart(differences).coordinates(x))

    def _start(self, x: Array, residuals: Array | None) -> None:
        x = x if self._space.admits(x) else self._space.moved_in(x)
        scale, stretch = self._search.scale_at(x), _NOISY_START if self._noisy else 1
        at_x, box = (
            np.empty(0) if residuals is None else residuals,
            Chart(self._space, x, scale).box,
        )
        finest = resolution(x, scale)
        self._differences = Differences(x, at_x, True, box, scale, finest, stretch=stretch)
        self._log = Log(self._search.tally.evaluations, with_residuals=True)
        self._lacks_the_centre = residuals is None
        self.restored()

    def restored(self) -> None:
        if self._log and self._differences:
            self._driver = Driver(self._measure(self._differences), self._log)

    def _measure(self, differences: Differences) -> Measurement[None]:
        if self._lacks_the_centre:
            if (residuals := (yield Probe(differences.x)).residuals) is None:
                return
            differences.at_x = residuals
        yield from measure_jacobian(differences)

    @property
    def are_measured(self) -> bool:
        return self._differences.is_done if self._differences else self._measured is not None

    def wanted(self) -> Iterator[tuple[int, Array]]:
        if self._driver and self._differences:
            yield from self._chart(self._differences).points(self._driver.wanted())

    def take(self, origin: Origin, outcome: Outcome) -> None:
        if self._driver and self._driver.take(origin.number, origin.asked, outcome):
            self._log = None if self._driver.is_over else self._log

    def end(self, result: Array | None) -> None:
        """Work them out. An estimate under noise may move with any result."""
        differences, space = self._differences, self._space
        if differences and result is not None:
            x, self._measured = space.reduce(result), None
            self._were_absolute = self.are_absolute
            if (self._noisy or self._surrounds(differences, x)) and differences.is_usable:
                covariance, why, doubts = covariance_of(differences, space, self.are_absolute)
                doubts = [f"are infinite, as {why}", *doubts] if why else doubts
                self._measured = Measured(x, covariance[np.ix_(space.free, space.free)], doubts)

    def covariance(self) -> tuple[Array | None, list[str]]:
        """Return it, and the doubts about it."""
        if self._measured is None:
            return None, ["could not be measured; raise the budget, and let the run finish"]
        space, whole = self._space, self._space.free[self._space.is_discrete]
        covariance = np.zeros((space.full_dim, space.full_dim))
        covariance[np.ix_(space.free, space.free)] = self._measured.covariance
        covariance[whole, :] = covariance[:, whole] = np.nan
        return covariance, [*self._measured.doubts]


class Assessed(NamedTuple):
    covariance: Array
    why_infinite: str | None  # if any entry is
    doubts: list[str]  # about the others: what "the error bars …" are to be warned of


def covariance_of(differences: Differences, space: Space, is_absolute: bool) -> Assessed:
    """Return s²(JᵀJ)⁻¹, with s² = |r|² ÷ (m − n), or with s = 1 if it `is_absolute`.

    A fixed parameter has a variance of 0, and a discrete one of NaN.
    """
    chart = Chart(space, differences.x, differences.scale)
    is_moved = differences.box[0] < differences.box[1]
    moves = space.expand(chart.moves(np.eye(space.dim)[is_moved])) - space.expand(0 * chart.box[0])
    own = np.full((len(moves), len(moves)), np.inf)  # in the chart's coordinates
    why: str | None = "there are no more residuals than parameters"
    doubts: list[str] = []
    if (freedom := len(differences.at_x) - len(moves)) > 0 or is_absolute:
        why = None
        with fitting():
            variance = 1 if is_absolute else np.square(size_of(differences.at_x)) / freedom
            _, jacobian = differences.linearised(differences.at_x)
            unscaled = unscaled_covariance(jacobian[:, is_moved], differences.errors()[:, is_moved])
            own = np.where(np.isinf(unscaled), np.inf, variance * unscaled)
            is_unknown = is_moved.copy()
            is_unknown[is_moved] = np.isinf(own.diagonal())
            if names := _named(is_unknown, differences, space):
                why = why_unknown(names, differences.is_noisy)
                if not differences.is_done:
                    why = f"{why}, or raise the budget" if differences.is_noisy else _SHORT
            doubts += _doubts(differences, space, chart, is_unknown, variance)
    covariance = moves.T.dot(np.where(np.isinf(own), 0, own)).dot(moves)
    is_infinite = moves[np.isinf(own.diagonal())].any(axis=0)
    is_real, whole = moves.any(axis=0), space.free[space.is_discrete]
    covariance[np.outer(is_infinite, is_real) | np.outer(is_real, is_infinite)] = np.inf
    covariance[whole, :] = covariance[:, whole] = np.nan
    return Assessed(covariance, why, doubts)


def why_unknown(names: str, is_noisy: bool) -> str:
    if is_noisy:
        return (
            f"the residuals are noisy, rounded or jagged, which hides whether the data determine "
            f"{names}; make them smoother, as by a solver's tighter tolerance"
        )
    return f"the data do not determine {names}; fix one, or add data"


def _named(flags: Flags, differences: Differences, space: Space) -> str:
    is_real = differences.box[0] < differences.box[1]
    return ", ".join(f"x[{i}]" for i in space.free[flags & is_real])


def _doubts(
    differences: Differences, space: Space, chart: Chart, is_unknown: Flags, variance: float
) -> Iterator[str]:
    named = partial(_named, differences=differences, space=space)
    x, residuals = differences.x, differences.at_x
    is_held = differences.are_held()
    is_basic = np.isin(np.arange(len(x)), chart.basic)
    if named(is_held & is_basic):
        yield "ignore an inequality that holds the result; if it is meant to, make it an equality"
    if names := named(is_held & ~is_basic):
        yield f"ignore the bound that holds {names}; widen it, or fix the parameter there"
    is_exact = not differences.is_noisy and size_of(residuals) < _EXACT * differences.noise
    reach = first_reach(differences) if is_unknown.any() else np.full(len(x), np.inf)
    reach[column_errors(differences.errors()) > _NO_SLOPE] = 0
    _, gain = linearised_step(differences, x, residuals, reach)
    if differences.is_noisy and max(differences.perturbations) > _NOISY * size_of(residuals):
        yield (
            "leave out that the residuals are noisy, which makes the result less certain; "
            "average more runs in each evaluation, or use the same random numbers in each"
        )
    elif names := named((column_errors(differences.errors()) > _ROUGH) & ~is_unknown):
        yield (
            f"are rough, as the residuals are noisy, rounded or jagged in {names}; make them "
            "smoother, as by a solver's tighter tolerance"
        )
    elif gain > max(_OFF**2 * variance, 3 * differences.noise_of_the_value) and not is_exact:
        yield (
            "are not those of a minimum: the fit has not converged and needs a larger budget, "
            "unless a constraint is in the way"
        )
    elif not differences.is_done and may_be_rough(differences) and not is_unknown.any():
        yield f"may be far off, as {_SHORT}"
