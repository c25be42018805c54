"""The error bars of a fit, from a Jacobian measured at its result once the search is over."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from sspcx._ask_tell.covariance import covariance_of
from sspcx._domain.checks import MAX_NUMBERS
from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._probes.chart import Chart
from sspcx._probes.differences import Differences, resolution
from sspcx._probes.probing import lacks_residuals, outputs_of
from sspcx._strategies.single import SingleSearch

_PAIRS, _NOISY_PAIRS = 2, 3  # along each axis that the budget keeps room for, if it can
_LARGEST_SHARE = 1 / 3  # of the budget, for more than one pair
_NOISY_START = 100  # times the usual length of a first pair
_SAME = 0.01  # of an error bar: a result that has moved less still has them
_CENTRE = -1  # the number of the probe at the result itself


class Measured(NamedTuple):
    x: Array
    covariance: Array  # of the free coordinates
    doubts: list[str]


class ErrorBars:
    _measured: Annotated[Measured | None, Lasting("error_bars")] = None
    _differences: Stored[Differences | None] = None
    _centre: Stored[Array | None] = None  # the result, while its residuals are awaited

    def __init__(self, search: SingleSearch, noisy: bool) -> None:
        self._search, self._noisy = search, noisy
        self._is_real = ~search.space.is_discrete & (search.space.lower < search.space.upper)

    @property
    def _space(self) -> Space:
        return self._search.space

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

    def begin(self, x: Array, residuals: Array | None) -> None:
        """Go on with a measurement that is close by, or take the search's own, or start one."""
        own, checks = self._differences, self._search.differences
        known = (each for each in (own, None if checks and checks.open else checks) if each)
        close = (each for each in known if each.has_residuals and self._surrounds(each, x))
        self._differences, self._centre = next(close, None), None
        if self._differences is None and not self._holds_at(x):
            self._measured = None
            self._start(x, residuals)

    def _holds_at(self, x: Array) -> bool:
        """Say whether those that another release has measured are of this point."""
        if self._measured is None:
            return False
        deviations = np.sqrt(self._measured.covariance.diagonal())
        room = _SAME * np.where(np.isfinite(deviations), deviations, 0)
        return bool((np.abs(x - self._measured.x) <= room).all())

    def _chart(self, differences: Differences) -> Chart:
        return Chart(self._space, differences.x, differences.scale)

    def _surrounds(self, differences: Differences, x: Array) -> bool:
        return differences.surrounds(self._chart(differences).coordinates(x))

    def _start(self, x: Array, residuals: Array | None) -> None:
        if residuals is None:  # as of an estimate
            self._centre = x if self._space.admits(x) else self._space.moved_in(x)
            return
        scale = self._search.scale_at(x)
        box = Chart(self._space, x, scale).box
        self._differences = Differences(x, residuals, True, box, scale, resolution(x, scale))
        self._differences.begin(_NOISY_START if self._noisy else 1)

    @property
    def are_measured(self) -> bool:
        return not self._differences.open if self._differences else self._measured is not None

    def wanted(self) -> Iterator[tuple[int, Array]]:
        if self._centre is not None:
            yield _CENTRE, self._centre
        elif self._differences:
            yield from self._chart(self._differences).points(self._differences.wanted())

    def take(self, number: int, outcome: Outcome) -> None:
        if lacks_residuals(outcome):
            return
        residuals, centre = outputs_of(outcome, of_residuals=True), self._centre
        if number == _CENTRE and centre is not None:
            self._centre = None
            if residuals is not None:
                self._start(centre, residuals)
        elif number != _CENTRE and self._differences:
            self._differences.take(number, residuals)

    def end(self, result: Array | None) -> None:
        """Work them out. An estimate under noise may move with any result."""
        differences, space = self._differences, self._space
        if differences and result is not None:
            x, self._measured = space.reduce(result), None
            if (self._noisy or self._surrounds(differences, x)) and differences.is_usable:
                covariance, why, doubts = covariance_of(differences, space)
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
