"""Tune neural networks through optuna, on the recorded tables of simple-hpo-bench.

python benchmarks/tables.py    # runs what is missing, then prints the table

sspcx is tuned on every other table (--tuning), and reported on the rest.
"""

from __future__ import annotations

import os
from functools import lru_cache
from typing import Any, NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")  # set before NumPy loads

import numpy as np
import optuna
from hpo_benchmarks import HPOBench, HPOLib, NASBench201
from records import Record, complete, mean_and_error, parser_for, print_table, where

from sspcx_optuna import SSPCXSampler

TABLES = {n: kind for kind in (HPOBench, HPOLib, NASBench201) for n in kind.available_dataset_names}
MARKS, SEEDS = (25, 50, 100), range(20)
SAMPLERS = {
    "SSPCXSampler": SSPCXSampler,
    "TPESampler": optuna.samplers.TPESampler,
    "RandomSampler": optuna.samplers.RandomSampler,
}


class Run(NamedTuple):
    sampler: str
    table: str
    seed: int


@lru_cache(maxsize=1)
def load(name: str) -> tuple[Any, float, dict[str, float], np.ndarray]:
    """Return a table, the sign that makes it a loss, each cell's mean loss, and those sorted."""
    table = TABLES[name](name)
    ((metric, direction),) = table.directions.items()
    sign = 1.0 if direction == "minimize" else -1.0
    means = {key: sign * sum(c[metric]) / len(c[metric]) for key, c in table._dataset.items()}
    return table, sign, means, np.sort(list(means.values()))


def suggest_cell(trial: optuna.Trial, table: Any) -> dict[str, int]:
    return {
        name: choices.index(trial.suggest_categorical(name, choices))
        if table.param_types[name] is str
        else trial.suggest_int(name, 0, len(choices) - 1)
        for name, choices in table.search_space.items()
    }


def execute(run: Run) -> Record:
    table, sign, means, ranked = load(run.table)
    table.reseed(run.seed)
    visited = []

    def loss(trial: optuna.Trial) -> float:
        cell = suggest_cell(trial, table)
        visited.append(means["".join(map(str, cell.values()))])
        (value,) = table({name: table.search_space[name][i] for name, i in cell.items()}).values()
        return sign * value

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    optuna.create_study(sampler=SAMPLERS[run.sampler](seed=run.seed)).optimize(loss, MARKS[-1])
    as_good = [ranked.searchsorted(min(visited[:mark]), "right") for mark in MARKS]
    return {**run._asdict(), "scores": np.log10(len(ranked) / np.array(as_good)).round(3).tolist()}


def main() -> None:
    parser = parser_for(__file__, __doc__, SAMPLERS)
    parser.add_argument("--tuning", action="store_true", help="use the tables that are tuned on")
    args = parser.parse_args()
    tables = list(TABLES)[0 if args.tuning else 1 :: 2]
    runs = [Run(name, table, seed) for table in tables for name in args.only for seed in SEEDS]
    records = [record for record in complete(args, runs, execute) if record["table"] in tables]
    rows = {}
    for name in args.only:
        scores = np.array([record["scores"] for record in where(records, sampler=name)])
        rows[name] = [mean_and_error(column, 2) for column in scores.T]
    print_table([f"{mark} trials" for mark in MARKS], rows)


if __name__ == "__main__":
    main()
