"""The files of a run: where it starts from, its checkpoint and its record."""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sspcx._ask_tell.ledger import Ledger
from sspcx._ask_tell.objections import change_of_constraints
from sspcx._domain.notices import warn
from sspcx._domain.terms.table import reading
from sspcx._domain.types import Array
from sspcx._running.answers import Told
from sspcx._running.earlier import Earlier, earlier_in, open_earlier, path_of, read_earlier
from sspcx._running.evaluation import Job
from sspcx._running.interrupts import Interrupts
from sspcx._running.record.reading import StoredRecord
from sspcx._running.record.recorder import Journal, Recorder, own_record
from sspcx._running.record.writing import Starts
from sspcx._running.resuming import Recorded, Update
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
            starts, is_news = self._start(job)
            try:
                self._begin_files(starts, is_news)
                yield
            finally:
                with self.uninterrupted:
                    if self._recorder:
                        self._recorder.close()
                    if self._saver:
                        self._saver.close(self.has_changed)

    def _start(self, job: Job) -> tuple[Starts, bool]:
        """Read all that is to be read, so that a refusal leaves every file as it is.

        Return the record's `starts`, and whether the search has changed since its checkpoint.
        """
        ledger, checkpoint, record = self._ledger, self.checkpoint, self._paths.get("record")
        source, is_resumed = path_of(self._earlier), bool(checkpoint and checkpoint.exists())
        is_shared = bool(record and source and record.resolve() == source.resolve())
        if checkpoint and is_resumed:
            self._resume(checkpoint)
        self._recorder = Recorder(ledger, record, self._journal) if record else None
        recorded, earlier = self._recorded(record, is_shared) if record else (None, None)
        if source is None and self._earlier is not None:
            earlier = read_earlier(self._earlier, ledger.problem)
        # A file whose rows a checkpoint has may be put away.
        elif source and not is_shared and (has_content(source) or not ledger.n_earlier):
            earlier = earlier_in(source, ledger.problem)
        update = Update(ledger, job, earlier, recorded)
        before = ledger.search.tally.told, ledger.notes.n_lost
        update.apply(self._journal)
        if checkpoint and is_resumed:
            self._announce(checkpoint)
        ledger.given.may_be_left_out = True
        has_grown = before != (ledger.search.tally.told, ledger.notes.n_lost)
        starts = update.starts(may_lack_rows=not is_shared) if record else Starts()
        return starts, has_grown or update.has_started_afresh

    def _recorded(self, path: Path, is_shared: bool) -> tuple[Recorded, Earlier | None]:
        """Read the record. If it is `earlier=` too, that is the rows of other runs."""
        ledger, problem = self._ledger, self._ledger.problem
        name, run = f"{'earlier' if is_shared else 'record'}='{path}'", ledger.notes.record_run
        if not has_content(path):
            stored = StoredRecord.empty(problem)
        else:
            stored = open_earlier(path, problem) if is_shared else own_record(path, ledger)
        with reading(name):
            own, typed, others = stored.authors(run, ledger.spent)
            recorded = Recorded(
                f"record='{path}'",
                np.array([*own], dtype=int),
                stored.results([*own.values()]),
                Earlier.of(stored.results(typed), problem),
                is_shared or bool(run),
            )
            return recorded, Earlier.of(stored.results(others), problem) if is_shared else None

    def _begin_files(self, starts: Starts, is_news: bool) -> None:
        is_new_to_a_record = bool(self._recorder and not self._ledger.notes.record_run)
        with self.uninterrupted:
            if self._recorder:
                self._recorder.begin(starts)
            if checkpoint := self._paths.get("checkpoint"):
                self._saver = Saver(self._ledger, checkpoint, self.guard, self._journal)
                self._saver.begin(is_news or is_new_to_a_record)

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
