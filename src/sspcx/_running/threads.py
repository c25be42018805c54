"""The threads that evaluate when `minimize` is given workers and no executor."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from queue import SimpleQueue
from typing import Any

from sspcx._running.evaluation import settle


class DaemonThreads(Executor):
    """Unlike those of a ThreadPoolExecutor, one that hangs does not keep Python from exiting."""

    def __init__(self, size: int) -> None:
        self._size, self._started = size, 0
        self._queue: SimpleQueue[tuple[Any, ...] | None] = SimpleQueue()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._queue.put((future, fn, *args))
        if self._started < self._size:
            self._started += 1
            threading.Thread(target=self._work, daemon=True).start()
        return future

    def _work(self) -> None:
        while task := self._queue.get():
            if task[0].set_running_or_notify_cancel():
                settle(*task)

    def shutdown(self, wait: bool = False, *, cancel_futures: bool = False) -> None:
        for _ in range(self._started):
            self._queue.put(None)
