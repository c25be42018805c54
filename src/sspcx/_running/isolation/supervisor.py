"""A script that runs a worker, and sees to it that the worker and all its programs end.

    python supervisor.py RUN MARK COMMAND…

It ends them when anything comes on standard input, or the worker or the process RUN has ended. Its
exit code is the worker's, or 128 plus the signal that ended that, as in a shell. To stay small and
quick, it imports nothing of sspcx.
"""

from __future__ import annotations

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

import psutil

SIGNALLED = 128
GRACE = 2.0  # seconds that a process gets to clean up, before it is killed
_POLL = 0.1  # seconds
_PR_SET_CHILD_SUBREAPER = 36  # Linux: an orphan among our descendants becomes our child

Programs = set[psutil.Process]


def marked(mark: str, session: int | None = None) -> Programs:
    """Find orphans: by a variable in their environment, or by their session."""
    found = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if (session and os.getsid(process.pid) == session) or mark in process.environ():
                found.add(process)
    return found


def with_descendants(processes: Iterable[psutil.Process]) -> Programs:
    """Return those of them and of their descendants that still run."""
    family: Programs = set()
    for process in processes:
        with suppress(psutil.Error):
            if process not in family:
                family |= {process, *process.children(recursive=True)}
    return set(filter(_runs, family))


def _runs(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def end(programs: Programs, find: Callable[[], Programs] = set) -> None:
    """Ask programs to end, and kill those that do not. `find` shows any that have come since.

    List them before any is told to end: a process that has ended has no children.
    """
    deadline = time.monotonic() + GRACE
    for process in programs:
        with suppress(psutil.Error):
            process.terminate()
    while programs := with_descendants(programs) or with_descendants(find()):
        if time.monotonic() > deadline:
            for process in programs:
                with suppress(psutil.Error):
                    process.kill()
        if time.monotonic() > deadline + GRACE:  # it is another user's, or stuck in the kernel
            return
        time.sleep(0.01)


def _reap(worker: subprocess.Popen[bytes]) -> None:
    if sys.platform == "win32":
        worker.wait()
    while worker.returncode is None:  # adopted orphans end here too, and would stay as zombies
        pid, status = os.wait()
        if pid == worker.pid:
            worker.returncode = os.waitstatus_to_exitcode(status)


def supervise(run: int, mark: str, command: list[str]) -> int:
    for number in (signal.SIGINT, signal.SIGTERM):  # a scheduler sends these to every process
        signal.signal(number, lambda *_: None)  # SIG_IGN would pass to the worker
    adopts, is_posix = sys.platform == "linux", sys.platform != "win32"
    if adopts:
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    worker = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        close_fds=False,  # it gets the connection to the run
        env={**os.environ, mark: "1"},
        start_new_session=True,
    )
    is_over, own = threading.Event(), psutil.Process()

    def find() -> Programs:
        return {*own.children(), *marked(mark, worker.pid if is_posix else None)}

    def watch(wait: Callable[[], object]) -> threading.Thread:
        def work() -> None:
            wait()
            is_over.set()

        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        return thread

    reaper, seen = watch(lambda: _reap(worker)), Programs()
    watch(lambda: os.read(0, 1))
    # A fork of the run keeps our standard input open, so we look for the run itself too.
    while not is_over.wait(_POLL) and (not is_posix or os.getppid() == run):
        if not adopts:  # a worker that crashes leaves no trace of its children
            seen = with_descendants([*own.children(), *seen])
    end(with_descendants(find() | seen), find)
    reaper.join()
    if is_posix:
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    return worker.returncode if worker.returncode >= 0 else SIGNALLED - worker.returncode


if __name__ == "__main__":
    sys.exit(supervise(int(sys.argv[1]), sys.argv[2], sys.argv[3:]))
