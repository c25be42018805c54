"""What `minimize` does around each ask and tell: the limits, the callback and the progress."""

from __future__ import annotations

import logging
import math
import sys
import time
from collections.abc import Callable

import numpy as np

from sspcx._ask_tell.ledger import Ledger
from sspcx._domain.result import Result
from sspcx._domain.types import Array
from sspcx._running.answers import Told, read_answer
from sspcx._running.earlier import require_constraints
from sspcx._running.evaluation import Answer, Failure
from sspcx._running.files import RunFiles
from sspcx._running.grace import Grace
from sspcx._running.recheck import Recheck

_LOG = logging.getLogger("sspcx")


class Loop:
    def __init__(
        self,
        ledger: Ledger,
        files: RunFiles,
        callback: Callable[[Result], object] | None,
        progress: bool,
        deadline: float,
        workers: int,
        recheck: Recheck | None,
    ) -> None:
        self._recheck = recheck
        self._ledger, self._files, self.notes = ledger, files, ledger.notes
        self._callback, self._progress, self.deadline = callback, progress, deadline
        self.interrupts = files.uninterrupted
        self._grace = Grace(workers) if files.has_files else None
        self._reason: str | None = None  # to stop, beyond the ledger's own
        # What was in flight when the checkpoint was saved. Other constraints may have let it out.
        pending, space = ledger.pending(), ledger.space
        self._unanswered = pending[[*map(space.admits, space.reduce(pending))]]
        self._next_line = 0.0
        self._failures: set[str] = set()  # the kinds that have been warned of

    @property
    def is_rechecking(self) -> bool:
        """Until the objective is known again, one point is out at a time, and it is no result."""
        return bool(self._recheck and self._recheck.awaited)

    def takes_a_second_draw(self) -> bool:
        """Say whether a worker in another process is to evaluate twice, and count the first."""
        is_needed = bool(self._recheck and self._recheck.needs_a_used_worker)
        self.notes.rechecks += is_needed
        return is_needed

    def room(self) -> int:
        """Return how many more results are wanted."""
        wanted = 1 if self.is_rechecking else self._ledger.wanted()
        if wanted and not self._reason and time.monotonic() >= self.deadline:
            self._reason = "max_time reached"
        return 0 if self._reason else wanted

    def ask(self, count: int | None) -> Array:
        if self._recheck and self._recheck.awaited:
            return self._recheck.awaited.x[None]
        count = count or max(min(self._ledger.default_batch, self._ledger.wanted()), 1)
        if len(self._unanswered):
            points, self._unanswered = self._unanswered[:count], self._unanswered[count:]
            return points
        with self.interrupts, self._files.guard:
            self._files.has_changed = True
            return self._ledger.ask(count)

    def begin_error_bars(self) -> None:
        with self.interrupts, self._files.guard:
            self._ledger.begin_error_bars()

    def end_error_bars(self) -> None:
        with self.interrupts, self._files.guard:
            self._ledger.end_error_bars()

    def put_back(self, points: Array) -> None:
        """Have points evaluated again, before any other."""
        if not self.is_rechecking:
            self._unanswered = np.vstack([points, self._unanswered])

    def save_notes(self) -> None:
        with self.interrupts:
            self._files.note_change()

    def grace_for(self, answer: Answer | Failure) -> float:
        """Return the seconds to wait before it is told."""
        return self._grace.of(answer) if self._grace else 0.0

    def tell(self, points: Array, answer: Answer | Failure, since: float) -> None:
        """Take the answer for points that were sent out at the time `since`."""
        ledger = self._ledger
        with self.interrupts:
            given = ledger.given_at(points, answer.found or [None] * len(points))
            told = read_answer(answer, given, ledger.problem.values)
            has_failed = not all(value < math.inf for value in told.values.numbers)
            if has_failed and self.interrupts.latest > since:  # the signal may have ended it
                self.put_back(points)
                return
            if self._recheck and self._recheck.awaited:
                self._recheck.take(told)
                if not self.is_rechecking:
                    self._files.note_the_recheck()
                return
            with self._files.guard:
                self._check(told)
                ledger.require_residuals(told.values)
                counts = given.counts if isinstance(answer, Answer) else None
                ledger.tell(points, told.values, *told.arguments(ledger), given=counts)
                if self._recheck:
                    self._recheck.note(points, told)
                self._files.record(points, told, answer.seconds)
            self._files.note_change()
        if isinstance(answer, Failure) and answer.kind not in self._failures:
            self._failures.add(answer.kind)
            _LOG.warning("sspcx: an evaluation %s; it and its like count as failed", answer.reason)
        if self._progress and time.monotonic() >= self._next_line:
            self.show_progress("")
        if self._callback and self._callback(ledger.in_users_terms(ledger.result())):
            self._reason = self._reason or "stopped by the callback"

    def _check(self, told: Told) -> None:
        ledger = self._ledger
        if ledger.n_earlier and ledger.best.has_any() and any(each.size for each in told.own):
            require_constraints(told.rows().counts, ledger.constraint_counts)

    def show_progress(self, end: str) -> None:
        result, limit = self._ledger.result(), self._ledger.limit
        terms = self._ledger.problem.values
        counts = f"{result.nfev:,} of {limit:,} evaluations, {result.nfail:,} failed"
        if result.front:
            ends = terms.signed(result.front.fun.min(axis=0, initial=np.inf))
            best = f"front of {len(result.front.x)}, {'least' if terms.signs is None else 'best'} "
            best += " ".join(f"{each:<10.4g}" for each in ends)
        else:
            best = f"best {terms.signed(result.fun):<16.9g}"
        print(f"\r{counts}, {best}", end=end, file=sys.stderr, flush=True)
        self._next_line = time.monotonic() + 0.2

    def result(self) -> Result:
        return self._ledger.result(otherwise=self._reason or "budget spent")
