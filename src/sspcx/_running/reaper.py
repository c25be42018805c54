"""Killing a worker with all the programs that it has started.

As a script, it waits until its standard input is closed and then kills all workers of a run. The
system closes that even if the run is itself killed.
"""

from __future__ import annotations

import os
import signal
import sys
import time
from contextlib import suppress
from typing import Any

_ROUNDS = 100  # a program may start another while it is being killed


def kill_marked(name: str, value: str | None = None, group: int | None = None) -> None:
    """Kill the processes that have this variable in their environment, and their descendants.

    An orphan keeps the variable. One that was given another environment is still in its group.
    """
    import psutil

    groups = {group} if group else set()
    for _ in range(_ROUNDS):
        doomed: list[Any] = []
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if (found := process.environ().get(name)) and value in (None, found):
                    doomed += [process, *process.children(recursive=True)]
                    if sys.platform != "win32" and os.getpgid(process.pid) == process.pid:
                        groups.add(process.pid)
        while groups and sys.platform != "win32":
            with suppress(OSError):
                os.killpg(groups.pop(), signal.SIGKILL)
        for process in doomed:
            with suppress(psutil.Error):
                process.kill()
        if not doomed:
            return
        time.sleep(0.01)


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM):  # a scheduler sends these to every process
        signal.signal(number, signal.SIG_IGN)
    sys.stdin.read()
    kill_marked(sys.argv[1])
