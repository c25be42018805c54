"""The table and the picture of the BBOB comparison."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

TARGETS = np.logspace(2, -8, 51)
DIMS = (2, 5, 10, 20)
Records = list[dict[str, Any]]


def scores(records: Records, optimizer: str, mark: int, dims: tuple[int, ...]) -> np.ndarray:
    """Return each run's share of targets at `mark`·D evaluations, from the shortest runs there."""
    runs = [r for r in records if r["optimizer"] == optimizer and r["budget"] >= mark]
    budget = min((run["budget"] for run in runs), default=0)
    if not set(dims) <= {run["dim"] for run in runs}:
        return np.empty(0)
    errors = [r["errors"][str(mark)] for r in runs if r["budget"] == budget and r["dim"] in dims]
    return (np.array(errors)[:, None] <= TARGETS).mean(axis=1)


def table(records: Records) -> str:
    columns = {"30·D, D ≤ 10": (30, DIMS[:3]), "30·D": (30, DIMS), "100·D": (100, DIMS)}
    columns["1,000·D"] = (1000, DIMS)
    lines = [f"| | {' | '.join(columns)} |", "| --- " * (len(columns) + 1) + "|"]
    for name in sorted({r["optimizer"] for r in records}, key=lambda n: ("sspcx" not in n, n)):
        is_parallel = "16" in name  # measured at 100·D only
        found = [scores(records, name, *column) for column in columns.values()]
        cells = [
            f"{shares.mean():.3f}" if len(shares) and (mark == 100 or not is_parallel) else ""
            for shares, (mark, _) in zip(found, columns.values(), strict=True)
        ]
        lines.append(f"| {name} | {' | '.join(cells)} |")
    return "\n".join(lines)


def plot(records: Records, path: Path) -> None:
    styles = {
        "sspcx, budget not told": ("#0072B2", "-", 2.5),
        "IPOP-CMA-ES": ("#D55E00", "--", 1.5),
        "G3PCX": ("#009E73", "-.", 1.5),
        "DE": ("#777777", ":", 1.5),
        "NGOpt": ("#CC79A7", "-", 1.5),
        "TPE": ("#E69F00", "-", 1.5),
    }
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    for axes, dim in zip(panels, DIMS, strict=True):
        for name, (colour, line, width) in styles.items():
            marks = {int(mark) for r in records if r["optimizer"] == name for mark in r["errors"]}
            found = {mark: scores(records, name, mark, (dim,)) for mark in sorted(marks)}
            curve = {mark: shares.mean() for mark, shares in found.items() if len(shares)}
            axes.plot(curve.keys(), curve.values(), color=colour, ls=line, lw=width, label=name)
        axes.set(title=f"D = {dim}", xscale="log", ylim=(0, 1))
        axes.grid(alpha=0.25)
    panels[0].legend(frameon=False)
    figure.supxlabel("evaluations ÷ D")
    figure.supylabel("share of BBOB targets reached")
    figure.savefig(path, dpi=90)
