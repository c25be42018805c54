"""The commands `sspcx run` and `sspcx report`."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import sspcx
from sspcx.benchmark._complexity import FULL_TIMING, Timing
from sspcx.benchmark._protocol import FULL_BUDGET, FULL_RUNS, Settings, groups
from sspcx.benchmark._results import ResultsFile
from sspcx.hosting import require_extra

_CLASSIC_OPTIONS = {
    "population_size": "N",
    "modality": "κ",
    "n_parents": "μ",
    "n_offspring": "λ",
    "n_replaced": "r",
}


def _report(args: argparse.Namespace) -> object:
    for module in ("optproblems", "matplotlib", "threadpoolctl", "tqdm"):
        require_extra(module, "benchmark")
    from sspcx.benchmark._report import write_report

    return write_report(_run(args) if args.command == "run" else ResultsFile.read(args.results))


def _run(args: argparse.Namespace) -> ResultsFile:
    from sspcx.benchmark._runner import run_missing

    results = ResultsFile.open(args.output, _settings(args))
    functions = sorted({number for numbers in args.functions for number in numbers})
    dims = sorted(set(args.dims))
    is_full = args.runs >= FULL_RUNS and args.budget >= FULL_BUDGET
    timings = [
        Timing(dim, FULL_TIMING if is_full else min(2 * args.budget, 20_000)) for dim in dims
    ]
    run_missing(results, groups(functions, dims, args.runs), timings, args.workers)
    return results


def _settings(args: argparse.Namespace) -> Settings:
    given = {name: vars(args)[name] for name in _CLASSIC_OPTIONS if vars(args)[name] is not None}
    strategy = args.strategy or ("classic" if given else "paper")
    strategy = "default" if strategy == "adaptive" else strategy  # its name in a results file
    options = {}
    if strategy == "classic":
        classic = asdict(sspcx.Classic(**given))
        options = {name: classic[name] for name in _CLASSIC_OPTIONS}
    elif given:
        flag = next(iter(given)).replace("_", "-")
        raise ValueError(
            f"--{flag} does not go with --strategy {args.strategy}; use --strategy classic"
        )
    bounds = strategy != "paper" if args.bounds is None else args.bounds
    return Settings(strategy, options, bounds, args.budget, args.seed, sspcx.__version__)


def _at_least(least: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r}: pass a whole number of {least} or more")
        return int(text)

    return read


def _functions(text: str) -> list[int]:
    numbers: list[int] = []
    for part in text.replace("all", "1-25").strip(",").split(","):
        match = re.fullmatch(r"(\d+)(?:-(\d+))?", part.strip())
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= 25:
            raise argparse.ArgumentTypeError(f"{part!r}: pass 1 to 25, a range like 1-14, or all")
        numbers += range(first, last + 1)
    return numbers


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def add_commands(commands: Any) -> None:
    """Add them to the subparsers of `sspcx`."""
    folder = Path("sspcx-results")
    run = commands.add_parser(
        "run",
        help="run the protocol and write its report",
        description="Run the CEC-05 protocol, or what is missing of it, and write its report.",
        epilog="The whole paper: sspcx run --functions all --dims 10 30 --runs 25",
    )
    add = run.add_argument
    add(
        "--functions",
        nargs="+",
        type=_functions,
        default=[[1, 2, 6, 9]],
        metavar="F",
        help="numbers from 1 to 25, ranges such as 1-14, or all (default: 1 2 6 9)",
    )
    add("--dims", nargs="+", type=int, choices=(2, 10, 30, 50), default=[10], help="default: 10")
    add("--runs", type=_at_least(1), default=5, help="runs a function (default: 5)")
    add("--budget", type=_at_least(1), default=FULL_BUDGET, help="evaluations / D (default: 10000)")
    add(
        "--strategy",
        choices=("paper", "classic", "adaptive", "default"),
        metavar="{paper,classic,adaptive}",
        help="paper: Classic with the paper's settings for each function (the default); classic: "
        "Classic with the options below; adaptive: Adaptive, which the word default also selects",
    )
    add(
        "--bounds",
        action=argparse.BooleanOptionalAction,
        help="enforce the bounds (default: off for --strategy paper, else on)",
    )
    add("--seed", type=_at_least(0), default=0, help="default: 0")
    add("--workers", type=_at_least(1), default=_cores(), help="default: all cores")
    add("--output", type=Path, default=folder, help=f"a folder (default: {folder})")
    classic = run.add_argument_group("options of --strategy classic")
    for name, symbol in _CLASSIC_OPTIONS.items():
        default = getattr(sspcx.Classic, name)
        flag = f"--{name.replace('_', '-')}"
        classic.add_argument(flag, type=int, metavar=symbol, help=f"default: {default}")

    report = commands.add_parser("report", help="write the report of stored results again")
    where = f"a results file, or the folder with its results.jsonl (default: {folder})"
    report.add_argument("results", nargs="?", type=Path, default=folder, help=where)
    for command in run, report:
        command.set_defaults(act=_report)
