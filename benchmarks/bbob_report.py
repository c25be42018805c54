"""The table and the picture of the BBOB comparison."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from records import print_table

TARGETS = np.logspace(2, -8, 51)
DIMS = (2, 5, 10, 20)
GROUPS = {
    "separable": range(1, 6),
    "mildly scaled": range(6, 10),
    "badly scaled": range(10, 15),
    "rugged, with a trend": range(15, 20),
    "rugged, with none": range(20, 25),
}
RUGGED = (7, 15, 16, 17, 18, 19)  # many dips on a trend
Records = list[dict[str, Any]]


def scores(records: Records, optimizer: str, mark: int, dims: tuple[int, ...]) -> np.ndarray:
    """Return each run's share of targets at `mark`·D evaluations, from the shortest runs there."""
    runs = [r for r in records if r["optimizer"] == optimizer and r["budget"] >= mark]
    budget = min((run["budget"] for run in runs), default=0)
    if not set(dims) <= {run["dim"] for run in runs}:
        return np.empty(0)
    errors = [r["errors"][str(mark)] for r in runs if r["budget"] == budget and r["dim"] in dims]
    return (np.array(errors)[:, None] <= TARGETS).mean(axis=1)


def print_tables(records: Records) -> None:
    """Print the scores in all dimensions, in those that every peer ran, by group, and of RUGGED."""
    names = sorted({r["optimizer"] for r in records}, key=lambda name: ("sspcx" not in name, name))

    def cell(runs: Records, name: str, mark: int, dims: tuple[int, ...]) -> str:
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


def plot(records: Records, path: Path) -> None:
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
