"""Take each part out of `Adaptive`, on the task that it exists for and with the same seeds.

Most tasks are BBOB functions, posed with the twist that a part exists for.

It patches private names of the package. The tasks and runs are fixed before they are measured,
on instances and seeds that no part was tuned on. A part whose loss is within its error is removed.
"""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from itertools import product
from typing import Any, NamedTuple
from unittest.mock import patch

import cocoex
import numpy as np

import sspcx
from benchmarks.problems.bbob import TARGETS
from benchmarks.records import Record, complete
from benchmarks.report import mean_and_error, print_table
from benchmarks.suites import constrained, tables

_FIRST_INSTANCE, _FIRST_SEED = 6, 1000  # those below were tuned on
_OFFSET = 1e5  # of a guess that is far from 0


class Task(NamedTuple):
    functions: tuple[int, ...]
    dim: int
    budget: int  # ÷ D
    twist: str = ""
    model: bool = True
    runs: int = 60

    def __str__(self) -> str:
        words = ["f" + ", ".join(map(str, self.functions)), f"D = {self.dim}", f"{self.budget:,}·D"]
        return "; ".join(filter(None, [*words, self.twist, "" if self.model else "no model"]))


def posed(task: Task, optimum: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    """Return the arguments of `Optimizer` that the twist changes, and its batch if it has one."""
    dim, box = task.dim, np.tile([-5.0, 5.0], (task.dim, 1))
    near = optimum + rng.uniform(-1, 1, dim)
    match task.twist:
        case "on bounds":
            box[::2, 1] = optimum[::2] - 0.5
        case "near a corner" | "feasible only near a corner":
            box = optimum[:, None] + np.where(rng.random((dim, 1)) < 0.5, [-0.2, 9.8], [-9.8, 0.2])
        case "integers" | "integers, half of them idle":
            return {"bounds": [(-10, 10)] * dim, "integrality": [True] * dim}
        case "a far, narrow start":
            return {"init_bounds": [(5, 5.001)] * dim}
        case "a far start":
            return {"init_bounds": [(4, 5)] * dim}
        case "a good guess in wide bounds":
            return {"bounds": 200 * box, "x0": near}
        case "a very good guess in wide bounds":
            return {"bounds": 200 * box, "x0": optimum + (near - optimum) / 20}
        case "a poor guess":
            return {"bounds": 100 * box, "x0": np.zeros(dim)}
        case "a guess far from 0, with no bounds":
            return {"x0": _OFFSET + near}
        case "noise":
            return {"bounds": box, "noisy": True}
        case "16 in a batch":
            return {"bounds": box, "batch": 16}
        case "a new optimizer for each batch":
            return {"bounds": box, "batch": 4}
    return {"bounds": box}


def score(task: Task, number: int) -> float:
    """Return the share of precision targets that one run reaches, by its result's true error."""
    function = task.functions[number % len(task.functions)]
    instance, seed = _FIRST_INSTANCE + number // len(task.functions) % 5, _FIRST_SEED + number
    problem = cocoex.BareProblem("bbob", function, task.dim, instance)
    optimum, rng = np.array(problem.best_parameter()), np.random.default_rng([seed, 1])
    arguments, twist = posed(task, optimum, rng), task.twist
    aim = optimum.copy()
    # The functions of these two twists are separable, so the new optimum is known.
    if twist == "on bounds":
        aim[::2] -= 0.5
    elif twist == "failures beside the optimum":
        aim[0] -= 0.5
    least, shift = problem(aim), rng.integers(-8, 9, task.dim)

    def error(x: np.ndarray) -> float:
        if twist.startswith("integers"):
            x = optimum + (x - shift) / 2 * (np.arange(task.dim) % 2 if "idle" in twist else 1)
        if twist == "a guess far from 0, with no bounds":
            x = x - _OFFSET
        if twist == "angles":  # of period 10, with the optimum within 1 of the bounds
            x = optimum + (x - shift / 8) % 10 - 5
        if twist == "failures beside the optimum" and x[0] > aim[0]:
            return np.nan
        if twist == "a plateau" and np.abs(x - optimum).max() > 0.7:
            return 1e6
        return float(problem(x / 100 if twist == "a poor guess" else x) - least)

    def told(x: np.ndarray) -> float:
        if twist == "undeclared noise":
            return error(x) * (1 + 0.8 * abs(rng.standard_normal()))
        return error(x) + (rng.standard_normal() if twist == "noise" else 0)

    def violations(points: np.ndarray) -> np.ndarray | None:
        if twist != "feasible only near a corner":
            return None
        return np.maximum(np.linalg.norm(points - optimum, axis=1) - 2, 0)

    batch, strategy = arguments.pop("batch", 1), sspcx.Adaptive(model=task.model)
    limits = {"budget": task.budget * task.dim, "target": None if twist == "noise" else 1e-8}
    optimizer = sspcx.Optimizer(**arguments, **limits, strategy=strategy, seed=seed)
    asked, values = [], []
    while not optimizer.done and len(values) < limits["budget"]:
        if values and twist == "a new optimizer for each batch":
            optimizer = sspcx.Optimizer(**arguments, strategy=strategy, seed=seed + len(values))
            optimizer.tell(asked, values)
        points = optimizer.ask(batch)
        asked += [*points]
        values += map(told, points)
        optimizer.tell(points, values[-len(points) :], violations(points))
    return float(np.mean(error(optimizer.result.x) <= TARGETS))


def never(*_: object) -> bool:
    return False


G = "the g problems; 10, 20 and 30·D"
EQUALITIES = "the g problems with equalities; 10, 20 and 30·D"
G_RUNS = {  # the problems, and the seeds
    G: (constrained.PROBLEMS, range(100, 115)),
    EQUALITIES: ((3, 5, 11, 13, 14, 15, 17, 21, 23), range(100, 140)),
}
# The one task that was added after a result: the first for its part showed no loss.
TABLES = "the tuning tables; 25, 50 and 100 trials"

# By task and part: the private name to replace, and with what.
TASKS: dict[Task | str, dict[str, tuple[str, Any]]] = {
    Task((2, 8, 10, 11, 14), 5, 30): {
        "model steps": ("steps.small._CHANCE", 0),
        "curvature adapts the covariance": ("steps.small._CURVATURE_PACE", 0),
        "learnt roughness and separability": ("steps.small._TUNE_EVERY", 10**9),
    },
    Task((6, 13, 17, 18), 5, 60): {"steps back off": ("steps.small._BACKING_OFF", 0)},
    Task((2, 8, 10), 5, 40, "16 in a batch"): {"steps scatter": ("steps.small._UNSCATTERED", 1)},
    Task((1, 2), 5, 40, "failures beside the optimum"): {
        "the feasibility classifier": (
            "_trust_region.local_problem.separating_plane",
            lambda *_: None,
        ),
    },
    Task((7, 17, 21, 22), 5, 8, "near a corner", runs=200): {
        "acquisition among reals": ("models._ACQUISITION_FADES_IF_SMOOTH", 1e-9),
    },
    Task((1, 2, 7, 14), 6, 10, "integers", runs=200): {
        "acquisition among integers": ("models._ACQUISITION_FADES", 1e-9),
    },
    TABLES: {"the same, in tuning": ("models._ACQUISITION_FADES", 1e-9)},
    Task((7, 8, 14, 17), 8, 8, "integers, half of them idle", runs=100): {
        "learnt relevances": ("global_surrogate.newton_step", lambda _, now, prior: now),
    },
    Task((3, 4), 5, 200, runs=20): {
        "mutation runs": ("schedule.Schedule._wants_cataclysm", never),
        "a model along each axis": ("phases.cataclysm.Cataclysm._on_the_line", lambda *_: []),
    },
    Task((1, 14), 5, 20, "feasible only near a corner", model=False, runs=400): {
        "start wider under constraints": ("phases.local._WIDER_SPREAD", 0.45),
    },
    EQUALITIES: {"steps back off less along equalities": ("steps.small._SLOW_BACKING_OFF", 0.28)},
    G: {
        "only local runs at first": ("schedule._QUICK_RUNS", 0),
        "end a run that the model has finished": (
            "steps.small.SmallTrustRegion.has_converged",
            never,
        ),
    },
    Task((1, 8, 9, 19), 10, 10, model=False, runs=200): {
        "start near the middle": ("phases.local._FIRST_SPREAD", 1.0),
    },
    Task((2, 8, 14, 21), 5, 10, "a very good guess in wide bounds", runs=100): {
        "start at several distances": ("phases.local._NEAREST", 1.0),
    },
    Task((1, 7, 15, 21), 5, 10, "a poor guess", runs=100): {
        "leaps across the bounds": ("leaps.Leaps.across", lambda *_: None),
    },
    Task((1, 14), 3, 150, "a plateau"): {
        "cover a plateau evenly": ("phases.local.is_on_a_plateau", never),
    },
    Task((1, 2, 8, 10, 14), 5, 100, model=False, runs=150): {
        "replace worse members first": ("plans.replacement_plan", sspcx.plans.replacement_plan),
        "children around the elite's mean": ("plans._MEAN_CENTRIC", 0),
        "children lean away from the other parents": ("phases.local._LEAD", 0),
        "rank-μ updates": ("_surrogates.covariance._RANK_MU_RATE", 0),
    },
    Task((16, 23), 3, 1000, model=False, runs=200): {
        "children around the best": ("plans._MEAN_CENTRIC", 1),
    },
    Task((1, 8, 14), 5, 100, "a far, narrow start", model=False): {
        "wider children on success": ("phases.local._BOOST_RATE", 0),
    },
    Task((1, 2), 2, 100, "near a corner", model=False, runs=200): {
        "a least width across the parents' line": ("plans._LEAST", 0),
    },
    Task((1, 2), 10, 100, "on bounds", model=False): {
        "stay on pressed bounds": ("plans._PINNED", 0),
    },
    Task((8, 9, 12), 5, 200, model=False): {
        "rank-one updates": ("_surrogates.covariance._RANK_ONE_RATE", 0),
    },
    Task((2,), 10, 150, model=False, runs=30): {
        "the axes' scales are learnt faster": ("_surrogates.covariance._DIAGONAL_BOOST", 0),
    },
    Task((1, 7, 14), 3, 200, "noise", runs=45): {"averaging": ("phases.local._REPEATS", 0)},
    Task((1, 2, 14), 5, 300, "noise", runs=45): {
        "a trend steers the averaging": ("phases.averaging.MOST_COUPLED", 0),
    },
    Task((1, 2, 8, 14), 4, 30, "a guess far from 0, with no bounds"): {
        "the search for scales": ("scaling.Scaling.around", lambda *_: None),
    },
    Task((1, 2, 14), 4, 25, "angles"): {"wrapping around": ("wrapping.Wrapping.review", never)},
    Task((2, 8, 10, 14), 4, 25, "a new optimizer for each batch", runs=40): {
        "old results tune the model": ("models.Models.replay", never),
    },
    Task((15, 16, 17, 18, 19), 3, 150, runs=200): {
        "the test for coupling": ("_surrogates.coupling.CouplingTest.wanted", lambda *_: []),
    },
    Task((17, 18), 3, 600, model=False, runs=20): {
        "wide runs": ("schedule.Schedule._wide_length", lambda *_: 0),
    },
    Task((7, 15, 17, 18), 10, 600, runs=20): {
        "following a trend": ("trend_trial.TrendTrial.begin", never),
    },
    Task((21, 22), 3, 150, runs=200): {
        "leave a run that has paused": ("stopping._PAUSE", 1e9),
    },
    Task((15, 17), 3, 500, "a good guess in wide bounds", model=False): {
        "wide runs start partly near the guess": ("phases.wide._NEAR_SHARE", 0),
    },
    Task((21, 22), 5, 3000, model=False, runs=200): {
        "fresh local runs between wide ones": ("schedule._LOCAL_SHARE", 0),
    },
    Task((21, 22), 2, 10_000, "a far start", model=False, runs=40): {
        "a growing start range": ("phases.base._REACH", 1.0),
    },
    Task((1, 2), 5, 3000, "undeclared noise", model=False, runs=120): {
        "end a stalled run": ("stopping._STALL_WINDOW", 1e9),
    },
}
NAMED = {str(task): task for task in TASKS}
PARTS = {part: str(task) for task, parts in TASKS.items() for part in parts}


class Run(NamedTuple):
    task: str
    without: str


def solved(problem: int, seed: int) -> float:
    record = constrained.execute(constrained.Run("sspcx", problem, seed))
    return float(np.mean((record["solved_at"] or np.inf) <= record["dim"] * np.array([10, 20, 30])))


def execute(run: Run) -> Record:
    task = NAMED[run.task]
    with ExitStack() as stack:
        if run.without:
            name, value = TASKS[task][run.without]
            place = "" if name.startswith("_") else "_strategies.adaptive."
            stack.enter_context(patch(f"sspcx.{place}{name}", value))
        if isinstance(task, Task):
            scores = [round(score(task, number), 2) for number in range(task.runs)]
        elif task == TABLES:
            cases = product(["SSPCXSampler"], list(tables.TABLES)[1::2], range(1000, 1010))
            scores = [round(np.mean(tables.execute(tables.Run(*c))["scores"]), 2) for c in cases]
        else:
            stack.enter_context(patch.object(constrained, "MARKS", (30,)))
            scores = [round(solved(*each), 2) for each in product(*G_RUNS[task])]
    return {**run._asdict(), "scores": scores}


def shrunk(task: Task | str) -> Task | str:
    return task._replace(budget=12, runs=2) if isinstance(task, Task) else task


CHOICES = PARTS
TINY = {
    "TASKS": {shrunk(task): parts for task, parts in TASKS.items()},
    "NAMED": {name: shrunk(task) for name, task in NAMED.items()},
    "G_RUNS": dict.fromkeys(G_RUNS, ([11], range(2))),
}
TINY_OPTIONS = {"only": [part for part, task in PARTS.items() if task != TABLES]}


def main(args: argparse.Namespace) -> None:
    tasks = {name: PARTS[name] for name in args.only}
    runs = [Run(task, without) for name, task in tasks.items() for without in ("", name)]
    records = complete(args, list(dict.fromkeys(runs)), execute)
    scores = {(r["task"], r["without"]): np.array(r["scores"]) for r in records}
    rows = {}
    for name, task in tasks.items():
        if (task, "") not in scores or (task, name) not in scores:  # under --report
            continue
        losses = scores[task, ""] - scores[task, name]
        rows[name] = [task, f"{scores[task, ''].mean():.2f}", mean_and_error(losses.tolist())]
    print_table(["task", "score", "loss without it"], rows)
