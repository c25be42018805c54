"""Compare sspcx with its peers on the 24 noiseless BBOB functions.

    python benchmarks/bbob.py            # runs what is missing, then prints the table

Each finished run is a line of the results file, so the script can be stopped and started again.
"""

from __future__ import annotations

import argparse
import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")  # one process a core; set before NumPy loads

import bbob_report
import cocoex
import contenders
import numpy as np
from records import RESULTS, Record, complete

MARKS = (10, 20, 30, 50, 100, 200, 300, 500, 1000)  # evaluations ÷ D at which errors are recorded


class Entry(NamedTuple):
    run: Callable[..., None]
    budgets: tuple[int, ...]  # ÷ D; one long run serves an optimizer that ignores its budget
    dims: tuple[int, ...] = bbob_report.DIMS


ENTRIES = {
    "sspcx": Entry(contenders.sspcx_serial, (30, 100, 1000)),
    "sspcx, budget not told": Entry(contenders.sspcx_untold, (1000,)),
    "sspcx, 16 in flight": Entry(contenders.sspcx_in_flight, (100,)),
    "IPOP-CMA-ES": Entry(contenders.ipop_cmaes, (1000,)),
    "CMA-ES, 16 workers": Entry(contenders.cmaes_on_workers, (100,)),
    "DE": Entry(contenders.scipy_de, (1000,)),
    "G3PCX": Entry(contenders.pymoo_g3pcx, (1000,)),
    "TPE": Entry(contenders.optuna_tpe, (30,), (2, 5, 10)),
    "NGOpt": Entry(contenders.ngopt, (30,), (2, 5, 10)),
}


class Run(NamedTuple):
    optimizer: str
    budget: int
    dim: int
    function: int
    instance: int


class Finished(Exception):
    """The budget is spent or the last target is reached."""


def execute(run: Run) -> Record:
    problem = cocoex.BareProblem("bbob", run.function, run.dim, run.instance)
    optimum, budget = problem.best_value(), run.budget * run.dim
    errors: list[float] = []

    def objective(x: np.ndarray) -> float:
        if len(errors) == budget or (errors and errors[-1] <= 1e-8):
            raise Finished
        value = float(problem(np.asarray(x, dtype=float)))
        errors.append(value - optimum)
        return value

    seed = run.function * 10_000 + run.dim * 100 + run.instance
    with contextlib.suppress(Finished):
        ENTRIES[run.optimizer].run(objective, run.dim, budget, seed)
    best = {m: float(f"{min(errors[: m * run.dim]):.6g}") for m in MARKS if m <= run.budget}
    return {**run._asdict(), "errors": best}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--results", type=Path, default=RESULTS / "bbob.jsonl")
    parser.add_argument("--only", nargs="+", choices=ENTRIES, default=list(ENTRIES))
    parser.add_argument("--instances", nargs="+", type=int, default=[6, 7, 8, 9, 10])
    parser.add_argument("--again", action="store_true", help="discard the chosen optimizers' runs")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--plot", type=Path, help="where to write the picture")
    args = parser.parse_args()

    wanted = [
        Run(name, budget, dim, function, instance)
        for name in args.only
        for budget in ENTRIES[name].budgets
        for dim in ENTRIES[name].dims
        for function in range(1, 25)
        for instance in args.instances
    ]
    records = complete(args.results, wanted, execute, args.workers, args.again)
    records = [record for record in records if record["instance"] in args.instances]
    print(bbob_report.table(records))
    if args.plot:
        bbob_report.plot(records, args.plot)


if __name__ == "__main__":
    main()
