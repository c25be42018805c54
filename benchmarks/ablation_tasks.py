"""Tasks for the ablation: BBOB functions, posed with the twist that a part exists for."""

from __future__ import annotations

from typing import Any, NamedTuple

import cocoex
import numpy as np
from bbob_report import TARGETS

import sspcx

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
