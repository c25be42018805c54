"""A replica for each branch of a study in which a categorical decides what else is suggested."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from optuna.trial import FrozenTrial

from sspcx._strategies.branches import Branches, Turn
from sspcx.hosting import Replica
from sspcx_optuna._layout import Layout, is_whole
from sspcx_optuna._outcomes import TrialResult

Point = NDArray[np.float64]


def is_of_a_branch(ticket: Any) -> bool:
    return isinstance(ticket, dict) and "branch" in ticket


class BranchReplicas:
    """For one layout. Each replica learns its branch's trials when it is next asked."""

    def __init__(self, layout: Layout, new_replica: Callable[[Any], Replica]) -> None:
        self._names, self._cells, self._new_replica = list(layout.axes), layout.cells(), new_replica
        choices = {
            i: [scale.to_unit(choice) for choice in range(scale.levels)]
            for i, scale in enumerate(self._cells)
            if scale and not scale.ordered
        }
        self._branches = Branches(len(self._cells), choices)
        self._log: list[tuple[TrialResult, Any]] = []  # with their tickets
        self._replicas: dict[int, tuple[Replica, int]] = {}  # and how many trials each has learnt

    def add(self, trial: FrozenTrial, outcome: TrialResult, ticket: Any) -> None:
        self._log.append((outcome, ticket))
        self._branches.add(
            np.where([name in trial.params for name in self._names], outcome.point, np.nan),
            outcome.value,
            outcome.violation,
            is_whole=is_whole(trial),
            is_comparable=not outcome.outdated and outcome.pruned_at is None,
        )

    def propose(
        self,
        is_new: Callable[[Point], bool],
        held: dict[int, float],
        in_flight: int,
        rng: np.random.Generator,
        is_noisy: bool | None,
    ) -> tuple[Point, Any] | None:
        """Return a point and its ticket, or None if it is the whole study's turn."""
        tickets: list[Any] = []  # of the point in hand, if a branch's replica has made it

        def search(turn: Turn) -> Iterator[Point]:
            if turn.free:
                point = np.nan_to_num(turn.point, nan=0.5)
                tickets.append(self._search(turn, point, is_new, in_flight, rng))
                yield point
                tickets.clear()

        for point in self._branches.points(rng, held, 0.5, search):
            if is_new(point) or (is_noisy and tickets):
                return point, tickets[0] if tickets else {"branch": None}
        return None

    def _search(
        self,
        turn: Turn,
        point: Point,
        is_new: Callable[[Point], bool],
        in_flight: int,
        rng: np.random.Generator,
    ) -> Any:
        """Set the free coordinates of a point, and return its ticket."""
        key, free = zlib.crc32(repr((turn.path, turn.free)).encode()), list(turn.free)
        if key not in self._replicas:
            self._replicas[key] = self._new_replica([self._cells[i] for i in free]), 0
        replica, learnt = self._replicas[key]
        self._replicas[key] = replica, len(turn.results)
        for outcome, ticket in map(self._log.__getitem__, turn.results[learnt:]):
            own = ticket["of_it"] if is_of_a_branch(ticket) and ticket["branch"] == key else None
            outcome._replace(point=[outcome.point[i] for i in free]).teach(replica, own)

        def is_new_part(part: Point) -> bool:
            point[free] = part
            return is_new(point)

        number, seed = len(turn.results) + in_flight, int(rng.integers(2**63))
        point[free], ticket = replica.propose(number, is_new_part, in_flight=in_flight, seed=seed)
        return {"branch": key, "of_it": ticket}
