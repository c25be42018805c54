"""A population that is ranked by dominance. Its front is those members that no other beats."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sspcx._domain.checks import Array
from sspcx._engine.population import Member, Population
from sspcx._strategies.archive import Archive
from sspcx._surrogates.results import Results

_FORMER = 200  # results that are no longer members, which the model still sees
_LARGEST = 1e300  # a difference of larger values could overflow


class ParetoMember(Member):
    """A member with its columns: the objectives, then the constraints. Its `value` is 0, or inf."""

    columns: Array
    is_beaten = True  # by the front, when it arrived
    radius = 0.0  # that it is to start with
    place: int | None = None  # in the population, once it has had one


class ParetoPopulation(Population):
    """Members keep their places, in the list and in the arrays beside it."""

    def __init__(self, dim: int, n_objectives: int) -> None:
        super().__init__()
        self._dim, self.n_objectives = dim, n_objectives
        self._rows: Array = np.empty((0, dim + 2 + n_objectives))  # as in an `Archive`
        self.former = Archive(dim, _FORMER)
        self.radii: Array = np.empty(0)  # in start ranges: how far a model holds around each
        self.failures: Array = np.empty(0)  # of the steps from each, in a row
        self.looks: Array = np.empty(0)  # how many results each is the mean of
        self.numbers: Array = np.empty(0)  # of their evaluations
        self.is_on_front: NDArray[np.bool_] = np.empty(0, dtype=bool)
        self.front: NDArray[np.intp] = np.empty(0, dtype=np.intp)  # the places of those
        self._cached: tuple[Any, Array] = None, np.empty(0)

    @property
    def points(self) -> Array:
        return self._rows[:, : self._dim]

    @property
    def violations(self) -> Array:
        return self._rows[:, self._dim]

    @property
    def has_values(self) -> NDArray[np.bool_]:
        return self._rows[:, self._dim + 1] < np.inf

    @property
    def objectives(self) -> Array:
        """As they were told; NaN for a failure."""
        return self._rows[:, self._dim + 2 : self._dim + 2 + self.n_objectives]

    def bounded(self, places: Any) -> Array:
        """Return objectives that can be subtracted from each other."""
        bounded: Array = np.minimum(np.maximum(self.objectives[places], -_LARGEST), _LARGEST)
        return bounded

    @property
    def level(self) -> float:
        """The violation of the front, which is 0 as soon as any point is feasible."""
        return float(self.violations[self.front[0]]) if len(self.front) else math.inf

    def is_beaten(self, child: ParetoMember) -> bool:
        """Less violation wins. Of two equals the newer does, so a front can drift on a plateau."""
        if child.value == math.inf or child.violation != self.level:
            return child.value == math.inf or child.violation > self.level
        front, own = self._front_columns(), child.columns[: self.n_objectives, None]
        as_good = (front <= own).all(axis=0)
        return bool(as_good.any() and (front[:, as_good] != own).any())

    def _front_columns(self) -> Array:
        """Return the front with a row for each objective, along which NumPy is far quicker."""
        if self._cached[0] is not self.front:
            self._cached = self.front, self.objectives.T.take(self.front, axis=1)
        return self._cached[1]

    def _beaten_by(self, child: ParetoMember) -> NDArray[np.intp]:
        """Return the places on the front of those that an unbeaten child beats."""
        if child.violation < self.level:
            return self.front
        own = child.columns[: self.n_objectives, None]
        return self.front[(self._front_columns() >= own).all(axis=0)]

    def make_way_for(self, child: ParetoMember) -> None:
        """Take those off the front that a child beats, before it comes in."""
        if not child.is_beaten:
            self._demote(self._beaten_by(child))

    def _demote(self, places: Any) -> None:
        if self.is_on_front[places].any():
            self.is_on_front[places] = False
            self.front = np.flatnonzero(self.is_on_front)

    def add(self, member: Member) -> None:
        self.members.append(member)
        self._rows = np.vstack([self._rows, np.full(self._rows.shape[1], np.nan)])
        self.radii, self.failures, self.looks, self.numbers = (
            np.append(each, 0) for each in (self.radii, self.failures, self.looks, self.numbers)
        )
        self.is_on_front = np.append(self.is_on_front, False)
        self._put(len(self.members) - 1, member)

    def swap(self, leaving: Member, entering: Member) -> None:
        assert isinstance(leaving, ParetoMember) and leaving.place is not None
        place = leaving.place
        self.retire(leaving)
        self.members[place] = entering
        self._demote(place)
        self._put(place, entering)

    def retire(self, member: Member) -> None:
        assert isinstance(member, ParetoMember)
        # An archive keeps the lowest values, which are to be the latest results.
        age = member.value or float(member.tiebreak)
        self.former.add(Member(member.violation, age, 0, member.x), member.columns)

    def _put(self, place: int, member: Member) -> None:
        assert isinstance(member, ParetoMember)
        width = self._dim + 2 + len(member.columns)
        if width > self._rows.shape[1]:
            more = width - self._rows.shape[1]
            self._rows = np.pad(self._rows, ((0, 0), (0, more)), constant_values=np.nan)
        row = self._rows[place]
        row[: self._dim], row[self._dim : self._dim + 2] = member.x, member.standing
        row[self._dim + 2 : width], row[width:] = member.columns, np.nan
        self.radii[place], self.failures[place], self.looks[place] = member.radius, 0, 1
        self.numbers[place], member.place = -member.tiebreak, place
        if not member.is_beaten:
            self.is_on_front[place] = True
            self.front = np.flatnonzero(self.is_on_front)

    def average(self, place: int, repeat: ParetoMember) -> None:
        """Take another look at a member into its mean, which may change who is on the front."""
        from moocore import is_nondominated

        member, count = self.members[place], self.n_objectives
        assert isinstance(member, ParetoMember)
        self.looks[place] += 1
        share, columns = 1 / self.looks[place], member.columns.copy()
        columns[:count] = (1 - share) * columns[:count] + share * repeat.columns[:count]
        member.columns, self.objectives[place] = columns, columns[:count]
        peers = np.flatnonzero((self.violations == self.level) & self.has_values)
        self.is_on_front[peers] = is_nondominated(self.bounded(peers))
        self.front = np.flatnonzero(self.is_on_front)

    def results(self) -> Results:
        """Return the members, in their places, and then the former ones."""
        own, former, dim = self._rows, self.former.state()["rows"], self._dim
        rows = np.full((len(own) + len(former), max(own.shape[1], former.shape[1])), np.nan)
        rows[: len(own), : own.shape[1]], rows[len(own) :, : former.shape[1]] = own, former
        columns = rows[:, :dim], rows[:, dim], rows[:, dim + 1], rows[:, dim + 2 :]
        return Results(*columns, [None] * len(rows))

    def state(self) -> dict[str, Any]:
        marks = np.column_stack(
            [self.radii, self.failures, self.looks, self.numbers, self.is_on_front]
        )
        return {"rows": self._rows, "marks": marks, "former": self.former.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self._rows, dim = state["rows"].copy(), self._dim
        self.radii, self.failures, self.looks, self.numbers, is_on_front = state["marks"].T.copy()
        self.is_on_front = is_on_front > 0
        self.front = np.flatnonzero(self.is_on_front)
        self.former.restore(state["former"])
        for row, number in zip(state["rows"], self.numbers, strict=True):
            violation, value = row[dim : dim + 2].tolist()
            member = ParetoMember(violation, value, -int(number), row[:dim])
            member.columns, member.place = row[dim + 2 :], len(self.members)
            self.members.append(member)
