"""Which kind of run `Adaptive` does next, and for how long."""

from __future__ import annotations

import math

from sspcx._domain.types import Stored
from sspcx._engine.population import Member
from sspcx._strategies.adaptive.parking import Parking
from sspcx._strategies.adaptive.stopping import is_a_gain
from sspcx._strategies.adaptive.trend_trial import TrendTrial

# A run begins in one of these phases.
LOCAL = "local"  # a small population converges
IN_A_GAP = "in a gap"  # the same, far from where earlier runs have been
AT_THE_BOTTOM = "at the bottom"  # the same, from the centre of the trend's cloud
RESUMED = "resumed"  # the same, as it was parked
CATACLYSM = "cataclysm"  # mutants of the best point, for as long as they improve on it
TREND = "trend"  # a cloud that follows a quadratic
WIDE = "wide"  # a large population that shrinks as its steps are annealed

_FIRST_WIDE = 300  # evaluations a coordinate
_GROWTH = 4  # from each wide run to the next, so that all earlier ones cost a third of it
_RESERVE = 30  # evaluations a coordinate, kept for converging after the last wide phase
_SHORTEST_WIDE = 20  # evaluations a coordinate: a shorter one would hardly fill its population
_QUICK_RUNS = 150  # evaluations a coordinate with only local runs, under modelled constraints
_SHORT_RUNS = 600  # evaluations with no long runs, or 150·D if that is less
_LAST_RUN = 15  # evaluations times D + 2, in which a local run can just converge
_LOCAL_SHARE = 0.2  # fresh local runs get this share of what wide runs have spent
CATACLYSM_PATIENCE = 20  # evaluations a coordinate


class Schedule:
    """The present run, and the accounts that decide the next."""

    kind: Stored[str] = LOCAL
    start: Stored[int] = 0  # the evaluations told before this run
    length: Stored[int] = 0  # of a wide phase; or how long a cataclysm waits for a gain
    wide_runs: Stored[int] = 0
    last_wide: Stored[float] = 0.0
    spent_wide: Stored[int] = 0
    spent_local: Stored[int] = 0
    has_tried_a_trend: Stored[bool] = False  # since the last wide run
    mutated: Stored[Member | None] = None  # the best point as the last cataclysm left it

    def __init__(
        self, dim: int, budget: int | None, parking: Parking, trial: TrendTrial | None
    ) -> None:
        self.dim, self.budget, self._parking, self._trial = dim, budget, parking, trial

    def advance(self, now: int, best: Member | None, may_mutate: bool, is_quick: bool) -> None:
        """Move on to the next run.

        `is_quick` says that the model steps along constraints: its local runs are then short, and
        other runs waste most of their points.
        """
        self._account(now, best, may_mutate)
        self.length = 0
        if is_quick and now < _QUICK_RUNS * self.dim:
            self.kind = LOCAL
        elif may_mutate and self._wants_cataclysm(now, best):
            self.plan_a_cataclysm(now, best)
        else:
            self.kind = self._unfinished(now, best) or self._long_run(now, best) or IN_A_GAP
        self.start = now

    def plan_a_cataclysm(self, now: int, best: Member | None) -> None:
        self.kind, self.mutated, self.start = CATACLYSM, best, now
        self.length = max(CATACLYSM_PATIENCE * self.dim, now // 100)  # 1% may always be spared

    def skip_to(self, now: int, mutated: Member | None) -> None:
        """Take the accounts that a search of this age would have, whose past runs are not known."""
        self.mutated, self.start = mutated, now if mutated else 0
        self.wide_runs, self.last_wide, self.spent_wide = 0, 0.0, 0
        length = _FIRST_WIDE * self.dim
        while self.spent_wide + length < (1 - _LOCAL_SHARE) * now:
            self.wide_runs, self.last_wide = self.wide_runs + 1, length
            self.spent_wide, length = self.spent_wide + length, _GROWTH * length
        self.spent_local = now - self.spent_wide

    def join_a_wide_run(self, now: int, length: float, progress: float) -> None:
        self.skip_to(start := max(now - int(progress * length), 1), self.mutated)
        self.kind, self.start, self.length = WIDE, start, int(length)
        self.wide_runs, self.last_wide = self.wide_runs + 1, max(self.last_wide, length)
        self.refit(self.budget, now)

    def _account(self, now: int, best: Member | None, may_mutate: bool) -> None:
        if self.kind == WIDE:
            self.spent_wide += now - self.start
        elif self.kind in (LOCAL, IN_A_GAP) and self.start > 0:
            self.spent_local += now - self.start
        elif self.kind == CATACLYSM and may_mutate and self.mutated:
            self.mutated = best
        elif self.kind == AT_THE_BOTTOM and self._trial:
            self._trial.end_a_local_run(now, best)

    def _is_early(self, now: int) -> bool:
        return now < min(_QUICK_RUNS * self.dim, _SHORT_RUNS)

    def _wants_cataclysm(self, now: int, best: Member | None) -> bool:
        """After any early run, a wide one or its own, unless the best point has had its turn."""
        is_its_turn = self.start == 0 or self.kind in (WIDE, CATACLYSM) or self._is_early(now)
        return is_its_turn and best is not None and is_a_gain(best, self.mutated)

    def _unfinished(self, now: int, best: Member | None) -> str | None:
        """Return the run that goes on with earlier work, if one is due."""
        if self._trial and self._trial.wants_local:
            return AT_THE_BOTTOM
        if self._trial and self._trial.is_open:
            return TREND
        # The next run may be a long one, or the last.
        is_urgent = self.kind != RESUMED and (self.is_running_out(now) or not self._is_early(now))
        return RESUMED if self._parking.is_due(best, now, is_urgent) else None

    def _long_run(self, now: int, best: Member | None) -> str | None:
        """Plan a trend's trial or a wide run, if local runs have had their share and one fits."""
        if self._is_early(now) or self.spent_local < _LOCAL_SHARE * self.spent_wide:
            return None
        if self._trial and not self.has_tried_a_trend:
            self.has_tried_a_trend = True
            if self._trial.begin(now, self.room(now), best):
                return TREND
        self.length = self._wide_length(now)
        if not self.length:
            return None
        self.wide_runs, self.last_wide = self.wide_runs + 1, max(self.last_wide, self.length)
        self.has_tried_a_trend = False
        return WIDE

    def _wide_length(self, now: int) -> int:
        """Return the length of the next wide phase, or 0 if the budget has no room for one."""
        length = max(_FIRST_WIDE * self.dim, _GROWTH * self.last_wide)
        if self.budget is not None and now < self.budget:  # a large one needs no short runs
            length, room = max(length, self.budget / 25), self.room(now)
            if 2.5 * length > room:  # no longer run would fit after this one, so it takes all
                length = room
        return int(length) if length >= _SHORTEST_WIDE * self.dim else 0

    def room(self, now: int) -> float:
        """Return what the budget has left for long runs. The rest is for converging."""
        if self.budget is None or now >= self.budget:
            return math.inf
        return 0.9 * (self.budget - now) - _RESERVE * self.dim

    def is_running_out(self, now: int) -> bool:
        return self.budget is not None and 0 < self.budget - now <= _LAST_RUN * (self.dim + 2)

    def refit(self, budget: int | None, now: int) -> None:
        """Plan for another budget. A wide phase that is under way is cut to end in time."""
        self.budget = budget
        if self.kind == WIDE and budget is not None and now < budget:
            self.length = min(self.length, now - self.start + max(int(self.room(now)), 1))

    def can_afford_a_restart(self, now: int) -> bool:
        """A new run must first catch up with this one, so it needs a few times as long."""
        return self.budget is None or not 0 < self.budget - now < 3 * (now - self.start)
