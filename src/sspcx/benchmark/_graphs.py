"""Convergence graphs, five functions to a panel as in the paper's Figures 1 to 5."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from sspcx.benchmark._protocol import STOP_ERROR
from sspcx.benchmark._published import MEDIAN, published_errors
from sspcx.benchmark._results import FunctionRuns

# Told apart with any colour vision (Okabe and Ito). Styles differ too, as curves often coincide.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7")
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "osD^v"


def draw_convergence(dim: int, outcomes: dict[int, FunctionRuns], path: Path) -> None:
    fifths = sorted({(function - 1) // 5 for function in outcomes})
    columns = min(len(fifths), 2)
    rows = math.ceil(len(fifths) / columns)
    figure = Figure(figsize=(7 * columns, 3.6 * rows + 0.4), layout="constrained")
    for index, fifth in enumerate(fifths, start=1):
        panel = {f: outcome for f, outcome in outcomes.items() if (f - 1) // 5 == fifth}
        _draw_panel(figure.add_subplot(rows, columns, index), dim, panel)
    figure.suptitle(f"Median error at D = {dim}")
    figure.savefig(path, dpi=90)


def _draw_panel(axes: Axes, dim: int, outcomes: dict[int, FunctionRuns]) -> None:
    keys, has_marks = [], False
    for function, outcome in outcomes.items():
        i = (function - 1) % 5
        median = np.median(np.log10(np.maximum(outcome.errors, STOP_ERROR)), axis=0)
        axes.plot(outcome.marks, median, color=_COLOURS[i], ls=_LINES[i])
        paper = {
            n: row for n, row in published_errors(dim, function).items() if n <= outcome.marks[-1]
        }
        heights = [math.log10(max(row[MEDIAN], STOP_ERROR)) for row in paper.values()]
        axes.plot(list(paper), heights, _MARKERS[i], color=_COLOURS[i], fillstyle="none")
        style: dict[str, Any] = {"ls": _LINES[i], "marker": _MARKERS[i] if paper else ""}
        keys.append(
            Line2D([], [], color=_COLOURS[i], fillstyle="none", label=f"F{function}", **style)
        )
        has_marks |= bool(paper)
    # On a linear scale, the functions that are solved early would be squeezed against the axis.
    axes.set(xlabel="evaluations", ylabel="log₁₀ error", xscale="log")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(alpha=0.25)
    title = "lines: sspcx\nmarkers: the paper" if has_marks else None
    where: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    axes.legend(handles=keys, title=title, handlelength=3.5, frameon=False, **where)
