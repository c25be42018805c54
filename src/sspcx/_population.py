"""The population, kept ranked and summed as its members change."""

from __future__ import annotations

from bisect import bisect_left, insort
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sspcx._checks import Array


class Member(NamedTuple):
    """An evaluated point. Members compare by quality: `a < b` says that `a` is better.

    A failed evaluation has an infinite violation and value. Of two equals the newer is better,
    which lets a population drift across a plateau.
    """

    violation: float
    value: float
    tiebreak: int
    data: bytes  # the coordinates: bytes are immutable, and quicker to gather than arrays

    @property
    def x(self) -> Array:
        """The free coordinates, read-only."""
        return np.frombuffer(self.data)


def stack(rows: Iterable[bytes], dim: int) -> Array:
    return np.frombuffer(b"".join(rows)).reshape(-1, dim)


def rows_of(points: Array) -> list[bytes]:
    rows: list[bytes] = np.frombuffer(points.tobytes(), _row_type(points.shape[1])).tolist()
    return rows


@lru_cache(maxsize=16)
def _row_type(dim: int) -> np.dtype[np.void]:
    return np.dtype((np.void, 8 * dim))


class Population:
    def __init__(self, dim: int) -> None:
        self.members: list[Member] = []  # best first
        self._dim = dim
        self._sum: Array = np.zeros(dim)
        self._unsummed: list[tuple[Member, Member | None]] = []  # (left, entered), summed on demand
        self._swaps = 0
        self._mean: Array | None = None

    def points(self) -> Array:
        return stack([member.data for member in self.members], self._dim)

    def mean(self) -> Array:
        if self._mean is None:
            self._mean = self._current_sum() / len(self.members)
        return self._mean

    def add(self, member: Member) -> None:
        insort(self.members, member)
        self._sum = self._sum + member.x
        self._mean = None

    def swap(self, leaving: Member, entering: Member) -> None:
        del self.members[bisect_left(self.members, leaving)]
        insort(self.members, entering)
        self._unsummed.append((leaving, entering))
        self._swaps += 1
        self._mean = None
        # Rounding errors of a wide population would swamp the sum once it has shrunk.
        if self._swaps >= len(self.members):
            self._sum, self._unsummed, self._swaps = self.points().sum(axis=0), [], 0

    def drop_worst(self) -> None:
        self._unsummed.append((self.members.pop(), None))
        self._mean = None

    def _current_sum(self) -> Array:
        for left, entered in self._unsummed:
            self._sum = self._sum + (entered.x - left.x if entered else -left.x)
        self._unsummed.clear()
        return self._sum

    def state(self) -> dict[str, Any]:
        return {"members": self.members, "sum": self._current_sum(), "swaps": self._swaps}

    def restore(self, state: dict[str, Any]) -> None:
        self.members = list(state["members"])
        self._sum, self._swaps = state["sum"], state["swaps"]
