"""Time the search for a front beside TPE in optuna and NSGA-II in pymoo, at D = 10."""

from __future__ import annotations

import argparse
import time
from functools import partial
from typing import Any

import numpy as np
import optuna
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from benchmarks.report import print_table
from benchmarks.timing import in_turns, ratio
from sspcx_optuna import SSPCXSampler
from sspcx_pymoo import SSPCX

DIM, TRIALS, LONG, ROUNDS = 10, 1000, 20_000, 7


def in_optuna(problem: Any, sampler: Any, limit: float | None = None) -> tuple[float, int]:
    """Return the seconds, and how many of the trials were made within the limit."""

    def objective(trial: optuna.Trial) -> list[float]:
        return problem.evaluate(
            np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(DIM)])
        ).tolist()

    study = optuna.create_study(directions=["minimize"] * problem.n_obj, sampler=sampler)
    start = time.perf_counter()
    study.optimize(objective, n_trials=TRIALS, timeout=limit)
    return time.perf_counter() - start, len(study.trials)


def in_pymoo(problem: Any, kind: Any) -> float:
    start = time.process_time()
    minimize(problem, kind(), ("n_eval", LONG), seed=0)
    return time.process_time() - start


TINY = {"TRIALS": 20, "LONG": 100, "ROUNDS": 1}


def main(args: argparse.Namespace) -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rows = {}
    for name in ("zdt1", "dtlz2"):
        problem = get_problem(name, n_var=DIM)
        seconds, _ = in_optuna(problem, SSPCXSampler(seed=0))
        _, trials = in_optuna(problem, optuna.samplers.TPESampler(seed=0), seconds)
        costs = in_turns(
            {k.__name__: partial(in_pymoo, problem, k) for k in (SSPCX, NSGA2)}, ROUNDS
        )
        rows[f"{problem.n_obj} objectives"] = [str(trials), f"{ratio(costs, 'SSPCX', 'NSGA2'):.1f}"]
    print_table(
        [f"TPE's trials in the time of our {TRIALS:,}", f"{LONG:,} evaluations ÷ NSGA-II"], rows
    )
