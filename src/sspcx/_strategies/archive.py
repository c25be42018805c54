"""A bounded store of results, in arrays, for a model to be fitted to."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np

from sspcx._domain.checks import Array
from sspcx._engine.population import Member
from sspcx._surrogates.results import Results

MOST_RESIDUALS_KEPT = 500_000  # numbers, so that a checkpoint stays cheap to write


class Archive:
    """Holds results oldest first. When it is full, it keeps the best and the latest."""

    def __init__(self, dim: int, capacity: int, least: int = 0) -> None:
        """With many residuals it holds fewer results, down to `least`."""
        self._dim, self._capacity, self._least = dim, capacity, least
        self._rows: Array = np.empty((0, dim + 2))  # point, violation, value, constraints
        self._size = 0
        self._set_aside: list[bool] = []
        self.residuals: list[Array | None] = []
        self.n_with_residuals = 0

    def __len__(self) -> int:
        return self._size

    @property
    def points(self) -> Array:
        return self._rows[: self._size, : self._dim]

    @property
    def violations(self) -> Array:
        return self._rows[: self._size, self._dim]

    @property
    def values(self) -> Array:
        return self._rows[: self._size, self._dim + 1]

    @property
    def constraints(self) -> Array:
        """One column a constraint, with NaN where its value is not known."""
        return self._rows[: self._size, self._dim + 2 :]

    @property
    def results(self) -> Results:
        return Results(self.points, self.violations, self.values, self.constraints, self.residuals)

    def are_set_aside(self) -> list[bool]:
        return self._set_aside

    def ranking(self) -> Any:
        """Return the places of the results, best first."""
        return np.lexsort((self.values, self.violations))

    def add(
        self, member: Member, constraints: Array | None = None, residuals: Array | None = None
    ) -> None:
        is_heavy = (
            residuals is not None and self.n_with_residuals * len(residuals) > MOST_RESIDUALS_KEPT
        )
        if self._size == self._capacity or (is_heavy and self._size >= self._least):
            self._thin()
        dim, width = self._dim, self._dim + 2 + (0 if constraints is None else len(constraints))
        if self._size == len(self._rows) or width > self._rows.shape[1]:
            self._grow(width)
        row = self._rows[self._size]
        row[:dim], row[dim], row[dim + 1], row[width:] = member.x, *member.standing, np.nan
        if constraints is not None:
            row[dim + 2 : width] = constraints
        self._size += 1
        self._set_aside.append(member.is_set_aside)
        self.residuals.append(residuals)
        self.n_with_residuals += residuals is not None

    def _grow(self, width: int) -> None:
        old = self._rows[: self._size]
        length = min(2 * self._size + 16, self._capacity)
        self._rows = np.full((length, max(width, old.shape[1])), np.nan)
        self._rows[: len(old), : old.shape[1]] = old

    def remove(self, place: int) -> None:
        self._keep(np.arange(self._size) != place)

    def _thin(self) -> None:
        kept = np.arange(self._size) >= 0.4 * self._size
        kept[self.ranking()[: self._size // 4]] = True
        self._keep(kept)

    def _keep(self, kept: Any) -> None:
        rows = self._rows[: self._size][kept]
        self._rows[: len(rows)], self._size = rows, len(rows)
        self._set_aside = list(compress(self._set_aside, kept))
        self._keep_residuals(compress(self.residuals, kept))

    def _keep_residuals(self, residuals: Iterable[Array | None]) -> None:
        self.residuals = list(residuals)
        self.n_with_residuals = sum(each is not None for each in self.residuals)

    def state(self) -> dict[str, Any]:
        residuals = self.residuals if self.n_with_residuals else None
        set_aside = np.array(self._set_aside, float)
        return {"rows": self._rows[: self._size], "set_aside": set_aside, "residuals": residuals}

    def restore(self, state: dict[str, Any]) -> None:
        self._rows, self._size = state["rows"].copy(), len(state["rows"])
        self._set_aside = (state["set_aside"] > 0).tolist()
        self._keep_residuals(state["residuals"] or [None] * self._size)
