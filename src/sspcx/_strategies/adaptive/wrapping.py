"""A proposer for bounds that are one and the same, as 0° and 360° are.

A run that is pressed against one is next to its optimum on the other side. One evaluation shows it:
just inside the opposite bound, the value goes on falling.
"""

from __future__ import annotations

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Flags, Stored
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind, Note, Origin, Proposal, Request
from sspcx._engine.search import Search

_INSIDE = 1e-6  # of the way between the bounds
_ALIKE = 0.01  # of the gap from the best member to the worst
_DISCRETE_WAIT = 20  # evaluations a coordinate: until then, other settings are worth more
_FARTHEST = 10  # start ranges: bounds that are further apart are open, or only generous


class Wrapping:
    """Follows one run. Each list is of axes."""

    _on_bounds: Stored[list[int]]  # of the best member, at the latest review
    due: Stored[list[int]]
    _unlike: Stored[list[int]]  # whose two bounds have proved to be so

    def __init__(self, search: Search) -> None:
        self._search, self._on_bounds, self.due, self._unlike = search, [], [], []

    def review(self, at_once: bool = False) -> None:
        """Plan to try the bounds that the best member has stayed on since the last review."""
        space, x = self._search.space, self._search.members[0].x
        if space.grid and self._search.evaluations < _DISCRETE_WAIT * space.dim:
            return
        may_wrap = (space.upper - space.lower < _FARTHEST * space.scale) & ~space.is_discrete
        axes = np.flatnonzero(may_wrap & _is_on_a_bound(x, space)).tolist()
        self.due = [i for i in axes if (at_once or i in self._on_bounds) and i not in self._unlike]
        self._on_bounds = axes

    def across(self, request: Request) -> Proposal | None:
        search, space = self._search, self._search.space
        for i in self.due:
            best = search.members[0]
            x = best.x.copy()
            x[i] += (1 - _INSIDE) * (space.lower[i] + space.upper[i] - 2 * x[i])
            if _is_on_a_bound(best.x, space)[i] and request.is_new(x):
                note = Note(best.violation, best.caveat, best.value, np.empty(0))
                origin = Origin(search.run, search.evaluations, Kind.WRAP, note, number=i)
                return Proposal(x, origin)
        return None

    def has_gained(self, member: Member, origin: Origin) -> bool:
        """Take the result of such a point. An axis may be tried again, as its slope may turn."""
        members, axis, before = self._search.members, origin.number, origin.note
        if before is None or axis not in self.due:
            return False
        self.due.remove(axis)
        change, spread = abs(member.value - before.value), members[-1].value - before.value
        if self._search.can_step() and not 0 < change < _ALIKE * spread:
            self._unlike.append(axis)
        return member.standing < before.standing


def _is_on_a_bound(x: Array, space: Space) -> Flags:
    """A step may miss one by a rounding."""
    return space.room_at(x) < _INSIDE / 2 * space.scale
