"""Stopping an evaluation that is late, with the programs that it has started, in its own process.

An exception is raised in it, as by Ctrl-C. In the main thread a signal brings that, which also ends
a wait. Another thread meets it at its next line of Python.
"""

from __future__ import annotations

import contextvars
import ctypes
import logging
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import psutil

from sspcx._running.isolation.supervisor import GRACE, Programs, end, marked, with_descendants
from sspcx._running.threads import OURS, settle

_LOG = logging.getLogger("sspcx")
_SIGNAL = getattr(signal, "SIGVTALRM", 0)  # objectives have uses for SIGALRM; Windows has neither
_CLEAN_UP = 0.5  # seconds that a thread is waited for
_T = TypeVar("_T")


class Late(BaseException):
    """The time is up. `except Exception` in an objective does not catch it."""


def within(seconds: float, function: Callable[[], _T], is_serial: bool) -> _T | None:
    """Return what the function does, or stop it and return None.

    A serial run waits for compiled code to return, as its evaluations must never overlap.
    """
    seconds = min(seconds, threading.TIMEOUT_MAX)
    if is_serial and _SIGNAL and threading.current_thread() is threading.main_thread():
        return _here(seconds, function)
    return _in_a_thread(seconds, function, is_serial)


def _here(seconds: float, function: Callable[[], _T]) -> _T | None:
    main, is_over, is_late, is_inside = threading.current_thread(), threading.Event(), False, True

    listed: SimpleQueue[Programs] = SimpleQueue()

    def interrupt(number: int, frame: Any) -> None:
        if is_late and is_inside:
            listed.put(started.by(main))  # here, as the watcher would have to fight for the GIL
            raise Late
        if callable(previous) and not is_late:  # it is meant for a run around this one
            previous(number, frame)

    def watch() -> None:
        nonlocal is_late
        rounds = 0
        while not is_over.wait(GRACE if rounds else seconds):  # it may swallow the exception
            is_late, rounds = True, rounds + 1
            signal.pthread_kill(main.ident or 0, _SIGNAL)
            try:
                programs = listed.get(timeout=_CLEAN_UP)
            except Empty:  # compiled code, such as `os.system`, holds the signal up
                programs = started.by(main)
            end(programs)
            if rounds == 3:
                _warn_of_waiting()

    watcher = threading.Thread(target=watch, name=OURS, daemon=True)
    with _Started(is_serial=True) as started:
        previous, deadline = signal.signal(_SIGNAL, interrupt), time.monotonic() + seconds
        try:
            try:
                watcher.start()
                result = function()
            finally:
                is_inside = False
                is_late |= time.monotonic() > deadline  # the watcher may not have had the GIL
        except (Exception, Late):
            if not is_late:
                raise
        finally:
            is_over.set()
            watcher.join()
            signal.signal(_SIGNAL, previous or signal.SIG_DFL)
        if is_late:
            end(started.by(main) | (set() if listed.empty() else listed.get()))
    return None if is_late else result


def _in_a_thread(seconds: float, function: Callable[[], _T], is_serial: bool) -> _T | None:
    future: Future[_T] = Future()
    is_settled, released = threading.Event(), threading.Event()

    def work() -> None:
        with suppress(Late):  # which may come just as it ends
            settle(future, function)
            is_settled.set()
            released.wait()  # so that its id is still its own, and its children too

    context = contextvars.copy_context()
    thread = threading.Thread(target=context.run, args=[work], name=OURS, daemon=True)
    with _Started(is_serial) as started:
        try:
            thread.start()
            if is_settled.wait(seconds):
                return future.result()
            _stop(thread, is_settled, started, is_serial)
            return None
        finally:
            released.set()
            if is_settled.is_set():
                thread.join()


def _stop(thread: threading.Thread, ended: threading.Event, started: _Started, waits: bool) -> None:
    programs = started.by(thread)
    identity = ctypes.c_ulong(thread.ident or 0)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(Late))
    end(programs)
    # One that only waits may do so for ever. It is left behind, and runs no further when it wakes.
    for rounds in range(sys.maxsize if waits else 1):
        before = time.process_time()
        if ended.wait(_CLEAN_UP) or time.process_time() - before < _CLEAN_UP / 10:
            break
        if rounds == 2 * GRACE / _CLEAN_UP:
            _warn_of_waiting()
    end(started.by(thread))


def _warn_of_waiting() -> None:
    _LOG.warning(
        "sspcx: a late evaluation does not stop, so the run waits for it; with isolate=True, "
        "compiled code is stopped too"
    )


class _Started:
    """Tells an evaluation's programs from those that are older, or another thread's."""

    def __init__(self, is_serial: bool) -> None:
        others = set(threading.enumerate()) - {threading.current_thread()}
        is_main = threading.current_thread() is threading.main_thread()
        self._is_alone = is_serial and is_main and all(each.name == OURS for each in others)
        self._mark = f"SSPCX_EVALUATION_{uuid.uuid4().hex.upper()}"
        self._older = _children() if is_serial else set()

    def __enter__(self) -> _Started:
        if self._is_alone:  # the variable finds a program that its parent has left behind
            os.environ[self._mark] = "1"
        return self

    def __exit__(self, *exception: object) -> None:
        os.environ.pop(self._mark, None)

    def by(self, thread: threading.Thread) -> Programs:
        found = marked(self._mark) - {psutil.Process()} if self._is_alone else Programs()
        for pid in (_children() if self._is_alone else _children_of(thread)) - self._older:
            with suppress(psutil.Error):
                found.add(psutil.Process(pid))
        return set(filter(_is_its_own, with_descendants(found)))


def _is_its_own(program: psutil.Process) -> bool:
    """Say whether a program belongs to one evaluation.

    `multiprocessing` starts one tracker for all, when it is first needed.
    """
    with suppress(psutil.Error):
        return "multiprocessing.resource_tracker" not in " ".join(program.cmdline())
    return True


def _children() -> set[int]:
    if not _lists_children():
        return {child.pid for child in psutil.Process().children()}
    return {pid for thread in os.listdir("/proc/self/task") for pid in _listed(thread)}  # noqa: PTH208


def _children_of(thread: threading.Thread) -> set[int]:
    """Return the ids of the processes that a thread has started.

    Only Linux knows which thread has started what. Elsewhere, look at its variables.
    """
    if _lists_children():
        return _listed(thread.native_id)
    frame = sys._current_frames().get(thread.ident or 0)
    frames = traceback.walk_stack(frame) if frame else ()
    values = [value for each, _ in frames for value in list(each.f_locals.values())]
    return {
        each.pid for each in values if type(each) is subprocess.Popen and each.returncode is None
    }


@cache
def _lists_children() -> bool:
    return Path("/proc/thread-self/children").exists()


def _listed(thread: object) -> set[int]:
    with suppress(OSError):  # the thread has ended
        return set(map(int, Path(f"/proc/self/task/{thread}/children").read_text().split()))
    return set()
