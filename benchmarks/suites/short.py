"""Run the other suites briefly on their tuning seeds, to see if a change costs anything.

    PYTHONPATH=other/src:other/adapters python -m benchmarks short --results old.jsonl
    python -m benchmarks short --results new.jsonl --beside old.jsonl

Higher scores are better. A ratio has the standard error of the paired differences. These are not
the published figures, which come from other instances and seeds.
"""

from __future__ import annotations

import argparse
import sys
from ast import literal_eval
from collections.abc import Callable, Iterable
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks import contenders
from benchmarks.problems import designs, squares
from benchmarks.problems.bbob import TARGETS
from benchmarks.problems.fronts import GROUPS
from benchmarks.records import Record, complete, print_commits, read
from benchmarks.report import print_table, where
from benchmarks.suites import (
    basins,
    bbob,
    constrained,
    front_tables,
    fronts,
    guess,
    known,
    large,
    mixint,
    noise,
    residuals,
    tables,
)

FUNCTIONS = range(1, 25)
MOST_CASES = None  # of each benchmark


class Benchmark(NamedTuple):
    marks: str
    cases: Callable[[int], Iterable[tuple[Any, ...]]]  # of an instance or seed, from 1 to 5
    scores: Callable[..., Iterable[float]]  # of a case, at each mark


def of_bbob(
    name: str, marks: tuple[int, ...], *dims: int, functions: Iterable[int] = FUNCTIONS
) -> Benchmark:
    def scores(*case: int) -> list[float]:
        errors = bbob.execute(bbob.Run(name, marks[-1], *case))["errors"]
        return [np.mean(errors[mark] <= TARGETS) for mark in marks]

    return Benchmark(f"{marks}·D", lambda i: product(dims, functions, [i]), scores)


def solved(record: Record, marks: Iterable[int]) -> list[float]:
    return [squares.score([record], mark) for mark in marks]


def of_constraints(name: str, *case: int) -> Any:
    record = constrained.execute(constrained.Run(name, *case))
    return (record["solved_at"] or np.inf) <= record["dim"] * np.array(constrained.MARKS)


def of_large(function: str, seed: int) -> list[float]:
    """Return the digits gained at D = 101."""
    centre, fun = np.random.default_rng([seed, 2]).uniform(-3, 3, 101), large.FUNCTIONS[function]
    values = contenders.values_of(
        contenders.sspcx_serial, lambda x: fun(x - centre), 101, 606, seed
    )
    return [min(np.log10(values[0] / min(values)), 12)]


def of_noise(budget: int, *case: int) -> list[float]:
    """Return the share of targets from 100 to 0.001 noise deviations."""
    error = noise.execute(noise.Run("sspcx, noisy=True", budget, *case))["error"]
    return [np.mean(error <= np.logspace(2, -3, 51))]


def of_fronts(problem: str, seed: int) -> Any:
    return fronts.scores([fronts.execute(fronts.Run("sspcx", problem, False, seed))])


def of_mixint(*case: int) -> list[float]:
    errors = mixint.execute(mixint.Run("SSPCXSampler", 5, *case))["errors"]
    return [np.mean(error <= TARGETS) for error in errors]


def more_wild(i: int) -> Iterable[tuple[Any, ...]]:
    return product(squares.problems("more_wild"), [10 + i])


def g_problems(i: int) -> Iterable[tuple[Any, ...]]:
    return product(constrained.PROBLEMS, [10 + i, 20 + i])


TUNING_TABLES = list(tables.TABLES)[::2]
TIMED = [t for t in TUNING_TABLES if front_tables.TIME in tables.TABLES[t].available_metric_names]
BENCHMARKS = {
    "bbob": of_bbob("sspcx", (10, 30, 100), 2, 5, 10),
    "bbob-long": of_bbob("sspcx", (1000,), 3),
    "bbob-ranks": of_bbob("sspcx, model=False", (100, 1000), 5),
    "bbob-16": of_bbob("sspcx, 16 in flight", (100,), 5),
    "rugged-300": of_bbob("sspcx", (300,), 10, functions=bbob.RUGGED),
    "rugged-10": of_bbob("sspcx", (1000,), 10, functions=bbob.RUGGED),
    "rugged-20": of_bbob("sspcx", (1000,), 20, functions=bbob.RUGGED),
    "basins": Benchmark(
        f"{basins.MARKS}·D",
        lambda i: product(basins.PROBLEMS, range(i, 21, 5)),
        lambda *case: basins.solved(basins.execute(basins.Run("sspcx", *case))),
    ),
    "g": Benchmark("(10, 30, 100)·D", g_problems, lambda *case: of_constraints("sspcx", *case)),
    "g-8": Benchmark(
        "(10, 30, 100)·D", g_problems, lambda *case: of_constraints("sspcx, 8 in a batch", *case)
    ),
    "known": Benchmark(
        f"{known.MARKS}·(D+1)",
        lambda i: product(designs.NAMES, [10 + i]),
        lambda *case: known.solved(known.execute(known.Run("sspcx, keep_feasible", *case))),
    ),
    "good-guess": Benchmark(
        "(10, 30)·(D+1)",
        lambda i: [(width, *case) for width in ("no bounds", "k = 100") for case in more_wild(i)],
        lambda *case: solved(guess.execute(guess.Run("sspcx", *case)), guess.MARKS),
    ),
    "shifted-guess": Benchmark(
        "(10, 30)·(D+1)",
        lambda i: [(guess.SHIFTED, *case) for case in more_wild(i)],
        lambda *case: solved(guess.execute(guess.Run("sspcx", *case)), guess.MARKS),
    ),
    "poor-guess": Benchmark(
        "(10, 30)·D",
        lambda i: product(guess.POOR, FUNCTIONS, [i]),
        lambda *case: guess.execute(guess.Run("sspcx", *case))["scores"],
    ),
    "residuals": Benchmark(
        "(3, 5, 10, 30)·(D+1)",
        lambda i: [(s, *case) for s in list(residuals.SETTINGS)[:2] for case in more_wild(i)],
        lambda *case: solved(residuals.execute(residuals.Run("sspcx", *case)), (3, 5, 10, 30)),
    ),
    "noise": Benchmark("500", lambda i: product([500], noise.DEVIATIONS, [i], range(6)), of_noise),
    "noise-long": Benchmark(
        "5,000", lambda i: product([5000], noise.DEVIATIONS, [i], range(2)), of_noise
    ),
    "large": Benchmark("6·D", lambda i: product(large.FUNCTIONS, [i]), of_large),
    "mixint": Benchmark("(30, 100)·D", lambda i: product(FUNCTIONS, [i]), of_mixint),
    "tables": Benchmark(
        "(25, 50, 100)",
        lambda i: product(TUNING_TABLES, range(100 * i, 100 * i + 8)),
        lambda *case: tables.execute(tables.Run("SSPCXSampler", *case))["scores"],
    ),
    "fronts": Benchmark(
        "(10, 30, 100)·D",
        lambda i: product([p for ps in GROUPS.values() for p in ps], [10 + i]),
        of_fronts,
    ),
    "biobj": Benchmark(
        "(10, 30, 100)·D",
        lambda i: [(f"biobj-{f}-{3 + i % 2 * 2}-{1 + i % 3}", 10 + i) for f in range(i, 56, 3)],
        of_fronts,
    ),
    "front-tables": Benchmark(
        "(50, 100)",
        lambda i: product(TIMED, range(100 * i, 100 * i + 4)),
        lambda *case: front_tables.execute(front_tables.Run("SSPCXSampler", *case))["scores"],
    ),
}


class Run(NamedTuple):
    benchmark: str
    case: str
    shift: int  # mixed into every seed


def execute(run: Run) -> Record:
    plain = np.random.default_rng

    def shifted(seed: Any = None) -> np.random.Generator:
        is_shifted = run.shift and isinstance(seed, int | np.integer | list)
        return plain([run.shift, *np.ravel(seed).tolist()] if is_shifted else seed)

    with patch("numpy.random.default_rng", shifted):
        scores = BENCHMARKS[run.benchmark].scores(*literal_eval(run.case))
    return {**run._asdict(), "scores": [*map(float, scores)]}


def compared(ours: list[Record], theirs: list[Record]) -> list[str]:
    others = {(r["case"], r["shift"]): r["scores"] for r in theirs}
    pairs = [(r["scores"], others[key]) for r in ours if (key := (r["case"], r["shift"])) in others]
    if not pairs:
        return ["", ""]
    new, old = np.transpose(pairs, (1, 0, 2))
    means, errors = old.mean(axis=0), (new - old).std(axis=0) / np.sqrt(len(pairs))
    ratios = zip(new.mean(axis=0) / means, errors / means, strict=True)
    return [listed(means), ", ".join(f"{ratio:.3f} ± {error:.3f}" for ratio, error in ratios)]


def listed(numbers: Iterable[float]) -> str:
    return ", ".join(f"{number:.3f}" for number in numbers)


CHOICES = BENCHMARKS
TINY = {"MOST_CASES": 1}
# These differ from others only in a budget or a setting, and one run of each takes seconds.
_SLOW = ("bbob-long", "bbob-ranks", "rugged-300", "rugged-10", "rugged-20", "g-8", "noise-long")
TINY_OPTIONS = {"only": [name for name in BENCHMARKS if name not in _SLOW]}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--beside", type=Path, help="the results of another version")
    parser.add_argument("--repeats", type=int, default=1, help="of all runs, on other seeds")


def main(args: argparse.Namespace) -> None:
    others = read(args.beside) if args.beside else []
    if args.beside and not others:
        sys.exit(f"{args.beside} has no results; pass a file that --results has named")
    runs = [
        Run(name, repr(case), shift)
        for shift, name in product(range(args.repeats), args.only)
        for case in sorted(each for i in range(1, 6) for each in BENCHMARKS[name].cases(i))[
            :MOST_CASES
        ]
    ]
    records = complete(args, runs, execute)
    if others:
        print_commits(others, "Beside them, results")
    rows = {}
    for name in args.only:
        own = where(records, benchmark=name)
        if not own:  # under --report
            continue
        scores = listed(np.mean([record["scores"] for record in own], axis=0))
        rows[name] = [BENCHMARKS[name].marks, scores, *compared(own, where(others, benchmark=name))]
    print_table(["evaluations", "score", "beside", "ratio"], rows)
