"""One evaluation as a worker does it: the objective, the constraints and the time limit."""

import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sspcx._ask_tell.given import Found
from sspcx._domain.checks import real_array
from sspcx._domain.constraints import Constraint, Misuse
from sspcx._domain.types import Array, Numbers
from sspcx._running.exceptions import described, make_picklable

_ALONE = 1.0  # seconds, if there is a timeout: constraints that take longer run the simulation too


@dataclass(frozen=True)
class Evaluation:
    """What `fun` may return in place of a number, to give constraints or residuals.

    Attributes:
        value: the number to minimise.
        inequalities: values g, each met at g <= 0.
        equalities: values h, each met within `equality_tolerance` of 0.
        residuals: in place of the value, which is the sum of their squares.
    """

    value: Numbers | None = None
    inequalities: ArrayLike | None = None
    equalities: ArrayLike | None = None
    _: KW_ONLY
    residuals: ArrayLike | None = None


class Answer(NamedTuple):
    returned: Any  # by the objective
    found: Sequence[Found]  # for each point
    seconds: float = math.nan


class Failure(NamedTuple):
    """An evaluation that counts as failed."""

    kind: str
    reason: str
    seconds: float
    found: Sequence[Found] | None = None  # None if the constraints have yet to be tried alone

    @property
    def is_a_crash(self) -> bool:
        return self.kind == "crash"


def crashed(seconds: float, how: str = "") -> Failure:
    return Failure("crash", f"killed its worker{how and f', with {how}'}", seconds)


def timed_out(timeout: float) -> Failure:
    return Failure("timeout", f"took longer than timeout={timeout:g} s", timeout)


def has_failed(answer: Answer | Failure) -> bool:
    if isinstance(answer, Failure):
        return True
    returned = answer.returned
    if isinstance(returned, Evaluation):
        returned = returned.value if returned.residuals is None else returned.residuals
    try:
        values = real_array(
            "", [*returned.values()] if isinstance(returned, dict) else returned, ""
        )
    except (TypeError, ValueError):
        return True
    return not np.isfinite(values).all()  # which infinity is the failure depends on the sign


@dataclass(frozen=True)
class Job:
    """What is sent to a worker with each batch of points."""

    fun: Callable[[Array], Any]
    constraints: list[Constraint]
    vectorized: bool
    catch: tuple[type[Exception], ...]
    timeout: float | None
    is_serial: bool
    home: int = field(default_factory=os.getpid)  # the process of the run

    def greet(self, token: str = "") -> None:
        """Do nothing, which shows that a worker has started and can load the objective."""

    def __call__(self, points: Array, token: str = "") -> Answer | Failure:
        """Evaluate some points.

        `token` makes each call unlike all others, or Dask would merge those of equal points.
        """
        try:
            answer = self.attempt(points, self.timeout, has_objective=True)
        except Exception as error:
            if os.getpid() != self.home:
                make_picklable(error)
            raise
        if isinstance(answer, Failure) and answer.found is None:
            return self.completed(answer, points)
        return answer

    def completed(self, failure: Failure, points: Array, token: str = "") -> Failure:
        """Work the constraints out alone: they show the way out of a region that fails."""
        with suppress(Exception):
            if self.constraints:
                timeout = self.timeout and min(self.timeout, _ALONE)
                again = self.attempt(points, timeout, has_objective=False)
                return failure._replace(found=again.found or [])
        return failure._replace(found=[])

    def attempt(
        self, points: Array, timeout: float | None, has_objective: bool
    ) -> Answer | Failure:
        if timeout is None:
            return self._evaluate(points, has_objective)
        from sspcx._running.time_limit import within  # its imports would slow that of sspcx

        # The limit is kept here, so that time in a queue does not count and the worker is freed.
        answer = within(timeout, lambda: self._evaluate(points, has_objective), self.is_serial)
        return timed_out(timeout) if answer is None else answer

    def _evaluate(self, points: Array, has_objective: bool) -> Answer | Failure:
        start, returned = time.monotonic(), None
        found: list[Found] | None = None
        try:
            if has_objective:
                returned = self.fun((points if self.vectorized else points[0]).copy())
            found = []  # if they raise, they need no second try
            found = [[each(x) for each in self.constraints] for x in points]
            return Answer(returned, found, time.monotonic() - start)
        except Misuse:
            raise
        except self.catch as error:
            seconds = time.monotonic() - start
            return Failure(type(error).__name__, f"raised {described(error)}", seconds, found)
