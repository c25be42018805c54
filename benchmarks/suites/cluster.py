"""Time the way to a target on a local Dask cluster of 64 threads, against the number of workers.

The objective is BBOB's f14 at D = 10, and sleeps for 0.1 to 1 s. The target is 0.001 above its
least value. CMA-ES has a population of as many as there are workers, or its default if larger.
"""

from __future__ import annotations

import argparse
import time
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from itertools import product
from typing import NamedTuple

import cocoex
import numpy as np

import sspcx
from benchmarks.contenders import LOWER, UPPER, Objective, duration
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

FUNCTION, DIM, TARGET = 14, 10, 1e-3
THREADS, SIZES, SHORTEST = 64, (4, 16, 64), 0.1


def simulate(instance: int, seconds: float, x: np.ndarray) -> float:
    time.sleep(seconds * duration(np.random.default_rng(np.array(x).view(np.uint64))))
    problem = cocoex.BareProblem("bbob", FUNCTION, len(x), instance)
    return float(problem(x) - problem.best_value())


def ours(objective: Objective, executor: Executor, workers: int, seed: int) -> int:
    box = [(LOWER, UPPER)] * DIM
    given = {"executor": executor, "workers": workers, "target": TARGET, "seed": seed}
    return sspcx.minimize(objective, box, **given).nfev


def cmaes(objective: Objective, executor: Executor, workers: int, seed: int) -> int:
    import cma

    size = max(workers, 4 + int(3 * np.log(DIM)))
    options = {"bounds": [LOWER, UPPER], "popsize": size, "seed": seed, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(np.zeros(DIM), 2.0, options)
    with ThreadPoolExecutor(workers) as senders:  # so that no more are out at once
        while strategy.best.f > TARGET:
            points = strategy.ask()
            values = senders.map(lambda x: executor.submit(objective, x).result(), points)
            strategy.tell(points, [*values])
    return int(strategy.countevals)


ENTRIES = {"sspcx": ours, "CMA-ES": cmaes}


class Run(NamedTuple):
    optimizer: str
    workers: int
    instance: int


def execute(run: Run) -> Record:
    from dask.distributed import Client

    layout = {"n_workers": 1, "threads_per_worker": THREADS, "processes": False}
    layout |= {"protocol": "tcp"}
    with Client(host="127.0.0.1", dashboard_address="127.0.0.1:0", **layout) as client:
        objective, start = partial(simulate, run.instance, SHORTEST), time.perf_counter()
        count = ENTRIES[run.optimizer](objective, client.get_executor(), run.workers, run.instance)
        return {**run._asdict(), "seconds": round(time.perf_counter() - start, 1), "count": count}


CHOICES = ENTRIES
TINY = {"DIM": 2, "TARGET": 1.0, "SIZES": (4,), "SHORTEST": 1e-3}
TINY_OPTIONS = {"instances": [6]}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--instances", nargs="+", type=int, default=[6, 7, 8])


def main(args: argparse.Namespace) -> None:
    runs = [Run(*case) for case in product(args.only, SIZES, args.instances)]
    records = complete(args, runs, execute)

    def cell(name: str, size: int) -> str:
        own = where(records, optimizer=name, workers=size)
        seconds, count = (np.median([each[key] for each in own]) for key in ("seconds", "count"))
        return f"{seconds:.0f} s, {count:,.0f} evaluations"

    rows = {name: [cell(name, size) for size in SIZES] for name in args.only}
    print_table([f"{size} workers" for size in SIZES], rows)
