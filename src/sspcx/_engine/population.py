"""The population, kept ranked as its members change."""

import math
from bisect import bisect_left, insort
from collections.abc import Iterable
from typing import Annotated, Any, NamedTuple, Self

import numpy as np

from sspcx._domain.outcome import Caveat, Outcome
from sspcx._domain.types import Array, Lasting

Standing = tuple[float, Caveat | tuple[()], float]  # how good a result is, whatever its age
FAILED: Standing = (math.inf, (), math.inf)


class _Rank(NamedTuple):
    """A tuple, as sorting compares those several times as fast as objects."""

    violation: float
    tier: Caveat | tuple[()]
    value: float
    is_unasked: bool  # the search did not ask for it
    tiebreak: int  # minus its number, among the results that were asked for or among the others


class Member(_Rank):
    """An evaluated point. Members compare by quality: `a < b` says that `a` is better.

    A failed evaluation has an infinite value, and unless it told of a violation, an infinite one of
    those too. Of two equals the newer is better, which lets a population drift across a plateau.
    """

    x: Array  # the free coordinates, read-only
    caveat: Caveat | None
    standing: Standing

    def __new__(
        cls,
        violation: float,
        value: float,
        tiebreak: int,
        x: Array,
        caveat: Caveat | None = None,
        is_unasked: bool = False,
    ) -> Self:
        member = tuple.__new__(cls, (violation, caveat or (), value, is_unasked, tiebreak))
        member.x, member.caveat, member.standing = x, caveat, member[:3]
        return member

    def __reduce__(self) -> tuple[Any, ...]:
        caveat = self.caveat and tuple(map(float, self.caveat))  # no private class
        return Member, (self.violation, self.value, self.tiebreak, self.x, caveat, self.is_unasked)

    @property
    def number(self) -> int:
        return -self.tiebreak

    @property
    def grade(self) -> tuple[Any, ...]:
        """All that counts before the value. Only values of one grade can be compared."""
        return self.standing[:2]

    @property
    def is_valid(self) -> bool:
        return not (self.violation or self.caveat)


def as_member(outcome: Outcome, number: int, is_unasked: bool = False) -> Member:
    violation, value = outcome.violation, outcome.value
    if not value < math.inf:  # a simulation often has no value where a constraint is violated
        violation, value = violation if violation or outcome.caveat else math.inf, math.inf
    if math.isnan(violation):
        violation = value = math.inf
    return Member(violation, value, -number, outcome.x, outcome.caveat, is_unasked)


def as_outcome(member: Member) -> Outcome:
    """Return a member as an outcome. A member has no constraints or residuals."""
    return Outcome(member.x, member.value, member.violation, caveat=member.caveat)


def meets(member: Member | None, target: float) -> bool:
    return member is not None and member.standing <= (0, (), target)


def points_of(members: Iterable[Member]) -> Array:
    return np.array([member.x for member in members])


def stacked(upper: Array, lower: Array) -> Array:
    """Stack rows of results. Shorter ones lack their constraints, and are filled with NaN."""
    rows = np.full((len(upper) + len(lower), max(upper.shape[1], lower.shape[1])), np.nan)
    rows[: len(upper), : upper.shape[1]], rows[len(upper) :, : lower.shape[1]] = upper, lower
    return rows


class Population:
    members: Annotated[list[Member], Lasting("population")]  # best first

    def __init__(self) -> None:
        self.members = []

    def mean(self) -> Array:
        mean: Array = points_of(self.members).mean(axis=0)
        return mean

    def add(self, member: Member) -> None:
        insort(self.members, member)

    def swap(self, leaving: Member, entering: Member) -> None:
        del self.members[bisect_left(self.members, leaving)]
        insort(self.members, entering)


class SummedPopulation(Population):
    """Keeps the sum of its points, so that a step can have the mean at a cost free of N."""

    _sum: Annotated[Array, Lasting("population_sum")]
    _swaps: Annotated[int, Lasting("swaps")] = 0  # since it was last summed anew

    def __init__(self, dim: int) -> None:
        super().__init__()
        self._sum = np.zeros(dim)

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
