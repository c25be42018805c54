"""Score BBOB by rounds of many evaluations, as someone with a cluster waits for those.

In flight, evaluations take from 1 to 10 units of simulated time, and a mark is the time that as
many whole rounds would take. No budget is told. sspcx is tuned on instances 1 to 5.
"""

from __future__ import annotations

import argparse
import heapq
import time
from collections.abc import Iterator
from itertools import islice, product
from typing import NamedTuple

import cocoex
import numpy as np

import sspcx
from benchmarks.contenders import LOWER, UPPER, Objective, duration
from benchmarks.problems.bbob import TARGETS
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

MARKS = (5, 10, 20)
FUNCTIONS = range(1, 25)


def whole(objective: Objective, dim: int, workers: int, seed: int) -> Iterator[float]:
    """Yield the least value of each round."""
    optimizer = sspcx.Optimizer([(LOWER, UPPER)] * dim, seed=seed)
    while True:
        points = optimizer.ask(workers)
        optimizer.tell(points, values := [objective(x) for x in points])
        yield min(values)


def in_flight(objective: Objective, dim: int, workers: int, seed: int) -> Iterator[float]:
    optimizer = sspcx.Optimizer([(LOWER, UPPER)] * dim, seed=seed)
    rng, end, least = np.random.default_rng([seed, 1]), 0.0, np.inf
    running = sorted((duration(rng), x.tolist()) for x in optimizer.ask(workers))
    while True:
        end += max(duration(rng) for _ in range(workers))
        while running[0][0] <= end:
            now, x = heapq.heappop(running)
            optimizer.tell(x, value := objective(np.array(x)))
            heapq.heappush(running, (now + duration(rng), optimizer.ask(1)[0].tolist()))
            least = min(least, value)
        yield least


def cmaes(objective: Objective, dim: int, workers: int, seed: int) -> Iterator[float]:
    import cma

    options = {"bounds": [LOWER, UPPER], "popsize": workers, "seed": seed, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(np.zeros(dim), 2.0, options)
    while True:
        points = strategy.ask()
        strategy.tell(points, values := [objective(x) for x in points])
        yield min(values)


ENTRIES = {"sspcx": whole, "sspcx, in flight": in_flight, "CMA-ES": cmaes}


class Run(NamedTuple):
    optimizer: str
    dim: int
    workers: int
    function: int
    instance: int


def execute(run: Run) -> Record:
    problem = cocoex.BareProblem("bbob", run.function, run.dim, run.instance)
    seed, errors = run.function * 10_000 + run.dim * 100 + run.instance, []
    start = time.perf_counter()
    for value in islice(ENTRIES[run.optimizer](problem, run.dim, run.workers, seed), MARKS[-1]):
        errors.append(value - problem.best_value())
        if errors[-1] <= TARGETS[-1]:
            break
    seconds = round((time.perf_counter() - start) / len(errors), 4)
    found = [float(f"{min(errors[:mark]):.6g}") for mark in MARKS]
    return {**run._asdict(), "errors": found, "seconds": seconds}


def cell(records: list[Record]) -> str:
    if not records:
        return ""
    errors = np.array([record["errors"] for record in records])
    return " ".join(f"{score:.2f}" for score in (errors[..., None] <= TARGETS).mean(axis=(0, 2)))


CHOICES = ENTRIES
TINY = {"FUNCTIONS": (1, 15), "MARKS": (2, 3)}
TINY_OPTIONS = {"instances": [6], "dims": [2], "sizes": [32]}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--instances", nargs="+", type=int, default=[6, 7, 8])
    parser.add_argument("--dims", nargs="+", type=int, default=[5, 10, 20])
    sizes = [8, 32, 128, 512, 1024]
    parser.add_argument("--sizes", nargs="+", type=int, default=sizes, help="of a round")


def main(args: argparse.Namespace) -> None:
    cases = product(args.instances, args.only, args.dims, args.sizes, FUNCTIONS)
    records = complete(args, [Run(*case, instance) for instance, *case in cases], execute)
    records = [record for record in records if record["instance"] in args.instances]
    print(f"After {MARKS} rounds")
    rows = {
        f"{name}, D = {dim}": [
            cell(where(records, optimizer=name, dim=dim, workers=size)) for size in args.sizes
        ]
        for dim, name in product(args.dims, args.only)
    }
    print_table([f"{size:,} a round" for size in args.sizes], rows)
    largest = where(records, optimizer="sspcx", dim=max(args.dims), workers=max(args.sizes))
    if largest:
        slowest = max(record["seconds"] for record in largest)
        print(f"\nThe slowest of the largest runs took {slowest:.2f} s a round")
