"""The runs of the CEC-05 protocol."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import sspcx
from sspcx import cec2005

STOP_ERROR = 1e-8
FULL_BUDGET = 10_000  # evaluations a coordinate
FULL_RUNS = 25

# Table 1 of the paper: N is 100 or 300, and κ is 10 or 1.
_LARGE_POPULATION = (3, 5, 6, 7, 8, 9, 10, 11, 12, 14, 23)
_ONE_MODE = (1, 2, 3, 6, 7, 8, 11, 12)


@dataclass(frozen=True)
class Settings:
    """All that decides the outcome of a run, besides its function, dimension and number."""

    strategy: str  # "paper", "classic" or "default"
    options: dict[str, int]  # the keywords of Classic, for "classic"
    bounds: bool
    budget: int  # evaluations a coordinate
    seed: int
    release: str

    def optimizer(self, problem: cec2005.Problem, budget: int, seed: int) -> sspcx.Optimizer:
        strategy = None
        if self.strategy == "paper":
            size = 300 if problem.number in _LARGE_POPULATION else 100
            strategy = sspcx.Classic(size, 1 if problem.number in _ONE_MODE else 10)
        elif self.strategy == "classic":
            strategy = sspcx.Classic(**self.options)  # type: ignore[arg-type]
        return sspcx.Optimizer(
            problem.bounds if self.bounds else None,
            init_bounds=problem.init_bounds,
            budget=budget,
            strategy=strategy,
            seed=seed,
        )


class Group(NamedTuple):
    """Runs of one function that advance side by side, and are evaluated in one call."""

    dim: int
    function: int
    first: int
    size: int


def groups(functions: list[int], dims: list[int], runs: int) -> list[Group]:
    """Split the work. The split ignores the number of workers, so that the results do too."""
    found = []
    for dim in dims:
        for function in functions:
            size = 5 if function < 15 else 13  # a call of a composition is worth sharing widely
            found += [Group(dim, function, i, min(size, runs - i)) for i in range(0, runs, size)]
    return found


def marks(budget: int) -> list[int]:
    """Return the evaluation counts at which errors are kept: 5 a decade, and 30 evenly spread."""
    by_decade = {round(10 ** (i / 5)) for i in range(5, int(5 * math.log10(budget)) + 1)}
    return sorted(by_decade | {math.ceil(budget * i / 30) for i in range(1, 31)})


class _Run:
    def __init__(self, optimizer: sspcx.Optimizer) -> None:
        self.optimizer = optimizer
        self.evaluations = 0
        self.error = math.inf
        self._improvements: list[tuple[int, float]] = [(0, math.inf)]

    def record(self, errors: list[float]) -> None:
        for error in errors:
            self.evaluations += 1
            if error < self.error:
                self.error = error
                self._improvements.append((self.evaluations, error))

    def summary(self, at: list[int], accuracy: float) -> dict[str, Any]:
        counts, errors = zip(*self._improvements, strict=True)
        return {
            "errors": [float(f"{errors[bisect_right(counts, mark) - 1]:.6g}") for mark in at],
            "success": next((n for n, error in self._improvements if error <= accuracy), None),
        }


def run_group(settings: Settings, group: Group, report: Callable[[int], None]) -> dict[str, Any]:
    """Do a group's runs. `report` is told of progress, in all the budget of each run."""

    def seed(*key: int) -> int:
        entropy = [settings.seed, group.dim, group.function, *key]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0])

    problem = cec2005.problem(group.function, group.dim, seed=seed(group.first, 1))
    budget = settings.budget * group.dim
    numbers = range(group.first, group.first + group.size)
    active = runs = [_Run(settings.optimizer(problem, budget, seed(n))) for n in numbers]
    reported = 0
    while active:
        batches = [run.optimizer.ask() for run in active]
        values = problem(np.concatenate(batches))
        errors, start = (values - problem.bias).tolist(), 0
        for run, points in zip(active, batches, strict=True):
            end = start + len(points)
            run.optimizer.tell(points, values[start:end])
            run.record(errors[start:end])
            start = end
        active = [run for run in active if run.evaluations < budget and run.error > STOP_ERROR]
        spent = budget * len(runs) - sum(budget - run.evaluations for run in active)
        if spent - reported > 10_000 or not active:
            report(spent - reported)
            reported = spent
    at = marks(budget)
    summaries = [run.summary(at, problem.accuracy) for run in runs]
    return {"kind": "runs", **group._asdict(), "marks": at, "runs": summaries}
