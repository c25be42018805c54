"""Start from a first guess in generous bounds, beside Nelder-Mead and COBYQA.

A good guess is the start of a Moré-Wild problem, in bounds of x0 − k·s to x0 + 2k·s, where
s = max(1, |x0|). A shifted one has no bounds, and 10,000·s added to every other parameter. A poor
one is the origin or a random point of BBOB at D = 5, stretched to ±500.
"""

from __future__ import annotations

import argparse
import contextlib
import warnings
from functools import partial
from typing import NamedTuple

import cocoex
import numpy as np
from scipy import optimize

from benchmarks.contenders import Objective, values_of
from benchmarks.problems import squares
from benchmarks.problems.bbob import TARGETS
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

MARKS = (10, 30)  # evaluations ÷ (D + 1) from a good guess, and ÷ D from a poor one
WIDTHS = {"no bounds": np.inf, "k = 10": 10, "k = 100": 100, "k = 1,000": 1000}
SHIFTED = "shifted"
POOR = ("the origin", "a random point")
DIM, STRETCH = 5, 100
FUNCTIONS, INSTANCES = range(1, 25), range(6, 16)
MOST_PROBLEMS = None  # of Moré-Wild


def ours(objective: Objective, dim: int, budget: int, seed: int, **space: np.ndarray) -> None:
    import sspcx

    sspcx.minimize(objective, **space, budget=budget, seed=seed)


def scipys(
    method: str, objective: Objective, dim: int, budget: int, seed: int, **space: np.ndarray
) -> None:
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        optimize.minimize(objective, **space, method=method, tol=1e-12, options={"maxfev": budget})


ENTRIES = {"sspcx": ours, **{name: partial(scipys, name) for name in ("Nelder-Mead", "COBYQA")}}


class Run(NamedTuple):
    optimizer: str
    setting: str
    problem: str | int
    seed: int  # and BBOB's instance


def from_a_good_guess(run: Run) -> Record:
    problem = squares.problems("more_wild")[run.problem]
    x0, dim = problem.x0, len(problem.x0)
    sizes = np.maximum(1, np.abs(x0))
    shift = 1e4 * sizes * (np.arange(dim) % 2 == 0) * (run.setting == SHIFTED)
    x0, reach = x0 + shift, WIDTHS.get(run.setting, np.inf) * sizes
    bounds = np.column_stack([x0 - reach, x0 + 2 * reach])
    contender = partial(ENTRIES[run.optimizer], x0=x0, bounds=bounds)
    budget = MARKS[-1] * (dim + 1)
    values = values_of(contender, lambda x: problem.value(x - shift), dim, budget, run.seed)
    return {"dim": dim, "solved_at": problem.solved_at(values)}


def from_a_poor_guess(run: Run) -> Record:
    problem = cocoex.BareProblem("bbob", run.problem, DIM, run.seed)
    seed, side = 100 * run.problem + run.seed, 5.0 * STRETCH
    x0 = np.random.default_rng([seed, 1]).uniform(-side, side, DIM) * POOR.index(run.setting)
    contender = partial(ENTRIES[run.optimizer], x0=x0, bounds=np.tile([-side, side], (DIM, 1)))
    values = values_of(contender, lambda x: problem(x / STRETCH), DIM, MARKS[-1] * DIM, seed)
    errors = [min(values[: mark * DIM]) - problem.best_value() for mark in MARKS]
    return {"scores": [round(float(np.mean(error <= TARGETS)), 3) for error in errors]}


def execute(run: Run) -> Record:
    measure = from_a_poor_guess if run.setting in POOR else from_a_good_guess
    return {**run._asdict(), **measure(run)}


def cell(records: list[Record]) -> str:
    if not records:
        return "not run"
    if records[0]["setting"] in POOR:
        return " / ".join(f"{mean:.3f}" for mean in np.mean([r["scores"] for r in records], axis=0))
    return " / ".join(f"{squares.score(records, mark):.2f}" for mark in MARKS)


CHOICES = ENTRIES
TINY = {"MARKS": (1, 3), "FUNCTIONS": [1], "INSTANCES": [6], "MOST_PROBLEMS": 1}


def main(args: argparse.Namespace) -> None:
    runs, good = [], (*WIDTHS, SHIFTED)
    named = list(squares.problems("more_wild"))[:MOST_PROBLEMS]
    for name in args.only:
        seeds = range(3 if name == "sspcx" else 1)  # the peers draw no random numbers
        runs += [Run(name, width, p, seed) for width in good for p in named for seed in seeds]
        runs += [Run(name, at, f, i) for at in POOR for f in FUNCTIONS for i in INSTANCES]
    records = complete(args, runs, execute)
    for settings in (good, POOR):
        rows = {
            name: [cell(where(records, optimizer=name, setting=each)) for each in settings]
            for name in args.only
        }
        print_table(list(settings), rows)
        print()
