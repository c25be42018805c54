"""What goes out of a search: points, each with how it was made."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from sspcx._domain.outcome import Caveat
from sspcx._domain.types import Array
from sspcx._engine.population import Standing


class Kind(Enum):
    """How a point was made."""

    CHILD = auto()  # by the generation plan from parents, or by the user
    NEWCOMER = auto()  # to join the population, in none of the ways below
    GUESS = auto()  # by the user, as x0
    STEP = auto()  # by a trust-region method
    ACQUISITION = auto()  # by a Gaussian process
    CLOUD = auto()  # by one of the clouds of many workers
    SWEEP = auto()  # along an axis, by workers that those cannot use
    REPEAT = auto()  # as another evaluation of a point, under noise or to find that out
    TWIN = auto()  # all but at a point that has a result, to find out how rough the function is
    MUTANT = auto()  # by changing one coordinate of a member of a front
    CROSS = auto()  # by uniform crossover of two such members
    PROBE = auto()  # beside the best point, for the convergence check
    LEAP = auto()  # far from the guess, to find out if the start range is too narrow
    SCALING = auto()  # to find the scale of a coordinate
    DIFFERENCE = auto()  # beside the result, for its error bars
    WRAP = auto()  # beside the bound opposite to one that the best member is pressed against
    OTHER = auto()  # by another release, in a way of its own


LOOKS = (Kind.TWIN, Kind.REPEAT)
_MEASURING = (Kind.PROBE, Kind.SCALING)
_PLAIN_KINDS = {
    "child": Kind.CHILD,
    "newcomer": Kind.NEWCOMER,
    "guess": Kind.GUESS,
    "other": Kind.OTHER,
}


@dataclass(slots=True)
class Note:
    """What the adaptation of the step width and the covariance needs to know of a child."""

    # The best member then: a late child is judged against the one that it set out to beat.
    violation: float
    caveat: Caveat | None
    value: float
    draw: Array  # the normal numbers behind its step

    @property
    def standing(self) -> Standing:
        return self.violation, self.caveat or (), self.value


@dataclass(slots=True)
class Prediction:
    """What a model predicted of a step when it made it."""

    length: float
    merit: float  # of the point that it set out from
    reduction: float  # of the merit
    penalty: float  # that of the merit function
    tests_radius: bool = True  # and does not only restore feasibility, or gather data
    weight: float = 1.0  # of what its result says of the radius


@dataclass(slots=True)
class Origin:
    """How a point was made. It goes out with the point, and comes back with its result."""

    run: int
    asked: int  # the results told by then
    kind: Kind = Kind.NEWCOMER
    note: Note | None = None
    prediction: Prediction | None = None
    number: int = 0  # of a probe or a cloud, among its like; or of the member that a step is from

    def plain(self) -> PlainOrigin:
        names = (name for name, kind in _PLAIN_KINDS.items() if kind is self.kind)
        return PlainOrigin(self.run, self.asked, next(names, "other"))


class PlainOrigin(NamedTuple):
    """What every release understands of an origin. The paper's procedure needs no more."""

    run: int
    asked: int
    kind: str

    def origin(self) -> Origin:
        return Origin(self.run, self.asked, _PLAIN_KINDS[self.kind])


@dataclass(slots=True)
class Proposal:
    x: Array
    origin: Origin


class PlainProposals(NamedTuple):
    points: list[Array]
    origins: list[PlainOrigin]

    @classmethod
    def of(cls, proposals: list[Proposal]) -> PlainProposals:
        return cls([each.x for each in proposals], [each.origin.plain() for each in proposals])

    def proposals(self) -> list[Proposal]:
        return [*map(Proposal, self.points, map(PlainOrigin.origin, self.origins))]


@dataclass(slots=True)
class Batch:
    """Points, one a row, and the origin of each."""

    points: Array
    origins: list[Origin]
    is_clear: bool = False  # all lie in the space, and are as good as sure to be new

    @classmethod
    def of(cls, proposals: list[Proposal], dim: int) -> Batch:
        points = np.array([each.x for each in proposals]).reshape(-1, dim)
        return cls(points, [each.origin for each in proposals])

    def after(self, proposals: list[Proposal]) -> Batch:
        if not proposals:
            return self
        points = np.concatenate([np.array([each.x for each in proposals]), self.points])
        return Batch(points, [each.origin for each in proposals] + self.origins)


@dataclass(slots=True)
class Request:
    """An ask, with what the asker knows of the points that are out already."""

    count: int
    in_flight: int = 0
    is_unused: Callable[[Array], bool] | None = None  # None if a point may be asked twice
    is_pending: Callable[[Array], bool] | None = None  # None if only a new point may be a probe
    is_shared: bool = False  # other processes may be asking the same search at this moment
    is_rounded: bool = False  # the asker's values are coarser than points, so any may be a repeat
    admits: Callable[[Array], bool] | None = None  # the constraints that are kept
    turn: int = 0  # the index in the batch of the point that is being chosen
    taken: set[bytes] = field(default_factory=set)  # the keys of the batch's points so far
    key: Callable[[Array], bytes] = field(default=np.ndarray.tobytes)
    pending: Callable[[], Sequence[Array]] = tuple  # the latest in flight, as far as they are known
    awaits_a_look: Callable[[], bool] = bool  # whether a twin or a repeat may be in flight
    running: int = 0  # points beside those in flight, which a table has without values
    chosen: list[Array] = field(default_factory=list)  # by proposers, for this batch so far

    def out(self) -> list[Array]:
        """Return the points whose results are yet to come."""
        return [*self.pending(), *self.chosen]

    def is_new(self, x: Array, kind: Kind = Kind.NEWCOMER) -> bool:
        """Say whether a point of some kind is worth asking, and may be."""
        if kind is Kind.REPEAT:
            return True
        if kind in _MEASURING and self.is_pending:  # a probe is needed even if it has been tried
            return not self.is_pending(x) and self.key(x) not in self.taken
        is_new = (self.is_unused is None or self.is_unused(x)) and self.key(x) not in self.taken
        return is_new and (self.admits is None or self.admits(x))


Judge = Callable[[Array], Array]  # of candidates, the keys that sort the best first
Proposer = Callable[[Request], Proposal | None]  # it returns None to pass its turn on
