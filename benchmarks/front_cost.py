"""Time the search for a front beside TPE in optuna and NSGA-II in pymoo, at D = 10.

python benchmarks/front_cost.py
"""

from __future__ import annotations

import os
import time
from typing import Any

os.environ.setdefault("OMP_NUM_THREADS", "1")  # set before NumPy loads

import numpy as np
import optuna
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from records import print_table

from sspcx_optuna import SSPCXSampler
from sspcx_pymoo import SSPCX

DIM, LONG = 10, 20_000


def in_optuna(problem: Any, sampler: Any) -> float:
    def objective(trial: optuna.Trial) -> list[float]:
        return problem.evaluate(
            np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(DIM)])
        ).tolist()

    study = optuna.create_study(directions=["minimize"] * problem.n_obj, sampler=sampler)
    start = time.process_time()
    study.optimize(objective, n_trials=100 * DIM)
    return time.process_time() - start


def in_pymoo(problem: Any, algorithm: Any) -> float:
    start = time.process_time()
    minimize(problem, algorithm, ("n_eval", LONG), seed=0)
    return time.process_time() - start


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rows = {}
    for name in ("zdt1", "dtlz2"):
        problem = get_problem(name, n_var=DIM)
        short = [
            in_optuna(problem, kind(seed=0)) for kind in (SSPCXSampler, optuna.samplers.TPESampler)
        ]
        long = [in_pymoo(problem, kind()) for kind in (SSPCX, NSGA2)]
        rows[f"{problem.n_obj} objectives"] = [
            f"{ours / peers:.2f}" for ours, peers in (short, long)
        ]
    print_table(["100·D, ÷ TPE", f"{LONG:,}, ÷ NSGA-II"], rows)


if __name__ == "__main__":
    main()
