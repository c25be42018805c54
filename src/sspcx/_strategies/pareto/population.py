"""A population that is ranked by dominance. Its front is those members that no other beats."""

from __future__ import annotations

import math
from typing import Annotated, Any

import numpy as np

from sspcx._domain.outcome import Caveat, Outcome
from sspcx._domain.types import Array, Flags, Indices, Lasting, Stored
from sspcx._engine.population import FAILED, Member, Population, as_member, stacked
from sspcx._strategies.archive import Archive, as_results
from sspcx._surrogates.covariance import FULL_MATRIX_LIMIT
from sspcx._surrogates.local_fit import sample_size
from sspcx._surrogates.results import Results

_FORMER = 200  # results that are no longer members, which models still see; or three fits' worth
_LARGEST = 1e300  # a difference of larger values could overflow


class ParetoMember(Member):
    """A member with its outputs: the objectives, then the constraints. Its `value` is 0, or inf."""

    outputs: Array
    is_beaten = True  # by the front, when it arrived
    radius, failures = 0.0, 0.0  # that it is to start with
    row: int | None = None  # in the population, once it has had one

    @classmethod
    def of(cls, outcome: Outcome, number: int, n_objectives: int) -> ParetoMember:
        member = as_member(outcome, number)
        child = cls(member.violation, member.value, -number, member.x, member.caveat)
        child.outputs = np.full(n_objectives, np.nan)
        if outcome.objectives is not None and not member.value:
            child.outputs = outcome.objectives
        if outcome.constraints is not None:
            child.outputs = np.append(child.outputs, outcome.constraints)
        return child


class ParetoPopulation(Population):
    """Members keep their indices, in the list and in the arrays beside it."""

    members: list[Member]  # which follow from the rest
    # As in an `Archive`, with the objectives before the constraints.
    _rows: Annotated[Array, Lasting("pool")]
    _caveats: Annotated[list[Caveat | None], Lasting("pool_caveats")]
    radii: Stored[Array] = np.empty(0)  # in start ranges: how far a model holds around each
    failures: Stored[Array] = np.empty(0)  # of the steps from each, in a row
    # How many results each is the mean of.
    looks: Annotated[Array, Lasting("pool_repeats")] = np.empty(0)
    numbers: Annotated[Array, Lasting("pool_numbers")] = np.empty(0)  # of their evaluations
    is_on_front: Annotated[Flags, Lasting("pool_is_on_front")] = np.empty(0, dtype=bool)
    former: Stored[Archive]

    def __init__(self, dim: int, n_objectives: int) -> None:
        super().__init__()
        self._dim, self.n_objectives = dim, n_objectives
        self._rows, self._caveats = np.empty((0, dim + 2 + n_objectives)), []
        fitted = 3 * sample_size(dim) * (dim <= FULL_MATRIX_LIMIT)
        self.former = Archive(dim, max(_FORMER, fitted))
        self.front: Indices = np.empty(0, dtype=np.intp)  # the indices of those on it
        self._cached: tuple[Any, Array] = None, np.empty(0)

    @property
    def points(self) -> Array:
        return self._rows[:, : self._dim]

    @property
    def violations(self) -> Array:
        return self._rows[:, self._dim]

    @property
    def has_values(self) -> Flags:
        return self._rows[:, self._dim + 1] < np.inf

    @property
    def objectives(self) -> Array:
        """As they were told; NaN for a failure."""
        return self._rows[:, self._dim + 2 : self._dim + 2 + self.n_objectives]

    def bounded(self, indices: Any) -> Array:
        """Return objectives that can be subtracted from each other."""
        bounded: Array = np.minimum(np.maximum(self.objectives[indices], -_LARGEST), _LARGEST)
        return bounded

    @property
    def front_violation(self) -> float:
        """It is 0 as soon as any point is feasible."""
        return float(self.violations[self.front[0]]) if len(self.front) else math.inf

    @property
    def grade(self) -> tuple[Any, ...]:
        """That of the members on the front."""
        return self.members[self.front[0]].grade if len(self.front) else FAILED[:2]

    def of_its_grade(self) -> Flags:
        grade = self.grade
        return np.array([member.grade == grade for member in self.members], dtype=bool)

    def is_beaten(self, child: ParetoMember) -> bool:
        """Say whether a member of the front beats a child.

        Less violation wins. Of two equals the newer does, so a front can drift on a plateau.
        """
        if child.value == math.inf or child.grade != self.grade:
            return child.value == math.inf or child.grade > self.grade
        front, own = self._front_transposed(), child.outputs[: self.n_objectives, None]
        as_good = (front <= own).all(axis=0)
        return bool(as_good.any() and (front[:, as_good] != own).any())

    def _front_transposed(self) -> Array:
        """Return the front with a row for each objective, along which NumPy is far quicker."""
        if self._cached[0] is not self.front:
            self._cached = self.front, self.objectives.T.take(self.front, axis=1)
        return self._cached[1]

    def _beaten_by(self, child: ParetoMember) -> Indices:
        """Return the indices on the front of those that an unbeaten child beats."""
        if child.grade < self.grade:
            return self.front
        own = child.outputs[: self.n_objectives, None]
        return self.front[(self._front_transposed() >= own).all(axis=0)]

    def make_way_for(self, child: ParetoMember) -> None:
        """Take those off the front that a child beats, before it comes in."""
        if not child.is_beaten:
            self._demote(self._beaten_by(child))

    def _demote(self, indices: Any) -> None:
        if self.is_on_front[indices].any():
            self.is_on_front[indices], self.failures[indices] = False, 0  # they may challenge it
            self.front = np.flatnonzero(self.is_on_front)

    def add(self, member: Member) -> None:
        self.members.append(member)
        self._caveats.append(None)
        self._rows = np.vstack([self._rows, np.full(self._rows.shape[1], np.nan)])
        self.radii, self.failures, self.looks, self.numbers = (
            np.append(each, 0) for each in (self.radii, self.failures, self.looks, self.numbers)
        )
        self.is_on_front = np.append(self.is_on_front, False)
        self._put(len(self.members) - 1, member)

    def swap(self, leaving: Member, entering: Member) -> None:
        assert isinstance(leaving, ParetoMember) and leaving.row is not None
        index = leaving.row
        self.retire(leaving)
        self.members[index] = entering
        self._demote(index)
        self._put(index, entering)

    def retire(self, member: Member) -> None:
        assert isinstance(member, ParetoMember)
        self.former.add(member, member.outputs)

    def _put(self, index: int, member: Member) -> None:
        assert isinstance(member, ParetoMember)
        width = self._dim + 2 + len(member.outputs)
        if width > self._rows.shape[1]:
            more = width - self._rows.shape[1]
            self._rows = np.pad(self._rows, ((0, 0), (0, more)), constant_values=np.nan)
        row, standing = self._rows[index], (member.violation, member.value)
        row[:width], row[width:] = np.concatenate([member.x, standing, member.outputs]), np.nan
        self.radii[index], self.failures[index] = member.radius, member.failures
        self.looks[index] = 1
        self.numbers[index], self._caveats[index] = member.number, member.caveat
        member.row = index
        if not member.is_beaten:
            self.is_on_front[index] = True
            self.front = np.flatnonzero(self.is_on_front)

    def average(self, index: int, repeat: ParetoMember, n_equalities: int) -> None:
        """Take another look at a member into its mean, which may change who is on the front.

        A lucky draw of an inequality would otherwise keep out those that truly meet it.
        """
        from moocore import is_nondominated

        old, count = self.members[index], self.n_objectives
        assert isinstance(old, ParetoMember)
        self.looks[index] += 1
        share, outputs, violation = 1 / self.looks[index], old.outputs.copy(), old.violation
        known = np.flatnonzero(~np.isnan(repeat.outputs[: len(outputs)]))
        known = known[(known < count) | (outputs[known] != repeat.outputs[known])]
        outputs[known] = (1 - share) * outputs[known] + share * repeat.outputs[known]
        if repeat.violation and not violation:
            violation = float(np.fmax(outputs[count + n_equalities :], 0).sum())
        member = self.members[index] = ParetoMember(
            violation, old.value, old.tiebreak, old.x, old.caveat
        )
        member.outputs, member.row = outputs, index
        self.violations[index], self._rows[index, self._dim + 2 :][: len(outputs)] = (
            violation,
            outputs,
        )
        grade = min(each.grade for each in self.members if each.value < math.inf)
        peers = np.flatnonzero(self.has_values & [each.grade == grade for each in self.members])
        self.is_on_front[:] = False
        self.is_on_front[peers] = is_nondominated(self.bounded(peers))
        self.front = np.flatnonzero(self.is_on_front)

    def results(self) -> Results:
        rows = self.all_rows()
        return as_results(rows, self._dim, [None] * len(rows))

    def all_rows(self) -> Array:
        """Return the members, by their indices, and then the former ones."""
        return stacked(self._rows, self.former.rows)

    def comparable_rows(self) -> Array:
        """Return all rows, with those that have a caveat as failures."""
        rows, caveats = self.all_rows(), self._caveats + self.former.caveats
        if any(caveats):
            rows[[*map(bool, caveats)], self._dim : self._dim + 2] = np.inf
        return rows

    @property
    def width(self) -> int:
        """That of a row, which has room for the most constraints that were told."""
        return int(max(self._rows.shape[1], self.former.rows.shape[1]))

    def has_met_constraints(self) -> bool:
        """Say whether the front is feasible, and some members are not."""
        violations = self.violations
        return not self.front_violation and bool(((violations > 0) & (violations < np.inf)).any())

    def restored(self) -> None:
        self.front, dim = np.flatnonzero(self.is_on_front), self._dim
        if len(self.radii) != len(self._rows):  # there was no working state
            self.radii, self.failures = np.zeros((2, len(self._rows)))
        for row, number, caveat in zip(self._rows.copy(), self.numbers, self._caveats, strict=True):
            violation, value = row[dim : dim + 2].tolist()
            member = ParetoMember(violation, value, -int(number), row[:dim], caveat)
            member.outputs, member.row = row[dim + 2 :], len(self.members)
            self.members.append(member)
