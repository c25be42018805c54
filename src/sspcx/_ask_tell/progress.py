"""What a ledger notes beside its search: for the result, and for `minimize` to resume by."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sspcx._domain.checks import Array
from sspcx._domain.outcome import Counts
from sspcx._domain.result import History
from sspcx._engine.population import Member

_FINEST, _ROUNDING = 1e-9, 1e-14  # relative changes of a coordinate, and of the value


class Progress:
    def __init__(self) -> None:
        self.history = History()
        self.failures = 0
        self.told_at_best: dict[str, Array | None] | None = None
        self.gained_at = 0  # the latest result that gained more than rounding
        self._marked: Member | None = None  # that result

    def note_best(self, best: Member, told: dict[str, Array | None], now: int) -> None:
        self.told_at_best = told
        if not best.violation:
            self.history.add(now, best.value)
        if self._marked is None or _has_gained(self._marked, best):
            self._marked, self.gained_at = best, now

    def note_objectives(self, row: Array, now: int) -> None:
        """Take those of a feasible result."""
        before = self.history.latest
        if before is None or (row < before).any():
            self.history.add(
                now, tuple((row if before is None else np.minimum(row, before)).tolist())
            )

    def state(self) -> dict[str, Any]:
        return {
            "history": [{"evaluations": at, "value": v} for at, v in self.history.entries()],
            "failures": self.failures,
            "told_at_best": self.told_at_best,
            "marked": self._marked,
            "gained_at": self.gained_at,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.history = History((each["evaluations"], each["value"]) for each in state["history"])
        self.told_at_best = state["told_at_best"]
        self.failures, self.gained_at = state["failures"], state["gained_at"]
        self._marked = state["marked"]


def _has_gained(old: Member, new: Member) -> bool:
    """Neither the size of the values nor that of the point is taken for granted."""
    if old.violation:
        return new.violation < 0.999 * old.violation
    has_moved = (np.abs(new.x - old.x) > _FINEST * np.abs(old.x)).any()
    is_lower = new.value == -math.inf or old.value - new.value > _ROUNDING * abs(new.value)
    return bool(has_moved and is_lower)


@dataclass
class Notes:
    """What one call of `minimize` leaves for the next."""

    has_earlier: bool = False
    record_run: int | None = None  # its number in the record
    given_counts: Counts | None = None  # of `constraints=`
    suspects: list[Array] = field(default_factory=list)  # in flight when a worker died
    longest: float = 0.0  # of the evaluations, in seconds
