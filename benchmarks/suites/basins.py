"""Count how often each optimizer finds the global minimum of classic functions with several basins.

    python benchmarks/basins.py    # runs what is missing, then prints the table

Each instance cuts a random share off every side of the usual box, so that neither its middle nor
its thirds say anything of the minimiser.
"""

from __future__ import annotations

import os
from functools import cache
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")  # set before NumPy loads

import contenders
import numpy as np
from basin_functions import PROBLEMS
from records import Record, complete, parser_for, print_table, where
from scipy.optimize import minimize

MARKS = (25, 50, 100, 200)  # evaluations ÷ D
_MOST_CUT = 0.6  # of the way from a side to the minimiser
_TOLERANCE = 1e-4  # relative, or absolute for a least value under 1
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


@cache
def target_of(name: str) -> float:
    function, lower, upper, minimiser = PROBLEMS[name]
    box = np.transpose(np.broadcast_arrays(lower, upper, minimiser)[:2])
    least = minimize(function, minimiser, bounds=box).fun
    return least + _TOLERANCE * max(abs(least), 1)


def _seed_of(name: str, instance: int) -> int:
    return 1000 * list(PROBLEMS).index(name) + instance


def instance_of(name: str, instance: int) -> tuple[contenders.Objective, np.ndarray]:
    """Return the function, and a box that is cut at random."""
    function, *sides, minimiser = PROBLEMS[name]
    rng = np.random.default_rng([_seed_of(name, instance), 1])
    cuts = rng.uniform(0, _MOST_CUT, (2, len(minimiser)))
    sides = [s + c * np.subtract(minimiser, s) for s, c in zip(sides, cuts, strict=True)]
    return function, np.transpose(sides)


def execute(run: Run) -> Record:
    function, box = instance_of(run.problem, run.instance)
    (lower, upper), dim, seed = box.T, len(box), _seed_of(run.problem, run.instance)

    def in_the_common_box(x: np.ndarray) -> float:
        return function(lower + contenders.to_unit(x) * (upper - lower))

    target, contender = target_of(run.problem), ENTRIES[run.optimizer]
    values = contenders.values_of(contender, in_the_common_box, dim, MARKS[-1] * dim, seed, target)
    return {**run._asdict(), "dim": dim, "solved_at": len(values) if values[-1] <= target else None}


def solved(record: Record) -> list[bool]:
    return [(record["solved_at"] or np.inf) <= mark * record["dim"] for mark in MARKS]


def main() -> None:
    parser = parser_for(__file__, __doc__, ENTRIES)
    parser.add_argument("--instances", nargs="+", type=int, default=range(101, 121))
    args = parser.parse_args()
    runs = [Run(name, p, i) for name in args.only for p in PROBLEMS for i in args.instances]
    records = [r for r in complete(args, runs, execute) if r["instance"] in args.instances]
    shares = {n: np.mean([*map(solved, where(records, optimizer=n))], axis=0) for n in args.only}
    rows = {name: [f"{share:.2f}" for share in row] for name, row in shares.items()}
    print_table([f"{mark}·D" for mark in MARKS], rows)


if __name__ == "__main__":
    main()
