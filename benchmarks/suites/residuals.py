"""Fit least-squares problems by their residuals, beside scipy's least_squares and DFO-LS.

sspcx is tuned on Moré-Wild, with other seeds, and never on Cartis-Roberts.
"""

from __future__ import annotations

import argparse
import contextlib
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.contenders import Finished
from benchmarks.problems import squares
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

Residuals = Callable[[np.ndarray], np.ndarray]
IN_FLIGHT = 8
MOST_PROBLEMS = None  # of each setting


class Setting(NamedTuple):
    problems: str
    marks: tuple[int, ...]  # evaluations ÷ (D + 1)
    noise: float = 0.0  # relative, on each residual
    seeds: int = 5


SETTINGS = {
    "Moré-Wild": Setting("more_wild", (3, 5, 10, 30)),
    "Moré-Wild with noise": Setting("more_wild", (3, 5, 10, 30), noise=1e-3),
    "Cartis-Roberts": Setting("cartis_roberts", (2, 3, 5), seeds=1),
}


def ours(residuals: Residuals, x0: np.ndarray, budget: int, seed: int, batch: int = 1) -> None:
    import sspcx

    optimizer = sspcx.Optimizer(x0=x0, budget=budget, seed=seed)
    while True:
        points = optimizer.ask(batch)
        optimizer.tell(points, residuals=[residuals(x) for x in points])


def scipys(residuals: Residuals, x0: np.ndarray, budget: int, seed: int) -> None:
    from scipy.optimize import least_squares

    least_squares(residuals, x0, ftol=1e-15, xtol=1e-15, gtol=1e-15, max_nfev=budget)


def dfols(residuals: Residuals, x0: np.ndarray, budget: int, seed: int) -> None:
    import dfols

    np.random.seed(seed)  # noqa: NPY002 - DFO-LS draws from the global state
    dfols.solve(residuals, x0, maxfun=budget + 1, rhoend=1e-12, user_params={"model.abs_tol": 0.0})


PARALLEL = f"sspcx, {IN_FLIGHT} in flight"
ENTRIES = {
    "sspcx": ours,
    PARALLEL: partial(ours, batch=IN_FLIGHT),
    "least_squares": scipys,
    "DFO-LS": dfols,
}


class Run(NamedTuple):
    optimizer: str
    setting: str
    problem: str
    seed: int


def execute(run: Run) -> Record:
    setting = SETTINGS[run.setting]
    problem, values = squares.problems(setting.problems)[run.problem], []
    dim, rng = len(problem.x0), np.random.default_rng([run.seed, 1])
    budget = setting.marks[-1] * (dim + 1)
    target = problem.least + squares.TOLERANCES[-1] * (problem.value(problem.x0) - problem.least)

    def residuals(x: np.ndarray) -> np.ndarray:
        if len(values) == budget or (values and values[-1] < target):
            raise Finished
        true = problem.residuals(x)
        with np.errstate(all="ignore"):
            values.append(float(true @ true))
        return true * (1 + setting.noise * rng.standard_normal(len(true)))

    # A peer that gives up with an error keeps what it has found.
    errors = (Finished,) if "sspcx" in run.optimizer else (Finished, ValueError)
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(*errors):
        ENTRIES[run.optimizer](residuals, problem.x0.copy(), budget, run.seed)
    return {**run._asdict(), "dim": dim, "solved_at": problem.solved_at(values)}


def share_of_rounds(records: list[Record]) -> float:
    """Return the rounds that reach the serial score at 10·(D+1), as a share of 10·(D+1)."""
    wanted = squares.score(where(records, optimizer="sspcx"), 10)
    parallel = where(records, optimizer=PARALLEL)
    rounds = [
        np.ceil((at or np.inf) / IN_FLIGHT) / (r["dim"] + 1)
        for r in parallel
        for at in r["solved_at"]
    ]
    return float(np.quantile(rounds, wanted, method="inverted_cdf")) / 10


CHOICES = ENTRIES
TINY = {
    "SETTINGS": {title: each._replace(marks=(1, 2), seeds=1) for title, each in SETTINGS.items()},
    "MOST_PROBLEMS": 1,
}


def main(args: argparse.Namespace) -> None:
    runs = [
        Run(name, title, problem, seed)
        for title, setting in SETTINGS.items()
        for name in args.only
        if name != PARALLEL or title == "Moré-Wild"
        for problem in list(squares.problems(setting.problems))[:MOST_PROBLEMS]
        for seed in range(setting.seeds if "sspcx" in name or setting.noise else 1)
    ]
    records = complete(args, runs, execute)
    for title, setting in SETTINGS.items():
        print(f"\n{title}")
        found = {name: where(records, optimizer=name, setting=title) for name in ENTRIES}
        rows = {
            name: [f"{squares.score(each, mark):.2f}" for mark in setting.marks]
            for name, each in found.items()
            if each
        }
        print_table([f"{mark}·(D+1)" for mark in setting.marks], rows)
    if where(records, optimizer=PARALLEL) and where(records, optimizer="sspcx"):
        share = share_of_rounds(where(records, setting="Moré-Wild"))
        print(f"\n{PARALLEL}: {share:.2f} of the rounds")
