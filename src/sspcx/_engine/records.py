"""What passes into a search and out of it."""

from __future__ import annotations

from typing import NamedTuple

from sspcx._checks import Array


class Outcome(NamedTuple):
    """The result of one evaluation, as it was told."""

    x: Array
    value: float
    violation: float = 0.0


class Note(NamedTuple):
    """What a strategy that learns from its children writes down when it makes one."""

    asked: int  # the results told by then
    # The best member then: a late child is judged against the one that it set out to beat.
    violation: float
    value: float
    draw: Array  # the normal numbers behind its step


class Origin(NamedTuple):
    """How a point was made. It goes out with the point, and comes back with its result."""

    run: int
    is_child: bool  # if not, it is a newcomer, made to fill the population
    note: Note | None = None


class Proposal(NamedTuple):
    x: Array
    origin: Origin


class Brood(NamedTuple):
    """Points, one a row, and the origin of each."""

    points: Array
    origins: list[Origin]
