"""Compare sspcx with its peers on the 24 noiseless BBOB functions.

    python benchmarks/bbob.py            # runs what is missing, then prints the table

Each finished run is a line of the results file, so the script can be stopped and started again.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")  # one process a core; set before NumPy loads

import bbob_report
import cocoex
import contenders
from records import Record, complete, parser_for

MARKS = (10, 20, 30, 50, 100, 200, 300, 500, 1000)  # evaluations ÷ D at which errors are recorded


class Entry(NamedTuple):
    run: Callable[..., None]
    budgets: tuple[int, ...]  # ÷ D; one long run serves an optimizer that ignores its budget
    dims: tuple[int, ...] = bbob_report.DIMS


ENTRIES = {
    "sspcx": Entry(contenders.sspcx_serial, (10, 30, 100, 1000)),
    "sspcx, model=False": Entry(contenders.sspcx_by_rank, (10, 30, 100, 1000)),
    "sspcx, budget not told": Entry(contenders.sspcx_untold, (100,)),
    "sspcx, two at a time": Entry(contenders.sspcx_in_pairs, (100,)),
    "sspcx, 16 in flight": Entry(contenders.sspcx_in_flight, (100,)),
    "BOBYQA": Entry(contenders.bobyqa, (1000,)),
    "lq-CMA-ES": Entry(contenders.lq_cmaes, (100,), (2, 5, 10)),
    "IPOP-CMA-ES": Entry(contenders.ipop_cmaes, (1000,)),
    "CMA-ES, 16 workers": Entry(contenders.cmaes_on_workers, (100,)),
    "DE": Entry(contenders.scipy_de, (1000,)),
    "G3PCX": Entry(contenders.pymoo_g3pcx, (1000,)),
    "TPE": Entry(contenders.optuna_tpe, (30,), (2, 5, 10)),
    "NGOpt": Entry(contenders.ngopt, (10, 30), (2, 5, 10)),
}


class Run(NamedTuple):
    optimizer: str
    budget: int
    dim: int
    function: int
    instance: int


def execute(run: Run) -> Record:
    problem = cocoex.BareProblem("bbob", run.function, run.dim, run.instance)
    least, seed = problem.best_value(), run.function * 10_000 + run.dim * 100 + run.instance
    contender, budget = ENTRIES[run.optimizer].run, run.budget * run.dim
    values = contenders.values_of(contender, problem, run.dim, budget, seed, least + 0.999e-8)
    marks = [mark for mark in MARKS if mark <= run.budget]
    errors = {m: float(f"{min(values[: m * run.dim]) - least:.6g}") for m in marks}
    return {**run._asdict(), "errors": errors}


def main() -> None:
    parser = parser_for(__file__, __doc__, ENTRIES)
    parser.add_argument("--instances", nargs="+", type=int, default=[6, 7, 8, 9, 10])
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
    records = complete(args, wanted, execute)
    records = [record for record in records if record["instance"] in args.instances]
    bbob_report.print_tables(records)
    if args.plot:
        bbob_report.plot(records, args.plot)


if __name__ == "__main__":
    main()
