"""What `minimize` does around each ask and tell: the limit, callback, checkpoint and progress."""

from __future__ import annotations

import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any, Self

from sspcx._checks import Array
from sspcx._ledger import Ledger
from sspcx._result import Result
from sspcx._storage import checkpoint as checkpoints
from sspcx._told import read_numbers

_SAVING_SHARE = 0.05  # saves are spaced so as to take no more than this share of the time


class _HeldInterrupts:
    """Holds Ctrl-C back inside a `with` block, so that a half-made update is never saved."""

    def __init__(self) -> None:
        self._holding = self._held = self._installed = False

    def install(self) -> None:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._handle)
            self._installed = True

    def uninstall(self) -> None:
        if self._installed:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if not self._holding:
            raise KeyboardInterrupt
        self._held = True

    def __enter__(self) -> None:
        self._holding = True

    def __exit__(self, *exception: object) -> None:
        self._holding = False
        if self._held:
            self._held = False
            raise KeyboardInterrupt


class Loop:
    def __init__(
        self,
        ledger: Ledger,
        limit: int,
        callback: Callable[[Result], object] | None,
        checkpoint: Path | None,
        progress: bool,
    ) -> None:
        self._ledger = ledger
        self._limit = limit
        self._callback = callback
        self._checkpoint = checkpoint
        self._progress = progress
        self._stopped = False
        self._unanswered = ledger.pending()  # what was in flight when the checkpoint was saved
        self._next_save = self._next_line = 0.0
        self._unsaved = False
        self._uninterrupted = _HeldInterrupts()

    def __enter__(self) -> Self:
        if self._checkpoint:
            self._save(self._checkpoint)  # a path that cannot be written should fail at once
            self._uninterrupted.install()
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            if self._checkpoint:
                self._save(self._checkpoint)
        finally:
            self._uninterrupted.uninstall()
        if self._progress:
            self._show("\n")

    def room(self) -> int:
        """Return how many more results are wanted."""
        if self._stopped or self._ledger.why_done():
            return 0
        return max(self._limit - self._ledger.search.evaluations, 0)

    def ask(self, count: int | None) -> Array:
        count = count or min(self._ledger.search.n_offspring, self.room())
        if len(self._unanswered):
            points, self._unanswered = self._unanswered[:count], self._unanswered[count:]
            return points
        with self._uninterrupted:
            return self._ledger.ask(count)

    def tell(self, points: Array, values: Any) -> None:
        with self._uninterrupted:
            numbers = read_numbers("fun(x)", values, len(points))
            self._ledger.tell(points, numbers, [0.0] * len(points))
            self._unsaved = True
        if self._progress and time.monotonic() >= self._next_line:
            self._show("")
        if self._callback and self._callback(self._ledger.result()):
            self._stopped = True

    def save_if_due(self) -> float | None:
        """Save, unless it is too soon: then return the seconds until it will be due."""
        if not (self._checkpoint and self._unsaved):
            return None
        wait = self._next_save - time.monotonic()
        if wait > 0:
            return wait
        self._save(self._checkpoint)
        return None

    def _save(self, path: Path) -> None:
        start = time.monotonic()
        with self._uninterrupted:
            checkpoints.write(path, checkpoints.as_document(self._ledger.state()))
        self._unsaved = False
        self._next_save = start + (time.monotonic() - start) / _SAVING_SHARE

    def _show(self, end: str) -> None:
        result = self._ledger.result()
        line = f"\r{result.nfev:,} of {self._limit:,} evaluations, best {result.fun:<16.9g}"
        print(line, end=end, file=sys.stderr, flush=True)
        self._next_line = time.monotonic() + 0.2

    def result(self) -> Result:
        reason = "stopped by the callback" if self._stopped else "budget spent"
        return self._ledger.result(otherwise=reason)
