"""Compare a new optimizer for each batch, told all results so far, with one that is kept.

A batch has 4 points. sspcx is tuned on instances and seeds 1 to 5.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Sequence
from itertools import chain, product
from typing import Any, NamedTuple

import cocoex
import numpy as np

import sspcx
from benchmarks.problems import basins, designs, fronts, squares
from benchmarks.problems.bbob import TARGETS
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

BATCH = 4
ONE, NEW, SAME_SEED = "one optimizer", "a new one", "a new one, same seed"
SHUFFLED, ONE_TYPED, TYPED = "a new one, shuffled rows", "one, 4 digits", "a new one, 4 digits"
WAYS = (ONE, NEW, SAME_SEED, SHUFFLED, ONE_TYPED, TYPED)


class Task(NamedTuple):
    arguments: dict[str, Any]  # of `Optimizer`
    evaluate: Callable[[np.ndarray], dict[str, Any]]  # a point's arguments of `tell`
    score: Callable[[list[dict[str, Any]], sspcx.Result], float]  # of the results so far


def least_of(results: list[dict[str, Any]]) -> float:
    return min(each["values"] for each in results)


def of_bbob(function: int, instance: int, dim: int = 4) -> Task:
    problem = cocoex.BareProblem("bbob", function, dim, instance)
    return Task(
        {"bounds": [(-5, 5)] * dim},
        lambda x: {"values": problem(x) - problem.best_value()},
        lambda results, _: np.mean(least_of(results) <= TARGETS),
    )


def of_choices(function: int, instance: int) -> Task:
    """Of five parameters, one is a choice among five values in no order, and one is whole."""
    problem, rng = (
        cocoex.BareProblem("bbob", function, 5, instance),
        np.random.default_rng(instance),
    )
    best = problem.best_parameter()
    choices = best[0] + rng.permutation([0, -1, 1, -2, 2])

    def evaluate(x: np.ndarray) -> dict[str, Any]:
        point = np.array([choices[int(x[0])], x[1] + best[1] - round(best[1]), *x[2:]])
        return {"values": problem(point) - problem.best_value()}

    flags = {"categorical": np.arange(5) == 0, "integrality": np.arange(5) == 1}
    arguments = {"bounds": [(0, 4)] + [(-5, 5)] * 4, **flags}
    return Task(arguments, evaluate, lambda results, _: np.mean(least_of(results) <= TARGETS))


def of_noise(function: int, instance: int) -> Task:
    problem, rng = (
        cocoex.BareProblem("bbob", function, 4, instance),
        np.random.default_rng(instance),
    )
    return Task(
        {"bounds": [(-5, 5)] * 4, "noisy": True},
        lambda x: {"values": problem(x) - problem.best_value() + rng.standard_normal()},
        lambda _, result: np.mean(problem(result.x) - problem.best_value() <= TARGETS[:26]),
    )


def of_basins(name: str, instance: int) -> Task:
    function, box = basins.instance_of(name, instance)
    return Task(
        {"bounds": box},
        lambda x: {"values": function(x)},
        lambda results, _: least_of(results) <= basins.target_of(name),
    )


def of_residuals(name: str, _: int) -> Task:
    problem = squares.problems("more_wild")[name]

    def score(results: list[dict[str, Any]], _: Any) -> float:
        with np.errstate(all="ignore"):
            values = [np.square(each["residuals"]).sum() for each in results]
        return np.mean([at is not None for at in problem.solved_at(values)])

    return Task({"x0": problem.x0}, lambda x: {"residuals": problem.residuals(x)}, score)


def of_constraints(name: str, _: int) -> Task:
    design = designs.design(name)

    def evaluate(x: np.ndarray) -> dict[str, Any]:
        value, *rows = design.columns(x)
        g, h = np.split(rows, [len(rows) - design.n_equalities])
        return {"values": value, "inequalities": g, "equalities": h}

    def score(_: Any, result: sspcx.Result) -> float:
        return result.success and result.fun <= design.least + 0.01 * abs(design.least)

    return Task({"bounds": design.bounds}, evaluate, score)


def of_fronts(name: str, _: int) -> Task:
    problem = fronts.load(name)
    problem.budget = 10**9

    def evaluate(x: np.ndarray) -> dict[str, Any]:
        (values,), (rows,) = problem.at(x[None])
        return {"values": values, "inequalities": rows}

    arguments = {"bounds": np.column_stack([problem.xl, problem.xu]), "objectives": problem.n_obj}
    return Task(
        arguments, evaluate, lambda told, _: np.mean(problem.lack(len(told)) <= fronts.TARGETS)
    )


class Suite(NamedTuple):
    task: Callable[[Any, int], Task]
    problems: Callable[[], Sequence[Any]]
    marks: tuple[int, ...]  # evaluations


SUITES = {
    "bbob": Suite(of_bbob, lambda: range(1, 25), (40, 100)),
    "bbob-long": Suite(of_bbob, lambda: range(1, 25), (200, 400)),
    "bbob-10": Suite(lambda *case: of_bbob(*case, dim=10), lambda: range(1, 25), (100, 240)),
    "choices": Suite(of_choices, lambda: range(1, 25), (40, 100)),
    "noise": Suite(of_noise, lambda: (1, 2, 6, 8, 9, 13, 14, 21), (40, 100, 200)),
    "basins": Suite(of_basins, lambda: list(basins.PROBLEMS), (100, 200, 400)),
    "residuals": Suite(of_residuals, lambda: list(squares.problems("more_wild")), (40, 100)),
    "constraints": Suite(of_constraints, lambda: designs.NAMES, (60, 160)),
    "fronts": Suite(of_fronts, lambda: [*chain(*fronts.GROUPS.values())], (60, 160)),
}


class Run(NamedTuple):
    suite: str
    way: str
    problem: int | str
    instance: int


def as_typed(numbers: Any) -> np.ndarray:
    return np.reshape([float(f"{each:.4g}") for each in np.ravel(numbers)], np.shape(numbers))


def execute(run: Run) -> Record:
    suite = SUITES[run.suite]
    task, scores = suite.task(run.problem, run.instance), []
    seed = 1000 * (100 * suite.problems().index(run.problem) + run.instance)
    optimizer, rng = sspcx.Optimizer(**task.arguments, seed=seed), np.random.default_rng(seed)
    points, results, told = [], [], []  # the last are the results as they are typed
    typed = as_typed if run.way in (ONE_TYPED, TYPED) else np.asarray
    warnings.simplefilter("ignore")
    while len(points) < suite.marks[-1]:
        for x in typed(optimizer.ask(BATCH)):
            points.append(x)
            results.append(task.evaluate(x))
            told.append({key: typed(value) for key, value in results[-1].items()})
        rows = np.arange(len(points))[-BATCH:]
        if run.way not in (ONE, ONE_TYPED):
            seed += run.way != SAME_SEED
            optimizer = sspcx.Optimizer(**task.arguments, seed=seed)
            rows = rng.permutation(len(points)) if run.way == SHUFFLED else range(len(points))
        columns = {key: [told[i][key] for i in rows] for key in told[0]}
        optimizer.tell([points[i] for i in rows], **columns)
        if len(points) in suite.marks:
            scores.append(float(task.score(results, optimizer.result)))
    return {**run._asdict(), "scores": scores}


def shrunk(suite: Suite) -> Suite:
    return suite._replace(problems=lambda: suite.problems()[:1], marks=(8, 16))


CHOICES = SUITES
TINY = {"SUITES": {name: shrunk(suite) for name, suite in SUITES.items()}}
TINY_OPTIONS = {"instances": [6]}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--instances", nargs="+", type=int, default=[6, 7, 8, 9, 10])
    parser.add_argument("--ways", nargs="+", choices=WAYS, help="by default all, for bbob alone")


def main(args: argparse.Namespace) -> None:
    ways = {name: args.ways or (WAYS if name == "bbob" else (ONE, NEW)) for name in args.only}
    runs = [
        Run(name, *case)
        for name in args.only
        for case in product(ways[name], SUITES[name].problems(), args.instances)
    ]
    records = [r for r in complete(args, runs, execute) if r["instance"] in args.instances]
    rows = {}
    for name in args.only:
        own = {way: [r["scores"] for r in where(records, suite=name, way=way)] for way in WAYS}
        means = {way: np.mean(scores, axis=0) for way, scores in own.items() if scores}
        for way in ways[name]:
            ratios = means[way] / means.get(ONE_TYPED if "digits" in way else ONE, np.nan)
            cells = (f"{s:.3f} ({r:.2f})" for s, r in zip(means[way], ratios, strict=True))
            rows[f"{name}: {way}"] = [str(SUITES[name].marks), ", ".join(cells)]
    print_table(["evaluations", "score (÷ that of one optimizer)"], rows)
