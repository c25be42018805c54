"""Measure how far fronts reach: on three real designs, and on pairs of smooth BBOB functions.

A design's figures are the least first objective, of all feasible points and of those within each
of three limits on the second. COBYLA is told the limits, and makes one run for each figure.
A pair's ends at 100·D are compared with what a search for each function alone gets in 20·D.
"""

from __future__ import annotations

import argparse
import contextlib
import itertools
from functools import partial
from typing import NamedTuple

import cocoex
import numpy as np
from scipy.optimize import minimize

from benchmarks import contenders
from benchmarks.contenders import LOWER, UPPER, Finished
from benchmarks.problems.fronts import Counted
from benchmarks.problems.trade_offs import TRADE_OFFS
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

SEEDS, INSTANCE = range(1, 6), 6  # sspcx is tuned on others
SMOOTH, DIMS = (1, 2, 8, 10, 12, 14), (10, 20)
TOGETHER, ALONE = 100, 20  # evaluations ÷ D
SOLVED = 1e-8


class Design(Counted):
    def __init__(self, name: str) -> None:
        self.design = design = TRADE_OFFS[name]
        (low, high), count = np.transpose(design.bounds), len(design.results(design.x0)[1])
        super().__init__(name, n_var=len(low), n_obj=2, n_ieq_constr=count, xl=low, xu=high)
        self.budget, self.x0 = design.budget, design.x0

    def results(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, constraints = zip(*map(self.design.results, x), strict=True)
        return np.array(values), np.array(constraints)

    def figures(self) -> list[float]:
        first, second = np.transpose(self.found)
        return [first[second <= each].min(initial=np.inf) for each in (np.inf, *self.design.limits)]


class Pair(Counted):
    def __init__(self, name: str, instance: int) -> None:
        *functions, dim = map(int, name.split("-")[1:])
        super().__init__(name, n_var=dim, n_obj=2, xl=LOWER, xu=UPPER)
        self.budget = TOGETHER * dim
        self.parts = [cocoex.BareProblem("bbob", each, dim, instance) for each in functions]

    def results(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.array([[part(row) for part in self.parts] for row in x]), np.empty((len(x), 0))

    def figures(self) -> list[float]:
        """Return how far each end is from its least value, and then each search alone."""
        dim, search = self.n_var, contenders.sspcx_serial
        alone = [min(contenders.values_of(search, f, dim, ALONE * dim, 0)) for f in self.parts]
        least = [part.best_value() for part in self.parts]
        return np.ravel([np.min(self.found, axis=0), alone] - np.array(least)).tolist()


def cobyla(problem: Design, seed: int) -> None:
    """Run it in the unit cube, each time from where the last run ended. It draws no numbers."""
    limits, width = (np.inf, *problem.design.limits), problem.xu - problem.xl
    unit, told = (problem.x0 - problem.xl) / width, {}

    def at(unit: np.ndarray) -> np.ndarray:
        if unit.tobytes() not in told:
            told[unit.tobytes()] = np.append(
                *problem.at(problem.xl + unit.clip(0, 1)[None] * width)
            )
        return told[unit.tobytes()]

    def room(unit: np.ndarray, limit: float) -> np.ndarray:
        """Aim a little inside, or it would converge from just outside."""
        _, second, *constraints = at(unit)
        return -1e-4 - np.array(
            [*constraints, second - limit][: len(constraints) + (limit < np.inf)]
        )

    for limit in limits:
        unit = minimize(
            lambda unit: at(unit)[0],
            unit,
            method="COBYLA",
            bounds=[(0, 1)] * len(unit),
            constraints={"type": "ineq", "fun": partial(room, limit=limit)},
            options={"maxiter": problem.budget // len(limits), "rhobeg": 0.1},
        ).x


ENTRIES = {
    "sspcx": contenders.sspcx_for_a_front,
    "sspcx, 8 in flight": partial(contenders.sspcx_for_a_front, in_flight=8),
    "COBYLA, four runs": cobyla,
    "NSGA-II, 20 members": partial(contenders.nsga2, size=20),
}


class Run(NamedTuple):
    optimizer: str
    problem: str
    seed: int  # and the instance of a pair


def execute(run: Run) -> Record:
    problem = Design(run.problem) if run.problem in TRADE_OFFS else Pair(run.problem, run.seed)
    with contextlib.suppress(Finished):
        ENTRIES[run.optimizer](problem, run.seed)
    return {**run._asdict(), "figures": [float(f"{each:.4g}") for each in problem.figures()]}


def pairs(dim: int) -> list[str]:
    return [f"pair-{f}-{g}-{dim}" for f, g in itertools.combinations(SMOOTH, 2)]


def ratios(records: list[Record]) -> np.ndarray:
    """Return each end's distance, divided by that of a search alone."""
    distances = np.maximum([record["figures"] for record in records], SOLVED)
    return np.ravel(distances[:, :2] / distances[:, 2:])


CHOICES = ENTRIES
TINY = {
    "SEEDS": [1],
    "SMOOTH": (1, 2),
    "DIMS": (2,),
    "TOGETHER": 10,
    "TRADE_OFFS": {name: each._replace(budget=80) for name, each in TRADE_OFFS.items()},
}


def main(args: argparse.Namespace) -> None:
    runs = [Run(*each) for each in itertools.product(args.only, TRADE_OFFS, SEEDS)]
    ours = [name for name in args.only if name.startswith("sspcx")]
    runs += [Run(name, pair, INSTANCE) for name in ours for dim in DIMS for pair in pairs(dim)]
    records = complete(args, runs, execute)
    for problem, design in TRADE_OFFS.items():
        rows = {}
        for name in args.only:
            figures = [each["figures"] for each in where(records, optimizer=name, problem=problem)]
            rows[name] = [f"{median:.4g}" for median in np.median(figures, axis=0)]
        print(f"\n{problem}, medians at {design.budget:,} evaluations")
        print_table(["least", *(f"second at most {limit}" for limit in design.limits)], rows)
    rows = {}
    for name, dim in itertools.product(ours, DIMS):
        own = ratios([r for r in where(records, optimizer=name) if r["problem"] in pairs(dim)])
        rows[f"{name}, D = {dim}"] = [f"{np.median(own):.2g}", f"{np.mean(own <= 1):.2f}"]
    print("\nThe ends of pairs")
    print_table(["median distance ÷ that of a search alone", "share that are no farther"], rows)
