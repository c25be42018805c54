"""Time ask and tell without the model, objective excluded, beside other optimizers."""

from __future__ import annotations

import argparse
import tracemalloc
from collections.abc import Callable
from functools import partial
from time import perf_counter

import cma
import cmaes
import numpy as np
import optproblems.cec2005
from modcma import c_maes
from scipy.optimize import differential_evolution

import sspcx
from benchmarks.timing import in_turns, show

EVALUATIONS, ROUNDS = 2_000, 9
DIMS, LARGE_DIMS = (10, 30, 100), (100, 1000)
STRETCH = 50_000  # evaluations for each peak of memory


class Objective:
    """An ellipsoid, which no contender finishes early, and the time spent outside it."""

    def __init__(self, dim: int) -> None:
        self._weights = np.logspace(0, 6, dim)
        self.restart()

    def restart(self) -> None:
        self.count, self._inside, self._start = 0, 0.0, perf_counter()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        start = perf_counter()
        values = np.square(np.asarray(x) - 1).dot(self._weights)
        self.count += values.size
        self._inside += perf_counter() - start
        return values

    def cost(self) -> float:
        return (perf_counter() - self._start - self._inside) / self.count


def time_steps(step: Callable[[Objective], object], dim: int, warm_up: int = 0) -> float:
    objective = Objective(dim)
    for evaluations in (warm_up, EVALUATIONS):
        objective.restart()
        while objective.count < evaluations:
            step(objective)
    return objective.cost()


def ours(strategy: sspcx.Classic | sspcx.Adaptive, dim: int, n: int | None = None) -> float:
    optimizer = sspcx.Optimizer([(-5, 5)] * dim, strategy=strategy, seed=0)

    def step(objective: Objective) -> None:
        points = optimizer.ask(n)
        optimizer.tell(points, objective(points))

    return time_steps(step, dim, warm_up=strategy.population_size or 100)  # filling is cheaper


def of_cmaes(dim: int) -> float:
    optimizer = cmaes.CMA(np.zeros(dim), 2, bounds=np.tile([-5.0, 5.0], (dim, 1)), seed=0)

    def step(objective: Objective) -> None:
        points = [optimizer.ask() for _ in range(optimizer.population_size)]
        optimizer.tell(list(zip(points, objective(points), strict=True)))

    return time_steps(step, dim, warm_up=300)  # at first it redraws many points for the bounds


def of_pycma(dim: int) -> float:
    options = {"bounds": [-5, 5], "seed": 1, "verbose": -9}
    optimizer = cma.CMAEvolutionStrategy(np.zeros(dim), 2, options)

    def step(objective: Objective) -> None:
        points = optimizer.ask()
        optimizer.tell(points, objective(points).tolist())

    return time_steps(step, dim)


def of_scipy(dim: int) -> float:
    options = {"maxiter": max(EVALUATIONS // (15 * dim), 1), "tol": 0, "polish": False, "rng": 0}
    return time_steps(lambda f: differential_evolution(f, [(-5, 5)] * dim, **options), dim)


def of_modcma(dim: int) -> float:
    return time_steps(c_maes.ModularCMAES(dim).step, dim)


def of_hybrid(evaluate: Callable[[np.ndarray], object], repeats: int) -> float:
    points = np.random.default_rng(0).uniform(-5, 5, (50, 10))
    start = perf_counter()
    for _ in range(repeats):
        evaluate(points)
    return (perf_counter() - start) / (50 * repeats)


def memory(strategy: sspcx.Classic | sspcx.Adaptive) -> str:
    """Return the most memory held in each of four stretches of evaluations."""
    tracemalloc.start()
    optimizer = sspcx.Optimizer([(-5, 5)] * 10, strategy=strategy, seed=0)
    peaks = []
    for _ in range(4):
        tracemalloc.reset_peak()
        for _ in range(STRETCH // 20):
            points = optimizer.ask(20)
            optimizer.tell(points, (points**2 - 10 * np.cos(2 * np.pi * points)).sum(axis=1))
        peaks.append(f"{tracemalloc.get_traced_memory()[1] / 1000:.0f} kB")
    tracemalloc.stop()
    return ", ".join(peaks)


TINY = {"EVALUATIONS": 20, "ROUNDS": 1, "DIMS": (10,), "LARGE_DIMS": (100,), "STRETCH": 20}


def main(args: argparse.Namespace) -> None:
    classic, adaptive = sspcx.Classic(), sspcx.Adaptive(model=False)
    contenders = {
        "Classic": partial(ours, classic),
        "Classic, κ = 10": partial(ours, sspcx.Classic(modality=10)),
        "Classic, ask(100)": partial(ours, classic, n=100),
        "Adaptive(model=False)": partial(ours, adaptive),
        "cmaes": of_cmaes,
        "pycma": of_pycma,
        "scipy DE": of_scipy,
        "modcma": of_modcma,
    }
    for dim in DIMS:
        jobs = {name: partial(job, dim) for name, job in contenders.items()}
        show(f"D = {dim}", in_turns(jobs, ROUNDS), "cmaes")

    jobs = {f"N = {n}": partial(ours, sspcx.Classic(n, 10), 10) for n in (100, 1000)}
    show("Classic, κ = 10, at D = 10", in_turns(jobs, ROUNDS), "N = 100")
    for strategy in (classic, adaptive):
        jobs = {f"D = {dim}": partial(ours, strategy, dim) for dim in LARGE_DIMS}
        show(type(strategy).__name__, in_turns(jobs, ROUNDS), "D = 100")

    theirs = optproblems.cec2005.F16(10).objective_function
    jobs = {
        "sspcx": partial(of_hybrid, sspcx.cec2005.problem(16, 10), 100),
        "optproblems": partial(of_hybrid, lambda points: [theirs(x) for x in points.tolist()], 2),
    }
    show("F16 at D = 10, a point in batches of 50", in_turns(jobs, ROUNDS), "sspcx")

    print(f"\nPeak memory in each {STRETCH:,} of {4 * STRETCH:,} evaluations at D = 10")
    for name, strategy in {"Classic": classic, "Adaptive": sspcx.Adaptive()}.items():
        print(f"  {name}: {memory(strategy)}", flush=True)
