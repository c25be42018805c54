"""The population, kept ranked as its members change."""

from __future__ import annotations

from bisect import bisect_left, insort
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sspcx._checks import Array


@dataclass(frozen=True, order=True, slots=True)
class Member:
    """An evaluated point. Members compare by quality: `a < b` says that `a` is better.

    A failed evaluation has an infinite violation and value. Of two equals the newer is better,
    which lets a population drift across a plateau.
    """

    violation: float
    value: float
    tiebreak: int  # minus the number of its evaluation
    x: Array = field(compare=False)  # the free coordinates, read-only

    @property
    def standing(self) -> tuple[float, float]:
        """How good it is, whatever its age."""
        return self.violation, self.value


def points_of(members: Iterable[Member]) -> Array:
    return np.array([member.x for member in members])


class Population:
    def __init__(self) -> None:
        self.members: list[Member] = []  # best first

    def mean(self) -> Array:
        mean: Array = points_of(self.members).mean(axis=0)
        return mean

    def add(self, member: Member) -> None:
        insort(self.members, member)

    def swap(self, leaving: Member, entering: Member) -> None:
        del self.members[bisect_left(self.members, leaving)]
        insort(self.members, entering)

    def state(self) -> dict[str, Any]:
        return {"members": self.members}

    def restore(self, state: dict[str, Any]) -> None:
        self.members = list(state["members"])


class SummedPopulation(Population):
    """Keeps the sum of its points, so that a step can have the mean at a cost free of N."""

    def __init__(self, dim: int) -> None:
        super().__init__()
        self._sum: Array = np.zeros(dim)
        self._swaps = 0

    def mean(self) -> Array:
        return self._sum / len(self.members)

    def add(self, member: Member) -> None:
        super().add(member)
        self._sum = self._sum + member.x

    def swap(self, leaving: Member, entering: Member) -> None:
        super().swap(leaving, entering)
        self._sum = self._sum + (entering.x - leaving.x)
        self._swaps += 1
        # Rounding errors of a wide population would swamp the sum once it has shrunk.
        if self._swaps >= len(self.members):
            self._sum, self._swaps = points_of(self.members).sum(axis=0), 0

    def state(self) -> dict[str, Any]:
        return {**super().state(), "sum": self._sum, "swaps": self._swaps}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._sum, self._swaps = state["sum"], state["swaps"]
