"""`isolate=True`: worker processes that sspcx owns, so that it can kill or replace one.

Each is a loky pool of one. In a larger pool, a death would take the other evaluations with it.
"""

from __future__ import annotations

import concurrent.futures
import os
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from queue import SimpleQueue
from typing import Any

from sspcx._domain.checks import brief
from sspcx._domain.extras import require_extra
from sspcx._domain.types import Array
from sspcx._running import reaper
from sspcx._running.evaluation import Answer, Failure, Job, timed_out

_parcel = b""  # in a worker: its job, pickled


def _start(parcel: bytes) -> None:
    global _parcel
    _parcel = parcel
    if hasattr(os, "setsid"):  # out of Ctrl-C's reach, and with a group for the programs it starts
        os.setsid()


@cache
def _job() -> Job:
    import pickle

    job: Job = pickle.loads(_parcel)
    return job


def _greet() -> int:
    _job()
    return os.getpid()


def _evaluate(points: Array, has_objective: bool) -> Answer | Failure:
    try:
        return _job().attempt(points, None, has_objective)
    finally:  # a worker is killed in the end, and would lose what it has printed
        sys.stdout.flush()


def pack(job: Job) -> bytes:
    for module in ("loky", "psutil"):
        require_extra(module, "isolate")
    import cloudpickle

    try:
        parcel: bytes = cloudpickle.dumps(job)
    except Exception as error:
        raise TypeError(
            f"fun={brief(job.fun)} or a constraint cannot be sent to another process ({error}), as "
            "isolate=True needs; open files and connections inside it, and not before"
        ) from error
    return parcel


class _Worker:
    def __init__(self, parcel: bytes, mark: str, closing: threading.Event) -> None:
        self._parcel, self._closing = parcel, closing
        self._mark = mark, uuid.uuid4().hex  # in its environment, and so in its programs'
        self._pool: Any = None
        self._pid: int | None = None
        self._lock = threading.Lock()

    def _get_ready(self) -> None:
        """See that it is alive and has loaded the objective, which takes none of the timeout."""
        from loky import ProcessPoolExecutor

        for is_last_try in (False, True):
            with self._lock:
                if self._closing.is_set():
                    raise concurrent.futures.CancelledError
                self._pool = self._pool or ProcessPoolExecutor(
                    1, initializer=_start, initargs=(self._parcel,), env=dict([self._mark])
                )
                pool = self._pool
            try:
                self._pid = pool.submit(_greet).result()
                return
            except concurrent.futures.BrokenExecutor:
                self.kill()
                if is_last_try:
                    raise

    def evaluate(
        self, points: Array, timeout: float | None, has_objective: bool
    ) -> Answer | Failure:
        from loky.process_executor import TerminatedWorkerError

        self._get_ready()
        start, future = time.monotonic(), self._pool.submit(_evaluate, points, has_objective)
        limit = None if timeout is None else min(timeout, threading.TIMEOUT_MAX)
        if timeout and not concurrent.futures.wait([future], limit).done:
            self.kill()
            return timed_out(timeout)
        try:
            answer: Answer | Failure = future.result()
        except (TerminatedWorkerError, SystemExit) as error:
            self.kill()
            codes = str(error).partition("exit codes of the workers are {")[2].partition("}")[0]
            how = f", with {codes or repr(error)}" if codes or isinstance(error, SystemExit) else ""
            answer = Failure("crash", f"killed its worker{how}", time.monotonic() - start)
        return answer

    def kill(self) -> None:
        with self._lock:
            if self._pool:
                reaper.kill_marked(*self._mark, group=self._pid)
                self._pool.shutdown(wait=True, kill_workers=True)
                self._pool = self._pid = None


@dataclass(frozen=True)
class IsolatedJob(Job):
    """Hands each batch to an idle worker. As many threads call it as there are workers."""

    idle: SimpleQueue[_Worker] | None = None

    def attempt(
        self, points: Array, timeout: float | None, has_objective: bool
    ) -> Answer | Failure:
        assert self.idle
        worker = self.idle.get()
        try:
            return worker.evaluate(points, timeout, has_objective)
        finally:
            self.idle.put(worker)


@contextmanager
def isolated(job: Job, parcel: bytes, count: int) -> Iterator[Job]:
    """Yield a job that runs in `count` processes, none of which outlives the block."""
    mark, closing = f"SSPCX_RUN_{uuid.uuid4().hex.upper()}", threading.Event()
    workers = [_Worker(parcel, mark, closing) for _ in range(count)]
    idle: SimpleQueue[_Worker] = SimpleQueue()
    for worker in workers:
        idle.put(worker)
    command = [sys.executable, "-P", reaper.__file__, mark]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True):
        try:
            yield IsolatedJob(**vars(job), idle=idle)
        finally:
            closing.set()
            for worker in workers:
                worker.kill()
