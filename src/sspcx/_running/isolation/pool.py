"""The workers as the run sees them: it starts one when that is needed, and may kill it."""

from __future__ import annotations

import math
import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import Pipe
from queue import SimpleQueue
from typing import Any

from sspcx._domain.types import Array
from sspcx._running.evaluation import Answer, Failure, Job, crashed, timed_out
from sspcx._running.isolation import supervisor
from sspcx._running.isolation.worker import Raised

_POLL = 0.2  # seconds
_SERVE = """\
__import__("sys").path[:] = __import__("sys").argv[1:]
__import__("sspcx._running.isolation.worker", fromlist=["serve"]).serve({})
"""  # it leaves no name in `__main__`, which is for those of the user's script


class _Ended(Exception):
    """The worker has died."""


class _Late(Exception):
    """It has not answered in time."""


def _inheriting(handle: int) -> dict[str, Any]:
    """Return the arguments of `Popen` that pass it on."""
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, True)
        return {"startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})}
    return {"pass_fds": [handle]}


class _Process:
    """One worker under its supervisor, which is out of Ctrl-C's reach."""

    def __init__(self) -> None:
        self._mark = f"SSPCX_WORKER_{uuid.uuid4().hex.upper()}"
        self._connection, theirs = Pipe()
        flags = ["-O"] * sys.flags.optimize + [f"-W{each}" for each in sys.warnoptions]
        worker = [sys.executable, *flags, "-c", _SERVE.format(theirs.fileno()), *sys.path]
        command = [sys.executable, "-P", supervisor.__file__, os.getpid(), self._mark, *worker]
        with theirs:
            self._supervisor = subprocess.Popen(
                [*map(str, command)],
                bufsize=0,
                stdin=subprocess.PIPE,
                start_new_session=True,
                **_inheriting(theirs.fileno()),
            )

    def call(self, request: object, timeout: float | None = None) -> Any:
        deadline = time.monotonic() + (timeout or math.inf)
        try:
            self._connection.send(request)
            while not self._connection.poll(min(max(deadline - time.monotonic(), 0), _POLL)):
                if self.has_ended():
                    raise _Ended
                if time.monotonic() >= deadline:
                    raise _Late
            reply = self._connection.recv()
        except (EOFError, OSError):
            raise _Ended from None
        if isinstance(reply, Raised):
            raise reply.again()
        return reply

    def has_ended(self) -> bool:
        return self._supervisor.poll() is not None

    def kill(self) -> None:
        assert self._supervisor.stdin
        with suppress(OSError, ValueError), self._supervisor.stdin as orders:
            orders.write(b"\n")

    def wait(self) -> str:
        """Wait until it is gone with all its programs, and return how it has ended."""
        code = self._supervisor.wait()
        if code < 0:  # the supervisor itself was killed
            supervisor.kill_programs(self._mark)
        number = -code if code < 0 else code - supervisor.SIGNALLED
        with suppress(ValueError):
            return f"{signal.Signals(number).name}({-number})"
        return f"EXIT({code})"


class _Worker:
    """A process, and then those that replace it."""

    def __init__(self, parcel: bytes) -> None:
        self._parcel, self._lock, self._is_closed = parcel, threading.Lock(), False
        self._process: _Process | None = None

    def _ready(self) -> _Process:
        """Return one that has loaded the objective, which takes none of the timeout."""
        if self._process and not self._process.has_ended():
            return self._process
        for _ in range(2):
            self._end()
            with self._lock:
                if self._is_closed:
                    raise CancelledError
                process = self._process = _Process()
            try:
                process.call((sys.argv, self._parcel))
                return process
            except _Ended:
                continue
            except BaseException:
                self._end()
                raise
        raise BrokenExecutor(f"a worker ended before it had loaded fun, with {self._end()}")

    def evaluate(
        self, points: Array, timeout: float | None, has_objective: bool
    ) -> Answer | Failure:
        process, start = self._ready(), time.monotonic()
        try:
            answer: Answer | Failure = process.call((points, has_objective), timeout)
        except _Ended:
            return crashed(time.monotonic() - start, self._end())
        except _Late:
            assert timeout
            self._end()
            return timed_out(timeout)
        if isinstance(answer, Failure) and answer.is_a_crash:
            self._end()
        return answer

    def _end(self) -> str:
        with self._lock:
            if process := self._process:
                process.kill()
            how = process.wait() if process else ""
            self._process = None
            return how

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            if self._process:
                self._process.kill()

    def join(self) -> None:
        self._end()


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
    workers = [_Worker(parcel) for _ in range(count)]
    idle: SimpleQueue[_Worker] = SimpleQueue()
    for worker in workers:
        idle.put(worker)
    try:
        yield IsolatedJob(**vars(job), idle=idle)
    finally:
        for worker in workers:
            worker.close()
        for worker in workers:
            worker.join()
