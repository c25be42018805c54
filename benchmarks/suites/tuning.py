"""Tune a support vector machine on scikit-learn's diabetes data, through optuna."""

from __future__ import annotations

import argparse
from typing import NamedTuple

import numpy as np
import optuna
from sklearn.datasets import load_diabetes
from sklearn.model_selection import KFold
from sklearn.preprocessing import scale
from sklearn.svm import SVR

from benchmarks.records import Record, complete
from benchmarks.report import mean_and_error, print_table, where
from sspcx_optuna import SSPCXSampler

MARKS, SEEDS = (25, 50, 100, 200), range(10)
SAMPLERS = {
    "SSPCXSampler": SSPCXSampler,
    "TPESampler": optuna.samplers.TPESampler,
    "CmaEsSampler": optuna.samplers.CmaEsSampler,
    "RandomSampler": optuna.samplers.RandomSampler,
}
FEATURES, TARGET = map(scale, load_diabetes(return_X_y=True))
FOLDS = list(KFold(3, shuffle=True, random_state=0).split(FEATURES))


class Run(NamedTuple):
    sampler: str
    seed: int


def unexplained_variance(trial: optuna.Trial) -> float:
    """Cross-validate an RBF machine with its own length scale for each of the ten features."""
    model = SVR(
        C=trial.suggest_float("C", 1e-2, 1e2, log=True),
        epsilon=trial.suggest_float("epsilon", 1e-2, 2, log=True),
        gamma=1.0,
    )
    x = FEATURES * [trial.suggest_float(f"weight{i}", 1e-3, 1, log=True) for i in range(10)]
    errors = [model.fit(x[a], TARGET[a]).predict(x[b]) - TARGET[b] for a, b in FOLDS]
    return float(np.mean(np.concatenate(errors) ** 2))


def execute(run: Run) -> Record:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=SAMPLERS[run.sampler](seed=run.seed))
    study.optimize(unexplained_variance, n_trials=MARKS[-1])
    values = [trial.value for trial in study.trials]
    return {**run._asdict(), "best": [min(values[:mark]) for mark in MARKS]}


CHOICES = SAMPLERS
TINY = {"MARKS": (2, 4), "SEEDS": range(2)}


def main(args: argparse.Namespace) -> None:
    records = complete(args, [Run(name, seed) for name in args.only for seed in SEEDS], execute)
    rows = {}
    for name in args.only:
        best = np.array([record["best"] for record in where(records, sampler=name)])
        rows[name] = [mean_and_error(column, 4) for column in best.T]
    print_table([f"{mark} trials" for mark in MARKS], rows)
