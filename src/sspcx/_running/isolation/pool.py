"""The workers as the run sees them: it starts one when that is needed, and ends it."""

from __future__ import annotations

import itertools
import math
import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import Pipe
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import psutil

from sspcx._domain.types import Array
from sspcx._running.evaluation import Answer, Failure, Job, crashed, timed_out
from sspcx._running.isolation import supervisor
from sspcx._running.isolation.parcel import Packed
from sspcx._running.isolation.settings import Logged
from sspcx._running.isolation.worker import Raised, Wanted

_POLL = 0.2  # seconds
_PATIENCE = 10.0  # seconds that an idle worker gets to end by itself
_SERVE = """\
__import__("sys").path[:] = __import__("sys").argv[1:]
__import__("sspcx._running.isolation.worker", fromlist=["serve"]).serve({})
"""  # it leaves no name in `__main__`, which is for those of the user's script
_SUPERVISE = f"""\
import runpy, sys
sys.path.append({str(Path(psutil.__file__).parents[1])!r})
runpy.run_path({supervisor.__file__!r}, run_name="__main__")
"""  # the script may have put psutil on the path


class _Ended(Exception):
    """The worker has died."""


class _Late(Exception):
    """It has not answered in time."""


def _detached(handle: int) -> dict[str, Any]:
    """Return the arguments of `Popen` that pass a handle on, and keep Ctrl-C away."""
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, True)
        return {
            "startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]}),
            "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP,
        }
    return {"pass_fds": [handle], "start_new_session": True}


class _Process:
    """One worker under its supervisor."""

    def __init__(self, bundle: Callable[[int], bytes]) -> None:
        self._bundle = bundle
        self._mark = f"SSPCX_WORKER_{uuid.uuid4().hex.upper()}"
        self._connection, theirs = Pipe()
        self._reading, self._programs = threading.Lock(), supervisor.Programs()
        flags = ["-O"] * sys.flags.optimize + [f"-W{each}" for each in sys.warnoptions]
        worker = [sys.executable, *flags, "-c", _SERVE.format(theirs.fileno()), *sys.path]
        command = [sys.executable, "-P", "-c", _SUPERVISE, os.getpid(), self._mark, *worker]
        with theirs:
            self._supervisor = subprocess.Popen(
                [*map(str, command)], bufsize=0, stdin=subprocess.PIPE, **_detached(theirs.fileno())
            )

    def call(self, request: object, timeout: float | None = None) -> Any:
        deadline = time.monotonic() + (timeout or math.inf)
        with suppress(OSError):  # the lack of a reply shows that it has died
            self._connection.send(request)
        reply = self._receive(deadline)
        if isinstance(reply, Raised):
            raise reply.again()
        return reply

    def _receive(self, deadline: float) -> Any:
        """Return the next reply, and see to what comes before it."""
        with self._reading:
            while True:
                try:
                    if self._connection.poll(min(max(deadline - time.monotonic(), 0), _POLL)):
                        if isinstance(message := self._connection.recv(), Logged):
                            message.emit()
                        elif isinstance(message, Wanted):
                            self._connection.send_bytes(self._bundle(message.number))
                        else:
                            return message
                    elif self.has_ended():
                        raise _Ended
                except (EOFError, OSError):
                    raise _Ended from None
                if time.monotonic() >= deadline:
                    raise _Late

    def has_ended(self) -> bool:
        return self._supervisor.poll() is not None

    def dismiss(self) -> None:
        """Have an idle worker end as a script does, with its files closed."""
        with suppress(psutil.Error, OSError):
            if not self.has_ended():
                self._programs = {*psutil.Process(self._supervisor.pid).children(recursive=True)}
                self._connection.send(None)

    def stop(self) -> None:
        """Have the supervisor end it, whatever it is doing."""
        assert self._supervisor.stdin
        with suppress(OSError, ValueError), self._supervisor.stdin as orders:
            orders.write(b"\n")

    def listen(self, deadline: float = math.inf) -> None:
        """Take its last log records, until it has ended."""
        with suppress(Exception):  # Ctrl-C or its end may have cut a message in two
            while True:
                self._receive(deadline)

    def wait(self) -> str:
        """Wait until it is gone with all its programs, and return how it has ended."""
        self.listen()
        code = self._supervisor.wait()
        if code < 0:  # the supervisor itself was killed
            self._programs |= supervisor.marked(self._mark)
        supervisor.end(supervisor.with_descendants(self._programs))
        number = -code if code < 0 else code - supervisor.SIGNALLED
        with suppress(ValueError):
            return f"{signal.Signals(number).name}({-number})"
        return f"EXIT({code})"


class _Worker:
    """A process, and then those that replace it."""

    def __init__(self, packed: Packed, numbers: Iterator[int]) -> None:
        self._parcel, self._bundle = packed
        self._numbers, self._lock = numbers, threading.Lock()
        self._is_closed = self._is_busy = False
        self._process: _Process | None = None

    def _call(self, process: _Process, request: object, timeout: float | None = None) -> Any:
        with self._lock:
            if self._is_closed:
                raise CancelledError
            self._is_busy = True
        try:
            reply = process.call(request, timeout)
        except Exception:  # and not Ctrl-C, which leaves it at work
            self._is_busy = False
            raise
        self._is_busy = False
        return reply

    def _ready(self) -> _Process:
        """Return one that has loaded the objective, which takes none of the timeout."""
        if self._process and not self._process.has_ended():
            return self._process
        for _ in range(2):
            self._end()
            with self._lock:
                if self._is_closed:
                    raise CancelledError
                process = self._process = _Process(self._bundle)
            try:
                self._call(process, (self._parcel, next(self._numbers)))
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
            answer: Answer | Failure = self._call(process, (points, has_objective), timeout)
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
                process.stop()
            how = process.wait() if process else ""
            self._process = None
            return how

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            if self._process and self._is_busy:
                self._process.stop()
            elif self._process:
                self._process.dismiss()

    def join(self, deadline: float) -> None:
        try:
            if process := self._process:
                process.listen(deadline)
        finally:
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
def isolated(job: Job, packed: Packed, count: int) -> Iterator[Job]:
    """Yield a job that runs in `count` processes, none of which outlives the block."""
    numbers = itertools.count()
    workers = [_Worker(packed, numbers) for _ in range(count)]
    idle: SimpleQueue[_Worker] = SimpleQueue()
    for worker in workers:
        idle.put(worker)
    try:
        yield IsolatedJob(**vars(job), idle=idle)
    finally:
        with ExitStack() as stack:  # all end side by side, and a Ctrl-C leaves none out
            deadline = time.monotonic() + _PATIENCE
            for worker in workers:
                stack.callback(worker.join, deadline)
            for worker in workers:
                stack.callback(worker.close)
