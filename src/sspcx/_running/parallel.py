"""Keeping every worker busy: a new point goes out as each result comes back."""

from __future__ import annotations

import concurrent.futures
import itertools
import time
import uuid
from concurrent.futures import Executor, Future
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from sspcx._checks import Array
from sspcx._running.evaluation import Job, timed_out
from sspcx._running.loop import Loop

_POLL = 0.2  # seconds
_SLACK = 3.0  # seconds that a worker may need beyond its evaluation, to start and to answer


class _Flight(NamedTuple):
    points: Array
    since: float


class Dispatcher:
    """Evaluates until the loop has no more room.

    Evaluations are dear, so those that have begun are waited for and told, even after the target
    is reached or one of them has raised. Only a signal does not wait.
    """

    def __init__(self, loop: Loop, job: Job, executor: Executor, workers: int) -> None:
        self._loop, self._job, self._executor, self._workers = loop, job, executor, workers
        # Other executors, Dask's among them, also cancel what has begun, and its result is lost.
        pools = concurrent.futures.ThreadPoolExecutor, concurrent.futures.ProcessPoolExecutor
        self._knows_what_runs = isinstance(executor, pools)
        self._flights: dict[Future[Any], _Flight] = {}
        self._finished: SimpleQueue[Future[Any]] = SimpleQueue()
        self._tokens = map(f"{uuid.uuid4().hex}-{{}}".format, itertools.count())
        self._error: Exception | None = None
        self._heard = time.monotonic()  # when the latest result came
        self._longest = 0.0  # of the evaluations so far, in seconds
        self._has_lost_a_worker = False

    def run(self) -> None:
        try:
            while self._send() and not self._is_overdue():
                try:
                    self._receive(self._finished.get(timeout=_POLL))
                except Empty:
                    self._give_up_on_the_silent()
        finally:
            for future, flight in list(self._flights.items()):
                if future.done() and not future.cancelled() and not future.exception():
                    self._loop.tell(flight.points, future.result())
                future.cancel()
        if self._error:
            raise self._error

    def _send(self) -> bool:
        """Give each idle worker a point, and say whether any are in flight."""
        wanted = 0 if self._error else min(self._workers, self._loop.room())
        try:
            while len(self._flights) < wanted:
                points = self._loop.ask(1)
                future = self._executor.submit(self._job, points, next(self._tokens))
                self._flights[future] = _Flight(points, time.monotonic())
                future.add_done_callback(self._finished.put)
        except Exception as error:
            self._error, wanted = error, 0
        if not wanted and self._knows_what_runs:
            self._flights = {f: each for f, each in self._flights.items() if not f.cancel()}
        return bool(self._flights)

    def _receive(self, future: Future[Any]) -> None:
        if flight := self._flights.get(future):
            self._heard = time.monotonic()
            self._longest = max(self._longest, self._heard - flight.since)
            try:
                self._tell(future, future.result())
            except Exception as error:
                self._flights.pop(future, None)
                self._error = self._error or error

    def _tell(self, future: Future[Any], answer: Any) -> None:
        self._loop.tell(self._flights.pop(future).points, answer)

    def _is_overdue(self) -> bool:
        """Past `max_time`, what has begun gets twice as long as any evaluation has taken."""
        now = time.monotonic()
        if now <= self._loop.deadline:
            return False
        patience = max(2 * self._longest, 1.0) if self._longest else _SLACK
        return all(now > flight.since + patience for flight in self._flights.values())

    def _give_up_on_the_silent(self) -> None:
        """A worker keeps its own timeout, unless it is stuck in code that holds the GIL."""
        timeout = self._job.timeout
        if timeout is None or time.monotonic() - self._heard < 2 * timeout + _SLACK:
            return
        for future in list(self._flights):
            if self._has_lost_a_worker or future.running():
                future.cancel()
                self._tell(future, timed_out(timeout))
                self._heard, self._has_lost_a_worker = time.monotonic(), True
