"""Under noise: which points meet the inequalities, going by their neighbours and not their luck.

A search keeps the points that have passed, so those are a biased sample. This log has all results.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Flags, Lasting
from sspcx._numerics.linalg import fitting
from sspcx._surrogates.gaussian_process import Kernel
from sspcx._surrogates.smoothing import changes_of_repeats, smooth

_LATEST, _FITTED = 1000, 300  # results that are kept, and distinct points in a fit
_MOST_KEPT, _MOST_FITTED = 100, 5  # constraints; the latter are those that are most in doubt
_CAUTION = 1.0  # standard errors


class ConstraintLog:
    _rows: Annotated[list[Array], Lasting("noisy_inequalities")]  # a point, then its inequalities

    def __init__(self) -> None:
        self._rows = []

    def add(self, outcome: Outcome) -> None:
        if outcome.constraints is None or len(outcome.constraints) == outcome.n_equalities:
            return
        row = np.append(outcome.x, outcome.constraints[outcome.n_equalities :][:_MOST_KEPT])
        if self._rows and len(row) != len(self._rows[-1]):  # a host may add constraints
            self._rows = []
        self._rows.append(row)
        del self._rows[:-_LATEST]

    def screen(
        self, space: Space, points: Array, is_candidate: Any, centre: Array | None = None
    ) -> tuple[Flags, float]:
        """Say which candidates seem to meet the noisy limits with room to spare.

        If none does, it is the likeliest alone, with its estimated violation. The estimates go by
        the results nearest to `centre`, or else by the latest.
        """
        excesses, violations = np.where(is_candidate, -np.inf, np.inf), np.zeros(len(points))
        for _, estimates, errors, spread in self._smoothed(space, points, centre):
            excesses = np.fmax(excesses, (estimates + _CAUTION * errors) / spread)
            violations += np.fmax(estimates, 0)
        is_met = is_candidate & (excesses <= max(excesses.min(), 0))
        return is_met, float(violations[excesses.argmin()])

    def medians_at(self, x: Array) -> Array:
        """Return those of a point's own results: a limit is met if most of them meet it."""
        if not self._rows:
            return np.empty(0)
        points, columns = np.hsplit(np.array(self._rows), [len(x)])
        own = columns[(points == x).all(axis=1)]
        return np.median(own, axis=0) if len(own) else np.full(columns.shape[1], np.nan)

    def estimated(
        self, space: Space, points: Array, own: Array, centre: Array | None = None
    ) -> Array:
        """Return the points' `own` inequalities, with the estimates by which `screen` goes."""
        judged = own.copy()
        with fitting():
            for i, estimates, *_ in self._smoothed(space, points, centre):
                judged[:, i] = estimates
        return judged

    def _smoothed(
        self, space: Space, points: Array, centre: Array | None
    ) -> Iterator[tuple[int, Array, Array, float]]:
        """Yield a constraint's index, its estimates, their errors, and the spread of its values."""
        if len(self._rows) < 3:
            return
        dim = space.dim
        rows = np.array(self._rows)[::-1]
        known, ages, group = np.unique(rows[:, :dim], True, True, axis=0)
        group, remoteness = group.ravel(), ages.astype(float)
        if centre is not None:
            kernel = Kernel(space.scale, space.choices)
            remoteness = kernel.squared_distances(known, centre[None])[0][:, 0]
        is_fitted = np.isin(group, remoteness.argsort(kind="stable")[:_FITTED])
        for i in _in_doubt(rows[:, dim:], group, is_fitted):
            column = rows[:, dim + i]
            used = is_fitted & np.isfinite(column)
            indices, twins, counts = np.unique(group[used], False, True, True)
            means = np.bincount(twins, column[used]) / counts
            estimates, errors = smooth(
                space.scale, space.choices, known[indices], means, counts, points
            )
            yield i, estimates, errors, column[used].std()


def _in_doubt(columns: Array, group: Any, is_fitted: Any) -> list[int]:
    """Return those that are met by some results and not others, unless repeats show no noise."""
    changes = changes_of_repeats(columns, group)
    is_exact = (changes == 0).any(axis=0) & ~(np.abs(changes) > 0).any(axis=0)
    near = columns[is_fitted]
    doubts = np.minimum((near > 0).sum(axis=0), (near <= 0).sum(axis=0)) * ~is_exact
    chosen = np.argsort(-doubts, kind="stable")[:_MOST_FITTED]
    return [int(i) for i in chosen if doubts[i]]
