"""Choose among families of models, each with its own parameters, through optuna.

In each study a choice decides which other parameters there are. In the made-up ones the least loss
is 0.1, and the seed says where each parameter is best.

A cell has the median loss at 25, 50 and 150 trials, and then the number of runs that end in the
best family. sspcx is tuned on other seeds (--tuning), and never on the digits.
"""

from __future__ import annotations

import argparse
import math
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import optuna
from optuna import Trial

from benchmarks.records import Record, complete
from benchmarks.report import print_table, where
from benchmarks.samplers import SAMPLERS

MARKS, SEEDS, TUNING_SEEDS = (25, 50, 150), range(20), range(100, 120)


class Misses:
    """Suggests parameters, and returns how far each is from its best, as a share of its range."""

    def __init__(self, trial: Trial, seed: int) -> None:
        self.trial, self._seed = trial, seed

    def _best(self, name: str) -> float:
        return np.random.default_rng([self._seed, zlib.crc32(name.encode())]).uniform(0.15, 0.85)

    def reals(self, owner: str, count: int) -> np.ndarray:
        names = [f"{owner}_{i}" for i in range(count)]
        return np.array([self.trial.suggest_float(name, 0, 1) - self._best(name) for name in names])

    def integer(self, name: str, high: int, owner: str = "") -> float:
        best = round(1 + (high - 1) * self._best(owner + name))
        return (self.trial.suggest_int(name, 1, high) - best) / high

    def choice(self, name: str, count: int) -> float:
        return self.trial.suggest_categorical(name, range(count)) != int(count * self._best(name))

    def family(self, name: str, choices: str) -> str:
        return self.trial.suggest_categorical(name, choices.split())


def well(misses: Any, width: float) -> float:
    """It rises from 0 to a plateau at 1, as a model that learns nothing is no worse than chance."""
    weights = 0.7 ** np.arange(len(misses))
    return -math.expm1(-weights.dot(np.square(misses)) / width**2)


def ridge(misses: np.ndarray, width: float) -> float:
    return 0.85 * well([misses[0] + misses[1]], width) + 0.15 * well(misses[1:], 0.6)


def decoy(x: Misses) -> float:
    """One family is good at once, and the best has most to tune."""
    match x.family("model", "linear neighbours forest best"):
        case "linear":
            return 0.21 + 0.05 * well(x.reals("linear", 1), 0.5)
        case "neighbours":
            return 0.18 + 0.1 * well([x.integer("k", 40), 0.2 * x.choice("weights", 2)], 0.5)
        case "forest":
            return 0.14 + 0.03 * well([*x.reals("forest", 2), x.integer("depth", 24)], 0.6)
    return 0.1 + 0.4 * well([*x.reals("best", 5), x.integer("leaves", 64)], 0.7)


def narrow(x: Misses) -> float:
    """The best family is the worst but on a ridge, and its rival has a ridge too."""
    match x.family("model", "best linear kernel forest bayes"):
        case "linear":
            return 0.19 + 0.04 * well(x.reals("linear", 2), 0.5)
        case "kernel":
            return 0.125 + 0.35 * ridge(x.reals("kernel", 2), 0.25)
        case "forest":
            return 0.15 + 0.04 * well(x.reals("forest", 3), 0.6)
        case "bayes":
            return 0.26
    return 0.1 + 0.35 * ridge(x.reals("best", 4), 0.25)


def many(x: Misses) -> float:
    """Eight families, of which those that get furthest start worst."""
    names = "a b c best d e f g"
    name = x.family("model", names)
    behind = [5, 2, 7, 0, 3, 6, 1, 4][names.split().index(name)]
    return 0.1 + 0.015 * behind + (0.3 - 0.035 * behind) * well(x.reals(name, 4 - behind // 2), 0.6)


def nested(x: Misses) -> float:
    match x.family("model", "linear trees net"):
        case "linear":
            return 0.17 + 0.03 * well([*x.reals("linear", 1), 0.3 * x.choice("penalty", 3)], 0.5)
        case "trees" if x.family("ensemble", "bagged boosted") == "bagged":
            return 0.14 + 0.04 * well(x.reals("bagged", 2), 0.6)
        case "trees":
            return 0.125 + 0.2 * well(x.reals("boosted", 3), 0.6)
    size = x.reals("net", 1)
    match x.family("solver", "plain best newton"):
        case "plain":
            return 0.16 + 0.2 * well([*x.reals("plain", 2), *size], 0.6)
        case "newton":
            return 0.15 + 0.08 * well([*size, x.integer("memory", 20)], 0.6)
    return 0.1 + 0.3 * well([*x.reals("best", 3), *size], 0.55)


def pipeline(x: Misses) -> float:
    """All families follow one preprocessing, and two have a depth, each in its own range."""
    loss = 0.1 * well([*x.reals("features", 1), 0.3 * x.choice("scaler", 3)], 0.5)
    match x.family("model", "linear forest best kernel"):
        case "linear":
            return loss + 0.18 + 0.03 * well(x.reals("linear", 1), 0.5)
        case "forest":
            depth = x.integer("depth", 32, "forest")
            return loss + 0.14 + 0.04 * well([depth, *x.reals("forest", 2)], 0.6)
        case "kernel":
            return loss + 0.13 + 0.3 * ridge(x.reals("kernel", 2), 0.3)
    return loss + 0.1 + 0.3 * well([*x.reals("best", 3), x.integer("depth", 10, "best")], 0.6)


def boosters(x: Misses) -> float:
    """As in xgboost: four parameters for all, five more for two, and three more for one."""
    loss, booster = 0.2 * well(x.reals("all", 4), 0.7), x.family("model", "best linear dart")
    if booster == "linear":
        return loss + 0.2
    loss += 0.25 * well(
        [*x.reals("tree", 3), x.integer("depth", 9), 0.2 * x.choice("grow", 2)], 0.7
    )
    return loss + (0.1 if booster == "best" else 0.11 + 0.05 * well(x.reals("dart", 3), 0.6))


def layers(x: Misses) -> float:
    count = x.trial.suggest_int("layers", 1, 4)
    widths = [x.integer(f"width_{i}", 128) for i in range(count)]
    training = [*x.reals("training", 3), 0.2 * x.choice("activation", 3)]
    return 0.1 + 0.02 * abs(count - 3) + 0.1 * well(widths, 0.6) + 0.3 * well(training, 0.6)


def switches(x: Misses) -> float:
    """Three choices side by side, each with a parameter or two of its own."""
    loss = 0.1 + 0.3 * well(x.reals("training", 3), 0.6)
    for name, choices in (
        ("model", "plain best"),
        ("schedule", "flat step on"),
        ("drop", "off on"),
    ):
        choice = x.family(name, choices)
        own = x.reals(name + choice, {"flat": 0, "off": 0, "best": 2}.get(choice, 1))
        loss += 0.02 * (choice not in ("best", "on")) + 0.05 * well(own, 0.5)
    return loss


@cache
def _digits() -> Any:
    from sklearn.datasets import load_digits

    images, labels = load_digits(return_X_y=True)
    return images[::2], labels[::2]


def digits(x: Misses) -> float:
    """The error of scikit-learn's classifiers on half of its digits, in three shuffled folds."""
    from sklearn import linear_model, model_selection, naive_bayes, neighbors, svm, tree

    trial = x.trial
    match x.family("model", "ridge bayes neighbours tree svc"):
        case "ridge":
            model = linear_model.RidgeClassifier(trial.suggest_float("alpha", 1e-3, 1e5, log=True))
        case "bayes":
            smoothing = trial.suggest_float("smoothing", 1e-9, 10, log=True)
            model = naive_bayes.GaussianNB(var_smoothing=smoothing)
        case "neighbours":
            weights = trial.suggest_categorical("weights", ["uniform", "distance"])
            model = neighbors.KNeighborsClassifier(trial.suggest_int("k", 1, 40), weights=weights)
        case "tree":
            model = tree.DecisionTreeClassifier(
                max_depth=trial.suggest_int("depth", 2, 24),
                min_samples_leaf=trial.suggest_int("leaf", 1, 20),
                max_features=trial.suggest_float("features", 0.1, 1),
                random_state=0,
            )
        case _:
            model = svm.SVC(
                C=trial.suggest_float("C", 1e-3, 1e3, log=True),
                gamma=trial.suggest_float("gamma", 1e-8, 10, log=True),
            )
    folds = model_selection.StratifiedKFold(3, shuffle=True, random_state=0)
    return float(1 - model_selection.cross_val_score(model, *_digits(), cv=folds).mean())


class Study(NamedTuple):
    loss: Callable[[Misses], float]
    best: dict[str, Any]  # the choices of the best family


STUDIES = {
    "a decoy": Study(decoy, {"model": "best"}),
    "a narrow ridge": Study(narrow, {"model": "best"}),
    "eight families": Study(many, {"model": "best"}),
    "nested two deep": Study(nested, {"solver": "best"}),
    "a pipeline": Study(pipeline, {"model": "best"}),
    "scikit-learn's digits": Study(digits, {"model": "svc"}),
    "three boosters": Study(boosters, {"model": "best"}),
    "layers": Study(layers, {"layers": 3}),
    "three switches": Study(switches, {"model": "best", "schedule": "on", "drop": "on"}),
}


class Run(NamedTuple):
    sampler: str
    study: str
    seed: int


def execute(run: Run) -> Record:
    loss, best = STUDIES[run.study]
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=SAMPLERS[run.sampler](seed=run.seed))
    study.optimize(lambda trial: loss(Misses(trial, run.seed)), MARKS[-1])
    losses = [round(min(trial.value for trial in study.trials[:mark]), 6) for mark in MARKS]
    return {**run._asdict(), "losses": losses, "is_best": best.items() <= study.best_params.items()}


def cell(records: list[Record]) -> str:
    medians = np.median([record["losses"] for record in records], axis=0)
    found = sum(record["is_best"] for record in records)
    return ", ".join(f"{median:#.3g}" for median in medians) + f"; {found}"


CHOICES = SAMPLERS
TINY = {"MARKS": (3, 6), "SEEDS": range(1), "TUNING_SEEDS": range(100, 101)}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--tuning", action="store_true", help="use the seeds that are tuned on")


def main(args: argparse.Namespace) -> None:
    seeds = TUNING_SEEDS if args.tuning else SEEDS
    studies = [study for study in STUDIES if not (args.tuning and "digits" in study)]
    runs = [Run(name, study, seed) for study in studies for name in args.only for seed in seeds]
    records = [record for record in complete(args, runs, execute) if record["seed"] in seeds]
    rows = {s: [cell(where(records, study=s, sampler=name)) for name in args.only] for s in studies}
    print_table(args.only, rows)
