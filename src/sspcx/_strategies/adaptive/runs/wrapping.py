"""A proposer for bounds that are one and the same, as 0° and 360° are.

A run that is pressed against one is next to its optimum on the other side. One evaluation shows it:
just inside the opposite bound, the value goes on falling.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Flags, Stored
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind, Note, Origin, Proposal, Request
from sspcx._engine.run import Run
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.controller import Event

_INSIDE = 1e-6  # of the way between the bounds


class Wrapping:
    """Follows one run. Each list is of axes."""

    _on_bounds: Stored[list[int]]  # of the best member, at the latest review
    due: Stored[list[int]]
    _unlike: Stored[list[int]]  # whose two bounds have proved to be so

    def __init__(self) -> None:
        self._on_bounds, self.due, self._unlike = [], [], []

    def review(self, run: Run, at_once: bool = False) -> None:
        """Plan to try the bounds that the best member has stayed on since the last review."""
        space, x = run.space, run.members[0].x
        if space.grid and run.tally.evaluations < tuning.Wrapping.discrete_wait * space.dim:
            return
        may_wrap = (
            space.upper - space.lower < tuning.Wrapping.farthest * space.scale
        ) & ~space.is_discrete
        axes = np.flatnonzero(may_wrap & _is_on_a_bound(x, space)).tolist()
        self.due = [i for i in axes if (at_once or i in self._on_bounds) and i not in self._unlike]
        self._on_bounds = axes

    def across(self, run: Run, request: Request) -> Proposal | None:
        space, best = run.space, run.members[0]
        for i in self.due:
            x = best.x.copy()
            x[i] += (1 - _INSIDE) * (space.lower[i] + space.upper[i] - 2 * x[i])
            if _is_on_a_bound(best.x, space)[i] and request.is_new(x):
                note = Note(best.violation, best.caveat, best.value, np.empty(0))
                return Proposal(x, replace(run.origin(Kind.WRAP), note=note, number=i))
        return None

    def take(self, run: Run, member: Member, origin: Origin) -> Event | None:
        """Take the result of such a point. An axis may be tried again, as its slope may turn."""
        axis, before = origin.number, origin.note
        if origin.run != run.number or before is None or axis not in self.due:
            return None
        self.due.remove(axis)
        change, spread = abs(member.value - before.value), run.members[-1].value - before.value
        if run.is_full and not 0 < change < tuning.Wrapping.alike * spread:
            self._unlike.append(axis)
        # The population cannot follow a point across the range.
        return Event.RECORD_ELSEWHERE if member.standing < before.standing else None


def _is_on_a_bound(x: Array, space: Space) -> Flags:
    """Say which coordinates are, or miss one by a rounding, as a step may."""
    return space.room_at(x) < _INSIDE / 2 * space.scale
