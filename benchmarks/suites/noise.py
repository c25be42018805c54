"""Measure the true error of the recommended point, on six BBOB functions with added noise."""

from __future__ import annotations

import argparse
from functools import partial
from typing import NamedTuple

import cmaes
import cocoex
import numpy as np

from benchmarks.contenders import Objective
from benchmarks.problems.noise import BOUNDS, DEVIATIONS, DIM
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

BUDGETS, REPEATS = (500, 5000), 4


def ours(objective: Objective, budget: int, seed: int, noisy: bool | None) -> np.ndarray:
    import sspcx

    return sspcx.minimize(objective, BOUNDS, budget=budget, seed=seed, noisy=noisy).x


def mean_of_cmaes(objective: Objective, budget: int, seed: int, lr_adapt: bool) -> np.ndarray:
    optimizer = cmaes.CMA(np.zeros(DIM), 2.0, bounds=BOUNDS, seed=seed, lr_adapt=lr_adapt)
    for _ in range(budget // optimizer.population_size):
        points = [optimizer.ask() for _ in range(optimizer.population_size)]
        optimizer.tell([(x, objective(x)) for x in points])
    return optimizer.mean


ENTRIES = {
    "sspcx": partial(ours, noisy=None),
    "sspcx, noisy=True": partial(ours, noisy=True),
    "sspcx, noisy=False": partial(ours, noisy=False),
    "cmaes, its mean": partial(mean_of_cmaes, lr_adapt=False),
    "cmaes with lr_adapt": partial(mean_of_cmaes, lr_adapt=True),
}


class Run(NamedTuple):
    optimizer: str
    budget: int
    function: int
    instance: int
    repeat: int


def execute(run: Run) -> Record:
    problem = cocoex.BareProblem("bbob", run.function, DIM, run.instance)
    seed = 10_000 * run.repeat + 100 * run.function + run.instance
    rng, deviation = np.random.default_rng([seed, 1]), DEVIATIONS[run.function]
    point = ENTRIES[run.optimizer](
        lambda x: float(problem(x)) + deviation * rng.standard_normal(), run.budget, seed
    )
    return {**run._asdict(), "error": (float(problem(point)) - problem.best_value()) / deviation}


def score(records: list[Record]) -> float:
    """Return the geometric mean over the functions of the median error, in noise deviations."""
    medians = [np.median([r["error"] for r in where(records, function=f)]) for f in DEVIATIONS]
    return float(np.exp(np.mean(np.log(np.maximum(medians, 1e-3)))))


CHOICES = ENTRIES
TINY = {"BUDGETS": (20, 40), "REPEATS": 1}
TINY_OPTIONS = {"instances": [6]}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--instances", nargs="+", type=int, default=[6, 7, 8, 9, 10])


def main(args: argparse.Namespace) -> None:
    cases = [
        (f, i, repeat) for f in DEVIATIONS for i in args.instances for repeat in range(REPEATS)
    ]
    runs = [Run(name, b, *case) for name in args.only for b in BUDGETS for case in cases]
    records = complete(args, runs, execute)
    rows = {
        name: [f"{score(where(records, optimizer=name, budget=b)):.3f}" for b in BUDGETS]
        for name in args.only
    }
    print_table([f"{budget:,} evaluations" for budget in BUDGETS], rows)
