"""The driver of all measurements by probes: the scales, the convergence check and the error bars.

A measurement is a generator, and so stands in reading order. It yields a `Probe` and is sent its
`Reading`. Or it yields a list of measurements, which then run side by side so that no worker is
idle, and is sent a list of what they return.

A generator cannot be stored. But it depends on nothing except its arguments and its readings, so
the `Log` of those is stored, and a new generator is given them again.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.types import Array, Fixed

_T = TypeVar("_T")
Measurement: TypeAlias = Generator[Any, Any, _T]

_PATIENCE = 10  # results, beyond D and twice the lag
_BASE, _MODULUS = 1_000_003, 2**53 - 111  # primes; a JSON number holds all below the latter


class Probe(NamedTuple):
    """A point, which is only built when it is asked: there may be one for each of many axes."""

    base: Array | None  # None if any result of the search will do
    axis: int = 0
    move: float = 0.0
    suits_a_model: bool = False  # it is as far off as the search's own points

    @property
    def x(self) -> Array:
        assert self.base is not None
        x = self.base.copy()
        x[self.axis] += self.move
        return x


class Reading(NamedTuple):
    value: float  # inf if the evaluation has failed
    violation: float = 0.0
    residuals: Fixed | None = None
    constraints: Array | None = None  # the equalities, then the inequalities
    n_equalities: int = 0

    @classmethod
    def of(cls, outcome: Outcome, with_residuals: bool) -> Reading:
        if not outcome.value < math.inf or outcome.caveat:
            return cls(math.inf, math.inf)
        residuals, rows = outcome.residuals if with_residuals else None, outcome.constraints
        return cls(outcome.value, outcome.violation, residuals, rows, outcome.n_equalities)

    @property
    def outputs(self) -> Array:
        """The residuals, or else the one value."""
        return np.array([self.value]) if self.residuals is None else self.residuals

    @property
    def is_valid(self) -> bool:
        return self.value < math.inf and not self.violation


def read(probe: Probe | Array) -> Measurement[Reading]:
    reading: Reading = yield probe if isinstance(probe, Probe) else Probe(probe)
    return reading


@dataclass
class Log:
    since: int  # the results told when it began: a probe from before is another measurement's
    with_residuals: bool
    readings: list[tuple[int, Reading]] = field(default_factory=list)  # with their numbers
    idle: int = 0  # results since the latest of them


@dataclass(slots=True)
class _Task:
    steps: Measurement[Any]
    number: int  # it follows from its place in the measurement, and not from the order of results
    parent: _Task | None = None
    index: int = 0  # among its siblings
    returned: list[Any] = field(default_factory=list)  # by its children
    running: int = 0  # of those


class Driver(Generic[_T]):
    """Hands out a measurement's probes with their numbers, and takes their results in any order."""

    result: _T

    def __init__(self, measurement: Measurement[_T], log: Log) -> None:
        self.log = log
        self._open: dict[int, tuple[Probe, _Task]] = {}  # oldest first
        self._advance(_Task(measurement, 1), None)
        for number, reading in log.readings:
            if number in self._open:
                self._advance(self._open.pop(number)[1], reading)

    @property
    def is_over(self) -> bool:
        return not self._open

    def wanted(self) -> Iterator[tuple[int, Array]]:
        """Yield the probes that can be evaluated now, with their numbers."""
        return ((n, probe.x) for n, (probe, _) in self._open.items() if probe.base is not None)

    def take(self, number: int, asked: float, outcome: Outcome) -> Probe | None:
        """Take the result of a probe, and return that probe if it was awaited.

        A result from a record has only the sum of its residuals, and so is asked again.
        """
        reading = Reading.of(outcome, self.log.with_residuals)
        is_whole = reading.residuals is not None or reading.value == math.inf
        if number not in self._open or asked < self.log.since:
            return None
        if self.log.with_residuals and not is_whole:
            return None
        probe, task = self._open.pop(number)
        self.log.readings.append((number, reading))
        self.log.idle = 0
        self._advance(task, reading)
        return probe

    def offer(self, outcome: Outcome) -> None:
        """Give a result of the search to a probe that any will do for."""
        for number in [n for n, (probe, _) in self._open.items() if probe.base is None][:1]:
            self.take(number, math.inf, outcome)

    def gives_up(self, dim: int, lag: int) -> bool:
        """Count another result. A probe may never be told, or be no new point to a host."""
        self.log.idle += 1
        return self.log.idle > dim + _PATIENCE + 2 * lag

    def _advance(self, task: _Task, answer: Any) -> None:
        """Run a task up to its next probe, and any that it starts or that waits for it."""
        ready: list[tuple[_Task, Any]] = [(task, answer)]
        with np.errstate(all="ignore"):
            for task, answer in ready:
                task.number = (task.number * _BASE + 1) % _MODULUS
                try:
                    asked = task.steps.send(answer)
                except StopIteration as end:
                    ready += self._end(task, end.value)
                    continue
                if isinstance(asked, Probe):
                    self._open[task.number] = asked, task
                    continue
                task.returned, task.running = [None] * len(asked), len(asked)
                first = task.number * _BASE + 2
                children = [(_Task(each, first + i, task, i), None) for i, each in enumerate(asked)]
                ready += children or [(task, [])]

    def _end(self, task: _Task, returned: Any) -> list[tuple[_Task, Any]]:
        if not (parent := task.parent):
            self.result = returned
            return []
        parent.returned[task.index], parent.running = returned, parent.running - 1
        return [] if parent.running else [(parent, parent.returned)]
