"""A bounded store of results, in arrays, for a surrogate to be fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from sspcx._domain.outcome import Caveat
from sspcx._domain.types import Array, Fixed, Stored
from sspcx._engine.held import OF_ANY_RUN, Ranked, ResultTable
from sspcx._engine.population import Member, Standing, points_of
from sspcx._surrogates.results import Results

MOST_RESIDUALS_KEPT = 500_000  # numbers, so that a checkpoint stays cheap to write


def as_results(rows: Array, dim: int, residuals: list[Array | None]) -> Results:
    """Return the arrays that some rows hold.

    A row is a point, its violation, its value and its constraints.
    """
    return Results(rows[:, :dim], rows[:, dim], rows[:, dim + 1], rows[:, dim + 2 :], residuals)


def well_apart(
    ranked: Sequence[Ranked], count: int, scale: Array, share: float, least: float = 0
) -> list[Ranked]:
    """Return the best results, less those that are crowded by a better one.

    Two lie `least` apart, in units of the scale, and that `share` of their distance from the best.
    """
    points, left = points_of(member for member, _ in ranked), np.arange(len(ranked))
    chosen: list[Ranked] = []
    with np.errstate(all="ignore"):
        offsets = (points - points[0]) / scale
        room = np.maximum(least, share * np.linalg.norm(offsets, axis=1))
        while len(left) and len(chosen) < count:
            chosen.append(ranked[left[0]])
            left = left[np.linalg.norm(offsets[left] - offsets[left[0]], axis=1) > room[left]]
    return chosen


class Archive:
    """Holds results oldest first. When full, it keeps the latest 60% and the best 25%."""

    def __init__(self, dim: int, capacity: int, least: int = 0, role: str = OF_ANY_RUN) -> None:
        """With many residuals it holds fewer results, down to `least`."""
        self._dim, self._capacity, self._least, self._role = dim, capacity, least, role
        self._hold(np.empty((0, dim + 2)), [], [])

    def _hold(
        self, rows: Array, caveats: list[Caveat | None], residuals: list[Fixed | None]
    ) -> None:
        self.rows = self._buffer = rows  # the former is the part of the latter that is in use
        self.caveats, self.residuals = caveats, residuals
        self.n_with_residuals = sum(each is not None for each in residuals)

    @property
    def table(self) -> Stored[ResultTable]:
        caveats = self.caveats if any(self.caveats) else []
        residuals = self.residuals if self.n_with_residuals else []
        return ResultTable(self._role, self.rows, caveats, residuals)

    @table.setter
    def table(self, table: ResultTable) -> None:
        count = len(table.rows)
        self._hold(table.rows, table.caveats or [None] * count, table.residuals or [None] * count)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def results(self) -> Results:
        return as_results(self.rows, self._dim, self.residuals)

    def standing(self, index: int) -> Standing:
        violation, value = self.rows[index, self._dim : self._dim + 2].tolist()
        return violation, self.caveats[index] or (), value

    def tiers(self) -> Array:
        """Return a number for each caveat, which is 0 for none, and rises in their order."""
        order = {each: i for i, each in enumerate(sorted({*filter(None, self.caveats)}), 1)}
        return np.array([order[each] if each else 0 for each in self.caveats], float)

    def ranking(self, newer_first: bool = False) -> Any:
        """Return the indices of the results, best first."""
        _, violations, values, *_ = self.results
        ages = np.arange(len(self)) * (-1 if newer_first else 1)
        return np.lexsort((ages, values, self.tiers(), violations))

    def add(
        self, member: Member, constraints: Array | None = None, residuals: Array | None = None
    ) -> None:
        weight = 0 if residuals is None else self.n_with_residuals * len(residuals)
        if len(self) >= (self._least if weight > MOST_RESIDUALS_KEPT else self._capacity):
            self._thin()
        told = np.empty(0) if constraints is None else constraints
        dim, size, width = self._dim, len(self), self._dim + 2 + len(told)
        if size == len(self._buffer) or width > self.rows.shape[1]:
            shape = min(2 * size + 16, self._capacity), max(width, self.rows.shape[1])
            self._buffer = np.full(shape, np.nan)
            self._buffer[:size, : self.rows.shape[1]] = self.rows
        self.rows, row = self._buffer[: size + 1], self._buffer[size]
        row[:dim], row[dim], row[dim + 1] = member.x, member.violation, member.value
        row[dim + 2 : width], row[width:] = told, np.nan
        self.caveats.append(member.caveat)
        self.residuals.append(residuals)
        self.n_with_residuals += residuals is not None

    def remove(self, index: int) -> None:
        self._keep(np.arange(len(self)) != index)

    def _thin(self) -> None:
        kept = np.arange(len(self)) >= 0.4 * len(self)
        kept[self.ranking(newer_first=True)[: len(self) // 4]] = True
        self._keep(kept)

    def _keep(self, kept: Any) -> None:
        caveats, residuals = compress(self.caveats, kept), compress(self.residuals, kept)
        self._hold(self.rows[kept], [*caveats], [*residuals])
