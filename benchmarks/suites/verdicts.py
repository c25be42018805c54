"""Count false successes, and right answers that are refused, on generated problems.

Half of them go to `sspcx.minimize`, until `is_examined`. The others go to the scipy plugin's
`sspcx_method` or `least_squares`. A value has 2,000·D evaluations, and residuals 100·D·(D + 1).
"""

from __future__ import annotations

import argparse
import warnings
from typing import NamedTuple

import numpy as np
from scipy import optimize

from benchmarks.problems.minima import FLAWS, SHAPES, Problem
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

FIRST_SEED, RUNS = 300_000, 2_016  # the check was developed on lower seeds


class Run(NamedTuple):
    optimizer: str
    seed: int


def solve(problem: Problem, by_plugin: bool, seed: int) -> tuple[np.ndarray, bool, int]:
    """Return the point, the verdict and the calls."""
    import sspcx
    import sspcx_scipy

    x0, bounds, dim = problem.x0, problem.bounds, problem.dim
    box = None if bounds is None else optimize.Bounds(*bounds.T)
    budget = 100 * dim * (dim + 1) if problem.has_residuals else 2000 * dim
    if not by_plugin:
        fun = (
            (lambda x: sspcx.Evaluation(residuals=problem(x))) if problem.has_residuals else problem
        )
        options = {"x0": x0, "budget": budget, "seed": seed, "callback": lambda r: r.is_examined}
        result = sspcx.minimize(fun, box, **options)
        return result.x, result.is_examined, result.nfev
    if problem.has_residuals:
        found = sspcx_scipy.least_squares(problem, x0, bounds=box or (-np.inf, np.inf), seed=seed)
    else:
        options = {"method": sspcx_scipy.sspcx_method, "options": {"seed": seed, "maxfev": budget}}
        found = optimize.minimize(problem, x0, bounds=box, tol=0, **options)
    return found.x, found.success, found.nfev


def execute(run: Run) -> Record:
    problem, by_plugin = Problem(run.seed), run.seed // (len(SHAPES) * len(FLAWS)) % 2 == 1
    with warnings.catch_warnings(action="ignore"):
        x, success, calls = solve(problem, by_plugin, run.seed)
    facts = {"shape": problem.shape, "flaw": problem.flaw, "dim": problem.dim, "calls": calls}
    return {**run._asdict(), **facts, "success": bool(success), "excess": problem.excess(x)}


def row(records: list[Record]) -> list[str]:
    right = [r for r in records if r["excess"] <= 1]
    false = sum(r["success"] and not r["excess"] <= 1 for r in records)
    refused = sum(not r["success"] for r in right)
    calls = np.median([r["calls"] for r in records]) if records else 0
    counts = f"{len(records):,}", f"{len(right):,}", f"{false:,}"
    return [*counts, f"{refused:,} ({refused / max(len(right), 1):.1%})", f"{calls:,.0f}"]


TINY = {"RUNS": 2}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--first", type=int, help="the first seed")
    parser.add_argument("--runs", type=int, help="how many")


def main(args: argparse.Namespace) -> None:
    first = FIRST_SEED if args.first is None else args.first
    seeds = range(first, first + (args.runs or RUNS))
    records = complete(args, [Run("sspcx", seed) for seed in seeds], execute)
    records = [r for r in records if r["seed"] in seeds]
    rows = {name: row(where(records, shape=name)) for name in SHAPES}
    rows |= {name: row(where(records, flaw=name)) for name in FLAWS} | {"all": row(records)}
    print_table(["runs", "right", "false successes", "right, and refused", "median calls"], rows)
