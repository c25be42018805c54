"""Compare sspcx with BOBYQA on smooth functions of over 100 parameters, at 6·D evaluations.

python benchmarks/large.py    # runs what is missing, then prints the table
"""

from __future__ import annotations

import os
import time
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")  # set before NumPy loads

import contenders
import numpy as np
from records import Record, complete, parser_for, print_table, where
from scipy.optimize import rosen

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


def main() -> None:
    args = parser_for(__file__, __doc__, ENTRIES).parse_args()
    runs = [Run(name, f, dim) for dim in DIMS for f in FUNCTIONS for name in args.only]
    records = complete(args, runs, execute)
    rows = {
        f: [
            " / ".join(
                f"{where(records, function=f, dim=dim, optimizer=name)[0]['left']:.0e}"
                for name in args.only
            )
            for dim in DIMS
        ]
        for f in FUNCTIONS
    }
    times = [
        [sum(r["seconds"] for r in where(records, dim=dim, optimizer=name)) for name in args.only]
        for dim in DIMS
    ]
    rows["time, as a share of the last's"] = [f"{each[0] / each[-1]:.2f}" for each in times]
    print(" / ".join(args.only))
    print_table([f"D = {dim}" for dim in DIMS], rows)


if __name__ == "__main__":
    main()
