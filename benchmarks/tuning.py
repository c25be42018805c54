"""Tune a support vector machine on scikit-learn's diabetes data, through optuna.

python benchmarks/tuning.py    # runs what is missing, then prints the table
"""

from __future__ import annotations

import argparse
import os
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")  # set before NumPy loads

import numpy as np
import optuna
from records import RESULTS, Record, complete
from sklearn.datasets import load_diabetes
from sklearn.model_selection import KFold
from sklearn.preprocessing import scale
from sklearn.svm import SVR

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    parser.add_argument("--again", action="store_true", help="discard the chosen samplers' runs")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    runs = [Run(name, seed) for name in args.only for seed in SEEDS]
    records = complete(RESULTS / "tuning.jsonl", runs, execute, args.workers, args.again)

    print(f"| | {' | '.join(f'{mark} trials' for mark in MARKS)} |")
    print("| --- " * (len(MARKS) + 1) + "|")
    for name in args.only:
        best = np.array([record["best"] for record in records if record["sampler"] == name])
        cells = [f"{c.mean():.4f} ± {c.std(ddof=1) / len(c) ** 0.5:.4f}" for c in best.T]
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
