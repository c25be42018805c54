"""Time an evaluation at D = 10 through each host, beside one of its own optimizers.

python benchmarks/overhead.py
"""

from __future__ import annotations

import gc
import os
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from time import perf_counter

os.environ.setdefault("OMP_NUM_THREADS", "1")  # set before NumPy loads

import nevergrad as ng
import optuna
from pymoo.algorithms.soo.nonconvex.g3pcx import G3PCX
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from timing import in_turns, show

import sspcx
import sspcx_nevergrad
from sspcx_optuna import SSPCXSampler
from sspcx_pymoo import SSPCX

DIM = 10
RANKS = sspcx.Adaptive(model=False)


def timed(run: Callable[[object, int], object], make: Callable[[], object], count: int) -> Callable:
    def job() -> float:
        gc.collect()  # or the last job's garbage would be charged to this one
        start = perf_counter()
        run(make(), count)
        return (perf_counter() - start) / count

    return job


def in_nevergrad(kind: Callable, count: int) -> None:
    optimizer = kind(ng.p.Array(shape=(DIM,), lower=-5, upper=5), budget=count)
    for _ in range(count):
        candidate = optimizer.ask()
        optimizer.tell(candidate, float(((candidate.value - 1) ** 2).sum()))


def objective(trial: optuna.Trial) -> float:
    """Rosenbrock's valley, which keeps the model at work."""
    x = [trial.suggest_float(f"x{i}", -5, 5) for i in range(DIM)]
    return sum(100 * (b - a * a) ** 2 + (1 - a) ** 2 for a, b in pairwise(x))


def in_optuna(sampler: optuna.samplers.BaseSampler, count: int) -> optuna.Study:
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=count)
    return study


def running_and_loading(count: int) -> dict[str, list[float]]:
    """Time a study, and then the first trial of a new sampler, which learns it all again."""
    start = perf_counter()
    study = in_optuna(SSPCXSampler(seed=0), count)
    middle = perf_counter()
    study.sampler = SSPCXSampler(seed=0)
    study.optimize(objective, n_trials=1)
    return {"running": [(middle - start) / count], "loading": [(perf_counter() - middle) / count]}


def in_pymoo(algorithm: object, count: int) -> None:
    minimize(get_problem("sphere", n_var=DIM), algorithm, ("n_eval", count), seed=0)


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    by_rank = sspcx_nevergrad.ConfiguredSSPCX(strategy=RANKS)
    jobs = {
        "SSPCX": timed(in_nevergrad, lambda: sspcx_nevergrad.SSPCX, 2000),
        "SSPCX, model=False": timed(in_nevergrad, lambda: by_rank, 2000),
        "TwoPointsDE": timed(in_nevergrad, lambda: ng.optimizers.TwoPointsDE, 2000),
    }
    show("nevergrad, 2,000 evaluations", in_turns(jobs, 5), "TwoPointsDE")

    jobs = {
        "SSPCX": timed(in_pymoo, SSPCX, 3000),
        "SSPCX, model=False": timed(in_pymoo, partial(SSPCX, strategy=RANKS), 3000),
        "G3PCX": timed(in_pymoo, G3PCX, 3000),
    }
    show("pymoo, 3,000 evaluations", in_turns(jobs, 7), "G3PCX")

    jobs = {
        "TPESampler": timed(in_optuna, optuna.samplers.TPESampler, 1000),
        "CmaEsSampler": timed(in_optuna, optuna.samplers.CmaEsSampler, 1000),
        "SSPCXSampler": timed(in_optuna, SSPCXSampler, 1000),
        "model=False": timed(in_optuna, partial(SSPCXSampler, strategy=RANKS), 1000),
        "model=False, 10,000 trials": timed(
            in_optuna, partial(SSPCXSampler, strategy=RANKS), 10_000
        ),
    }
    costs = in_turns(jobs, 3)
    for base in ("TPESampler", "CmaEsSampler", "model=False"):
        show("optuna, in memory, 1,000 trials", costs, base)
    show("optuna, 5,000 trials", running_and_loading(5000), "running")


if __name__ == "__main__":
    main()
