"""Keeping every worker busy: a new point goes out as each result comes back."""

from __future__ import annotations

import concurrent.futures
import itertools
import logging
import math
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from sspcx._domain.types import Array
from sspcx._running.evaluation import Answer, Failure, Job, crashed, has_failed, timed_out
from sspcx._running.loop import Loop
from sspcx._running.pool_settings import arguments_of
from sspcx._running.threads import DaemonThreads

_POLL = 0.2  # seconds
_SLACK = 6.0  # seconds that a worker may need beyond its evaluation, to stop that and answer
_SIGNAL_LAG = 0.05  # seconds: a result that came this soon before a signal may be its doing
_AFTER_A_CRASH = 0.5  # seconds to wait, in case a signal that is on its way to us was the cause
_LOG = logging.getLogger("sspcx")
_PAUSE = 0.2  # seconds, in case a signal that is on its way to us was the cause


@dataclass
class _Flight:
    points: Array
    since: float
    is_alone: bool  # no other has been in flight beside it
    arrived: float = math.inf
    is_held: bool = False  # it has failed, and a signal may yet show why


def _twice(job: Job, points: Array, token: str) -> Answer | Failure:
    job(points, token)
    return job(points, token)


class Dispatcher:
    """Evaluates until the loop has no more room.

    Evaluations are expensive, so those that have begun are waited for and told, even after the
    target is reached or one of them has raised. Only a signal does not wait.

    A worker that dies may take other evaluations with it. All of those points are suspects, and
    are evaluated again one at a time.
    """

    def __init__(self, loop: Loop, job: Job, executor: Executor, workers: int) -> None:
        self._loop, self._job, self._executor, self._workers = loop, job, executor, workers
        # Other executors, Dask's among them, also cancel what has begun, and its result is lost.
        pools = concurrent.futures.ThreadPoolExecutor, concurrent.futures.ProcessPoolExecutor
        self._knows_what_runs = isinstance(executor, pools)
        threads = concurrent.futures.ThreadPoolExecutor, DaemonThreads
        self._has_copies = not isinstance(executor, threads)  # of the objective
        self._flights: dict[Future[Any], _Flight] = {}
        self._finished: SimpleQueue[Future[Any]] = SimpleQueue()
        self._tokens = map(f"{uuid.uuid4().hex}-{{}}".format, itertools.count())
        self._error: Exception | None = None
        self._breakage: BrokenExecutor | None = None
        self._stand_ins = ExitStack()
        self._heard = time.monotonic()  # when the latest answer came
        self._delay: float | None = None  # the longest that a worker has needed to get going
        self._has_lost_a_worker = False
        self._fatal: dict[bytes, Failure] = {}  # points that go out again, for their constraints

    def run(self) -> None:
        with self._stand_ins:
            try:
                self._time_the_start()
                while self._send() and not self._is_overdue():
                    try:
                        self._receive(self._finished.get(timeout=_POLL))
                    except Empty:
                        self._give_up_on_the_silent()
            finally:
                self._wind_up()
        if self._error:
            raise self._error

    def _wind_up(self) -> None:
        """Keep what has arrived, unless a signal may have cut it short: that stays pending."""
        signalled = self._loop.interrupts.latest
        for future, flight in list(self._flights.items()):
            if future.done() and not future.cancelled() and not future.exception():
                is_sound = flight.arrived < signalled - _SIGNAL_LAG or signalled < flight.since
                if is_sound and not has_failed(future.result()):
                    self._loop.tell(flight.points, future.result(), flight.since)
            future.cancel()

    def _time_the_start(self) -> None:
        """Measure how long a worker takes to answer at first.

        Until a worker has started and loaded the objective, silence is no timeout.
        """
        sent, self._delay = time.monotonic(), None

        def note(future: Future[Any]) -> None:
            self._heard = time.monotonic()
            self._delay = max(self._delay or 0.0, self._heard - sent)

        if self._job.timeout is not None:
            self._executor.submit(self._job.greet, next(self._tokens)).add_done_callback(note)

    def _send(self) -> bool:
        """Give each idle worker a point, and say whether any are in flight."""
        wanted = 0 if self._error else min(self._workers, self._loop.room())
        try:
            if self._breakage and wanted and not self._flights:
                self._replace_the_executor(self._breakage)
            while len(self._flights) < wanted and self._launch():
                pass
        except Exception as error:
            self._error, wanted = error, 0
        if not wanted and self._knows_what_runs:
            self._flights = {f: each for f, each in self._flights.items() if not f.cancel()}
        return bool(self._flights or (self._breakage and wanted))

    def _is_suspect(self, points: Array) -> bool:
        return any((points[0] == each).all() for each in self._loop.notes.suspects)

    def _launch(self) -> bool:
        flights = self._flights.values()
        if self._breakage or (len(flights) == 1 and self._is_suspect(next(iter(flights)).points)):
            return False
        points = self._loop.ask(1)
        if flights and self._is_suspect(points):
            self._loop.put_back(points)
            return False
        failure = self._fatal.get(points.tobytes())
        work: Callable[..., Any] = partial(self._job.completed, failure) if failure else self._job
        if self._has_copies and not failure and self._loop.takes_a_second_draw():
            work = partial(_twice, self._job)
        try:
            future = self._executor.submit(work, points, next(self._tokens))
        except BrokenExecutor as error:
            self._loop.put_back(points)
            self._breakage = error
            return False
        if len(flights) == 1:
            next(iter(flights)).is_alone = False
        flight = self._flights[future] = _Flight(points, time.monotonic(), not flights)

        def arrive(future: Future[Any]) -> None:
            flight.arrived = time.monotonic()
            self._finished.put(future)

        future.add_done_callback(arrive)
        return True

    def _replace_the_executor(self, breakage: BrokenExecutor) -> None:
        self._stand_ins.close()
        self._executor = self._stand_ins.enter_context(
            stand_in_for(self._executor, self._job, breakage)
        )
        self._breakage, self._heard = None, time.monotonic()

    def _receive(self, future: Future[Any]) -> None:
        flight = self._flights.get(future)
        if flight is None:
            return
        self._heard, notes = time.monotonic(), self._loop.notes
        try:
            answer, took = future.result(), flight.arrived - flight.since
            self._delay = max(self._delay or 0.0, took - answer.seconds)
            if not has_failed(answer):  # a failure is often far quicker than a result
                notes.longest = max(notes.longest, took)
            if not flight.is_held and (grace := self._loop.grace_for(answer)):
                flight.is_held, timer = True, threading.Timer(grace, self._finished.put, [future])
                timer.start()
            else:
                self._tell(future, answer)
        except Exception as error:
            if self._flights.pop(future, None) and is_a_crash(error):
                self._after_a_crash(flight, error)
            else:
                self._error = self._error or error

    def _tell(self, future: Future[Any], answer: Any) -> None:
        self._settle(self._flights.pop(future), answer)

    def _settle(self, flight: _Flight, answer: Any) -> None:
        notes = self._loop.notes
        notes.suspects = [each for each in notes.suspects if (each != flight.points[0]).any()]
        self._fatal.pop(flight.points.tobytes(), None)
        self._loop.tell(flight.points, answer, flight.since)

    def _after_a_crash(self, flight: _Flight, error: Exception) -> None:
        if isinstance(error, BrokenExecutor):
            self._breakage = error
        if flight.is_alone and self._is_suspect(flight.points):
            time.sleep(_AFTER_A_CRASH)
            key, seconds = flight.points.tobytes(), flight.arrived - flight.since
            failure = crashed(seconds)
            if self._job.constraints and key not in self._fatal:
                self._fatal[key] = failure
                self._loop.put_back(flight.points)
            else:
                self._settle(flight, self._fatal.get(key, failure))
            return
        self._loop.notes.suspects = [*self._loop.notes.suspects, flight.points[0]]
        self._loop.put_back(flight.points)
        self._loop.save_notes()

    def _is_overdue(self) -> bool:
        """Past `max_time`, what has begun gets twice as long as any evaluation has taken.

        Those that are given up count too, so each resume waits longer until they can finish.
        """
        now, notes = time.monotonic(), self._loop.notes
        if now <= self._loop.deadline or not notes.longest or not self._flights:
            return False
        waited = min(now - flight.since for flight in self._flights.values())
        if waited <= max(2 * notes.longest, 1.0):
            return False
        notes.longest = waited
        self._loop.save_notes()
        return True

    def _give_up_on_the_silent(self) -> None:
        """Give up on evaluations that are long overdue.

        A worker keeps its own timeout, unless it is stuck in code that holds the GIL.
        """
        timeout = self._job.timeout
        if timeout is None or self._delay is None:
            return
        if time.monotonic() - self._heard < 2 * (timeout + self._delay) + _SLACK:
            return
        for future in list(self._flights):
            if self._has_lost_a_worker or future.running():
                future.cancel()
                self._tell(future, timed_out(timeout))
                self._heard, self._has_lost_a_worker = time.monotonic(), True


def is_a_crash(error: Exception) -> bool:
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"  # Dask's


@contextmanager
def stand_in_for(broken: Executor, job: Job, breakage: BrokenExecutor) -> Iterator[Executor]:
    """Yield an executor to go on with in place of a broken one.

    A process pool is of no more use once a worker has died, so make one like it.
    """
    from concurrent.futures import ProcessPoolExecutor  # which would slow the import of sspcx

    if type(broken) is not ProcessPoolExecutor:
        breakage.add_note(
            "sspcx: resume from the checkpoint with a new executor, or use isolate=True"
        )
        raise breakage
    time.sleep(_PAUSE)
    pool = ProcessPoolExecutor(**arguments_of(broken))
    try:
        pool.submit(job.greet).result()  # if this breaks it too, no point is to blame
        _LOG.warning("sspcx: a worker of the executor died; the run goes on in a pool like it")
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
