"""A replica for each branch of a study in which a categorical decides what else is suggested."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from optuna.trial import FrozenTrial, TrialState

from sspcx._strategies.branches import Branches, Turn
from sspcx.hosting import Replica
from sspcx_optuna._layout import Layout, is_whole
from sspcx_optuna._outcomes import TrialResult, internal_values

Point = NDArray[np.float64]
_MOST_REPEATS = 2  # in all branches together, to find noise out
_ROUNDING = 1e-6  # of a value: repeats that differ by less show no noise that matters


def is_of_a_branch(ticket: Any) -> bool:
    return isinstance(ticket, dict) and "branch" in ticket


class BranchReplicas:
    """For one layout. Each replica learns its branch's trials when it is next asked."""

    def __init__(self, layout: Layout, new_replica: Callable[..., Replica]) -> None:
        self._names, self._cells, self._new_replica = list(layout.axes), layout.cells(), new_replica
        choices = {
            i: [scale.to_unit(choice) for choice in range(scale.levels)]
            for i, scale in enumerate(self._cells)
            if scale and not scale.ordered
        }
        self._branches = Branches(len(self._cells), choices)
        self._log: list[tuple[TrialResult, Any]] = []  # with their tickets
        self._replicas: dict[int, tuple[Replica, int]] = {}  # and how many trials each has learnt
        # Parameters that a trial lacks are filled at random, so only this sees all repeats.
        self._values: dict[str, Any] = {}  # by setting
        self._repeats, self.have_differed = 0, False

    def add(self, trial: FrozenTrial, outcome: TrialResult, ticket: Any) -> None:
        self._log.append((outcome, ticket))
        self._note_a_repeat(trial, outcome, ticket)
        point = np.clip(outcome.point, 0, 1)
        self._branches.add(
            np.where([name in trial.params for name in self._names], point, np.nan),
            outcome.value,
            outcome.violation,
            is_whole=is_whole(trial),
            is_comparable=outcome.is_inside and not outcome.outdated and outcome.pruned_at is None,
        )

    def _note_a_repeat(self, trial: FrozenTrial, outcome: TrialResult, ticket: Any) -> None:
        setting = repr(sorted(internal_values(trial).items()))
        is_sound = trial.state == TrialState.COMPLETE and not outcome.outdated
        value = outcome.value if is_sound and np.isfinite(outcome.value).all() else None
        if setting in self._values and is_of_a_branch(ticket):
            self._repeats += 1
            if self._repeats == _MOST_REPEATS:
                self._replicas.clear()  # new ones look no more
            if value is not None and (before := self._values[setting]) is not None:
                self.have_differed |= not np.allclose(value, before, rtol=_ROUNDING, atol=0)
        self._values[setting] = value

    def propose(
        self,
        is_new: Callable[[Point], bool],
        held: dict[int, float],
        in_flight: int,
        rng: np.random.Generator,
        noisy: bool | None,
    ) -> tuple[Point, Any] | None:
        """Return a point and its ticket, or None if it is the whole study's turn."""
        tickets: list[Any] = []  # of the point in hand, if a branch's replica has made it

        noisy = False if noisy is None and self._repeats >= _MOST_REPEATS else noisy

        def search(turn: Turn) -> Iterator[Point]:
            if turn.free:
                point = np.nan_to_num(turn.point, nan=0.5)
                tickets.append(self._search(turn, point, is_new, in_flight, rng, noisy))
                yield point
                tickets.clear()

        for point in self._branches.points(rng, held, 0.5, search):
            if is_new(point) or (noisy is not False and tickets):
                return point, tickets[0] if tickets else {"branch": None}
        return None

    def _search(
        self,
        turn: Turn,
        point: Point,
        is_new: Callable[[Point], bool],
        in_flight: int,
        rng: np.random.Generator,
        noisy: bool | None,
    ) -> Any:
        """Set the free coordinates of a point, and return its ticket."""
        key, free = zlib.crc32(repr((turn.path, turn.free)).encode()), list(turn.free)
        if key not in self._replicas:
            self._replicas[key] = self._new_replica([self._cells[i] for i in free], noisy=noisy), 0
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
