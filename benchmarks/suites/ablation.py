"""Take each part out of `Adaptive`, on the task that it exists for and with the same seeds.

Most tasks are BBOB functions, posed with the twist that a part exists for.

A part is taken out by a number in its method's table, or else by replacing the one function that
it is. The tasks and runs are fixed before they are measured, on instances and seeds that no part
was tuned on. A part whose loss is within its error is removed.
"""

from __future__ import annotations

import argparse
from contextlib import ExitStack, suppress
from itertools import product
from typing import Any, NamedTuple
from unittest.mock import patch

import cocoex
import numpy as np

import sspcx
from benchmarks.contenders import Finished
from benchmarks.problems import fronts
from benchmarks.problems.bbob import TARGETS
from benchmarks.records import Record, complete
from benchmarks.report import mean_and_error, print_table
from benchmarks.suites import constrained, tables
from sspcx._engine.proposals import Kind
from sspcx._strategies.adaptive import controller, tuning, warm_start
from sspcx._strategies.adaptive.acquisition import GlobalSurrogate
from sspcx._strategies.adaptive.controller import Response
from sspcx._strategies.adaptive.runs import averaging, local
from sspcx._strategies.adaptive.runs.basins import InAGap
from sspcx._strategies.adaptive.scaling import Scaling
from sspcx._strategies.adaptive.steps.small import SmallTrustRegion
from sspcx._strategies.pareto import plans as front_plans
from sspcx._strategies.pareto import search as front_search
from sspcx._strategies.pareto import tuning as front
from sspcx._surrogates.covariance import Rates
from sspcx._surrogates.lines import Lines
from sspcx._trust_region import local_problem

_FIRST_INSTANCE, _FIRST_SEED = 6, 1000  # those below were tuned on
_OFFSET = 1e5  # of a guess that is far from 0
_FRONT_NOISE = 0.05  # of the true front's extent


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
        case "a guess with rounded zeros":
            return {"bounds": box, "x0": np.where(np.arange(dim) % 2, near.clip(-5, 5), 1e-9)}
        case "one start range a million times too wide":
            return {"init_bounds": box * np.where(np.arange(dim), 1, 1e6)[:, None]}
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


class FrontTask(NamedTuple):
    group: str
    budget: int  # ÷ D
    twist: str = ""
    model: bool = True
    runs: int = 55

    def __str__(self) -> str:
        words = [f"fronts: {self.group}", f"{self.budget}·D", self.twist]
        return "; ".join(filter(None, [*words, "" if self.model else "no model"]))


def front_score(task: FrontTask, number: int) -> float:
    """Return the share of targets on the hypervolume that one run reaches."""
    names = fronts.GROUPS.get(task.group) or [
        f"biobj-{f}-5-{_FIRST_INSTANCE}" for f in range(1, 56)
    ]
    problem, seed = fronts.load(name := names[number % len(names)]), _FIRST_SEED + number
    rng, bounds = np.random.default_rng([seed, 1]), np.column_stack([problem.xl, problem.xu])
    n_choices, is_noisy = 2 * (task.twist == "two choices"), task.twist == "noise"
    bounds[:n_choices], levels = (0, 4), rng.permutation(np.linspace(-4, 4, 5))
    optimizer = sspcx.Optimizer(
        bounds,
        categorical=np.arange(problem.n_var) < n_choices,
        objectives=problem.n_obj,
        noisy=is_noisy,
        strategy=sspcx.Adaptive(model=task.model),
        seed=seed,
    )
    low, high, volume = fronts.yardstick(name) if is_noisy else (0, 0, 1)
    problem.budget = task.budget * problem.n_var
    with suppress(Finished):
        while True:
            (x,) = optimizer.ask(1)
            values, rows = problem.at(
                np.append(levels[x[:n_choices].astype(int)], x[n_choices:])[None]
            )
            noise = _FRONT_NOISE * np.subtract(high, low) * rng.standard_normal(problem.n_obj)
            optimizer.tell(x, values + noise, inequalities=rows)
    if is_noisy:  # only the front that it reports counts, by its true values
        lack = (
            1 - fronts.volume_of(problem.results(optimizer.result.front.x)[0], low, high) / volume
        )
    else:
        lack = problem.lack(problem.budget)
    return float(np.mean(lack <= fronts.TARGETS))


def better_basin(seed: int) -> float:
    """Say whether a better basin takes the front over, of which only poor points are known."""

    def fun(x: np.ndarray) -> np.ndarray:
        near, far = np.square(x[1:]).sum(), np.square(x[1:] - 3.5).sum() - 0.3
        return np.array([x[0] ** 2, (x[0] - 1) ** 2]) + min(near, far)

    optimizer = sspcx.Optimizer([(-5, 5)] * 3, objectives=2, seed=seed)
    poor = np.random.default_rng([seed, 1]).uniform(-0.3, 0.3, (5, 3)) + np.array([0.5, 4.5, 4.5])
    for number in range(100):
        points = poor if number == 30 else optimizer.ask(1)
        optimizer.tell(points, [*map(fun, points)])
    return float(optimizer.result.front.fun.min() < -0.2)


def pieces(seed: int) -> float:
    """Return the share of four choices on a front, of which each needs its own second choice."""

    def fun(x: np.ndarray) -> list[float]:
        piece, along = int(x[0]), (x[0] + x[2]) / 4
        lag = np.square(x[3:] - centres[piece]).sum() + 0.2 * (x[1] != piece % 3)
        return [along + lag, 1 - along + lag]

    centres, bounds = (
        np.random.default_rng([seed, 1]).random((4, 2)),
        [(0, 3), (0, 2), *[(0, 1)] * 3],
    )
    options = {"categorical": [1, 1, 0, 0, 0], "objectives": 2, "budget": 250, "seed": seed}
    return len({*sspcx.minimize(fun, bounds, **options).front.x[:, 0]}) / 4


def count_rate(seed: int) -> float:
    """Say whether a decay from 1e7 to 1e11 is fitted from a guess of 1, in 200 evaluations."""
    rng, times = np.random.default_rng([seed, 1]), np.linspace(0, 5, 40)
    size = 10 ** rng.uniform(7, 11)
    noise = size / 300 * rng.standard_normal(40)

    def fun(x: np.ndarray) -> sspcx.Evaluation:
        with np.errstate(all="ignore"):
            misfit = x[0] * np.exp(-x[1] * times) - size * np.exp(-0.8 * times)
        return sspcx.Evaluation(residuals=misfit - noise)

    return float(sspcx.minimize(fun, x0=[1, 1], budget=200, seed=seed).fun <= noise @ noise)


def with_no(kind: Kind, instead: Kind) -> Any:
    """Return the front's generation plan, with another kind of point in the turns of one."""
    plan = front_plans.generation_plan
    return lambda parents, own, run: plan(parents, instead if own is kind else own, run)


def nothing(*_: object) -> None:
    return None


def as_if(**facts: bool) -> Any:
    """Return the controller's choice of the next run, with some facts fixed."""
    next_run = controller.next_run
    return lambda outlook: next_run(outlook._replace(**facts))


def no_restarts(event: Any, now: Any, respond: Any = controller.respond) -> Response:
    response = respond(event, now)
    return Response.NEXT_RUN if response is Response.FOCUS_AND_FIND_SCALES else response


G = "the g problems; 10, 20 and 30·D"
EQUALITIES = "the g problems with equalities; 10, 20 and 30·D"
G_RUNS = {  # the problems, and the seeds
    G: (constrained.PROBLEMS, range(100, 115)),
    EQUALITIES: ((3, 5, 11, 13, 14, 15, 17, 21, 23), range(100, 140)),
}
# These tasks were added after a result: the first task for each part showed no loss.
TABLES = "the tuning tables; 25, 50 and 100 trials"

SECOND_TASKS = {
    "a decay of 1e7 to 1e11 from a guess of 1; share fitted in 200": count_rate,
    "fronts: five poor points in a better basin; 35·D; share taken over": better_basin,
    "fronts: four choices that need second ones; 50·D; share kept": pieces,
}
COUNT_RATE, BETTER_BASIN, PIECES = SECOND_TASKS
SECOND_RUNS = 40
without = patch.multiple

# By task and part: how to take it out.
TASKS: dict[Task | FrontTask | str, dict[str, Any]] = {
    Task((2, 8, 10, 11, 14), 5, 30): {
        "model steps": without(tuning.Steps, chance=0),
        "curvature adapts the covariance": without(tuning.Steps, curvature_pace=0),
        "learnt roughness and separability": without(tuning.Steps, tune_every=10**9),
    },
    Task((6, 13, 17, 18), 5, 60): {
        "steps back off": without(tuning.Steps, backing_off=0),
    },
    Task((2, 8, 10), 5, 40, "16 in a batch"): {
        "steps scatter": without(tuning.Steps, unscattered=1),
    },
    Task((1, 2), 5, 40, "failures beside the optimum"): {
        "the feasibility classifier": without(local_problem, separating_plane=nothing),
    },
    Task((7, 17, 21, 22), 5, 8, "near a corner", runs=200): {
        "acquisition among reals": without(tuning.Acquisition, fewest=10**9),
    },
    Task((1, 2, 7, 14), 6, 10, "integers", runs=200): {
        "acquisition among integers": without(tuning.Acquisition, fewest=10**9),
    },
    TABLES: {
        "the same, in tuning": without(tuning.Acquisition, fewest=10**9),
    },
    Task((7, 8, 14, 17), 8, 8, "integers, half of them idle", runs=100): {
        "learnt relevances": without(GlobalSurrogate, tune=lambda *_, **__: None),
    },
    Task((3, 4), 5, 200, runs=20): {
        "mutation runs": without(controller, next_run=as_if(best_is_new=False)),
        "a model along each axis": without(Lines, moves=lambda *_: []),
    },
    Task((1, 14), 5, 20, "feasible only near a corner", model=False, runs=400): {
        "start wider under constraints": without(tuning.Local, wider_spread=0.45),
    },
    EQUALITIES: {
        "steps back off less along equalities": without(tuning.Steps, slow_backing_off=0.28),
    },
    G: {
        "only local runs at first": without(tuning.Schedule, quick_runs=0, early=0),
        "end a run that the model has finished": without(SmallTrustRegion, has_converged=nothing),
    },
    Task((1, 8, 9, 19), 10, 10, model=False, runs=200): {
        "start near the middle": without(tuning.Local, first_spread=1.0),
    },
    Task((2, 8, 14, 21), 5, 10, "a very good guess in wide bounds", runs=100): {
        "start at several distances": without(tuning.Local, nearest=1.0),
    },
    Task((1, 7, 15, 21), 5, 10, "a poor guess", runs=100): {
        "leaps across the bounds": without(tuning.StartRange, across=0),
    },
    Task((1, 14), 3, 150, "a plateau"): {
        "cover a plateau evenly": without(local, is_on_a_plateau=nothing),
    },
    Task((1, 2, 8, 10, 14), 5, 100, model=False, runs=150): {
        "replace worse members first": without(
            local, replacement_plan=sspcx.plans.replacement_plan
        ),
        "children around the elite's mean": without(tuning.Children, mean_centric=0),
        "children lean away from the other parents": without(tuning.Local, lead=0),
        "rank-μ updates": without(Rates, rank_mu=0),
    },
    Task((16, 23), 3, 1000, model=False, runs=200): {
        "children around the best": without(tuning.Children, mean_centric=1),
    },
    Task((1, 8, 14), 5, 100, "a far, narrow start", model=False): {
        "wider children on success": without(tuning.Local, boost_rate=0),
    },
    Task((1, 2), 2, 100, "near a corner", model=False, runs=200): {
        "a least width across the parents' line": without(tuning.Children, least_width=0),
    },
    Task((1, 2), 10, 100, "on bounds", model=False): {
        "stay on pressed bounds": without(tuning.Children, pinned=0),
    },
    Task((8, 9, 12), 5, 200, model=False): {
        "rank-one updates": without(Rates, rank_one=0),
    },
    Task((2,), 10, 150, model=False, runs=30): {
        "the axes' scales are learnt faster": without(Rates, diagonal_boost=0),
    },
    Task((1, 7, 14), 3, 200, "noise", runs=45): {
        "averaging": without(tuning.Local, repeats=0),
    },
    Task((1, 2, 14), 5, 300, "noise", runs=45): {
        "a trend steers the averaging": without(averaging, MOST_COUPLED=0),
    },
    Task((1, 2, 8, 14), 4, 30, "a guess far from 0, with no bounds"): {
        "the search for scales": without(Scaling, around=nothing),
    },
    Task((1, 2, 14), 4, 25, "angles"): {
        "wrapping around": without(tuning.Wrapping, farthest=0),
    },
    Task((2, 8, 10, 14), 4, 25, "a new optimizer for each batch", runs=40): {
        "old results tune the model": without(warm_start, replay=nothing),
    },
    Task((17, 18), 3, 600, model=False, runs=20): {
        "wide runs": without(controller, next_run=as_if(wide_run_fits=False)),
    },
    Task((7, 15, 17, 18), 10, 600, runs=20): {
        "following a trend": without(controller, next_run=as_if(trend_fits=False)),
    },
    Task((21, 22), 3, 150, runs=200): {
        "leave a run that has paused": without(tuning.Stopping, pause=1e9),
    },
    Task((15, 17), 3, 500, "a good guess in wide bounds", model=False): {
        "wide runs start partly near the guess": without(tuning.Wide, near_share=0),
    },
    Task((21, 22), 5, 3000, model=False, runs=200): {
        "fresh local runs between wide ones": without(tuning.Schedule, local_share=0),
    },
    Task((21, 22), 2, 10_000, "a far start", model=False, runs=40): {
        "a growing start range": without(tuning.Schedule, reach=1.0),
    },
    Task((1, 2), 5, 3000, "undeclared noise", model=False, runs=120): {
        "end a stalled run": without(tuning.Stopping, stall=1e9),
    },
    Task((1, 2, 8, 14), 3, 150, "one start range a million times too wide"): {
        "the check's restarts": without(controller, respond=no_restarts),
    },
    Task((1, 2, 8, 14), 4, 30, "a guess with rounded zeros"): {
        "leaps of a tiny coordinate": without(tuning.StartRange, alone=0, rarest_alone=0),
    },
    # It showed nothing on the classic functions with several basins, and these figures fell.
    Task((21, 22), 5, 1000, model=False, runs=100): {
        "start in a gap": without(InAGap, fill=local.Local.fill),
    },
    COUNT_RATE: {"the same, in a fit": without(controller, respond=no_restarts)},
    FrontTask("bbob-biobj", 60): {
        "front: steps": without(front.Allowance, per_coordinate=0, lasting_share=0),
        "front: challengers": without(front.Aims, challenges=0),
        "front: runs at the ends": without(front_search, end_to_move=lambda *_: None),
        "front: the steps' covariance": without(front.Steps, curvature_pace=0),
        "front: steps beside gaps": without(front.Aims, greed=0),
    },
    # It showed nothing on bbob-biobj, and these figures fell without it.
    FrontTask("ZDT, DTLZ and Kursawe", 100, runs=27): {
        "front: failures discourage": without(front.Members, discouraged=1.0),
    },
    BETTER_BASIN: {"front: the same, among basins": without(front.Aims, challenges=0)},
    FrontTask("ZDT, DTLZ and Kursawe", 200, model=False, runs=90): {
        "front: children": without(front_plans, generation_plan=with_no(Kind.CHILD, Kind.MUTANT)),
        "front: mutants": without(front_plans, generation_plan=with_no(Kind.MUTANT, Kind.CHILD)),
        "front: crosses": without(front_plans, generation_plan=with_no(Kind.CROSS, Kind.MUTANT)),
        "front: turns go by gains": without(front.Turns, fading=0),
    },
    FrontTask("ZDT, DTLZ and Kursawe", 50, "noise", runs=45): {
        "front: repeats": without(front.Turns, repeats=0),
    },
    FrontTask("bbob-biobj", 30, "two choices"): {
        "front: varying a missing choice": without(front.Aims, varied=0),
        "front: acquisition": without(front.Acquisition, share=0),
    },
    PIECES: {"front: varying, among second choices": without(front.Aims, varied=0)},
}
NAMED = {str(task): task for task in TASKS}
PARTS = {part: str(task) for task, parts in TASKS.items() for part in parts}
REMOVALS = {part: removal for parts in TASKS.values() for part, removal in parts.items()}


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
            stack.enter_context(REMOVALS[run.without])
        if isinstance(task, Task):
            scores = [round(score(task, number), 2) for number in range(task.runs)]
        elif isinstance(task, FrontTask):
            scores = [round(front_score(task, number), 2) for number in range(task.runs)]
        elif task in SECOND_TASKS:
            seeds = range(_FIRST_SEED, _FIRST_SEED + SECOND_RUNS)
            scores = [round(SECOND_TASKS[task](seed), 2) for seed in seeds]
        elif task == TABLES:
            cases = product(["SSPCXSampler"], list(tables.TABLES)[1::2], range(1000, 1010))
            scores = [round(np.mean(tables.execute(tables.Run(*c))["scores"]), 2) for c in cases]
        else:
            stack.enter_context(patch.object(constrained, "MARKS", (30,)))
            scores = [round(solved(*each), 2) for each in product(*G_RUNS[task])]
    return {**run._asdict(), "scores": scores}


def shrunk(task: Task | FrontTask | str) -> Task | FrontTask | str:
    if isinstance(task, str):
        return task
    return task._replace(budget=min(task.budget, 12), runs=2)


CHOICES = PARTS
TINY = {
    "NAMED": {name: shrunk(task) for name, task in NAMED.items()},
    "SECOND_RUNS": 2,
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
