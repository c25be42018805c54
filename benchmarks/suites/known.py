"""Compare sspcx, with `keep_feasible` and without, with COBYQA and SLSQP on known constraints.

Only calls of the objective count. Even seeds have no guess, and the peers then start in the
middle. Odd seeds give all the same random one.
"""

from __future__ import annotations

import argparse
import contextlib
import time
import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

import sspcx
from benchmarks import timing
from benchmarks.contenders import Finished
from benchmarks.problems import designs
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

PROBLEMS = designs.NAMES
MARKS = (3, 5, 10)  # evaluations ÷ (D + 1)
TIMED_BUDGET = 300
TOLERANCE = 1e-4  # of an equality


class Counted:
    """An objective that ends the run at its budget, or inside and within 1% of the best."""

    def __init__(self, name: str) -> None:
        self.design = design = designs.design(name)
        self.dim, self.target = len(design.bounds), design.least + 0.01 * abs(design.least)
        self.budget, self.calls, self.outside = MARKS[-1] * (self.dim + 1), 0, 0
        self.solved_at: int | None = None
        self.lower = np.full(len(self.constraints(design.bounds.mean(axis=1))), -np.inf)
        self.lower[len(self.lower) - design.n_equalities :] = 0

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.design.columns(x))[1:]

    def __call__(self, x: np.ndarray) -> float:
        value, rows = self.design.columns(x)[0], self.constraints(x)
        is_inside = np.where(self.lower == 0, np.abs(rows) <= TOLERANCE, rows <= 0).all()
        self.calls, self.outside = self.calls + 1, self.outside + (not is_inside)
        self.solved_at = self.calls if is_inside and value <= self.target else None
        if self.solved_at or self.calls == self.budget:
            raise Finished
        return float(value)


def ours(problem: Counted, x0: np.ndarray | None, seed: int, keep_feasible: bool) -> None:
    limits = NonlinearConstraint(problem.constraints, problem.lower, 0, keep_feasible=keep_feasible)
    bounds, budget = problem.design.bounds, problem.budget
    sspcx.minimize(problem, bounds, x0=x0, constraints=limits, budget=budget, seed=seed)


def peer(method: str, problem: Counted, x0: np.ndarray | None, seed: int) -> None:
    """Run it in the unit cube, and from random points once it has ended."""
    rng, (low, high) = np.random.default_rng(seed), problem.design.bounds.T

    def point(unit: np.ndarray) -> np.ndarray:
        return low + unit.clip(0, 1) * (high - low)

    def rows(unit: np.ndarray) -> np.ndarray:
        inside = 1e-8 * (problem.lower < 0)  # or it would converge from just outside
        return np.nan_to_num(problem.constraints(point(unit)) + inside, nan=1e10).clip(-1e10, 1e10)

    start = np.full(problem.dim, 0.5) if x0 is None else (x0 - low) / (high - low)
    settings: dict[str, Any] = {"method": method, "bounds": [(0, 1)] * problem.dim}
    settings["constraints"] = NonlinearConstraint(rows, problem.lower, 0)
    settings["options"] = {"initial_tr_radius": 0.2} if method == "COBYQA" else {}
    while True:
        minimize(lambda unit: problem(point(unit)), start, **settings)
        start = rng.random(problem.dim)


ENTRIES = {
    "sspcx, keep_feasible": partial(ours, keep_feasible=True),
    "sspcx": partial(ours, keep_feasible=False),
    "COBYQA": partial(peer, "COBYQA"),
    "SLSQP": partial(peer, "SLSQP"),
}


class Run(NamedTuple):
    optimizer: str
    problem: str
    seed: int


def execute(run: Run) -> Record:
    with contextlib.suppress(Finished), np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a guess that is moved in
        problem = Counted(run.problem)
        guess = np.random.default_rng([run.seed, 1]).uniform(*problem.design.bounds.T)
        ENTRIES[run.optimizer](problem, guess if run.seed % 2 else None, run.seed)
    counts = {name: getattr(problem, name) for name in ("dim", "solved_at", "calls", "outside")}
    return {**run._asdict(), **counts}


def solved(record: Record) -> np.ndarray:
    return (record["solved_at"] or np.inf) <= (record["dim"] + 1) * np.array(MARKS)


def time_for_a_point(rows: int, seed: int = 0) -> float:
    """A bowl at D = 10. Its bottom lies beyond about half of the linear constraints."""
    rng = np.random.default_rng(seed)
    centre, weights = rng.uniform(-4, 4, 10), 10 ** rng.uniform(0, 2, 10)
    limits = [LinearConstraint(rng.normal(size=(rows, 10)), ub=1, keep_feasible=True)] * (rows > 0)
    start = time.perf_counter()
    sspcx.minimize(
        lambda x: weights @ ((x - centre) ** 2 + (x - centre) ** 4 / 10),
        [(-5, 5)] * 10,
        constraints=limits,
        budget=TIMED_BUDGET,
        seed=seed,
    )
    return (time.perf_counter() - start) / TIMED_BUDGET


def show_the_time() -> None:
    def job(rows: int) -> float:
        return float(np.mean([time_for_a_point(rows, seed) for seed in range(4)]))

    jobs = {"none": partial(job, 0), "10 linear constraints": partial(job, 10)}
    timing.show("To choose a point at D = 10", timing.in_turns(jobs, 5), "none")


CHOICES = ENTRIES
TINY = {"PROBLEMS": ("g11", "truss"), "MARKS": (2, 4), "TIMED_BUDGET": 15}
TINY_OPTIONS = {"seeds": [0, 1]}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seeds", nargs="+", type=int, default=range(10))
    parser.add_argument("--time", action="store_true", help="show the time to choose a point")


def main(args: argparse.Namespace) -> None:
    if args.time:
        show_the_time()
        return
    runs = [Run(name, p, seed) for name in args.only for p in PROBLEMS for seed in args.seeds]
    records, rows = complete(args, runs, execute), {}
    for name in args.only:
        own = where(records, optimizer=name)
        outside = sum(r["outside"] for r in own) / sum(r["calls"] for r in own)
        rows[name] = [*(f"{s:.2f}" for s in np.mean([*map(solved, own)], axis=0)), f"{outside:.1%}"]
    print_table([*(f"{mark}·(D+1)" for mark in MARKS), "calls outside"], rows)
