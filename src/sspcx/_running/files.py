"""The files of a run: where it starts from, its checkpoint and its record."""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from sspcx._ask_tell.ledger import Ledger
from sspcx._ask_tell.objections import change_of_constraints
from sspcx._domain.notices import warn
from sspcx._domain.types import Array
from sspcx._running.answers import Told
from sspcx._running.earlier import (
    earlier_in,
    new_rows_of,
    open_earlier,
    path_of,
    read_earlier,
    tell_earlier,
)
from sspcx._running.evaluation import Job
from sspcx._running.interrupts import Interrupts
from sspcx._running.record.reading import StoredRecord
from sspcx._running.record.recorder import Journal, Recorder
from sspcx._running.saver import Saver
from sspcx._storage.checkpoint import PathLike, as_path
from sspcx._storage.files import exclusive, has_content

_LOG = logging.getLogger("sspcx")


class RunFiles:
    def __init__(
        self, ledger: Ledger, checkpoint: PathLike | None, record: PathLike | None, earlier: Any
    ) -> None:
        self._ledger, self._earlier = ledger, earlier
        given = {"checkpoint": checkpoint, "record": record}
        self._paths = {
            name: as_path(name, path) for name, path in given.items() if path is not None
        }
        if len({path.resolve() for path in self._paths.values()}) < len(self._paths):
            raise ValueError(f"record='{record}' is the checkpoint too; give each its own path")
        self.guard = threading.RLock()  # held while the ledger changes
        self.uninterrupted = Interrupts()
        self.has_changed = False
        self._saver: Saver | None = None
        self._recorder: Recorder | None = None
        self._journal = Journal(self._paths["checkpoint"]) if len(self._paths) == 2 else None

    @property
    def has_files(self) -> bool:
        return bool(self._paths)

    @property
    def checkpoint(self) -> Path | None:
        return self._paths.get("checkpoint")

    @contextmanager
    def kept_up(self, job: Job) -> Iterator[None]:
        """Resume or start, and keep the files up to date."""
        with ExitStack() as stack:
            if self._paths:
                stack.enter_context(self.uninterrupted.installed())
            for name, path in self._paths.items():
                stack.enter_context(exclusive(name, path))
            self._start(job)
            try:
                self._begin_files(job)
                yield
            finally:
                with self.uninterrupted:
                    if self._recorder:
                        self._recorder.close()
                    if self._saver:
                        self._saver.close(self.has_changed)

    def _start(self, job: Job) -> None:
        """Read all that is to be read, so that a refusal leaves every file as it is."""
        checkpoint, record = self._paths.get("checkpoint"), self._paths.get("record")
        source = path_of(self._earlier)
        is_shared = bool(record and source and record.resolve() == source.resolve())
        is_resumed = bool(checkpoint and checkpoint.exists())
        if checkpoint and is_resumed:
            self._resume(checkpoint)
        # A record has yet to be made, and a file whose rows a checkpoint has may be put away.
        may_be_missing = is_shared or (is_resumed and self._ledger.n_earlier)
        is_missing = may_be_missing and source and not has_content(source)
        stored = None
        if self._earlier is not None and not is_missing:
            stored = self._take_earlier(source, is_shared, job)
        if checkpoint and is_resumed:
            self._announce(checkpoint)
        self._ledger.given.may_be_left_out = True
        if record:
            shared = stored if is_shared else None
            self._recorder = Recorder(self._ledger, record, shared, self._journal)

    def _take_earlier(self, source: Path | None, is_shared: bool, job: Job) -> StoredRecord | None:
        """Tell the results of `earlier=`, and return its file if it is one."""
        ledger, stored = self._ledger, None
        if source:
            stored = open_earlier(source, ledger.problem)
            earlier = earlier_in(stored, source, ledger, is_shared)
        else:
            earlier = read_earlier(self._earlier, ledger.problem)
        if self.checkpoint:
            earlier = new_rows_of(earlier, ledger, is_shared)
        tell_earlier(earlier, ledger, job)
        return stored

    def _begin_files(self, job: Job) -> None:
        before = self._ledger.search.tally.told, self._ledger.notes.record_run
        with self.uninterrupted:
            if self._recorder:
                self._recorder.begin(job)
            if checkpoint := self._paths.get("checkpoint"):
                self._saver = Saver(self._ledger, checkpoint, self.guard, self._journal)
                now = self._ledger.search.tally.told, self._ledger.notes.record_run
                self._saver.begin(before != now)

    def _resume(self, path: Path) -> None:
        ledger = self._ledger
        ledger.resume(path)
        if change := change_of_constraints(ledger):
            raise ValueError(
                f"checkpoint='{path}' is from another problem: constraints= {change}; pass "
                "another path, and start from the old results with earlier=, which takes a record "
                "or (points, values)"
            )

    def _announce(self, path: Path) -> None:
        ledger = self._ledger
        told = f"{ledger.spent:,} evaluations"
        if ledger.wanted() or ledger.lacks_error_bars():
            _LOG.warning("sspcx: resuming from '%s', which holds %s", path, told)
            return
        warn(
            f"checkpoint='{path}' is finished with {told}, so this is the best of its old results; "
            "to go on, raise the budget or lower the target"
        )

    def record(self, points: Array, told: Told, seconds: float) -> None:
        """Call this under the guard, so that no save comes between a tell and its rows."""
        if self._recorder:
            self._recorder.add(points, told, seconds)

    def note_the_recheck(self) -> None:
        if self._saver:
            self._saver.save_if_possible()

    def note_change(self) -> None:
        if self._saver:
            self._saver.note_change()
