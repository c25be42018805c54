"""Compare sspcx with NSGA-II and TPE on problems with several objectives.

The score is the share of 26 targets, from 1 to 1e-5, on the hypervolume that all evaluated points
lack. sspcx is tuned on bbob-biobj's instances 1 to 3 and on other seeds, and never on the car.
"""

from __future__ import annotations

import argparse
import contextlib
import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.contenders import Finished, nsga2, sspcx_for_a_front
from benchmarks.problems.fronts import GROUPS, TARGETS, Counted, biobj, load, yardstick
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

MARKS, LONG = (10, 30, 100), 20_000  # evaluations ÷ D; and evaluations
ALL, BIOBJ = "bbob-biobj", biobj((6, 7))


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
    "sspcx": Entry(sspcx_for_a_front, 100, is_long=True, is_full=True),
    "sspcx, model=False": Entry(partial(sspcx_for_a_front, model=False), 100, is_long=True),
    "sspcx, 8 in flight": Entry(partial(sspcx_for_a_front, in_flight=8), 100),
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
    entry, problem = ENTRIES[run.optimizer], load(run.problem)
    marks = [LONG] if run.is_long else [m * problem.n_var for m in MARKS if m <= entry.mark]
    problem.budget = marks[-1]
    with contextlib.suppress(Finished):
        entry.run(problem, run.seed)
    return {**run._asdict(), "lacks": [float(f"{problem.lack(mark):.4g}") for mark in marks]}


def scores(records: list[Record]) -> Any:
    lacks = np.array([record["lacks"] for record in records])
    return (lacks[..., None] <= TARGETS).mean(axis=(0, 2))


CHOICES = ENTRIES
TINY = {
    "MARKS": (2, 5),
    "LONG": 30,
    "BIOBJ": BIOBJ[:1],
    "GROUPS": {group: problems[:1] for group, problems in GROUPS.items()},
}


def main(args: argparse.Namespace) -> None:
    quarter = [name for name in BIOBJ if int(name.split("-")[1]) % 4 == 1]
    groups = {ALL: BIOBJ, "every fourth function of it": quarter, **GROUPS}
    runs = []
    for name, (group, problems) in itertools.product(args.only, reversed(groups.items())):
        entry = ENTRIES[name]
        if group in GROUPS:
            runs += [Run(name, problem, False, seed) for problem in problems for seed in range(2)]
            runs += [Run(name, problem, True, 0) for problem in problems if entry.is_long]
        elif (group == ALL) == entry.is_full:
            runs += [Run(name, problem, False, 0) for problem in problems]
    for problem in itertools.chain(*GROUPS.values()):
        yardstick(problem)  # before the workers would all work it out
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
