"""The threads that evaluate when `minimize` is given workers and no executor."""

from __future__ import annotations

import mmap
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from queue import SimpleQueue
from typing import Any

import numpy as np

OURS = "sspcx"  # the name of each thread that we start
# Under a cap on memory, BLAS does not fail when it gets no buffer: it tries again for ever.
_HEADROOM = 2**28  # bytes


def settle(future: Future[Any], function: Callable[..., Any], *arguments: Any) -> None:
    try:
        future.set_result(function(*arguments))
    except BaseException as error:
        future.set_exception(error)


class DaemonThreads(Executor):
    """Unlike those of a ThreadPoolExecutor, one that hangs does not keep Python from exiting."""

    def __init__(self, size: int, each: int = 1) -> None:
        """Start them all now, to see that there is room. An evaluation takes `each` threads."""
        self._started, self._errors = 0, np.geterr()
        self._queue: SimpleQueue[tuple[Any, ...] | None] = SimpleQueue()
        checked = threading.Event()
        try:
            while self._started < size:
                if self._started > 1:
                    mmap.mmap(-1, _HEADROOM).close()
                for _ in range(each - 1):
                    threading.Thread(target=checked.wait, daemon=True).start()
                threading.Thread(target=self._work, name=OURS, daemon=True).start()
                self._started += 1
        except (OSError, RuntimeError, MemoryError) as error:
            self.shutdown()
            raise ValueError(
                f"workers={size} needs more threads than this process may have ({error}); pass at "
                f"most {max(self._started // 2, 1)}, or raise its limits on memory and threads"
            ) from None
        finally:
            checked.set()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._queue.put((future, fn, *args))
        return future

    def _work(self) -> None:
        np.seterr(**self._errors)  # each thread has its own
        while task := self._queue.get():
            if task[0].set_running_or_notify_cancel():
                settle(*task)

    def shutdown(self, wait: bool = False, *, cancel_futures: bool = False) -> None:
        for _ in range(self._started):
            self._queue.put(None)
