"""The population, kept ranked as its members change."""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from sspcx._domain.checks import Array

FAILED = (math.inf, math.inf)  # the standing of a failed evaluation


class _Rank(NamedTuple):
    """A tuple, as sorting compares those several times as fast as objects."""

    violation: float
    value: float
    tiebreak: int  # minus the number of its evaluation; above 0 if the search did not ask for it


class Member(_Rank):
    """An evaluated point. Members compare by quality: `a < b` says that `a` is better.

    A failed evaluation has an infinite value, and unless it told of a violation, an infinite one of
    those too. Of two equals the newer is better, which lets a population drift across a plateau.
    """

    __match_args__ = ("violation", "value", "tiebreak", "x", "is_set_aside")
    x: Array  # the free coordinates, read-only
    standing: tuple[float, float]  # how good it is, whatever its age
    is_set_aside: bool  # as its outcome was

    def __new__(
        cls, violation: float, value: float, tiebreak: int, x: Array, is_set_aside: bool = False
    ) -> Self:
        member = tuple.__new__(cls, (violation, value, tiebreak))
        member.x, member.standing, member.is_set_aside = x, (violation, value), is_set_aside
        return member

    def __reduce__(self) -> tuple[Any, ...]:
        return Member, (*self, self.x, self.is_set_aside)


def meets(member: Member | None, target: float) -> bool:
    return member is not None and member.standing <= (0, target)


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
        return {"members": self.members, "sum": None}

    def restore(self, state: dict[str, Any]) -> None:
        self.members[:] = state["members"]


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
        return {**super().state(), "sum": {"total": self._sum, "swaps": self._swaps}}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._sum, self._swaps = state["sum"]["total"], state["sum"]["swaps"]
