"""`constraints=`: their rows for each result, and the region of those that are kept.

A result has their rows after its own. The search is not shown the kept ones, as it has no need to
learn what it can work out.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from sspcx._domain.constraints import Constraint, Misuse, Sides, as_list, read_constraints
from sspcx._domain.feasible.region import FeasibleRegion
from sspcx._domain.outcome import Counts, Outcome
from sspcx._domain.problem import Problem
from sspcx._domain.rounding import Rounding
from sspcx._domain.space import Space
from sspcx._domain.told import Rows, no_rows
from sspcx._domain.types import Array, Flags, Lasting

Found = Sequence[Array]  # at one point, the values of each constraint that is not cheap


class Given:
    # Rows that are only learnt can be told by hand, if the checkpoint is one of `minimize`.
    may_be_left_out = False
    counts: Annotated[Counts | None, Lasting("given_constraints")] = None  # of their rows

    def __init__(self, constraints: Any, problem: Problem) -> None:
        self.as_passed, space = as_list(constraints), problem.space
        self._listed = [
            *map(problem.points.constraint, read_constraints(self.as_passed, space.full_dim))
        ]
        self.space, self._tolerance = space, problem.tolerance.sizes.min()
        self.expensive = [each for each in self._listed if not each.is_cheap]
        self._sizes = [len(each.lower) for each in self._listed]  # a guess, until values show it
        self._lay_out()
        self.kept = Counts(0, 0)
        if kept := [i for i, each in enumerate(self._listed) if each.kept.any()]:
            region = FeasibleRegion(
                [self._listed[i] for i in kept], space, problem.equality_tolerance
            )
            for i, part in zip(kept, region.known.parts, strict=True):
                self._note_size(i, part.count)
            is_equality = region.known.is_equality
            self.kept = Counts(int((~is_equality).sum()), int(is_equality.sum()))
            self.space = space.keeping_to(region)
        self.were_kept = self.kept  # by the search in a checkpoint

    @property
    def _needed(self) -> Annotated[int, Lasting("needed_constraints")]:
        """How many constraints the search cannot go on without."""
        return 0 if self.may_be_left_out and not any(self.kept) else len(self._listed)

    @_needed.setter
    def _needed(self, count: int) -> None:
        """Leave it: `Optimizer.load` has compared it with those that were passed."""

    @property
    def _kept_rows(self) -> Annotated[Counts, Lasting("kept_constraints")]:
        return self.kept

    @_kept_rows.setter
    def _kept_rows(self, counts: Counts) -> None:
        self.were_kept = counts

    def __bool__(self) -> bool:
        return bool(self._listed)

    def _lay_out(self) -> None:
        self._sides = [*map(Constraint.sides, self._listed, self._sizes)]
        pairs, none = zip(self._listed, self._sides, strict=True), np.zeros(0, dtype=bool)
        # A constraint has a flag for each row, or one for all.
        kept = (each.kept[sides.indices % len(each.kept)] for each, sides in pairs)
        self._is_kept = np.hstack([none, *kept])
        self._is_equality = np.hstack([none, *(each.is_equality for each in self._sides)])

    def _note_size(self, i: int, size: int) -> Sides:
        if size != self._sizes[i]:
            self._sizes[i] = size
            self._lay_out()
        return self._sides[i]

    def found_at(self, x: Array, catch: tuple[type[Exception], ...] = ()) -> Found | None:
        """Do what a worker does."""
        try:
            return [each(x) for each in self.expensive]
        except Misuse:
            raise
        except catch:
            return None

    def rows(
        self, points: Array, found: Sequence[Found | None], asked: Sequence[bool] = ()
    ) -> Rows:
        """Work the cheap ones out. The others were `found`, and are NaN where that is None.

        The kept rows of a point that was `asked` are known to be met, even if they fail now.
        """
        if not self._listed:
            return no_rows(len(points))
        blocks, n_expensive = [], 0
        for i, constraint in enumerate(self._listed):
            values: list[Array | None]
            if constraint.kept.any():
                values = [_guarded(constraint, x, self._sizes[i]) for x in points]
            elif constraint.is_cheap:
                values = [constraint(x) for x in points]
            else:
                values = [None if each is None else each[n_expensive] for each in found]
            n_expensive += not constraint.is_cheap
            blocks.append(self._block(i, values))
        table = np.concatenate(blocks, axis=1)
        is_kept, is_equality = self._is_kept, self._is_equality
        if any(asked):
            table[np.array(asked)[:, None] & is_kept & np.isnan(table)] = 0
        return Rows(table[:, ~is_equality], table[:, is_equality])

    def forgiving(self, points: Array, rows: Rows, space: Space) -> Rows:
        """Put 0 for the kept equalities that typed points miss by no more than their rounding."""
        is_kept = self._is_kept[self._is_equality]
        misses = np.abs(rows.equalities[:, is_kept]) > self._tolerance
        if not (space.feasible and misses.any()):
            return rows
        points, equalities = space.reduce(points), rows.equalities.copy()
        halves = Rounding(points).unit(points, space.scale) / 2
        for i in np.flatnonzero(misses.any(axis=1)):
            with np.errstate(all="ignore"):
                planes = space.feasible.known.planes(space.snap(points[i]), ~space.is_discrete)
            slack = np.abs(planes.slopes[planes.is_equality]).dot(halves[i])
            equalities[i, is_kept] *= np.abs(equalities[i, is_kept]) > slack
        return Rows(rows.inequalities, equalities)

    def _block(self, i: int, values: list[Array | None]) -> Array:
        size = next((len(each) for each in values if each is not None), self._sizes[i])
        sides, read = self._note_size(i, size), self._listed[i].read
        block = np.full((len(values), len(sides.indices)), np.nan)
        for row, each in zip(block, values, strict=True):
            if each is not None:
                row[:] = sides.of(each if len(each) == size else read(each, size))
        return block

    def are_learnt(self, counts: Counts) -> tuple[Flags, Flags]:
        """Say which of a result's inequalities and equalities are not kept."""
        learnt = np.ones(counts.inequalities, dtype=bool), np.ones(counts.equalities, dtype=bool)
        for flags, own in zip(learnt, (~self._is_equality, self._is_equality), strict=True):
            flags[len(flags) - np.count_nonzero(own) :] = ~self._is_kept[own]
        return learnt

    def hide(self, outcomes: list[Outcome], rows: Rows | None) -> None:
        if rows and any(self.kept):
            inequalities, equalities = self.are_learnt(rows.counts)
            shown = np.append(equalities, inequalities)
            for outcome in outcomes:
                if outcome.constraints is not None:
                    outcome.constraints = outcome.constraints[shown] if shown.any() else None
                    outcome.tolerances = outcome.slacks[equalities]
                    outcome.n_equalities = int(equalities.sum())


def _guarded(constraint: Constraint, x: Array, size: int) -> Array | None:
    """Return a kept constraint's values, or None if it fails.

    A result is expensive, and must not be lost to a kept constraint that fails.
    """
    try:
        return constraint.read(constraint.function(x.copy(), *constraint.arguments), size)
    except Exception:
        return None
