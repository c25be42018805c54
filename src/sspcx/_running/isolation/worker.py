"""A worker's life: it loads the job, says so, evaluates what it is sent, and ends like a script."""

from __future__ import annotations

import atexit
import gc
import io
import multiprocessing.connection
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from typing import Any, NamedTuple

from sspcx._running.evaluation import Answer, Failure, Job, crashed
from sspcx._running.exceptions import make_picklable
from sspcx._running.interrupts import Terminated
from sspcx._running.isolation.parcel import pack_reply, unpack


class Wanted(NamedTuple):
    """A large bundle."""

    number: int


class Raised(NamedTuple):
    """An exception. It is pickled apart, as the run may lack its class."""

    pickled: bytes
    traceback: str

    @classmethod
    def of(cls, error: BaseException) -> Raised:
        text, pickled = "".join(traceback.format_exception(error)), b""
        with suppress(Exception):
            make_picklable(error)
            pickled = pack_reply(error)
        return cls(pickled, text)

    def again(self) -> BaseException:
        try:
            error: BaseException = pickle.loads(self.pickled)
        except Exception:
            error = RuntimeError(self.traceback.splitlines()[-1])
        error.__cause__ = Exception(f"in a worker:\n{self.traceback}")
        return error


def _connect(handle: int) -> Any:
    """Programs that the objective starts must not inherit it."""
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, False)
        return multiprocessing.connection.PipeConnection(handle)
    os.set_inheritable(handle, False)
    return multiprocessing.connection.Connection(handle)


def _evaluate(job: Job, request: Any) -> Answer | Failure:
    start, (points, has_objective) = time.monotonic(), request
    try:
        return job.attempt(points, None, has_objective)
    except SystemExit as error:
        return crashed(time.monotonic() - start, repr(error))
    finally:  # a later crash would lose what it has printed
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()


def _terminate(*_: object) -> None:
    """Unwind the objective, so that its `finally` and `with` blocks clean up."""
    _let_it_clean_up()
    raise Terminated


def _let_it_clean_up() -> None:
    signal.signal(signal.SIGTERM, lambda *_: None)  # SIG_IGN would pass to its programs


def _finish_files() -> None:
    """Flush the files that are still open.

    Python closes the layers of a file in a cycle of references in any order, and loses data.
    """
    files = [each for each in gc.get_objects() if issubclass(type(each), io.IOBase)]
    for file in sorted(files, key=lambda each: not isinstance(each, io.TextIOBase)):
        with suppress(Exception):
            file.flush()
            if type(file).__module__ in ("gzip", "bz2", "lzma"):  # which have a trailer
                file.close()


def _answer(connection: Any) -> None:
    job, sending, process, is_heard = None, threading.Lock(), os.getpid(), False

    def send(message: object) -> None:
        pickled = pack_reply(message)
        with sending:  # the objective's threads may log
            connection.send_bytes(pickled)

    def fetch(number: int) -> bytes:
        with sending:
            if os.getpid() != process or not is_heard:
                raise ConnectionError("it is large, and was imported in the background")
            connection.send(Wanted(number))
            return bytes(connection.recv_bytes())

    while (request := connection.recv()) is not None:
        is_heard = True
        try:
            if job is None:
                job, reply = unpack(request[0], request[1], send, fetch), None
            else:
                reply = _evaluate(job, request)
            is_heard = False
            send(reply)
        except Terminated:
            raise
        except BaseException as error:
            send(Raised.of(error))


def serve(handle: int) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # the last lines before a crash matter most
        sys.stdout.reconfigure(line_buffering=True)
    atexit.register(_finish_files)
    signal.signal(signal.SIGTERM, _terminate)
    if sys.platform != "win32":  # the objective's own `Pool` ends its processes by that signal
        os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
    try:
        with suppress(EOFError, OSError):  # the run is gone
            _answer(_connect(handle))
    except Terminated:
        sys.exit(128 + signal.SIGTERM)
    finally:
        atexit.register(_let_it_clean_up)  # the last to be registered runs first
