"""A worker's life: it loads the job, says so, and then evaluates what it is sent."""

from __future__ import annotations

import io
import multiprocessing.connection
import os
import pickle
import sys
import time
import traceback
from contextlib import suppress
from typing import Any, NamedTuple

from sspcx._running.evaluation import Answer, Failure, Job, crashed
from sspcx._running.exceptions import make_picklable
from sspcx._running.isolation.parcel import pack_reply, unpack


class Raised(NamedTuple):
    """An exception. It is pickled apart, as the run may lack its class."""

    pickled: bytes
    traceback: str

    @classmethod
    def of(cls, error: BaseException) -> Raised:
        make_picklable(error)
        pickled = b""
        with suppress(Exception):
            pickled = pack_reply(error)
        return cls(pickled, "".join(traceback.format_exception(error)))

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
    finally:  # a worker is killed in the end, and would lose what it has printed
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()


def serve(handle: int) -> None:
    connection, job = _connect(handle), None
    if isinstance(sys.stdout, io.TextIOWrapper):  # the last lines before a crash matter most
        sys.stdout.reconfigure(line_buffering=True)
    with suppress(EOFError, OSError):  # the run is gone
        while True:
            request = connection.recv()
            try:
                if job is None:
                    sys.argv, parcel = request
                    job, reply = unpack(parcel), pack_reply(None)
                else:
                    reply = pack_reply(_evaluate(job, request))
            except BaseException as error:
                reply = pack_reply(Raised.of(error))
            connection.send_bytes(reply)
