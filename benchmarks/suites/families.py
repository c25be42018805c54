"""Choose among families of models, each with its own parameters, through optuna.

python benchmarks/families.py    # runs what is missing, then prints the table

A cell has the median loss at 25, 50 and 150 trials, and then the number of runs that end in the
best family. sspcx is tuned on other seeds (--tuning), and never on the digits.
"""

from __future__ import annotations

import os
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")  # set before NumPy loads

import numpy as np
import optuna
from family_studies import STUDIES, Misses
from records import Record, complete, parser_for, print_table, where
from tables import SAMPLERS

MARKS, SEEDS, TUNING_SEEDS = (25, 50, 150), range(20), range(100, 120)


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


def main() -> None:
    parser = parser_for(__file__, __doc__, SAMPLERS)
    parser.add_argument("--tuning", action="store_true", help="use the seeds that are tuned on")
    args = parser.parse_args()
    seeds = TUNING_SEEDS if args.tuning else SEEDS
    studies = [study for study in STUDIES if not (args.tuning and "digits" in study)]
    runs = [Run(name, study, seed) for study in studies for name in args.only for seed in seeds]
    records = [record for record in complete(args, runs, execute) if record["seed"] in seeds]
    rows = {s: [cell(where(records, study=s, sampler=name)) for name in args.only] for s in studies}
    print_table(args.only, rows)


if __name__ == "__main__":
    main()
