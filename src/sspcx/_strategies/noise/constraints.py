"""Under noise: which points meet the inequalities, going by their neighbours and not their luck."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from sspcx._domain.types import Array, Flags, Indices
from sspcx._numerics.linalg import fitting
from sspcx._surrogates.sampling import changes_of_repeats, distances_to, extent, grouped
from sspcx._surrogates.smoothing import Smoother
from sspcx._surrogates.spikes import Spikes

_FITTED = 200  # distinct points in a fit
_MOST_FITTED = 5  # constraints: those that are most in doubt
_CAUTION = 1.0  # standard errors


class Limits:
    """The inequalities of some results, a column for each, with NaN where one is unknown."""

    def __init__(self, points: Array, columns: Array, choices: Indices, jumps: Array) -> None:
        """`jumps` are the largest differences that repeats have shown."""
        self._points, self._columns, self._choices, self._jumps = points, columns, choices, jumps
        self._fits: dict[bytes | None, dict[int, tuple[Smoother, float]]] = {}

    def __bool__(self) -> bool:
        return self._columns.size > 0

    @cached_property
    def spikes(self) -> dict[int, Spikes]:
        """Those of the first few noisy columns that have any."""
        found = {}
        for i in np.flatnonzero(self._jumps)[:_MOST_FITTED].tolist():
            is_known = np.isfinite(column := self._columns[:, i])
            found[i] = Spikes(
                self._points[is_known], column[is_known], self._choices, self._jumps[i]
            )
        return {i: each for i, each in found.items() if each}

    def screen(
        self, points: Array, is_candidate: Any, centre: Array | None = None
    ) -> tuple[Flags, float]:
        """Say which candidates seem to meet the noisy limits with room to spare.

        If none does, it is the likeliest alone, with its estimated violation. The estimates go by
        the results nearest to `centre`, or else by the latest.
        """
        excesses, violations = np.where(is_candidate, -np.inf, np.inf), np.zeros(len(points))
        for smoother, spread in self._smoothers(centre).values():
            estimates, errors = smoother.predict(points)
            excesses = np.fmax(excesses, (estimates + _CAUTION * errors) / spread)
            violations += np.fmax(estimates, 0)
        is_met = is_candidate & (excesses <= max(excesses.min(), 0))
        return is_met, float(violations[excesses.argmin()])

    def medians_at(self, x: Array) -> Array:
        """Return those of a point's own results: a limit is met if most of them meet it."""
        own = self._columns[(self._points == x).all(axis=1)]
        return np.median(own, axis=0) if len(own) else np.full(self._columns.shape[1], np.nan)

    def estimated(self, points: Array, own: Array, centre: Array | None = None) -> Array:
        """Return the points' `own` inequalities, with the estimates by which `screen` goes."""
        judged = own.copy()
        with fitting():
            for i, (smoother, _) in self._smoothers(centre).items():
                judged[:, i] = smoother.predict(points)[0]
        return judged

    def _smoothers(self, centre: Array | None) -> dict[int, tuple[Smoother, float]]:
        """Return a fit of each column that is in doubt, and the spread of its values."""
        key, points = None if centre is None else centre.tobytes(), self._points
        if key in self._fits or len(points) < 3:
            return self._fits.get(key, {})
        distinct, group, _ = grouped(points)
        remoteness = -np.arange(len(distinct), dtype=float)
        if centre is not None:
            remoteness = distances_to(centre, distinct, extent(points), self._choices)
        is_fitted, fits = np.isin(group, remoteness.argsort(kind="stable")[:_FITTED]), {}
        for i in sorted({*self._in_doubt(group, is_fitted), *self.spikes}):
            column = self._columns[:, i]
            if (used := is_fitted & np.isfinite(column)).any():
                smoother = Smoother(points[used], column[used], self._choices, self.spikes.get(i))
                fits[i] = smoother, column[used].std() or self._jumps[i]
        return self._fits.setdefault(key, fits)

    def _in_doubt(self, group: Indices, is_fitted: Flags) -> list[int]:
        """Return those that some results meet and others do not, unless repeats show no noise."""
        is_exact = (changes_of_repeats(self._columns, group) == 0).any(axis=0) & (self._jumps == 0)
        near = self._columns[is_fitted]
        doubts = np.minimum((near > 0).sum(axis=0), (near <= 0).sum(axis=0)) * ~is_exact
        chosen = np.argsort(-doubts, kind="stable")[:_MOST_FITTED]
        return [int(i) for i in chosen if doubts[i]]
