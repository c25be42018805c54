"""Time an evaluation of a sphere at D = 10 through each host, beside one of its own optimizers.

python benchmarks/overhead.py
"""

from __future__ import annotations

import os
from collections.abc import Callable
from time import perf_counter

os.environ.setdefault("OMP_NUM_THREADS", "1")  # set before NumPy loads

import nevergrad as ng
import optuna
from pymoo.algorithms.soo.nonconvex.g3pcx import G3PCX
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from timing import in_turns, show

import sspcx_nevergrad
from sspcx_optuna import SSPCXSampler
from sspcx_pymoo import SSPCX

DIM = 10


def timed(run: Callable[[object, int], object], make: Callable[[], object], count: int) -> Callable:
    def job() -> float:
        start = perf_counter()
        run(make(), count)
        return (perf_counter() - start) / count

    return job


def in_nevergrad(kind: Callable, count: int) -> None:
    optimizer = kind(ng.p.Array(shape=(DIM,), lower=-5, upper=5), budget=count)
    for _ in range(count):
        candidate = optimizer.ask()
        optimizer.tell(candidate, float(((candidate.value - 1) ** 2).sum()))


def in_optuna(sampler: optuna.samplers.BaseSampler, count: int) -> None:
    def sphere(trial: optuna.Trial) -> float:
        return sum((trial.suggest_float(f"x{i}", -5, 5) - 1) ** 2 for i in range(DIM))

    optuna.create_study(sampler=sampler).optimize(sphere, n_trials=count)


def in_pymoo(algorithm: object, count: int) -> None:
    minimize(get_problem("sphere", n_var=DIM), algorithm, ("n_eval", count), seed=0)


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    jobs = {
        "SSPCX": timed(in_nevergrad, lambda: sspcx_nevergrad.SSPCX, 3000),
        "TwoPointsDE": timed(in_nevergrad, lambda: ng.optimizers.TwoPointsDE, 3000),
    }
    show("nevergrad, 3,000 evaluations", in_turns(jobs, 5), "TwoPointsDE")

    jobs = {"SSPCX": timed(in_pymoo, SSPCX, 3000), "G3PCX": timed(in_pymoo, G3PCX, 3000)}
    show("pymoo, 3,000 evaluations", in_turns(jobs, 5), "G3PCX")

    jobs = {
        "CmaEsSampler, 1,000": timed(in_optuna, optuna.samplers.CmaEsSampler, 1000),
        "SSPCXSampler, 1,000": timed(in_optuna, SSPCXSampler, 1000),
        "SSPCXSampler, 10,000": timed(in_optuna, SSPCXSampler, 10_000),
    }
    costs = in_turns(jobs, 3)
    show("optuna, in memory, by trials", costs, "CmaEsSampler, 1,000")
    show("optuna, against itself", costs, "SSPCXSampler, 1,000")


if __name__ == "__main__":
    main()
