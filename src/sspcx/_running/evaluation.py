"""One evaluation as a worker does it: the objective, the constraints and the time limit."""

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from sspcx._checks import Array
from sspcx._running.constraints import Constraint


@dataclass(frozen=True)
class Evaluation:
    """What `fun` may return in place of a number, when one simulation gives its constraints too.

    Attributes:
        value: the number to minimise.
        inequalities: values g, each met at g <= 0.
        equalities: values h, each met within `equality_tolerance` of 0.
    """

    value: ArrayLike
    inequalities: ArrayLike | None = None
    equalities: ArrayLike | None = None


class Answer(NamedTuple):
    returned: Any  # by the objective
    constraints: list[list[tuple[Array, Array]]]  # by point and constraint: its g and its h


class Failure(NamedTuple):
    """An evaluation that counts as failed."""

    kind: str
    reason: str


def timed_out(timeout: float) -> Failure:
    return Failure("timeout", f"took longer than timeout={timeout:g} s")


@dataclass(frozen=True)
class Job:
    """What is sent to a worker with each batch of points."""

    fun: Callable[[Array], Any]
    constraints: list[Constraint]
    vectorized: bool
    catch: tuple[type[Exception], ...]
    timeout: float | None

    def __call__(self, points: Array, token: str = "") -> Answer | Failure:
        """`token` makes each call unlike all others, or Dask would merge those of equal points."""
        if self.timeout is None:
            return self._evaluate(points)
        # The limit is kept here, so that time in a queue does not count and the worker is freed.
        future: Future[Answer | Failure] = Future()
        arguments = (settle, future, self._evaluate, points)
        thread = threading.Thread(
            target=contextvars.copy_context().run, args=arguments, daemon=True
        )
        thread.start()
        thread.join(min(self.timeout, threading.TIMEOUT_MAX))
        return future.result() if future.done() else timed_out(self.timeout)

    def _evaluate(self, points: Array) -> Answer | Failure:
        try:
            returned = self.fun((points if self.vectorized else points[0]).copy())
            return Answer(returned, [[each(x) for each in self.constraints] for x in points])
        except self.catch as error:
            return Failure(type(error).__name__, f"raised {error!r}")


def settle(future: Future[Any], function: Callable[..., Any], *arguments: Any) -> None:
    try:
        future.set_result(function(*arguments))
    except BaseException as error:
        future.set_exception(error)
