"""Rank sspcx among its peers on CEC-2011's real problems with 6 to 40 parameters."""

from __future__ import annotations

import argparse
from typing import NamedTuple

import minionpy
import numpy as np
from scipy.stats import rankdata

from benchmarks import contenders
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

PROBLEMS = [n for n in range(1, 23) if 6 <= minionpy.CEC2011Functions(n).dimension <= 40]
BUDGETS, SEEDS = (30, 300), range(5)  # budgets ÷ D
PEERS = {
    "IPOP-CMA-ES": contenders.ipop_cmaes,
    "BOBYQA": contenders.bobyqa,
    "DE": contenders.scipy_de,
}
OURS = {"sspcx": contenders.sspcx_serial, "sspcx, model=False": contenders.sspcx_by_rank}
_FAILED = 1e30  # some problems return NaN, which not every peer takes


class Run(NamedTuple):
    optimizer: str
    budget: int
    problem: int
    seed: int


def execute(run: Run) -> Record:
    problem = minionpy.CEC2011Functions(run.problem)
    lower, upper, dim = np.array(problem.lb), np.array(problem.ub), problem.dimension

    def in_the_common_box(x: np.ndarray) -> float:
        point = lower + contenders.to_unit(x) * (upper - lower)
        value = problem.evaluate(np.clip(point, lower, upper))[0]
        return value if np.isfinite(value) else _FAILED

    contender, seed = {**OURS, **PEERS}[run.optimizer], 100 * run.problem + run.seed
    values = contenders.values_of(contender, in_the_common_box, dim, run.budget * dim, seed)
    return {**run._asdict(), "best": min(values)}


def mean_ranks(records: list[Record], names: list[str], budget: int) -> np.ndarray:
    """Rank the optimizers on each problem by their median over the seeds, to six digits."""

    def median(name: str, problem: int) -> float:
        runs = where(records, optimizer=name, budget=budget, problem=problem)
        return float(f"{np.median([run['best'] for run in runs]):.6g}")

    return np.mean([rankdata([median(name, p) for name in names]) for p in PROBLEMS], axis=0)


CHOICES = [*OURS, *PEERS]
TINY = {"PROBLEMS": PROBLEMS[:2], "BUDGETS": (2, 4), "SEEDS": range(1)}


def main(args: argparse.Namespace) -> None:
    runs = [Run(n, b, p, s) for n in args.only for b in BUDGETS for p in PROBLEMS for s in SEEDS]
    records = complete(args, runs, execute)
    for field in (["sspcx", *PEERS], [*OURS]):
        if all(where(records, optimizer=name) for name in field):
            ranks = np.column_stack([mean_ranks(records, field, budget) for budget in BUDGETS])
            rows = {name: [f"{r:.2f}" for r in row] for name, row in zip(field, ranks, strict=True)}
            print_table([f"mean rank at {budget}·D" for budget in BUDGETS], rows)
