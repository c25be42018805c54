"""Print a digest of the points asked on a spread of problems, through the core and each plugin.

    python -m benchmarks same_points > ours.txt
    PYTHONPATH=other/src:other/adapters python -m benchmarks same_points | diff - ours.txt

Two versions that print the same lines on one machine have asked for the same points, to the bit.
"""

from __future__ import annotations

import argparse
import hashlib
import pickle
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import rosen

import sspcx

MOST_POINTS = 10**6  # of any case
Told = Callable[[np.ndarray], dict[str, Any]]
asked: list[np.ndarray] = []
noise = np.random.default_rng(0)


def seen(x: Any) -> np.ndarray:
    asked.append(np.array(x, dtype=float))
    return asked[-1]


def sphere(x: np.ndarray) -> float:
    return float(np.square(x - 1.1) @ np.arange(1, len(x) + 1))


def rastrigin(x: np.ndarray) -> float:
    return float(np.sum((x - 1.1) ** 2 + 10 * (1 - np.cos(2 * np.pi * (x - 1.1)))))


def pair(x: np.ndarray) -> list[float]:
    return [float(x @ x), sphere(x)]


TOLD: dict[str, Told] = {
    "rosen": lambda x: {"values": rosen(x)},
    "rastrigin": lambda x: {"values": rastrigin(x)},
    "noise": lambda x: {"values": sphere(x) + noise.standard_normal()},
    "plateau": lambda x: {"values": min(sphere(x), 2)},
    "failures": lambda x: {"values": sphere(x) if x[0] < 0.5 else np.nan},
    "violation": lambda x: {"values": sphere(x), "violations": max(x @ x - 1, 0)},
    "inequalities": lambda x: {"values": sphere(x), "inequalities": [x @ x - 1, x[0] - x[1]]},
    "equality": lambda x: {"values": sphere(x), "equalities": [x @ x - 1]},
    "residuals": lambda x: {"residuals": np.append(10 * (x[1:] - x[:-1] ** 2), 1 - x)},
    "front": lambda x: {"values": pair(x)},
    "front, noise": lambda x: {"values": pair(x) + noise.standard_normal(2)},
    "front, inequality": lambda x: {"values": pair(x), "inequalities": [0.5 - x[0]]},
    "front, equality": lambda x: {"values": pair(x), "equalities": [x[0] + x[1] ** 2 - 1]},
    "front, violation": lambda x: {"values": pair(x), "violations": max(0.5 - x[0], 0)},
}
BOX = [(-5, 5)] * 4
MIXED = {"bounds": BOX, "integrality": [1, 0, 0, 0], "categorical": [0, 0, 0, 1]}
SETTINGS: dict[str, dict[str, Any]] = {
    "box": {"bounds": BOX},
    "batches": {"bounds": BOX, "batch": 7},
    "mixed": MIXED,
    "integers": {"bounds": BOX, "integrality": True},
    "guess": {"bounds": [(-1e3, 1e3)] * 3, "x0": [2, 1e-6, -1]},
    "earlier": {"bounds": BOX, "earlier": 30},
    "no model": {"bounds": BOX, "strategy": sspcx.Adaptive(model=False), "count": 2000},
    "Classic": {"bounds": BOX, "strategy": sspcx.Classic(12, 3), "batch": 2, "count": 2000},
    "Classic, mixed": {**MIXED, "strategy": sspcx.Classic(12), "batch": 5},
    "large": {"bounds": [(-5, 5)] * 101, "count": 330},
}


def core(name: str, count: int = 250, batch: int = 1, earlier: int = 0, **arguments: Any) -> None:
    """Halfway, the search goes on from its pickle."""
    count = min(count, MOST_POINTS)
    arguments |= {"noisy": "noise" in name, "objectives": 1 + ("front" in name)}
    optimizer = sspcx.Optimizer(**arguments, budget=count, seed=1)
    for x in np.random.default_rng(2).uniform(-5, 5, (earlier, 4)):
        optimizer.tell(x, **TOLD[name](x))
    for turn in range(count // batch):
        for x in optimizer.ask(batch)[::-1]:
            optimizer.tell(x, **TOLD[name](seen(x)))
        if turn == count // batch // 2:
            optimizer = pickle.loads(pickle.dumps(optimizer))
    seen(np.append(optimizer.result.fun, optimizer.result.is_examined))


def in_optuna(objectives: int, strategy: Any = None) -> None:
    """Some trials are pruned, and halfway a range changes and a parameter is added."""
    import optuna

    from sspcx_optuna import SSPCXSampler

    def objective(trial: optuna.Trial) -> Any:
        late = trial.number > 60
        x = [trial.suggest_float("a", -5, 5 + late), trial.suggest_int("n", 1, 30, log=True)]
        x += [trial.suggest_categorical("c", [0, 1, 2]), late and trial.suggest_float("b", 0, 2)]
        value = sphere(seen(x))
        if objectives == 1 and value > 50:
            trial.report(value, trial.number % 3)
            raise optuna.TrialPruned
        return value if objectives == 1 else pair(asked[-1])

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = SSPCXSampler(seed=1, strategy=strategy)
    optuna.create_study(directions=["minimize"] * objectives, sampler=sampler).optimize(
        objective, min(150, MOST_POINTS)
    )


def in_nevergrad(loss: Callable[[np.ndarray], Any]) -> None:
    import nevergrad as ng

    from sspcx_nevergrad import SSPCX

    space = ng.p.Dict(x=ng.p.Array(shape=(3,)), c=ng.p.Choice([0, 1, 2]))
    space.random_state.seed(1)
    SSPCX(space, budget=min(200, MOST_POINTS)).minimize(lambda v: loss(seen([*v["x"], v["c"]])))


def in_pymoo(name: str) -> None:
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    from sspcx_pymoo import SSPCX

    options = {"seed": 1, "callback": lambda algorithm: seen(algorithm.off.get("X"))}
    minimize(get_problem(name), SSPCX(), ("n_eval", min(200, MOST_POINTS)), **options)


def in_scipy(has_residuals: bool) -> None:
    from scipy.optimize import minimize

    from sspcx_scipy import least_squares, sspcx_method

    if has_residuals:
        least_squares(lambda x: TOLD["residuals"](seen(x))["residuals"], [-1.2, 1, 0], seed=1)
    else:
        minimize(lambda x: rosen(seen(x)), [-1.2, 1, 0], method=sspcx_method, options={"seed": 1})


CASES: dict[str, Callable[[], None]] = {
    **{
        f"{name}; {title}": partial(core, name, **setting)
        for title, setting in SETTINGS.items()
        for name in TOLD
        if "front" not in name or not title.startswith(("Classic", "large"))
    },
    "rastrigin; long": partial(core, "rastrigin", 4000, bounds=BOX),
    "optuna": partial(in_optuna, 1),
    "optuna, Classic": partial(in_optuna, 1, sspcx.Classic(10)),
    "optuna, front": partial(in_optuna, 2),
    "nevergrad": partial(in_nevergrad, sphere),
    "nevergrad, front": partial(in_nevergrad, pair),
    **{f"pymoo, {name}": partial(in_pymoo, name) for name in ("ackley", "g5", "g7", "bnh")},
    "scipy": partial(in_scipy, False),
    "scipy, residuals": partial(in_scipy, True),
}


CHOICES = CASES
TINY = {"MOST_POINTS": 14}


def main(args: argparse.Namespace) -> None:
    global noise
    warnings.simplefilter("ignore")
    for title in args.only:
        asked.clear()
        noise = np.random.default_rng(0)
        CASES[title]()
        print(hashlib.sha256(b"".join(x.tobytes() for x in asked)).hexdigest()[:16], title)
