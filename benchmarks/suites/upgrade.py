"""Measure what an upgrade in mid-run costs, by dropping the working state of a search.

Each case is run unbroken, and again with the state dropped at a quarter, a half and three quarters
of the budget: all three in one run. The scores are those of the other suites. The takeover is
tuned on the instances and seeds 1 to 5.
"""

from __future__ import annotations

import argparse
from ast import literal_eval
from collections.abc import Callable, Iterable
from itertools import islice, product
from typing import Any, NamedTuple

import cocoex
import numpy as np

import sspcx
from benchmarks.contenders import LOWER, UPPER
from benchmarks.problems import fronts, noise, squares
from benchmarks.problems.bbob import TARGETS
from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

Search = Callable[..., sspcx.Result]


def has_working_state() -> bool:
    """Tell whether the imported sspcx stores it apart from results, as format 5 began to."""
    return sspcx.Optimizer([(0, 1)]).__getstate__()["version"] >= 5


def upgraded(optimizer: sspcx.Optimizer) -> sspcx.Optimizer:
    """Return it as another release would open it."""
    packed, twin = optimizer.__getstate__(), sspcx.Optimizer.__new__(sspcx.Optimizer)
    packed["state"]["working"]["code"] = "of another release"
    twin.__setstate__(packed)
    return twin


def searcher(is_upgraded: bool) -> Search:
    def search(told: Callable[[Any], dict[str, Any]], budget: int, **arguments: Any) -> Any:
        optimizer = sspcx.Optimizer(budget=budget, **arguments)
        drops = [budget * quarter // 4 for quarter in (1, 2, 3)] if is_upgraded else []
        for spent in range(budget):
            optimizer = upgraded(optimizer) if spent in drops else optimizer
            (x,) = optimizer.ask(1)
            optimizer.tell(x, **told(x))
            if optimizer.done:
                break
        return optimizer.result

    return search


def of_bbob(search: Search, budget: int, dim: int, function: int, instance: int) -> float:
    problem = cocoex.BareProblem("bbob", function, dim, instance)
    least, seed = problem.best_value(), function * 10_000 + dim * 100 + instance
    space = {"bounds": [(LOWER, UPPER)] * dim, "target": least + 0.999e-8, "seed": seed}
    result = search(lambda x: {"values": problem(x)}, budget * dim, **space)
    return float(np.mean(result.fun - least <= TARGETS))


def of_a_fit(search: Search, budget: int, name: str, seed: int) -> float:
    problem = squares.problems("more_wild")[name]
    with np.errstate(all="ignore"):
        count, start = budget * (len(problem.x0) + 1), problem.value(problem.x0)
        result = search(
            lambda x: {"residuals": problem.residuals(x)}, count, x0=problem.x0, seed=seed
        )
    left = (result.fun - problem.least) / (start - problem.least)
    return float(np.mean(left <= np.array(squares.TOLERANCES)))


def of_noise(search: Search, budget: int, function: int, instance: int, repeat: int) -> float:
    """Return the share of targets from 100 to 0.001 noise deviations."""
    problem = cocoex.BareProblem("bbob", function, noise.DIM, instance)
    seed, deviation = 10_000 * repeat + 100 * function + instance, noise.DEVIATIONS[function]
    rng = np.random.default_rng([seed, 1])

    def told(x: np.ndarray) -> dict[str, Any]:
        return {"values": problem(x) + deviation * rng.standard_normal()}

    result = search(told, budget, bounds=noise.BOUNDS, noisy=True, seed=seed)
    error = (problem(result.x) - problem.best_value()) / deviation
    return float(np.mean(error <= np.logspace(2, -3, 51)))


def of_a_front(search: Search, budget: int, name: str, seed: int) -> float:
    problem = fronts.load(name)
    count = budget * problem.n_var
    problem.budget = count + 1  # as it raises at the last

    def told(x: np.ndarray) -> dict[str, Any]:
        values, constraints = problem.at(x[None])
        return {"values": values, "inequalities": constraints}

    bounds = np.column_stack([problem.xl, problem.xu])
    search(told, count, bounds=bounds, objectives=problem.n_obj, seed=seed)
    return float(np.mean(problem.lack(count) <= fronts.TARGETS))


class Benchmark(NamedTuple):
    score: Callable[..., float]
    budget: int
    cases: Callable[[int], Iterable[tuple[Any, ...]]]  # of an instance or seed


def bbob_cases(i: int) -> Iterable[tuple[Any, ...]]:
    return product((2, 5, 10), range(1, 25), [i])


def fit_cases(i: int) -> Iterable[tuple[Any, ...]]:
    return product(squares.problems("more_wild"), [i])


def front_cases(i: int) -> Iterable[tuple[Any, ...]]:
    names = [name for group in fronts.GROUPS.values() for name in group]
    names += [f"biobj-{f}-{3 + i % 2 * 2}-{i}" for f in range(1 + i % 5, 56, 5)]
    return product(names, [i])


BENCHMARKS = {
    **{f"BBOB, {n:,}·D": Benchmark(of_bbob, n, bbob_cases) for n in (30, 100, 1000)},
    **{f"fits, {n}·(D+1)": Benchmark(of_a_fit, n, fit_cases) for n in (10, 30)},
    "noise, 500": Benchmark(of_noise, 500, lambda i: product(noise.DEVIATIONS, [i], range(6))),
    "noise, 5,000": Benchmark(of_noise, 5000, lambda i: product(noise.DEVIATIONS, [i], range(2))),
    **{f"fronts, {n}·D": Benchmark(of_a_front, n, front_cases) for n in (30, 100)},
}


class Run(NamedTuple):
    benchmark: str
    case: str
    is_upgraded: bool


def execute(run: Run) -> Record:
    score, budget, _ = BENCHMARKS[run.benchmark]
    found = score(searcher(run.is_upgraded), budget, *literal_eval(run.case))
    return {**run._asdict(), "score": round(found, 4)}


def row(records: list[Record], cases: list[str]) -> list[str]:
    """Compare the cases that were run both ways. If none was, give the unbroken score alone."""
    scores = {(r["case"], r["is_upgraded"]): r["score"] for r in records}
    unbroken = [case for case in cases if (case, False) in scores]
    paired = [case for case in unbroken if (case, True) in scores]
    if not paired:
        mean = f"{np.mean([scores[case, False] for case in unbroken]):.3f}" if unbroken else ""
        return [str(len(unbroken)), mean, "", ""]
    whole, broken = (np.array([scores[case, each] for case in paired]) for each in (False, True))
    ratio, error = broken.mean() / whole.mean(), (broken - whole).std() / len(paired) ** 0.5
    figures = f"{whole.mean():.3f}", f"{broken.mean():.3f}"
    return [str(len(paired)), *figures, f"{ratio:.3f} ± {error / whole.mean():.3f}"]


def shrunk(benchmark: Benchmark) -> Benchmark:
    return benchmark._replace(budget=8, cases=lambda i: islice(benchmark.cases(i), 1))


CHOICES = BENCHMARKS
TINY = {"BENCHMARKS": {name: shrunk(each) for name, each in BENCHMARKS.items()}}
TINY_OPTIONS = {"instances": [6]}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--instances", nargs="+", type=int, default=[6, 7, 8, 9, 10])


def main(args: argparse.Namespace) -> None:
    cases = {
        name: [repr(case) for i in args.instances for case in BENCHMARKS[name].cases(i)]
        for name in args.only
    }
    ways = (False, True) if has_working_state() else (False,)
    runs = [Run(name, *each) for name in cases for each in product(cases[name], ways)]
    records = complete(args, runs, execute)
    if True not in ways:
        print("This sspcx has no working state to drop, so its runs are all unbroken\n")
    rows = {name: row(where(records, benchmark=name), own) for name, own in cases.items()}
    print_table(["cases", "unbroken", "upgraded", "ratio"], rows)
