"""What passes into a search and out of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from sspcx._domain.checks import Array
from sspcx._domain.outcome import Caveat


class Kind(Enum):
    """How a point was made."""

    CHILD = auto()  # by the generation plan from parents, or by the user
    NEWCOMER = auto()  # in any other way, to join the population
    STEP = auto()  # chosen by a model
    ACQUISITION = auto()  # chosen by the model of the whole range
    REPEAT = auto()  # as a second look at a point, under noise
    MUTANT = auto()  # by changing one coordinate of a member of a front
    CROSS = auto()  # from the coordinates of two such members
    PROBE = auto()  # as a close look beside the best point
    LEAP = auto()  # to find out the scale of a coordinate


@dataclass(slots=True)
class Note:
    """What a strategy that learns from its children writes down when it makes one."""

    # The best member then: a late child is judged against the one that it set out to beat.
    violation: float
    caveat: Caveat | None
    value: float
    draw: Array  # the normal numbers behind its step


@dataclass(slots=True)
class Prediction:
    """What a model expected of a step when it made it."""

    length: float
    merit: float  # of the point that it set out from
    reduction: float
    penalty: float  # that of the merit function
    tests_radius: bool = True  # and does not only restore feasibility, or gather data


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
