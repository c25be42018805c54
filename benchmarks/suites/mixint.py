"""Compare optuna samplers on bbob-mixint, where four parameters in five are integers."""

from __future__ import annotations

import argparse
import contextlib
import tempfile
import warnings
from functools import partial
from typing import NamedTuple

import cocoex
import numpy as np
import optuna

from benchmarks.problems.bbob import TARGETS
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where
from sspcx_optuna import SSPCXSampler

DIMS, MARKS = (5, 10), (30, 100)  # evaluations ÷ D
FUNCTIONS = range(1, 25)
SAMPLERS = {
    "SSPCXSampler": SSPCXSampler,
    "CMA-ES with margin": partial(optuna.samplers.CmaEsSampler, with_margin=True),
    "TPESampler": optuna.samplers.TPESampler,
}


class Run(NamedTuple):
    sampler: str
    dim: int
    function: int
    instance: int


def execute(run: Run) -> Record:
    suite = cocoex.Suite("bbob-mixint", f"instances: {run.instance}", f"dimensions: {run.dim}")
    problem = suite.get_problem_by_function_dimension_instance(run.function, run.dim, run.instance)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        problem._best_parameter("print")  # this suite shows its optimum in no other way
        least = problem(np.loadtxt("._bbob_problem_best_parameter.txt"))

    def value(trial: optuna.Trial) -> float:
        x = [
            trial.suggest_int(f"x{i}", int(low), int(high))
            if i < problem.number_of_integer_variables
            else trial.suggest_float(f"x{i}", low, high)
            for i, (low, high) in enumerate(np.c_[problem.lower_bounds, problem.upper_bounds])
        ]
        found = float(problem(np.array(x, dtype=float)))
        if found - least <= TARGETS[-1]:
            trial.study.stop()
        return found

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        sampler = SAMPLERS[run.sampler](seed=100 * run.function + run.instance)
    study = optuna.create_study(sampler=sampler)
    study.optimize(value, n_trials=MARKS[-1] * run.dim)
    values = [trial.value for trial in study.get_trials(deepcopy=False)]
    errors = [float(f"{min(values[: mark * run.dim]) - least:.6g}") for mark in MARKS]
    return {**run._asdict(), "errors": errors}


CHOICES = SAMPLERS
TINY = {"DIMS": (5,), "MARKS": (2, 4), "FUNCTIONS": (1, 15)}
TINY_OPTIONS = {"instances": [6]}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--instances", nargs="+", type=int, default=[6, 7])


def main(args: argparse.Namespace) -> None:
    cases = [(dim, f, i) for i in args.instances for dim in DIMS for f in FUNCTIONS]
    records = complete(args, [Run(name, *case) for name in args.only for case in cases], execute)
    rows: dict[str, list[str]] = {name: [] for name in args.only}
    for name, row in rows.items():
        for dim in DIMS:
            errors = np.array([r["errors"] for r in where(records, sampler=name, dim=dim)])
            row += [f"{share:.3f}" for share in (errors[..., None] <= TARGETS).mean(axis=(0, 2))]
    print_table([f"D = {dim}, {mark}·D" for dim in DIMS for mark in MARKS], rows)
