"""Score fits and constrained problems by rounds of 4·(D + 1), beside scipy's methods with slopes.

For `least_squares` and SLSQP a step is one round, and the Jacobian before it costs nothing. The
fits are Moré and Wild's, and the constrained problems pymoo's g problems, from the middle of the
bounds. One of those is solved within 1% of its best value, with no inequality above 1e-6.
"""

from __future__ import annotations

import argparse
import contextlib
import warnings
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from pymoo.problems import get_problem
from scipy.optimize import approx_fprime, least_squares, minimize

import sspcx
from benchmarks.problems import squares
from benchmarks.problems.g import PROBLEMS, TOLERANCE
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

MARKS = (3, 5, 10, 20)
MOST_PROBLEMS = None
UNSCALED = "scipy, unscaled"  # SLSQP on the value as it is, and not with a first slope of 1
Rounds = list[np.ndarray]  # the points of each


def asked(optimizer: sspcx.Optimizer, dim: int, tell: Callable[[np.ndarray], None]) -> Rounds:
    rounds = []
    for _ in range(MARKS[-1]):
        rounds.append(optimizer.ask(4 * (dim + 1)))
        tell(rounds[-1])
    return rounds


def noted(function: Callable[[np.ndarray], Any], steps: Rounds) -> Callable[[np.ndarray], Any]:
    def noting(x: np.ndarray) -> Any:
        steps.append(x[None].copy())
        return function(x)

    return noting


def fit(optimizer: str, name: str, seed: int) -> list[int | None]:
    """Return the round in which each tolerance is met."""
    problem, rounds = squares.problems("more_wild")[name], []
    if optimizer == "sspcx":
        own = sspcx.Optimizer(x0=problem.x0, seed=seed)
        rounds = asked(
            own, len(problem.x0), lambda xs: own.tell(xs, residuals=[*map(problem.residuals, xs)])
        )
    else:
        limits = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": MARKS[-1] + 1}
        with contextlib.suppress(ValueError):
            least_squares(
                noted(problem.residuals, rounds), problem.x0, slopes_of(problem.residuals), **limits
            )
        rounds = rounds[1:] or rounds  # the start is part of the first Jacobian
    return problem.solved_at([np.fmin.reduce([*map(problem.value, xs)]) for xs in rounds])


def slopes_of(function: Callable[[np.ndarray], Any]) -> Callable[[np.ndarray], np.ndarray]:
    def slopes(x: np.ndarray) -> np.ndarray:
        found = approx_fprime(x, function, 1.5e-8 * np.maximum(np.abs(x), 1))
        return np.reshape(found, (*np.shape(function(x)), len(x)))

    return slopes


def constrained(optimizer: str, name: str, seed: int) -> list[int | None]:
    problem, rounds = get_problem(name), []
    box = [(0, 1)] * problem.n_var

    def at(unit: np.ndarray) -> Any:
        x = problem.xl + unit * (problem.xu - problem.xl)
        return problem.evaluate(x, return_values_of=["F", "G", "H"])

    def tell(points: np.ndarray) -> None:
        f, g, h = at(points)
        own.tell(
            points, f[:, 0], inequalities=g if g.size else None, equalities=h if h.size else None
        )

    if optimizer == "sspcx":
        own = sspcx.Optimizer(box, seed=seed, equality_tolerance=TOLERANCE)
        rounds = asked(own, problem.n_var, tell)
    else:
        value, sides = (
            lambda x: at(x)[0][0],
            {"ineq": lambda x: -at(x)[1], "eq": lambda x: at(x)[2]},
        )
        middle = np.full(problem.n_var, 0.5)
        rows = [
            {"type": k, "fun": f, "jac": slopes_of(f)} for k, f in sides.items() if f(middle).size
        ]
        # It takes the value's unit for its first curvature, so that unit matters.
        unit = (optimizer == "scipy" and np.linalg.norm(slopes_of(value)(middle))) or 1

        def scaled(x: np.ndarray) -> float:
            return value(x) / unit

        limits = {"maxiter": MARKS[-1], "ftol": 1e-12}
        minimize(
            noted(scaled, rounds),
            middle,
            method="SLSQP",
            jac=slopes_of(scaled),
            bounds=box,
            constraints=rows,
            options=limits,
        )
        rounds = rounds[1:] or rounds
    least = float(problem.pareto_front().min())
    for number, (f, g, h) in enumerate(map(at, rounds), 1):
        is_feasible = (g <= 1e-6).all(axis=1) & (np.abs(h) <= TOLERANCE).all(axis=1)
        if (is_feasible & (f[:, 0] <= least + 0.01 * abs(least))).any():
            return [number]
    return [None]


TASKS = {"fits": fit, "constrained": constrained}


class Run(NamedTuple):
    optimizer: str
    task: str
    problem: str
    seed: int


def execute(run: Run) -> Record:
    with warnings.catch_warnings(action="ignore"):
        return {**run._asdict(), "solved_at": TASKS[run.task](run.optimizer, run.problem, run.seed)}


def problems_of(task: str) -> list[str]:
    names = [*squares.problems("more_wild")] if task == "fits" else [f"g{i}" for i in PROBLEMS]
    return names[:MOST_PROBLEMS]


def scores(records: list[Record]) -> list[float]:
    rounds = np.array([at or np.inf for record in records for at in record["solved_at"]])
    return [np.mean(rounds <= mark) for mark in MARKS]


CHOICES = ("sspcx", "scipy", UNSCALED)
TINY = {"MARKS": (2, 3), "MOST_PROBLEMS": 1}
TINY_OPTIONS = {"seeds": [0]}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seeds", nargs="+", type=int, default=range(3), help="tuned on 10 and up")


def main(args: argparse.Namespace) -> None:
    pairs = [pair for pair in product(TASKS, args.only) if pair != ("fits", UNSCALED)]
    runs = [
        Run(name, task, problem, seed)
        for task, name in pairs
        for problem in problems_of(task)
        for seed in (args.seeds if name == "sspcx" else [0])
    ]
    records = complete(args, runs, execute)
    rows = {
        f"{task}, {name}": [
            f"{each:.2f}" for each in scores(where(records, optimizer=name, task=task))
        ]
        for task, name in pairs
    }
    print_table([f"{mark} rounds" for mark in MARKS], rows)
