"""Keeping a checkpoint up to date, whatever the objective does next."""

from __future__ import annotations

import errno
import threading
import time
from pathlib import Path

from sspcx._ask_tell.ledger import Ledger
from sspcx._domain.notices import warn
from sspcx._running.record.recorder import Journal
from sspcx._running.threads import OURS
from sspcx._storage import checkpoint

_SHARE = 0.05  # of the time may go to saving
_HEAD_START = 0.5  # seconds of saving beyond that share, so that a short run saves every result
_LONGEST_WAIT = 1.0  # seconds


class Saver:
    """Saves after each result while that is cheap. Otherwise a timer does, within a second."""

    def __init__(
        self, ledger: Ledger, path: Path, guard: threading.RLock, journal: Journal | None
    ) -> None:
        self._ledger, self._path, self._journal = ledger, path, journal
        self._guard = guard  # held while the ledger changes
        self._writing = threading.RLock()
        self._timer: threading.Timer | None = None
        self._start = time.monotonic()
        self._spent = self._duration = 0.0  # on all saves, and on the latest
        self._is_stale = self._is_closed = self._has_warned = False
        self._error: OSError | None = None

    def begin(self, has_changed: bool) -> None:
        """Make a new checkpoint at once: a path that may not be written is better known now."""
        if self._path.exists() and not has_changed:
            return
        self._save()
        error = self._error
        if error and error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            self._is_stale, self._error = False, None  # there is nothing left to save or warn of
            raise PermissionError(
                f"checkpoint='{self._path}' cannot be written ({error}); pass another path"
            )
        self._warn()

    def save_if_possible(self) -> None:
        """Save what is no loss, and so no cause for a warning in a folder that is read-only."""
        with self._writing:
            before = self._is_stale, self._error
            self._save()
            if self._error:
                self._is_stale, self._error = before

    def note_change(self) -> None:
        self._is_stale = True
        if self._spent < _HEAD_START + _SHARE * (time.monotonic() - self._start):
            self._save()
        self._retry_soon()
        self._warn()

    def _retry_soon(self) -> None:
        with self._guard:
            if self._is_stale and self._timer is None and not self._is_closed:
                wait = _LONGEST_WAIT if self._error else min(self._duration / _SHARE, _LONGEST_WAIT)
                self._timer = threading.Timer(max(wait, self._duration), self._on_time)
                self._timer.name = OURS
                self._timer.daemon = True
                self._timer.start()

    def _on_time(self) -> None:
        with self._writing:
            if self._is_stale and not self._is_closed:
                self._save()
        self._timer = None
        self._retry_soon()

    def _save(self) -> None:
        with self._writing:
            start = time.monotonic()
            with self._guard:
                document, self._is_stale = checkpoint.as_document(self._ledger.state()), False
                spent = self._ledger.spent
            try:
                checkpoint.write(self._path, document)
                self._error, self._has_warned = None, False
                if self._journal:
                    self._journal.forget(spent)
            except OSError as error:
                self._error, self._is_stale = error, True
            self._duration = time.monotonic() - start
            self._spent += self._duration

    def _warn(self, what_next: str = "the search goes on, and will try again") -> None:
        if self._error and not self._has_warned:
            self._has_warned = True
            message = f"checkpoint='{self._path}' could not be saved ({self._error}); {what_next}"
            warn(message)

    def close(self, has_changed: bool) -> None:
        with self._writing:
            self._is_closed = True
            if timer := self._timer:
                timer.cancel()
            if has_changed or self._is_stale:
                self._save()
        if self._journal:
            self._journal.close()
        self._has_warned = False
        self._warn("it lacks the latest results")
