"""Keeping every worker busy: a new point goes out as each result comes back."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, Future
from queue import Empty, SimpleQueue
from typing import Any

from sspcx._checks import Array
from sspcx._running.loop import Loop


def run_in_parallel(
    loop: Loop, fun: Callable[[Array], Any], vectorized: bool, executor: Executor, workers: int
) -> None:
    """Evaluate until the loop has no more room.

    Evaluations are dear, so those that have begun are waited for and told, even after the target
    is reached or one of them has raised. Only Ctrl-C does not wait.
    """
    running: dict[Future[Any], Array] = {}
    finished: SimpleQueue[Future[Any]] = SimpleQueue()
    failure: BaseException | None = None
    try:
        while True:
            wanted = 0 if failure else min(workers, loop.room())
            try:
                while len(running) < wanted:
                    points = loop.ask(1)
                    future = executor.submit(fun, (points if vectorized else points[0]).copy())
                    running[future] = points
                    future.add_done_callback(finished.put)
            except Exception as error:
                failure, wanted = error, 0
            if not wanted:
                for future in running:
                    future.cancel()
            if not running:
                break
            try:
                future = finished.get(timeout=loop.save_if_due() or 1.0)
            except Empty:
                continue
            points = running.pop(future)
            try:
                if wanted or not future.cancelled():
                    loop.tell(points, future.result())
            except Exception as error:
                failure = failure or error
    finally:
        for future, points in running.items():
            if future.done() and not future.cancelled() and not future.exception():
                loop.tell(points, future.result())
            future.cancel()
    if failure:
        raise failure
