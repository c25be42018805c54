"""Results from outside the space, as from wider bounds, or from before a parameter was fixed.

They are no members and never the result, but surrogates are fitted to them. A fixed parameter in
which they differ is a further coordinate to such a fit, and the space lies where that is 0.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Indices, Lasting, Stored
from sspcx._engine.population import as_member, stacked
from sspcx._engine.proposals import Kind, Proposal, Request
from sspcx._engine.run import Run

_KEPT, _MOST_NUMBERS = 200, 100_000  # of results, once there are half as many again
_FAR = 10.0  # start ranges beyond the bounds: such a result says nothing of the space
_LEAD = 2  # times D + 2: so many results in the space know better


class Joined(NamedTuple):
    """Rows of a point, its violation, its value and further outputs; and a kernel's arguments."""

    rows: Array
    lengths: Array
    choices: Indices
    lower: Array

    @property
    def dim(self) -> int:
        return len(self.lengths)


class Outside:
    _rows: Annotated[Array, Lasting("outside")] = np.empty((0, 0))  # with the fixed coordinates
    are_news: Stored[bool] = False  # no surrogate has been tuned to them yet

    def __init__(self, space: Space, n_objectives: int) -> None:
        self._space, self._n_objectives = space, n_objectives

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, outcome: Outcome) -> None:
        """Take a result, whose point has all its coordinates."""
        space, member = self._space, as_member(outcome, 0)
        is_unjudged = outcome.value < math.inf and math.isnan(outcome.violation)
        if is_unjudged or outcome.caveat or not self._beyond(outcome.x).max() < _FAR:
            return
        outputs = (each for each in (outcome.objectives, outcome.constraints) if each is not None)
        row = np.concatenate([outcome.x, [member.violation, member.value], *outputs])
        self._rows, self.are_news = stacked(self._rows, row[None]), True
        if len(self) >= 1.5 * (most := max(min(_KEPT, _MOST_NUMBERS // space.full_dim), 2)):
            offsets = np.hstack([self._beyond(self._points), self._further(self._points)[0]])
            nearness = np.linalg.norm(offsets, axis=1).argsort(kind="stable").argsort()
            order = np.minimum(nearness, self._ranking().argsort()).argsort(kind="stable")
            self._rows = self._rows[np.sort(order[:most])]

    @property
    def _points(self) -> Array:
        return self._rows[:, : self._space.full_dim]

    def _beyond(self, points: Array) -> Array:
        """Return how far the free coordinates are from the space, in start ranges."""
        space, points = self._space, self._space.reduce(points)
        with np.errstate(over="ignore"):
            offsets: Array = np.abs(points - space.clip(points)) / space.scale
        offsets[..., space.choices] = offsets[..., space.choices] > 0
        return offsets

    def _offsets(self, points: Array) -> Array:
        """Return half of how far the fixed coordinates are off, as the whole might overflow."""
        offsets: Array = points / 2 - self._space.expand(self._space.reduce(points)) / 2
        return offsets * ~self._space.is_within_bounds(points)

    def _extents(self) -> Array:
        """Return the range of those offsets, which is 0 where no result differs."""
        own = self._offsets(self._points.reshape(-1, self._space.full_dim))
        extents: Array = own.max(axis=0, initial=0) - own.min(axis=0, initial=0)
        return extents

    def _further(self, points: Array) -> tuple[Array, Indices]:
        """Return the fixed coordinates that vary, in shares of their extents; and the choices."""
        extents = self._extents()
        varied = np.flatnonzero(extents)
        levels = [self._space.levels[i] for i in varied]
        choices = np.flatnonzero([bool(each and not each.ordered) for each in levels])
        return self._offsets(points)[:, varied] / extents[varied], choices

    def as_joined(self, points: Array) -> Array:
        """Return full points in the coordinates of a fit."""
        for row, axis in np.argwhere(self._offsets(points) * (self._extents() == 0))[:1].tolist():
            raise ValueError(
                f"points[{row}] has another value of the fixed parameter {axis} (from 0) than all "
                "results have, so they say nothing of it; pass the value that its bounds have"
            )
        return np.hstack([self._space.reduce(points), self._further(points)[0]])

    def _ranking(self) -> Indices:
        first, count = self._space.full_dim + 1, self._n_objectives
        losses = self._rows[:, first + (count > 1) :][:, :count]
        order = best_first(np.where(self._rows[:, [first]] < math.inf, losses, math.inf))
        return np.lexsort((order.argsort(), self._rows[:, first - 1]))

    def beside(self, rows: Array, space: Space) -> Joined:
        """Return some rows of the space, which has a run's start range, and then its own."""
        if not len(self):
            return Joined(rows, space.scale, space.choices, space.start_lower)
        further, choices = self._further(self._points)
        own = np.hstack([space.reduce(self._points), further, self._rows[:, space.full_dim :]])
        rows = np.insert(rows, [space.dim] * further.shape[1], 0, axis=1)
        return Joined(
            stacked(rows, own),
            np.append(space.scale, np.ones(further.shape[1])),
            np.append(space.choices, space.dim + choices),
            np.append(space.start_lower, further.min(axis=0, initial=0)),
        )

    def lead(self, inside: int) -> bool:
        """Say whether they know more than so many results in the space."""
        return inside < min(len(self), _LEAD * (self._space.dim + 2))

    def moved_in(self, run: Run, request: Request) -> Proposal | None:
        """Propose the point of the space that is nearest to one of the best few."""
        space = run.space
        for row in self._rows[self._ranking()[: space.dim + 2]]:
            x = space.moved_in(space.reduce(row[: space.full_dim]))
            if row[space.full_dim + 1] < math.inf and request.is_new(x):
                return run.proposal(x, Kind.NEWCOMER)
        return None


def best_first(losses: Array) -> Indices:
    """Order rows by their one objective, or by their Pareto ranks in several."""
    if losses.shape[1] == 1:
        return losses[:, 0].argsort(kind="stable")
    from moocore import pareto_rank

    return np.argsort(pareto_rank(np.nan_to_num(losses)), kind="stable")
