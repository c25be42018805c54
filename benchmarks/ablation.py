"""Take each ingredient out of `Adaptive`, with the model and without, on one mix of tasks.

    python benchmarks/ablation.py    # runs what is missing, then prints the table

It uses the tuning instances of BBOB, 1 to 5, and patches private names of the package.
"""

from __future__ import annotations

import os
from contextlib import ExitStack
from typing import Any, NamedTuple
from unittest.mock import patch

os.environ.setdefault("OMP_NUM_THREADS", "1")  # set before NumPy loads

import cocoex
import numpy as np
from bbob_report import TARGETS
from records import Record, complete, parser_for, print_table

import sspcx


class Task(NamedTuple):
    functions: tuple[int, ...]
    dim: int
    budget: int  # ÷ D
    instances: int
    twist: str = ""


ALL = tuple(range(1, 25))
MIX = [
    Task(ALL, 3, 30, 5),
    Task(ALL, 5, 100, 3),
    Task(ALL, 10, 100, 1),
    Task(ALL, 3, 1000, 3),
    Task((1, 2), 10, 100, 5, "on bounds"),
    Task((1, 2, 8, 10), 5, 30, 5, "island"),
    Task((15, 17, 21, 22), 3, 1000, 3, "far start"),
    Task((2, 10), 5, 1000, 3, "noisy"),
]


def never(*_: object) -> bool:
    return False


OF_THE_MODEL: dict[str, dict[str, Any]] = {
    "the model's steps": {"_models.small._CHANCE": 0},
    "the metric learns from its curvature": {"_models.small._CURVATURE_PACE": 0},
    "it learns how rough and how separable": {"_models.small._SHAPE_EVERY": 10**9},
    "it backs off after failures": {"_models.small._BACKING_OFF": 0},
    "it ends runs early": {"phases.local.Local._model_has_finished": never},
}
OF_BOTH: dict[str, dict[str, Any]] = {
    "start near the middle": {"phases.local._FIRST_SPREAD": 1.0},
    "replace worse members first": {"plans.replacement_plan": sspcx.plans.replacement_plan},
    "children around the elite's mean": {"plans._MEAN_CENTRIC": 0},
    "children around the best": {"plans._MEAN_CENTRIC": 1},
    "steps lean away from the other parents": {"phases.local._LEAD": 0},
    "wider steps on success": {"phases.local._BOOST_RATE": 0},
    "a least width across the parents' line": {"plans._LEAST": 0},
    "bounce off far bounds": {"plans._PRESSED": np.inf},
    "stay on pressed bounds": {"plans._PINNED": 0},
    "metric from ranks": {"_models.metric._RATE": 0},
    "metric from the best's path": {"_models.metric._PATH_RATE": 0},
    "the axes' scales are learnt faster": {"_models.metric._DIAGONAL_BOOST": 0},
    "mutation runs": {"schedule.Schedule._wants_cataclysm": never},
    "wide runs": {"schedule.Schedule._wide_length": lambda *_: 0},
    "fresh local runs": {"schedule._LOCAL_SHARE": 0},
    "a growing start range": {"phases.base._REACH": 1.0},
    "end a stalled run": {"stopping._STALL_WINDOW": 1e9},
    "end a crawling run": {"stopping._CRAWL_WINDOW": 1e9},
}
INGREDIENTS = {**OF_THE_MODEL, **OF_BOTH}


class Run(NamedTuple):
    without: str
    model: bool


def score(task: Task, function: int, instance: int, model: bool) -> float:
    problem = cocoex.BareProblem("bbob", function, task.dim, instance)
    optimum, least = np.array(problem.best_parameter()), problem.best_value()
    seed = 100 * function + instance
    rng = np.random.default_rng([seed, 1])
    space: dict[str, Any] = {"bounds": np.tile([-5.0, 5.0], (task.dim, 1))}
    if task.twist == "on bounds":  # the functions are separable, so the new optimum is known
        optimum[::2] -= 0.5
        space["bounds"][::2, 1], least = optimum[::2], problem(optimum)
    elif task.twist == "island":
        space["x0"] = np.clip(optimum + rng.uniform(-0.1, 0.1, task.dim), -5, 5)
    elif task.twist == "far start":
        space["init_bounds"] = [(4, 5)] * task.dim
    noise = 0.8 * (task.twist == "noisy")

    def error(x: np.ndarray) -> float:
        if task.twist == "island" and np.abs(x - optimum).max() > 0.2:
            return np.nan
        return float(problem(x) - least) * (1 + noise * abs(rng.standard_normal()) if noise else 1)

    limits = {"budget": task.budget * task.dim, "target": 1e-8}
    result = sspcx.minimize(
        error, **space, **limits, strategy=sspcx.Adaptive(model=model), seed=seed
    )
    return float(np.mean(result.fun <= TARGETS))


def execute(run: Run) -> Record:
    cases = [(t, f, i + 1) for t in MIX for f in t.functions for i in range(t.instances)]
    with ExitStack() as stack:
        for name, value in INGREDIENTS.get(run.without, {}).items():
            place = "" if name.startswith("_models") else "_strategies.adaptive."
            stack.enter_context(patch(f"sspcx.{place}{name}", value))
        scores = [round(score(*case, run.model), 2) for case in cases]
    return {**run._asdict(), "scores": scores}


def main() -> None:
    args = parser_for(__file__, __doc__, INGREDIENTS).parse_args()
    runs = [Run(name, True) for name in ["", *args.only]]
    runs += [Run(name, False) for name in ["", *args.only] if name not in OF_THE_MODEL]
    scores = {
        (r["without"], r["model"]): np.array(r["scores"]) for r in complete(args, runs, execute)
    }

    def loss(name: str, model: bool) -> str:
        if (name, model) not in scores:
            return ""
        losses = scores["", model] - scores[name, model]
        return f"{losses.mean():.3f} ± {losses.std(ddof=1) / len(losses) ** 0.5:.3f}"

    print(
        f"score {scores['', True].mean():.3f}, and with model=False {scores['', False].mean():.3f}"
    )
    rows = {name: [loss(name, True), loss(name, False)] for name in args.only}
    print_table(["loss without it", "the same, model=False"], rows)


if __name__ == "__main__":
    main()
