"""Count how often each optimizer finds the global minimum of classic functions with several basins.

Each instance cuts a random share off every side of the usual box, so that neither its middle nor
its thirds say anything of the minimiser.
"""

from __future__ import annotations

import argparse
from typing import NamedTuple

import numpy as np

from benchmarks import contenders
from benchmarks.problems.basins import PROBLEMS, instance_of, seed_of, target_of
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

MARKS = (25, 50, 100, 200)  # evaluations ÷ D
ENTRIES = {
    "sspcx": contenders.sspcx_serial,
    "sspcx, budget not told": contenders.sspcx_untold,
    "BOBYQA": contenders.bobyqa,
    "direct": contenders.scipy_direct,
    "dual_annealing": contenders.scipy_dual_annealing,
}


class Run(NamedTuple):
    optimizer: str
    problem: str
    instance: int


def execute(run: Run) -> Record:
    function, box = instance_of(run.problem, run.instance)
    (lower, upper), dim, seed = box.T, len(box), seed_of(run.problem, run.instance)

    def in_the_common_box(x: np.ndarray) -> float:
        return function(lower + contenders.to_unit(x) * (upper - lower))

    target, contender = target_of(run.problem), ENTRIES[run.optimizer]
    values = contenders.values_of(contender, in_the_common_box, dim, MARKS[-1] * dim, seed, target)
    return {**run._asdict(), "dim": dim, "solved_at": len(values) if values[-1] <= target else None}


def solved(record: Record) -> list[bool]:
    return [(record["solved_at"] or np.inf) <= mark * record["dim"] for mark in MARKS]


CHOICES = ENTRIES
TINY = {"MARKS": (2, 5)}
TINY_OPTIONS = {"instances": [101]}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--instances", nargs="+", type=int, default=range(101, 121))


def main(args: argparse.Namespace) -> None:
    runs = [Run(name, p, i) for name in args.only for p in PROBLEMS for i in args.instances]
    records = [r for r in complete(args, runs, execute) if r["instance"] in args.instances]
    shares = {n: np.mean([*map(solved, where(records, optimizer=n))], axis=0) for n in args.only}
    rows = {name: [f"{share:.2f}" for share in row] for name, row in shares.items()}
    print_table([f"{mark}·D" for mark in MARKS], rows)
