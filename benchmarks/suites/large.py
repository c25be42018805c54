"""Compare sspcx with BOBYQA on smooth functions of over 100 parameters, at 6·D evaluations."""

from __future__ import annotations

import argparse
import time
from typing import NamedTuple

import numpy as np
from scipy.optimize import rosen

from benchmarks import contenders
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

DIMS, BUDGET = (101, 200, 500), 6
ENTRIES = {"sspcx": contenders.sspcx_serial, "BOBYQA": contenders.bobyqa}


def valley(z: np.ndarray) -> float:
    return float(np.abs(z) ** 2.5 @ np.logspace(0, 3, len(z)))


FUNCTIONS = {
    "a valley along the axes": valley,
    "the same, of which 6 matter": lambda z: valley(z[:6]),
    "a chain of coupled neighbours": lambda z: z @ z + 10 * np.square(np.diff(z)).sum(),
    "a bowl with a steep sum": lambda z: z @ z + z.sum() ** 2,
    "Rosenbrock": lambda z: rosen(z / 2 + 1),
}


class Run(NamedTuple):
    optimizer: str
    function: str
    dim: int


def execute(run: Run) -> Record:
    centre, start = np.random.default_rng([run.dim, 1]).uniform(-3, 3, run.dim), time.process_time()
    function, contender = FUNCTIONS[run.function], ENTRIES[run.optimizer]
    values = contenders.values_of(
        contender, lambda x: function(x - centre), run.dim, BUDGET * run.dim, 0
    )
    seconds = (time.process_time() - start) / len(values)
    return {**run._asdict(), "left": min(values) / values[0], "seconds": seconds}


def shares_left(records: list[Record], names: list[str]) -> str:
    shares = {record["optimizer"]: f"{record['left']:.0e}" for record in records}
    return " / ".join(shares.get(name, "not run") for name in names)


def share_of_time(records: list[Record], name: str, base: str) -> str:
    """Return the ratio of two optimizers' times, on the functions that both have run."""
    seconds = {(r["function"], r["optimizer"]): r["seconds"] for r in records}
    both = [f for f in FUNCTIONS if (f, name) in seconds and (f, base) in seconds]
    own, other = (sum(seconds[f, each] for f in both) for each in (name, base))
    return f"{own / other:.2f}" if both else "not run"


CHOICES = ENTRIES
TINY = {"DIMS": (101,), "BUDGET": 1}


def main(args: argparse.Namespace) -> None:
    runs = [Run(name, f, dim) for dim in DIMS for f in FUNCTIONS for name in args.only]
    records = complete(args, runs, execute)
    rows = {
        f: [shares_left(where(records, function=f, dim=dim), args.only) for dim in DIMS]
        for f in FUNCTIONS
    }
    times = [share_of_time(where(records, dim=dim), args.only[0], args.only[-1]) for dim in DIMS]
    rows["time, as a share of the last's"] = times
    print(" / ".join(args.only))
    print_table([f"D = {dim}" for dim in DIMS], rows)
