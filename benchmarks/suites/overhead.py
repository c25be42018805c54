"""Time an evaluation at D = 10 through each host, beside one of its own optimizers."""

from __future__ import annotations

import argparse
import gc
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from time import perf_counter

import nevergrad as ng
import optuna
from pymoo.algorithms.soo.nonconvex.g3pcx import G3PCX
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import sspcx
import sspcx_nevergrad
from benchmarks.timing import in_turns, show
from sspcx_optuna import SSPCXSampler
from sspcx_pymoo import SSPCX

DIM = 10
IN_NEVERGRAD, IN_PYMOO, IN_OPTUNA = 2000, 3000, 1000  # evaluations
LONG_STUDY, LOADED_STUDY = 10_000, 5000  # trials
ROUNDS = {"nevergrad": 5, "pymoo": 7, "optuna": 3}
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


TINY = {
    "IN_NEVERGRAD": 30,
    "IN_PYMOO": 30,
    "IN_OPTUNA": 15,
    "LONG_STUDY": 30,
    "LOADED_STUDY": 30,
    "ROUNDS": dict.fromkeys(ROUNDS, 1),
}


def main(args: argparse.Namespace) -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    by_rank = sspcx_nevergrad.ConfiguredSSPCX(strategy=RANKS)
    jobs = {
        "SSPCX": timed(in_nevergrad, lambda: sspcx_nevergrad.SSPCX, IN_NEVERGRAD),
        "SSPCX, model=False": timed(in_nevergrad, lambda: by_rank, IN_NEVERGRAD),
        "TwoPointsDE": timed(in_nevergrad, lambda: ng.optimizers.TwoPointsDE, IN_NEVERGRAD),
    }
    show(
        f"nevergrad, {IN_NEVERGRAD:,} evaluations",
        in_turns(jobs, ROUNDS["nevergrad"]),
        "TwoPointsDE",
    )

    jobs = {
        "SSPCX": timed(in_pymoo, SSPCX, IN_PYMOO),
        "SSPCX, model=False": timed(in_pymoo, partial(SSPCX, strategy=RANKS), IN_PYMOO),
        "G3PCX": timed(in_pymoo, G3PCX, IN_PYMOO),
    }
    show(f"pymoo, {IN_PYMOO:,} evaluations", in_turns(jobs, ROUNDS["pymoo"]), "G3PCX")

    jobs = {
        "TPESampler": timed(in_optuna, optuna.samplers.TPESampler, IN_OPTUNA),
        "CmaEsSampler": timed(in_optuna, optuna.samplers.CmaEsSampler, IN_OPTUNA),
        "SSPCXSampler": timed(in_optuna, SSPCXSampler, IN_OPTUNA),
        "model=False": timed(in_optuna, partial(SSPCXSampler, strategy=RANKS), IN_OPTUNA),
        f"model=False, {LONG_STUDY:,} trials": timed(
            in_optuna, partial(SSPCXSampler, strategy=RANKS), LONG_STUDY
        ),
    }
    costs = in_turns(jobs, ROUNDS["optuna"])
    for base in ("TPESampler", "CmaEsSampler", "model=False"):
        show(f"optuna, in memory, {IN_OPTUNA:,} trials", costs, base)
    show(f"optuna, {LOADED_STUDY:,} trials", running_and_loading(LOADED_STUDY), "running")
