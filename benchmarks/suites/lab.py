"""Run short campaigns on laboratory data, with noise and in batches of 5.

FOLDER holds the CSV files that `benchmarks/problems/lab.py` names. The error is the true value of
the point that an optimizer recommends, with the best as 0 and the median of random points as 1.
No budget is told. sspcx is tuned on other seeds (--tuning). GPSampler needs torch.
"""

from __future__ import annotations

import argparse
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import optuna

import sspcx
from benchmarks.problems import lab
from benchmarks.records import Record, complete
from benchmarks.report import mean_and_error, print_table, where
from sspcx_optuna import SSPCXSampler

MARKS, TABLE_MARKS, BATCH, SEEDS = (20, 50, 100), (20, 30, 50), 5, 20
PREDICTED = 200  # random points at which the intervals of `predict` are tried

Measure = Callable[[np.ndarray], np.ndarray]
# After each batch, a campaign yields a function for what it recommends, and its optimizer.
Campaign = Iterator[tuple[Callable[[], np.ndarray], Any]]


def ours(measure: Measure, dim: int, seed: int, batch: int = BATCH, **options: Any) -> Campaign:
    optimizer = sspcx.Optimizer([(0, 1)] * dim, seed=seed, **options)
    while True:
        for _ in range(BATCH // batch):
            points = optimizer.ask(batch)
            optimizer.tell(points, measure(points))
        yield lambda: optimizer.result.x, optimizer


def ours_anew(measure: Measure, dim: int, seed: int) -> Campaign:
    optimizer = sspcx.Optimizer([(0, 1)] * dim, seed=seed)
    points, values = np.empty((0, dim)), np.empty(0)
    while True:
        asked = optimizer.ask(BATCH)
        points, values = np.vstack([points, asked]), np.append(values, measure(asked))
        optimizer = sspcx.Optimizer([(0, 1)] * dim, seed=seed)
        optimizer.tell(points, values)
        yield partial(lambda own: own.result.x, optimizer), optimizer


def through_optuna(kind: Any, measure: Measure, dim: int, seed: int) -> Campaign:
    """A sampler of optuna's own recommends its best trial."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    space = {f"x{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(dim)}
    study = optuna.create_study(sampler=(sampler := kind(seed=seed)))

    def recommended() -> np.ndarray:
        best = sampler.best_trial(study) if kind is SSPCXSampler else study.best_trial
        return np.array([best.params[name] for name in space])

    while True:
        trials = [study.ask(space) for _ in range(BATCH)]
        values = measure(np.array([[trial.params[name] for name in space] for trial in trials]))
        for trial, value in zip(trials, values, strict=True):
            study.tell(trial, value)
        yield recommended, None


class Entry(NamedTuple):
    campaign: Callable[..., Campaign]
    noise: str = "fresh"  # or "fixed" for each point, as by a seed; or "none"
    share: float = 1.0  # of the seeds


ENTRIES = {
    "sspcx": Entry(ours),
    "sspcx, noisy=True": Entry(partial(ours, noisy=True)),
    "sspcx, fixed noise": Entry(ours, "fixed"),
    "SSPCXSampler": Entry(partial(through_optuna, SSPCXSampler)),
    "sspcx, anew for each batch": Entry(ours_anew),
    "sspcx, no noise, one at a time": Entry(partial(ours, batch=1), "none"),
    "GPSampler": Entry(partial(through_optuna, optuna.samplers.GPSampler), share=0.15),
    "TPESampler": Entry(partial(through_optuna, optuna.samplers.TPESampler)),
    "RandomSampler": Entry(partial(through_optuna, optuna.samplers.RandomSampler)),
}


class Run(NamedTuple):
    optimizer: str
    data: str
    stand_in: str  # empty for a table of all settings
    seed: int


def execute(folder: Path, run: Run) -> Record:
    with warnings.catch_warnings(action="ignore"):
        return run._asdict() | (on_a_stand_in if run.stand_in else on_a_table)(folder, run)


def on_a_stand_in(folder: Path, run: Run) -> Record:
    return campaign_on(lab.stand_in(folder, run.data, run.stand_in), run)


def campaign_on(problem: lab.StandIn, run: Run) -> Record:
    entry, seed = ENTRIES[run.optimizer], zlib.crc32(repr(run[1:]).encode())
    rng = np.random.default_rng([seed, 7])  # with the optimizer's own stream, noise could flatter

    def measure(points: np.ndarray) -> np.ndarray:
        draws = rng.standard_normal(len(points)) * (entry.noise != "none")
        if entry.noise == "fixed":
            streams = (np.random.default_rng([seed, zlib.crc32(x.tobytes())]) for x in points)
            draws = np.array([each.standard_normal() for each in streams])
        return problem.loss(points) + problem.deviation * draws

    start, errors, covered = time.process_time(), [], []
    campaign = entry.campaign(measure, problem.dim, seed)
    for told in range(BATCH, MARKS[-1] + 1, BATCH):
        recommended, optimizer = next(campaign)
        if told in MARKS:
            errors.append(round(float(problem.loss(recommended()[None])[0]), 4))
        if told in MARKS and hasattr(optimizer, "predict"):
            points = np.random.default_rng([seed, told]).random((PREDICTED, problem.dim))
            means, stderrs = optimizer.predict(points)
            covered.append(float(np.mean(np.abs(means - problem.loss(points)) <= 1.96 * stderrs)))
    return {"errors": errors, "covered": covered, "seconds": round(time.process_time() - start, 3)}


def on_a_table(folder: Path, run: Run) -> Record:
    """Record the best measured value so far."""
    (levels, values), sign = lab.table(folder, run.data), lab.TABLES[run.data]
    box, choices = [(0, len(each) - 1) for each in levels], [not lab.is_a_dial(e) for e in levels]
    optimizer = sspcx.Optimizer(box, integrality=True, categorical=choices, seed=run.seed)
    losses: list[float] = []
    while len(losses) < TABLE_MARKS[-1]:
        points = optimizer.ask(BATCH)
        losses += [sign * values[tuple(map(int, x))] for x in points]
        optimizer.tell(points, losses[-BATCH:])
    return {"best": [sign * min(losses[:mark]) for mark in TABLE_MARKS]}


CHOICES = ENTRIES
NEEDS_OUTSIDE_DATA = True
TINY = {"MARKS": (10, 15), "TABLE_MARKS": (5, 10), "SEEDS": 1}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="the folder of the CSV files")
    parser.add_argument("--tuning", action="store_true", help="use the seeds that are tuned on")


def main(args: argparse.Namespace) -> None:
    first = 1000 if args.tuning else 0
    runs = [
        Run(name, data, kind, first + seed)
        for name in args.only
        for seed in range(max(round(ENTRIES[name].share * SEEDS), 1))
        for data, kind in product(lab.MEASURED, lab.STAND_INS)
    ]
    if "sspcx" in args.only:
        runs += [Run("sspcx", data, "", first + s) for data in lab.TABLES for s in range(5 * SEEDS)]
    records = complete(args, runs, partial(execute, args.folder))
    records = [record for record in records if first <= record["seed"] < first + 1000]
    rows = {name: row_of(where(records, optimizer=name)) for name in args.only}
    print_table([*(f"error at {mark}" for mark in MARKS), "predict covers", "ms a point"], rows)
    if "sspcx" in args.only:
        bests = {data: [r["best"] for r in where(records, data=data)] for data in lab.TABLES}
        rows = {data: [mean_and_error(c, 2) for c in np.transpose(b)] for data, b in bests.items()}
        print()
        print_table([f"best of {mark}" for mark in TABLE_MARKS], rows)


def row_of(records: list[Record]) -> list[str]:
    own = [record for record in records if record["stand_in"]]
    errors = [mean_and_error(column) for column in np.transpose([r["errors"] for r in own])]
    covered = np.mean([record["covered"] for record in own], axis=0)
    cost = 1e3 * np.mean([record["seconds"] for record in own]) / MARKS[-1]
    return [*errors, ", ".join(f"{share:.0%}" for share in covered), f"{cost:.1f}"]
