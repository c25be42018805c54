"""Time ask and tell with the model, objective excluded, beside other optimizers.

Unlike the other suites, it leaves the threads of BLAS as they are.
"""

from __future__ import annotations

import argparse
import tracemalloc
from collections.abc import Callable
from functools import partial
from time import perf_counter

import cmaes
import cocoex
import numpy as np

import sspcx
from benchmarks import contenders
from benchmarks.timing import in_turns, show

SHORT, LONG, ROUNDS = 1000, 100_000, 3  # the first two are evaluations
DIMS = (10, 30, 100, 1000, 10_000)


def cost(
    contender: Callable[..., None], function: contenders.Objective, dim: int, budget: int
) -> float:
    inside = 0.0

    def timed(x: np.ndarray) -> float:
        nonlocal inside
        start = perf_counter()
        value = function(x)
        inside += perf_counter() - start
        return value

    start = perf_counter()
    contenders.values_of(contender, timed, dim, budget, seed=1)
    return (perf_counter() - start - inside) / budget


def on_bbob(contender: Callable[..., None], functions: tuple[int, ...], budget: int) -> float:
    problems = [cocoex.BareProblem("bbob", function, 10, 1) for function in functions]
    return float(np.mean([cost(contender, problem, 10, budget) for problem in problems]))


def plain_cmaes(objective: contenders.Objective, dim: int, budget: int, seed: int) -> None:
    bounds = np.tile([contenders.LOWER, contenders.UPPER], (dim, 1))
    while True:
        optimizer = cmaes.CMA(np.zeros(dim), 2, bounds=bounds, seed=seed)
        while not optimizer.should_stop():
            points = [optimizer.ask() for _ in range(optimizer.population_size)]
            optimizer.tell([(x, objective(x)) for x in points])


def valley(x: np.ndarray) -> float:
    """The model's steps keep succeeding here, so it is fitted as often as it ever is."""
    return float(np.abs(x - 1) ** 2.5 @ np.logspace(0, 3, len(x)))


def memory(dim: int) -> float:
    tracemalloc.start()
    sspcx.minimize(valley, [(-5, 5)] * dim, budget=SHORT, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


TINY = {"SHORT": 30, "LONG": 50, "ROUNDS": 1, "DIMS": (10, 30)}


def main(args: argparse.Namespace) -> None:
    ours = contenders.sspcx_serial
    cost(ours, valley, 2, 50)  # the first fit imports SciPy
    for peer, other, functions, budget in (
        ("lq-CMA-ES", contenders.lq_cmaes, (8, 10, 15, 21), SHORT),
        ("cmaes", plain_cmaes, (8, 15), LONG),
    ):
        jobs = {"sspcx": partial(on_bbob, ours), peer: partial(on_bbob, other)}
        jobs = {name: partial(job, functions, budget) for name, job in jobs.items()}
        show(f"D = 10, over {budget // 10:,}·D", in_turns(jobs, ROUNDS), peer)

    jobs = {f"D = {dim:,}": partial(cost, ours, valley, dim, SHORT) for dim in DIMS}
    show(f"The first {SHORT:,} evaluations", in_turns(jobs, ROUNDS), "D = 10")
    print("\nPeak memory:", ", ".join(f"{memory(dim) / 1e6:.1f} MB at D = {dim:,}" for dim in DIMS))
