"""Compare sspcx with its peers on the 24 noiseless BBOB functions."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import cocoex
import numpy as np
from matplotlib.figure import Figure

from benchmarks import contenders
from benchmarks.problems.bbob import TARGETS
from benchmarks.records import Record, complete
from benchmarks.report import print_table

MARKS = (10, 20, 30, 50, 100, 200, 300, 500, 1000)  # evaluations ÷ D at which errors are recorded
FUNCTIONS = range(1, 25)
DIMS = (2, 5, 10, 20)
GROUPS = {
    "separable": range(1, 6),
    "mildly scaled": range(6, 10),
    "badly scaled": range(10, 15),
    "rugged, with a trend": range(15, 20),
    "rugged, with none": range(20, 25),
}
RUGGED = (7, 15, 16, 17, 18, 19)  # many dips on a trend


class Entry(NamedTuple):
    run: Callable[..., None]
    budgets: tuple[int, ...]  # ÷ D; one long run serves an optimizer that ignores its budget
    dims: tuple[int, ...] = DIMS


ENTRIES = {
    "sspcx": Entry(contenders.sspcx_serial, (10, 30, 100, 1000)),
    "sspcx, model=False": Entry(contenders.sspcx_by_rank, (10, 30, 100, 1000)),
    "sspcx, budget not told": Entry(contenders.sspcx_untold, (100,)),
    "sspcx, two at a time": Entry(contenders.sspcx_in_pairs, (100,)),
    "sspcx, 16 in flight": Entry(contenders.sspcx_in_flight, (100,)),
    "BOBYQA": Entry(contenders.bobyqa, (1000,)),
    "lq-CMA-ES": Entry(contenders.lq_cmaes, (100,), (2, 5, 10)),
    "IPOP-CMA-ES": Entry(contenders.ipop_cmaes, (1000,)),
    "CMA-ES, 16 workers": Entry(contenders.cmaes_on_workers, (100,)),
    "DE": Entry(contenders.scipy_de, (1000,)),
    "G3PCX": Entry(contenders.pymoo_g3pcx, (1000,)),
    "TPE": Entry(contenders.optuna_tpe, (30,), (2, 5, 10)),
    "NGOpt": Entry(contenders.ngopt, (10, 30), (2, 5, 10)),
}


class Run(NamedTuple):
    optimizer: str
    budget: int
    dim: int
    function: int
    instance: int


def execute(run: Run) -> Record:
    problem = cocoex.BareProblem("bbob", run.function, run.dim, run.instance)
    least, seed = problem.best_value(), run.function * 10_000 + run.dim * 100 + run.instance
    contender, budget = ENTRIES[run.optimizer].run, run.budget * run.dim
    values = contenders.values_of(contender, problem, run.dim, budget, seed, least + 0.999e-8)
    marks = [mark for mark in MARKS if mark <= run.budget]
    errors = {m: float(f"{min(values[: m * run.dim]) - least:.6g}") for m in marks}
    return {**run._asdict(), "errors": errors}


def scores(records: list[Record], optimizer: str, mark: int, dims: tuple[int, ...]) -> np.ndarray:
    """Return each run's share of targets at `mark`·D evaluations, from the shortest runs there."""
    runs = [r for r in records if r["optimizer"] == optimizer and r["budget"] >= mark]
    budget = min((run["budget"] for run in runs), default=0)
    if not set(dims) <= {run["dim"] for run in runs}:
        return np.empty(0)
    errors = [r["errors"][str(mark)] for r in runs if r["budget"] == budget and r["dim"] in dims]
    return (np.array(errors)[:, None] <= TARGETS).mean(axis=1)


def print_tables(records: list[Record]) -> None:
    """Print the scores in all dimensions, in those that every peer ran, by group, and of RUGGED."""
    names = sorted({r["optimizer"] for r in records}, key=lambda name: ("sspcx" not in name, name))

    def cell(runs: list[Record], name: str, mark: int, dims: tuple[int, ...]) -> str:
        shares = scores(runs, name, mark, dims)
        is_measured = len(shares) and (mark == 100 or "16" not in name)  # parallel: 100·D only
        return f"{shares.mean():.3f}" if is_measured else ""

    for dims, marks in ((DIMS, (10, 30, 100, 1000)), (DIMS[:3], (10, 30, 100))):
        print(f"\nD = {dims[0]} to {dims[-1]}")
        rows = {name: [cell(records, name, mark, dims) for mark in marks] for name in names}
        print_table([f"{mark:,}·D" for mark in marks], {k: v for k, v in rows.items() if any(v)})
    print("\nBy group")
    groups = [[r for r in records if r["function"] in group] for group in GROUPS.values()]
    rows = {
        f"{name}, {mark:,}·D": [cell(group, name, mark, DIMS) for group in groups]
        for mark in (100, 1000)
        for name in ("sspcx", "sspcx, model=False")
    }
    print_table(list(GROUPS), rows)
    print("\nMany dips on a trend, at 1,000·D")
    parts = [RUGGED, *([function] for function in RUGGED)]
    groups = [[r for r in records if r["function"] in part] for part in parts]
    rows = {
        f"{name}, D = {dim}": [cell(group, name, 1000, (dim,)) for group in groups]
        for dim in DIMS[2:]
        for name in ("sspcx", "IPOP-CMA-ES")
    }
    print_table(["all six", *(f"f{function}" for function in RUGGED)], rows)


def plot(records: list[Record], path: Path) -> None:
    styles = {
        "sspcx": ("#0072B2", "-", 3),
        "lq-CMA-ES": ("#D55E00", "--", 1.5),
        "BOBYQA": ("#009E73", "-.", 1.5),
        "IPOP-CMA-ES": ("#E69F00", "-", 1.5),
        "NGOpt": ("#CC79A7", "-", 1.5),
        "TPE": ("#000000", ":", 1.5),
        "DE": ("#888888", "--", 1.5),
    }
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    for axes, dim in zip(panels, DIMS, strict=True):
        for name, (colour, line, width) in styles.items():
            marks = {int(mark) for r in records if r["optimizer"] == name for mark in r["errors"]}
            found = {mark: scores(records, name, mark, (dim,)) for mark in sorted(marks)}
            curve = {mark: shares.mean() for mark, shares in found.items() if len(shares)}
            axes.plot(curve.keys(), curve.values(), color=colour, ls=line, lw=width, label=name)
        axes.set(title=f"{dim} parameters", xscale="log", ylim=(0, 1))
        axes.set_xticks([10, 30, 100, 300, 1000], ["10", "30", "100", "300", "1,000"])
        axes.grid(alpha=0.25)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right", frameon=False)
    figure.supxlabel("evaluations for each parameter")
    figure.supylabel("share of precision targets reached (higher is better)")
    figure.savefig(path, dpi=90)


CHOICES = ENTRIES
TINY = {
    "ENTRIES": {name: entry._replace(budgets=(10,), dims=(2,)) for name, entry in ENTRIES.items()},
    "DIMS": (2,),
    "FUNCTIONS": (1, 15),
}
TINY_OPTIONS = {"instances": [6]}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--instances", nargs="+", type=int, default=[6, 7, 8, 9, 10])
    parser.add_argument("--plot", type=Path, help="where to write the picture")


def main(args: argparse.Namespace) -> None:
    wanted = [
        Run(name, budget, dim, function, instance)
        for name in args.only
        for budget in ENTRIES[name].budgets
        for dim in ENTRIES[name].dims
        for function in FUNCTIONS
        for instance in args.instances
    ]
    records = complete(args, wanted, execute)
    records = [record for record in records if record["instance"] in args.instances]
    print_tables(records)
    if args.plot:
        plot(records, args.plot)
