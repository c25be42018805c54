"""A script that runs a worker, and kills all the programs that it has started once it has ended.

    python supervisor.py RUN MARK COMMAND…

It kills the worker when anything comes on standard input, or the process RUN has ended. Its exit
code is the worker's, or 128 plus the signal that ended that, as in a shell.
"""

from __future__ import annotations

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

SIGNALLED = 128
_ROUNDS = 100  # a program may start another while it is being killed
_POLL = 0.1  # seconds
_PR_SET_CHILD_SUBREAPER = 36  # Linux: an orphan among our descendants becomes our child


def kill_programs(mark: str, ancestor: Any = None) -> None:
    """Kill the descendants of a process, and of all that have this variable in their environment.

    Where orphans cannot be adopted, the variable finds those that have kept it.
    """
    import psutil

    for _ in range(_ROUNDS):
        found = ancestor.children(recursive=True) if ancestor else []
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if mark in process.environ():
                    found += [process, *process.children(recursive=True)]
        has_killed = False
        for process in found:
            with suppress(psutil.Error):
                has_killed |= process.status() != psutil.STATUS_ZOMBIE
                process.kill()
        if not has_killed:
            return
        time.sleep(0.01)


def _wait_for(worker: subprocess.Popen[bytes]) -> int:
    if sys.platform == "win32":
        return worker.wait()
    while True:  # adopted orphans end here too, and would stay as zombies
        pid, status = os.wait()
        if pid == worker.pid:
            worker.returncode = os.waitstatus_to_exitcode(status)
            with suppress(OSError):
                os.killpg(pid, signal.SIGKILL)
            return worker.returncode


def supervise(run: int, mark: str, command: list[str]) -> int:
    for number in (signal.SIGINT, signal.SIGTERM):  # a scheduler sends these to every process
        signal.signal(number, lambda *_: None)  # SIG_IGN would pass to the worker
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    worker = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        close_fds=False,  # it gets the connection to the run
        env={**os.environ, mark: "1"},
        start_new_session=True,
    )
    import psutil

    handle = psutil.Process(worker.pid)  # unlike Popen, it kills without taking the exit code

    def kill() -> None:
        with suppress(psutil.Error):
            handle.kill()

    def heed_the_run() -> None:
        os.read(0, 1)
        kill()

    def outlast_the_run() -> None:  # a fork of the run keeps our standard input open
        while sys.platform == "win32" or os.getppid() == run:
            time.sleep(_POLL)
        kill()

    for watch in (heed_the_run, outlast_the_run):
        threading.Thread(target=watch, daemon=True).start()
    code = _wait_for(worker)
    kill_programs(mark, psutil.Process())
    if sys.platform != "win32":
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    return code if code >= 0 else SIGNALLED - code


if __name__ == "__main__":
    sys.exit(supervise(int(sys.argv[1]), sys.argv[2], sys.argv[3:]))
