"""Compare sspcx with NSGA-II and TPE on problems with several objectives.

    python benchmarks/fronts.py    # runs what is missing, then prints the tables

The score is the share of 26 targets, from 1 to 1e-5, on the hypervolume that all evaluated points
lack. sspcx is tuned on bbob-biobj's instances 1 to 3 and on other seeds, and never on the car.
"""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")  # set before NumPy loads

import front_problems
import numpy as np
from contenders import Finished
from front_problems import Counted
from records import Record, complete, parser_for, print_table, where

MARKS, LONG = (10, 30, 100), 20_000  # evaluations ÷ D; and evaluations
ALL = "bbob-biobj"
TARGETS = np.logspace(0, -5, 26)


def ours(problem: Counted, seed: int, model: bool = True, in_flight: int = 1) -> None:
    import sspcx

    bounds, strategy = np.column_stack([problem.xl, problem.xu]), sspcx.Adaptive(model=model)
    optimizer = sspcx.Optimizer(bounds, objectives=problem.n_obj, strategy=strategy, seed=seed)
    waiting = list(optimizer.ask(in_flight - 1))
    while True:
        waiting.append(optimizer.ask(1)[0])
        x = waiting.pop(0)
        values, constraints = problem.at(x[None])
        optimizer.tell(x, values, inequalities=constraints)


def nsga2(problem: Counted, seed: int, size: int) -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize

    minimize(problem, NSGA2(size), ("n_eval", problem.budget + size), seed=seed)


def in_optuna(problem: Counted, seed: int, sampler: str) -> None:
    import optuna

    def objective(trial: optuna.Trial) -> list[float]:
        sides = enumerate(zip(problem.xl, problem.xu, strict=True))
        values, constraints = problem.at(
            np.array([[trial.suggest_float(f"x{i}", *s) for i, s in sides]])
        )
        for i, amount in enumerate(constraints[0]):
            trial.set_constraint(f"g{i}", float(amount))
        return values[0].tolist()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    chosen = getattr(optuna.samplers, sampler)(seed=seed)
    optuna.create_study(directions=["minimize"] * problem.n_obj, sampler=chosen).optimize(objective)


class Entry(NamedTuple):
    run: Callable[..., None]
    mark: int  # the last that it is run to
    is_long: bool = False  # whether it also gets a long run
    is_full: bool = False  # whether it runs all of bbob-biobj, and not only a quarter


ENTRIES = {
    "sspcx": Entry(ours, 100, is_long=True, is_full=True),
    "sspcx, model=False": Entry(partial(ours, model=False), 100, is_long=True),
    "sspcx, 8 in flight": Entry(partial(ours, in_flight=8), 100),
    "NSGA-II, 20 members": Entry(partial(nsga2, size=20), 100, is_full=True),
    "NSGA-II, 100 members": Entry(partial(nsga2, size=100), 100, is_long=True, is_full=True),
    "TPE": Entry(partial(in_optuna, sampler="TPESampler"), 30),
}


class Run(NamedTuple):
    optimizer: str
    problem: str
    is_long: bool
    seed: int


def execute(run: Run) -> Record:
    entry, problem = ENTRIES[run.optimizer], front_problems.load(run.problem)
    marks = [LONG] if run.is_long else [m * problem.n_var for m in MARKS if m <= entry.mark]
    problem.budget = marks[-1]
    with contextlib.suppress(Finished):
        entry.run(problem, run.seed)
    return {**run._asdict(), "lacks": [float(f"{problem.lack(mark):.4g}") for mark in marks]}


def scores(records: list[Record]) -> Any:
    lacks = np.array([record["lacks"] for record in records])
    return (lacks[..., None] <= TARGETS).mean(axis=(0, 2))


def main() -> None:
    args = parser_for(__file__, __doc__, ENTRIES).parse_args()
    biobj = front_problems.biobj((6, 7))
    quarter = [name for name in biobj if int(name.split("-")[1]) % 4 == 1]
    groups = {ALL: biobj, "every fourth function of it": quarter, **front_problems.GROUPS}
    runs = []
    for name, (group, problems) in itertools.product(args.only, reversed(groups.items())):
        entry = ENTRIES[name]
        if group in front_problems.GROUPS:
            runs += [Run(name, problem, False, seed) for problem in problems for seed in range(2)]
            runs += [Run(name, problem, True, 0) for problem in problems if entry.is_long]
        elif (group == ALL) == entry.is_full:
            runs += [Run(name, problem, False, 0) for problem in problems]
    for problem in itertools.chain(*front_problems.GROUPS.values()):
        front_problems.yardstick(problem)  # before the workers would all work it out
    records = complete(args, runs, execute)
    for group, problems in groups.items():
        rows = {}
        for name in (each for each in args.only if ENTRIES[each].is_full or group != ALL):
            own = [r for r in where(records, optimizer=name) if r["problem"] in problems]
            short, long = (where(own, is_long=each) for each in (False, True))
            cells = [f"{score:.3f}" for score in scores(short)] + [""] * len(MARKS)
            rows[name] = [*cells[: len(MARKS)], f"{scores(long)[0]:.3f}" if long else ""]
        print(f"\n{group}")
        print_table([*(f"{mark}·D" for mark in MARKS), f"{LONG:,}"], rows)


if __name__ == "__main__":
    main()
