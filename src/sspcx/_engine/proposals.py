"""What passes into a search and out of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

from sspcx._domain.checks import Array


class Kind(StrEnum):
    """How a point was made."""

    CHILD = "child"  # by the generation plan from parents, or by the user
    NEWCOMER = "newcomer"  # in any other way, to join the population
    STEP = "modelled"  # chosen by a model
    ACQUISITION = "pick"  # chosen by the model of the whole range
    REPEAT = "repeat"  # as a second look at a point, under noise
    MUTANT = "mutant"  # by changing one coordinate of a member of a front
    CROSS = "cross"  # from the coordinates of two such members
    PROBE = "probe"  # as a close look beside the best point
    LEAP = "leap"  # to find out the scale of a coordinate


@dataclass(slots=True)
class Note:
    """What a strategy that learns from its children writes down when it makes one."""

    # The best member then: a late child is judged against the one that it set out to beat.
    violation: float
    value: float
    draw: Array  # the normal numbers behind its step


@dataclass(slots=True)
class Prediction:
    """What a model expected of a step when it made it."""

    length: float
    merit: float  # of the point that it set out from
    reduction: float
    penalty: float  # the price of violation in that merit


@dataclass(slots=True)
class Origin:
    """How a point was made. It goes out with the point, and comes back with its result."""

    run: int
    asked: int  # the results told by then
    kind: Kind = Kind.NEWCOMER
    note: Note | None = None
    prediction: Prediction | None = None


@dataclass(slots=True)
class Proposal:
    x: Array
    origin: Origin


@dataclass(slots=True)
class Batch:
    """Points, one a row, and the origin of each."""

    points: Array
    origins: list[Origin]
    is_clear: bool = False  # all lie in the space, and are as good as sure to be new


@dataclass(slots=True)
class Request:
    """An ask, with what the asker knows of the points that are out already."""

    count: int
    in_flight: int = 0
    is_new: Callable[[Array], bool] | None = None  # None if a point may be asked twice
