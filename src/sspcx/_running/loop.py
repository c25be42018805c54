"""What `minimize` does around each ask and tell: the limits, callback, checkpoint and progress."""

from __future__ import annotations

import logging
import math
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sspcx._checks import Array
from sspcx._ledger import Ledger
from sspcx._result import Result
from sspcx._running.answers import read_answer
from sspcx._running.evaluation import Answer, Failure
from sspcx._running.interrupts import Interrupts
from sspcx._running.saver import Saver
from sspcx._storage.locks import exclusive
from sspcx._strategies.classic import PAPER_BUDGET

_LOG = logging.getLogger("sspcx")


class Loop:
    def __init__(
        self,
        ledger: Ledger,
        callback: Callable[[Result], object] | None,
        progress: bool,
        max_time: float | None,
    ) -> None:
        self._ledger, self._callback, self._progress = ledger, callback, progress
        self._limit = ledger.budget or PAPER_BUDGET * ledger.space.dim
        self.deadline = time.monotonic() + (math.inf if max_time is None else max_time)
        self._reason: str | None = None  # to stop, beyond the ledger's own
        self._unanswered = ledger.pending()  # what was in flight when the checkpoint was saved
        self._next_line = 0.0
        self._failures: set[str] = set()  # the kinds that have been warned of
        self._has_asked = False
        self._saver: Saver | None = None
        self._guard, self._uninterrupted = threading.RLock(), Interrupts()

    @contextmanager
    def keeping(self, path: Path) -> Iterator[None]:
        """Resume from a checkpoint if it is there, and keep it up to date."""
        with self._uninterrupted.installed(), exclusive(path):
            if path.exists():
                self._resume(path)
            self._saver = Saver(self._ledger, path, self._guard)
            try:
                with self._uninterrupted:
                    self._saver.begin()
                yield
            finally:
                with self._uninterrupted:
                    self._saver.close(self._has_asked)

    def _resume(self, path: Path) -> None:
        self._ledger.resume(path)
        self._unanswered = self._ledger.pending()
        told = f"{self._ledger.search.evaluations:,} evaluations"
        if self._wanted():
            _LOG.warning("sspcx: resuming from '%s', which holds %s", path, told)
            return
        warnings.warn(
            f"checkpoint='{path}' is finished with {told}, so nothing was evaluated and this is "
            "its old result; to go on, raise the budget or lower the target, and if the objective "
            "has changed, pass another path",
            stacklevel=6,
        )

    def _wanted(self) -> int:
        if self._ledger.why_done():
            return 0
        return max(self._limit - self._ledger.search.evaluations, 0)

    def room(self) -> int:
        """Return how many more results are wanted."""
        wanted = self._wanted()
        if wanted and not self._reason and time.monotonic() >= self.deadline:
            self._reason = "max_time reached"
        return 0 if self._reason else wanted

    def ask(self, count: int | None) -> Array:
        count = count or max(min(self._ledger.search.n_offspring, self._wanted()), 1)
        if len(self._unanswered):
            points, self._unanswered = self._unanswered[:count], self._unanswered[count:]
            return points
        with self._uninterrupted, self._guard:
            self._has_asked = True
            return self._ledger.ask(count)

    def tell(self, points: Array, answer: Answer | Failure) -> None:
        with self._uninterrupted:
            told = read_answer(answer, len(points), self._ledger)
            with self._guard:
                self._ledger.tell(points, *told)
            if self._saver:
                self._saver.note_change()
        if isinstance(answer, Failure) and answer.kind not in self._failures:
            self._failures.add(answer.kind)
            _LOG.warning("sspcx: an evaluation %s; it and its like count as failed", answer.reason)
        if self._progress and time.monotonic() >= self._next_line:
            self.show_progress("")
        if self._callback and self._callback(self._ledger.result()):
            self._reason = self._reason or "stopped by the callback"

    def show_progress(self, end: str) -> None:
        result = self._ledger.result()
        line = f"\r{result.nfev:,} of {self._limit:,} evaluations, best {result.fun:<16.9g}"
        print(line, end=end, file=sys.stderr, flush=True)
        self._next_line = time.monotonic() + 0.2

    def result(self) -> Result:
        return self._ledger.result(otherwise=self._reason or "budget spent")
