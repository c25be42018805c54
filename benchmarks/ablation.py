"""Take each ingredient out of `Adaptive`, on the task that it is there for.

    python benchmarks/ablation.py    # runs what is missing, then prints the table

It uses the tuning instances of BBOB, 1 to 5, and patches private names of the package.
"""

from __future__ import annotations

import argparse
import os
from contextlib import ExitStack
from typing import Any, NamedTuple
from unittest.mock import patch

os.environ.setdefault("OMP_NUM_THREADS", "1")  # set before NumPy loads

import cocoex
import numpy as np
from bbob_report import TARGETS
from records import RESULTS, Record, complete

import sspcx


class Task(NamedTuple):
    functions: tuple[int, ...]
    dims: tuple[int, ...]
    budget: int  # ÷ D
    twist: str = ""
    repeats: int = 1  # of each instance


ALL, RUGGED = tuple(range(1, 25)), (3, 4, 7, 13, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24)
TASKS = {
    "all, 30·D": Task(ALL, (5, 10), 30, repeats=3),
    "all, 300·D": Task(ALL, (5, 10), 300),
    "rugged, 1,000·D": Task(RUGGED, (5,), 1000, repeats=3),
    "separable, 200·D": Task((2,), (10, 20), 200),
    "Schaffer, 1,000·D": Task((17, 18), (5, 10), 1000, repeats=3),
    "Gallagher, 3,000·D": Task((21, 22), (5,), 3000, repeats=6),
    "optimum on bounds, 200·D": Task((1, 2), (10,), 200, "on bounds"),
    "fails far from x0, 30·D": Task(ALL, (5, 10), 30, "island"),
    "separable and rugged, 1,000·D": Task((3, 4), (5, 10), 1000),
    "far start, 3,000·D": Task((15, 17, 21, 22), (5,), 3000, "far start", repeats=2),
    "noisy, 3,000·D": Task((2, 10), (10,), 3000, "noisy", repeats=2),
}
INGREDIENTS: dict[str, tuple[str, dict[str, Any]]] = {
    "start near the middle": ("all, 30·D", {"_adaptive._FIRST_SPREAD": 1.0}),
    "replace worse members first": (
        "all, 30·D",
        {"_adaptive.local_replacement_plan": sspcx.plans.replacement_plan},
    ),
    "children around the elite's mean": ("all, 300·D", {"_adaptive._MEAN_CENTRIC": 0}),
    "children around the index parent": ("fails far from x0, 30·D", {"_adaptive._MEAN_CENTRIC": 1}),
    "lead along D⃗": ("all, 300·D", {"_adaptive._LEAD": 0}),
    "wider steps on success": ("all, 300·D", {"_adaptive._BOOST_RATE": 0}),
    "metric from ranks": ("all, 300·D", {"_metric._RATE": 0}),
    "metric from the best's path": ("all, 300·D", {"_metric._PATH_RATE": 0}),
    "faster diagonal": ("separable, 200·D", {"_metric._DIAGONAL_BOOST": 0}),
    "stay on pressed bounds": ("optimum on bounds, 200·D", {"_adaptive._PINNED": 0}),
    "cataclysm": (
        "separable and rugged, 1,000·D",
        {"_schedule.Schedule._wants_cataclysm": lambda *_: False},
    ),
    "wide runs": ("rugged, 1,000·D", {"_schedule.Schedule._wide_length": lambda *_: 0}),
    "end a stalled run": ("Schaffer, 1,000·D", {"_stopping._STALL_WINDOW": 1e9}),
    "end a crawling run": ("noisy, 3,000·D", {"_stopping._CRAWL_WINDOW": 1e9}),
    "fresh local runs": ("Gallagher, 3,000·D", {"_schedule._LOCAL_SHARE": 0}),
    "growing start range": ("far start, 3,000·D", {"_adaptive._REACH": 1.0}),
}


class Run(NamedTuple):
    task: str
    without: str


def score(task: Task, function: int, dim: int, instance: int, seed: int) -> float:
    problem = cocoex.BareProblem("bbob", function, dim, instance)
    optimum, least = np.array(problem.best_parameter()), problem.best_value()
    rng = np.random.default_rng([seed, 1])
    space: dict[str, Any] = {"bounds": np.tile([-5.0, 5.0], (dim, 1))}
    if task.twist == "on bounds":  # the functions are separable, so the new optimum is known
        optimum[::2] -= 0.5
        space["bounds"][::2, 1], least = optimum[::2], problem(optimum)
    elif task.twist == "island":
        space["x0"] = np.clip(optimum + rng.uniform(-0.1, 0.1, dim), -5, 5)
    elif task.twist == "far start":
        space["init_bounds"] = [(4, 5)] * dim
    noise = 0.8 * (task.twist == "noisy")

    def error(x: np.ndarray) -> float:
        if task.twist == "island" and np.abs(x - optimum).max() > 0.2:
            return np.nan
        return float(problem(x) - least) * (1 + noise * abs(rng.standard_normal()) if noise else 1)

    result = sspcx.minimize(error, **space, budget=task.budget * dim, target=1e-8, seed=seed)
    return float(np.mean(result.fun <= TARGETS))


def execute(run: Run) -> Record:
    task = TASKS[run.task]
    cases = [(f, d, i) for f in task.functions for d in task.dims for i in range(1, 6)]
    with ExitStack() as stack:
        for name, value in INGREDIENTS.get(run.without, ("", {}))[1].items():
            stack.enter_context(patch(f"sspcx.{name}", value))
        scores = [score(task, *case, seed) for seed, case in enumerate(cases * task.repeats)]
    return {**run._asdict(), "scores": [round(share, 3) for share in scores]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--again", action="store_true", help="discard the finished runs")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    runs = [Run(task, "") for task in TASKS]
    runs += [Run(task, name) for name, (task, _) in INGREDIENTS.items()]
    records = complete(RESULTS / "ablation.jsonl", runs, execute, args.workers, args.again)
    scores = {(r["task"], r["without"]): np.array(r["scores"]) for r in records}

    print("| ingredient | task | with | without | loss |\n| --- | --- | --- | --- | --- |")
    for name, (task, _) in INGREDIENTS.items():
        whole, less = scores[task, ""], scores[task, name]
        loss = (
            f"{np.mean(whole - less):.3f} ± {np.std(whole - less, ddof=1) / len(less) ** 0.5:.3f}"
        )
        print(f"| {name} | {task} | {whole.mean():.3f} | {less.mean():.3f} | {loss} |")


if __name__ == "__main__":
    main()
