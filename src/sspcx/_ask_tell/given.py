"""`constraints=`: their rows for each result, and the region of those that are kept.

A result has their rows after its own. The search is not shown the kept ones, as it has no need to
learn what it can work out.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from sspcx._domain.checks import brief
from sspcx._domain.constraints import Constraint, Sides, as_list, read_constraints
from sspcx._domain.feasible.region import FeasibleRegion
from sspcx._domain.outcome import Counts, Outcome
from sspcx._domain.problem import Problem
from sspcx._domain.result import Result
from sspcx._domain.told import Rows, total_violations
from sspcx._domain.tolerance import Tolerance
from sspcx._domain.types import Array, Flags, Stored

Found = Sequence[Array]  # at one point, the values of each constraint that is not cheap


class Given:
    needed: Stored[int]  # how many constraints the search cannot go on without
    counts: Stored[Counts | None] = None  # of their rows
    hidden: Stored[Counts]  # the rows that were kept when the search began

    def __init__(self, constraints: Any, problem: Problem) -> None:
        self.as_passed, self._problem, space = as_list(constraints), problem, problem.space
        self._listed = read_constraints(self.as_passed, space.full_dim)
        self.dear = [each for each in self._listed if not each.is_cheap]
        self._sizes = [len(each.lower) for each in self._listed]  # a guess, until values show it
        self._lay_out()
        self.needed, self.kept = len(self._listed), Counts(0, 0)
        if kept := [i for i, each in enumerate(self._listed) if each.kept.any()]:
            region = FeasibleRegion([self._listed[i] for i in kept], space, problem.tolerance.sizes)
            for i, part in zip(kept, region.known.parts, strict=True):
                self._note_size(i, part.count)
            is_equality = region.known.is_equality
            self.kept = Counts(int((~is_equality).sum()), int(is_equality.sum()))
            space.feasible = region
            if space.x0 is not None and not space.admits(x0 := space.snap(space.reduce(space.x0))):
                space.x0 = space.expand(space.moved_in(x0))
        self.hidden = self.kept

    def __bool__(self) -> bool:
        return bool(self._listed)

    def warn(self) -> None:
        """Warn of a tolerance that lets any point through, and of a guess that has been moved."""
        space = self._problem.space
        if space.feasible and space.feasible.has_equalities and not space.feasible.known.is_linear:
            known, unit = space.feasible.known, np.random.default_rng(0).random((20, space.dim))
            with np.errstate(all="ignore"):
                rows = np.array([*map(known.values, space.snap(space.from_unit(unit)))])
            Tolerance(self._problem.equality_tolerance).warn_if_idle(rows[:, known.is_equality])
        given, moved = space.given_x0, space.x0
        if given is not moved:
            warnings.warn(
                f"x0={brief(given)} is outside the constraints with keep_feasible=True, so the "
                f"search starts from {brief(moved)}",
                stacklevel=3,
            )

    def _lay_out(self) -> None:
        self._sides = [*map(Constraint.sides, self._listed, self._sizes)]
        pairs, none = zip(self._listed, self._sides, strict=True), np.zeros(0, dtype=bool)
        self._is_kept = np.hstack(
            [none, *(each.kept[s.places % len(each.kept)] for each, s in pairs)]
        )
        self._is_equality = np.hstack([none, *(each.is_equality for each in self._sides)])

    def _note_size(self, i: int, size: int) -> Sides:
        if size != self._sizes[i]:
            self._sizes[i] = size
            self._lay_out()
        return self._sides[i]

    def rows(
        self, points: Array, found: Sequence[Found | None] | None = None, asked: Sequence[bool] = ()
    ) -> Rows:
        """Work them out, but for what a worker has `found`. Where it has found None, they are NaN.

        The kept rows of a point that was `asked` are known to be met, even if they fail now.
        """
        blocks, n_dear = [], 0
        for i, constraint in enumerate(self._listed):
            values: list[Array | None]
            if constraint.kept.any():
                values = [_guarded(constraint, x, self._sizes[i]) for x in points]
            elif constraint.is_cheap or found is None:
                values = [constraint(x) for x in points]
            else:
                values = [None if each is None else each[n_dear] for each in found]
            n_dear += not constraint.is_cheap
            blocks.append(self._block(i, values))
        table = np.concatenate([np.empty((len(points), 0)), *blocks], axis=1)
        is_kept, is_equality = self._is_kept, self._is_equality
        if any(asked):
            table[np.array(asked)[:, None] & is_kept & np.isnan(table)] = 0
        return Rows(table[:, ~is_equality], table[:, is_equality])

    def _block(self, i: int, values: list[Array | None]) -> Array:
        size = next((len(each) for each in values if each is not None), self._sizes[i])
        sides, read = self._note_size(i, size), self._listed[i].read
        block = np.full((len(values), len(sides.places)), np.nan)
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
        if rows and any(self.hidden):
            inequalities, equalities = self.are_learnt(rows.counts)
            shown = np.append(equalities, inequalities)
            for outcome in outcomes:
                if outcome.constraints is not None:
                    outcome.constraints = outcome.constraints[shown] if shown.any() else None
                    outcome.n_equalities = int(equalities.sum())

    def change(self, result: Result, all_counts: Counts | None) -> str | None:
        """Say how they differ from a checkpoint's, as far as that shows at its best point."""
        if any(self.hidden) and self.hidden != self.kept:
            return f"has {sum(self.kept)} rows with keep_feasible=True, and had {sum(self.hidden)}"
        if result.x is None:
            return None
        now, again = (self.rows(result.x[None]) for _ in range(2))
        g, h = (each[0] for each in now)
        most = self.counts or all_counts or (0, 0)  # an older file has only the total
        if len(g) > most[0] or len(h) > most[1] or self.counts not in (None, now.counts):
            return (
                f"has {len(g)} inequalities and {len(h)} equalities, and had {most[0]} and "
                f"{most[1]}"
            )
        if not np.array_equal(np.hstack(now), np.hstack(again)):
            return None  # they are noisy, and prove nothing
        best = result.front.x if result.front else result.x[None][: result.success]
        if any(each > 0 for each in total_violations(*self.rows(best), self._problem.tolerance)):
            return "is violated by its best point" + "s" * bool(result.front)
        if result.inequalities is None or result.equalities is None:
            return None
        old_g, old_h = result.inequalities[::-1][: len(g)], result.equalities[::-1][: len(h)]
        new, old = np.append(g[::-1], np.abs(h[::-1])), np.append(old_g, np.abs(old_h))
        is_tighter = (new > old + 1e-6 * np.abs(old) + 1e-9).any()
        return "is tighter at its best point than it was" if is_tighter else None


def _guarded(constraint: Constraint, x: Array, size: int) -> Array | None:
    """A result is dear, and must not be lost to a kept constraint that fails."""
    try:
        return constraint.read(constraint.function(x.copy(), *constraint.arguments), size)
    except Exception:
        return None
