"""Which kind of run `Adaptive` does next, and for how long."""

from __future__ import annotations

from sspcx._domain.types import Stored
from sspcx._engine.population import Member

# A run begins in one of these phases. The first two lead on to the third.
WIDE = "wide"  # a large population that shrinks as its steps are annealed
CATACLYSM = "cataclysm"  # mutants of the best point, for as long as they improve on it
LOCAL = "local"  # a small population that converges

_FIRST_WIDE = 300  # evaluations a coordinate
_GROWTH = 4  # from each wide run to the next, so that all earlier ones cost a third of it
_RESERVE = 30  # evaluations a coordinate, kept for converging after the last wide phase
_SHORTEST_WIDE = 20  # evaluations a coordinate: a shorter one would hardly fill its population
_QUICK_RUNS = 150  # evaluations a coordinate with only local runs, under modelled constraints
_LOCAL_SHARE = 0.2  # fresh local runs get this share of what wide runs have spent
_CATACLYSM_PATIENCE = 20  # evaluations a coordinate


class Schedule:
    """The present run, and the accounts that decide the next."""

    kind: Stored[str] = LOCAL
    start: Stored[int] = 0  # the evaluations told before this run
    length: Stored[int] = 0  # of a wide phase; or how long a cataclysm waits for a gain
    wide_runs: Stored[int] = 0
    last_wide: Stored[float] = 0.0
    spent_wide: Stored[int] = 0
    spent_local: Stored[int] = 0
    mutated: Stored[Member | None] = None  # the best point as the last cataclysm left it

    def __init__(self, dim: int, budget: int | None) -> None:
        self.dim, self.budget = dim, budget

    def advance(self, now: int, best: Member | None, settled: bool, is_quick: bool) -> None:
        """Move on to the next run.

        `settled` says that the last one ended by converging, and `is_quick` that the model steps
        along constraints: its local runs are then short, and other runs waste most of their points.
        """
        if self.kind == WIDE:
            self.spent_wide += now - self.start
        elif self.kind == LOCAL and self.start > 0:
            self.spent_local += now - self.start
        elif self.kind == CATACLYSM and settled:
            self.mutated = best

        if is_quick and now < _QUICK_RUNS * self.dim:
            self.kind, self.length = LOCAL, 0
        elif settled and self._wants_cataclysm(best):  # it may always wait 1% of what is spent
            self.kind, self.length = CATACLYSM, max(_CATACLYSM_PATIENCE * self.dim, now // 100)
        elif self.spent_local < _LOCAL_SHARE * self.spent_wide:
            self.kind, self.length = LOCAL, 0
        else:
            self.length = self._wide_length(now)
            self.kind = WIDE if self.length else LOCAL
            self.wide_runs += self.kind == WIDE
            self.last_wide = max(self.last_wide, self.length)
        self.start = now

    def _wants_cataclysm(self, best: Member | None) -> bool:
        """After the first run and each wide one, unless the best point has had its turn."""
        return (self.start == 0 or self.kind == WIDE) and best != self.mutated

    def _wide_length(self, now: int) -> int:
        """Return the length of the next wide phase, or 0 if the budget has no room for one."""
        length = max(_FIRST_WIDE * self.dim, _GROWTH * self.last_wide)
        if self.budget is not None and now < self.budget:  # a large one needs no short runs
            length, room = max(length, self.budget / 25), self._room(self.budget, now)
            if 2.5 * length > room:  # no longer run would fit after this one, so it takes all
                length = room
        return int(length) if length >= _SHORTEST_WIDE * self.dim else 0

    def _room(self, budget: int, now: int) -> float:
        return 0.9 * (budget - now) - _RESERVE * self.dim  # the rest is for converging

    def refit(self, budget: int | None, now: int) -> None:
        """Plan for another budget. A wide phase that is under way is cut to end in time."""
        self.budget = budget
        if self.kind == WIDE and budget is not None and now < budget:
            self.length = min(self.length, now - self.start + max(int(self._room(budget, now)), 1))

    def can_afford_a_restart(self, now: int) -> bool:
        """A new run must first catch up with this one, so it needs a few times as long."""
        return self.budget is None or not 0 < self.budget - now < 3 * (now - self.start)
