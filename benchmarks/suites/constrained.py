"""Compare sspcx with COBYLA and pymoo's DE on pymoo's constrained problems g1 to g24."""

from __future__ import annotations

import argparse
import contextlib
from functools import lru_cache, partial
from typing import Any, NamedTuple

import nlopt
import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from benchmarks.contenders import Finished
from benchmarks.problems.g import PROBLEMS, TOLERANCE
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

MARKS = (10, 30, 100)  # evaluations ÷ D


class Counted(Problem):
    """A problem that ends the run at its budget, or at a feasible point within 1% of the best."""

    def __init__(self, number: int) -> None:
        self.inner = inner = get_problem(f"g{number}")
        counts = {"n_ieq_constr": inner.n_ieq_constr, "n_eq_constr": inner.n_eq_constr}
        super().__init__(n_var=inner.n_var, xl=inner.xl, xu=inner.xu, **counts)
        least = float(inner.pareto_front().min())
        self.target, self.budget = least + 0.01 * abs(least), MARKS[-1] * inner.n_var
        self.count, self.solved_at = 0, None

    def _evaluate(self, x: np.ndarray, out: dict[str, Any], **_: object) -> None:
        with np.errstate(all="ignore"):
            f, g, h = self.inner.evaluate(x, return_values_of=["F", "G", "H"])
        feasible = (g <= 0).all(axis=1) & (np.abs(h) <= TOLERANCE).all(axis=1)
        for is_solved in feasible & (f[:, 0] <= self.target):
            self.count += 1
            self.solved_at = self.count if is_solved else None
            if is_solved or self.count == self.budget:
                raise Finished
        out.update(F=f, G=g, H=h)


def ours(problem: Counted, seed: int, **options: int) -> None:
    from sspcx_pymoo import SSPCX

    minimize(problem, SSPCX(**options), ("n_eval", problem.budget), seed=seed)


def de(problem: Counted, seed: int) -> None:
    minimize(problem, DE(), ("n_eval", problem.budget), seed=seed)


def cobyla(problem: Counted, seed: int) -> None:
    """Run nlopt's COBYLA in the unit cube, from the middle and then from random points."""
    rng, dim = np.random.default_rng(seed), problem.n_var

    @lru_cache(maxsize=1)  # the value and the constraints of a point are one evaluation
    def evaluate(unit: tuple[float, ...]) -> np.ndarray:
        x = problem.xl + np.clip(unit, 0, 1) * (problem.xu - problem.xl)
        f, g, h = problem.evaluate(x, return_values_of=["F", "G", "H"])
        row = np.concatenate([f, g, h - TOLERANCE / 2, -h - TOLERANCE / 2])
        return np.nan_to_num(row, nan=1e10, posinf=1e10, neginf=-1e10)

    def constraints(result: np.ndarray, unit: np.ndarray, gradient: np.ndarray) -> None:
        result[:] = evaluate(tuple(unit))[1:] + 1e-8  # or it would converge from just outside

    start = np.full(dim, 0.5)
    while True:
        solver = nlopt.opt(nlopt.LN_COBYLA, dim)
        solver.set_min_objective(lambda unit, gradient: float(evaluate(tuple(unit))[0]))
        count = problem.n_ieq_constr + 2 * problem.n_eq_constr
        solver.add_inequality_mconstraint(constraints, np.zeros(count))
        solver.set_lower_bounds(0)
        solver.set_upper_bounds(1)
        solver.set_initial_step(0.2)
        solver.set_xtol_abs(1e-9)
        solver.set_maxeval(problem.budget)
        with contextlib.suppress(nlopt.RoundoffLimited):
            solver.optimize(start)
        start = rng.random(dim)


ENTRIES = {
    "sspcx": ours,
    "sspcx, 8 in a batch": partial(ours, n_offsprings=8),
    "COBYLA": cobyla,
    "DE": de,
}


class Run(NamedTuple):
    optimizer: str
    problem: int
    seed: int


def execute(run: Run) -> Record:
    problem = Counted(run.problem)
    with contextlib.suppress(Finished):
        ENTRIES[run.optimizer](problem, run.seed)
    return {**run._asdict(), "dim": problem.n_var, "solved_at": problem.solved_at}


CHOICES = ENTRIES
TINY = {"PROBLEMS": (6, 11), "MARKS": (5, 15)}
TINY_OPTIONS = {"seeds": [0]}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))


def main(args: argparse.Namespace) -> None:
    runs = [Run(name, p, seed) for name in args.only for p in PROBLEMS for seed in args.seeds]
    records = complete(args, runs, execute)
    rows = {}
    for name in args.only:
        costs = [(r["solved_at"] or np.inf) / r["dim"] for r in where(records, optimizer=name)]
        rows[name] = [f"{np.mean(np.array(costs) <= mark):.2f}" for mark in MARKS]
    print_table([f"{mark}·D" for mark in MARKS], rows)
