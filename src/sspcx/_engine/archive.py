"""A bounded store of results, in arrays, for a model to be fitted to."""

from __future__ import annotations

from itertools import compress
from typing import Any

import numpy as np

from sspcx._checks import Array
from sspcx._engine.population import Member


class Archive:
    """Holds results oldest first. When it is full, it keeps the best and the latest."""

    def __init__(self, dim: int, capacity: int) -> None:
        self._dim, self._capacity = dim, capacity
        self._rows: Array = np.empty((0, dim + 2))  # point, violation, value, constraints
        self._size = 0
        self._set_aside: list[bool] = []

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

    def are_set_aside(self) -> list[bool]:
        return self._set_aside

    def ranking(self) -> Any:
        """Return the places of the results, best first."""
        return np.lexsort((self.values, self.violations))

    def add(self, member: Member, constraints: Array | None = None) -> None:
        if self._size == self._capacity:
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

    def _grow(self, width: int) -> None:
        old = self._rows[: self._size]
        length = min(2 * self._size + 16, self._capacity)
        self._rows = np.full((length, max(width, old.shape[1])), np.nan)
        self._rows[: len(old), : old.shape[1]] = old

    def _thin(self) -> None:
        kept = np.arange(self._size) >= 0.4 * self._size
        kept[self.ranking()[: self._size // 4]] = True
        rows = self._rows[: self._size][kept]
        self._rows[: len(rows)], self._size = rows, len(rows)
        self._set_aside = list(compress(self._set_aside, kept))

    def state(self) -> dict[str, Any]:
        return {"rows": self._rows[: self._size], "set_aside": np.array(self._set_aside, float)}

    def restore(self, state: dict[str, Any]) -> None:
        self._rows, self._size = state["rows"].copy(), len(state["rows"])
        self._set_aside = (state["set_aside"] > 0).tolist()
