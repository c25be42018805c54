"""Tune a neural network through optuna, on YAHPO Gym's learnt stand-in for LCBench.

MODEL is `lcbench/model.onnx` of github.com/slds-lmu/yahpo_data at efdab90, by Pfisterer, Schneider
and others (Apache 2.0). LCBench is by Zimmer, Lindauer and Hutter. sspcx is tuned on tasks 2, 5,
8, … (--tuning), and reported on 3, 6, 9, … GPSampler needs torch.
"""

from __future__ import annotations

import argparse
import time
import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnxruntime
import optuna
from optuna.distributions import FloatDistribution, IntDistribution

from benchmarks.records import Record, complete
from benchmarks.report import mean_and_error, print_table, where
from sspcx_optuna import SSPCXSampler

MARKS, EPOCH, RANDOM_SETTINGS = (25, 50, 100), 52, 20_000
SPACE = {
    "batch_size": IntDistribution(16, 512, log=True),
    "learning_rate": FloatDistribution(1e-4, 0.1, log=True),
    "momentum": FloatDistribution(0.1, 0.99),
    "weight_decay": FloatDistribution(1e-5, 0.1),
    "layers": IntDistribution(1, 5),
    "units": IntDistribution(64, 1024, log=True),
    "dropout": FloatDistribution(0, 1),
}
SAMPLERS = {  # and how many seeds each has
    "SSPCXSampler": (SSPCXSampler, 20),
    "GPSampler": (optuna.samplers.GPSampler, 2),
    "TPESampler": (optuna.samplers.TPESampler, 10),
}


class Run(NamedTuple):
    sampler: str
    task: int
    seed: int


@cache
def load(path: Path) -> Any:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(path, options)


def accuracies(path: Path, task: int, settings: np.ndarray) -> np.ndarray:
    numbers = np.insert(settings, 0, EPOCH, axis=1).astype(np.float32)
    tasks = np.full((len(settings), 1), task, dtype=np.int32)
    return load(path).run(None, {"x_cat": tasks, "x_cont": numbers})[0][:, 1]


@cache
def best_of_random(path: Path, task: int) -> float:
    rng, columns = np.random.default_rng(task), []
    for each in SPACE.values():
        is_whole = isinstance(each, IntDistribution)
        ends = np.array([each.low - is_whole / 2, each.high + is_whole / 2])
        drawn = rng.uniform(*(np.log(ends) if each.log else ends), RANDOM_SETTINGS)
        drawn = np.exp(drawn) if each.log else drawn
        columns.append(drawn.round() if is_whole else drawn)
    return float(accuracies(path, task, np.column_stack(columns)).max())


def execute(path: Path, run: Run) -> Record:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    best, found = best_of_random(path, run.task), []
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        sampler = SAMPLERS[run.sampler][0](seed=100 * run.task + run.seed)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        for _ in range(MARKS[-1]):
            trial = study.ask(SPACE)
            setting = np.array([[trial.params[name] for name in SPACE]])
            found.append(float(accuracies(path, run.task, setting)[0]))
            study.tell(trial, found[-1])
    behind = [round(best - max(found[:mark]), 3) for mark in MARKS]
    return {**run._asdict(), "behind": behind, "seconds": round(time.process_time() - start, 3)}


CHOICES = SAMPLERS
NEEDS_OUTSIDE_DATA = True
TINY = {
    "MARKS": (3, 6),
    "RANDOM_SETTINGS": 100,
    "SAMPLERS": {name: (kind, 1) for name, (kind, _) in SAMPLERS.items()},
}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="the path of model.onnx")
    parser.add_argument("--tuning", action="store_true", help="use the tasks that are tuned on")


def main(args: argparse.Namespace) -> None:
    tasks = range(2 if args.tuning else 3, 35, 3)
    runs = [Run(n, t, seed) for n in args.only for seed in range(SAMPLERS[n][1]) for t in tasks]
    records = [r for r in complete(args, runs, partial(execute, args.model)) if r["task"] in tasks]
    rows = {}
    for name in args.only:
        own = where(records, sampler=name)
        behind = np.array([record["behind"] for record in own])
        # The error is that of the seeds. Tasks differ far more, but all samplers have the same.
        for task in tasks:
            is_task = np.array([record["task"] == task for record in own])
            behind[is_task] -= behind[is_task].mean(axis=0)
        behind += np.mean([record["behind"] for record in own], axis=0)
        cost = 1e3 * np.mean([record["seconds"] for record in own]) / MARKS[-1]
        rows[name] = [*(mean_and_error(column, 2) for column in behind.T), f"{cost:.1f}"]
    print_table([*(f"{mark} trials" for mark in MARKS), "ms a trial"], rows)
