"""The report: report.md with the protocol's tables, and convergence graphs as in the paper."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from sspcx import cec2005
from sspcx.benchmark._complexity import FULL_TIMING
from sspcx.benchmark._protocol import FULL_RUNS, STOP_ERROR
from sspcx.benchmark._published import BEST, COMPLEXITY, MEDIAN, WORST, published, published_errors
from sspcx.benchmark._results import FunctionRuns, ResultsFile

_SOURCES = (
    '"Paper" is Sinha, Tiwari and Deb (2005), whose runs did not enforce bounds; IPOP-CMA-ES is '
    "from Auger and Hansen (2005). Comparisons allow 1%, and count errors under 1e-8 as 1e-8."
)
Outcomes = dict[int, FunctionRuns]  # by function, at one dimension
# Told apart with any colour vision (Okabe and Ito). Styles differ too, as curves often coincide.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7")
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "osD^v"


def _describe(results: ResultsFile) -> str:
    settings, releases = results.settings, " and ".join(results.releases())
    options = ", ".join(f"{name}={value}" for name, value in settings.options.items())
    strategy = {
        "paper": "`Classic` with the paper's Table 1 settings",
        "classic": f"`Classic({options})`",
        "default": "the default strategy, `Adaptive()`",
    }[settings.strategy]
    return (
        f"Written by the `sspcx` command, release {releases}, from `{results.path.name}`: "
        f"{strategy}, bounds {'' if settings.bounds else 'not '}enforced, "
        f"{settings.budget:,}·D evaluations a run, seed {settings.seed}."
    )


def write_report(results: ResultsFile) -> str:
    """Write the report beside the results, and return a summary of it."""
    folder = results.path.parent
    parts, summary = ["# CEC-05 report", _describe(results), _SOURCES], []
    for dim, outcomes in results.outcomes().items():
        picture = f"convergence-d{dim}.png"
        draw_convergence(dim, outcomes, folder / picture)
        compared = comparison(dim, outcomes, results.settings.strategy == "paper")
        summary += [f"D = {dim}", compared.partition("\n\n")[0]]
        parts += [
            *(f"## D = {dim}", compared, f"![Convergence at D = {dim}]({picture})"),
            *(f"### Errors, D = {dim}", errors(dim, outcomes)),
            *(f"### Evaluations to accuracy, D = {dim}", evaluations(dim, outcomes)),
            *(f"### Normalised mean error, D = {dim}", normalised(dim, outcomes)),
        ]
    note = "Processor seconds on F3. Ours are of Python, the paper's of C on a 1 GHz Pentium III."
    parts += ["## Complexity", note, complexity(results)]
    if len(results.releases()) > 1 and results.settings.strategy == "default":
        summary.append("These runs are of several releases, between which Adaptive may differ.")
    report = folder / "report.md"
    report.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    return "\n".join([*summary, f"Report: {report}"])


def _spread_names(outcomes: Outcomes) -> list[str]:
    """Return the headings of the spread of errors. The protocol's names are those of 25 runs."""
    if all(len(outcome.successes) == FULL_RUNS for outcome in outcomes.values()):
        return ["1st", "7th", "13th", "19th", "25th", "mean", "std"]
    return ["best", "lower quartile", "median", "upper quartile", "worst", "mean", "std"]


def _cell(value: object) -> str:
    if value is None or value == math.inf:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "**no**"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= value < 1e7 else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines: list[Sequence[object]] = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def comparison(dim: int, outcomes: Outcomes, reproducing: bool) -> str:
    """Set our medians against the paper's, and count the functions that agree.

    The check at 1e4 evaluations also fails a better result, so it suits a reproduction only.
    """
    checks: dict[str, list[bool | None]] = {
        "Median at 1e4 evaluations within the paper's best to worst": [],
        "Final median no worse than the paper's worst": [],
        "Final median no worse than the paper's median": [],
    }
    rows, solved = [], []
    for function, outcome in outcomes.items():
        paper, figures = published_errors(dim, function), published(dim, function)
        final, early = spread(outcome.errors[:, -1])[MEDIAN], None
        theirs = paper.get(outcome.marks[-1])
        if reproducing and paper and 10_000 in outcome.marks:
            median, row = spread(outcome.at(10_000))[MEDIAN], paper[10_000]
            early = no_worse(row[BEST], median) and no_worse(median, row[WORST])
        verdicts = [
            early,
            *(no_worse(final, theirs[i]) if theirs else None for i in (WORST, MEDIAN)),
        ]
        for tally, verdict in zip(checks.values(), verdicts, strict=True):
            tally.append(verdict)
        successes = sum(count is not None for count in outcome.successes)
        solved += [f"F{function}"] * bool(successes)
        ipop = figures.get("ipop", {})
        rows.append([
            f"F{function}", final, theirs and theirs[MEDIAN], ipop.get("median"),
            f"{successes}/{len(outcome.successes)}",
            round(25 * figures["success_rate"]) if figures else None, ipop.get("successes"),
            *verdicts,
        ])  # fmt: skip
    lines = [
        f"- Solved at least once: {len(solved)} of {len(rows)} ({', '.join(solved) or 'none'})"
    ]
    for name, tally in checks.items():
        if made := [verdict for verdict in tally if verdict is not None]:
            lines.append(f"- {name}: {sum(made)} of {len(made)}")
    header = [
        "F", "final median", "paper", "IPOP-CMA-ES", "successes", "paper (of 25)",
        "IPOP-CMA-ES (of 25)", "in range at 1e4", "≤ paper's worst", "≤ paper's median",
    ]  # fmt: skip
    return "\n".join(lines) + "\n\n" + _table(header, rows)


def errors(dim: int, outcomes: Outcomes) -> str:
    rows: list[Sequence[object]] = []
    for function, outcome in outcomes.items():
        paper = published_errors(dim, function)
        for mark in sorted({1_000, 10_000, 100_000, outcome.marks[-1]} & set(outcome.marks)):
            rows.append([f"F{function}", mark, "sspcx", *spread(outcome.at(mark))])
            if mark in paper:
                rows.append(["", "", "paper", *paper[mark]])
    return _table(["F", "evaluations", "", *_spread_names(outcomes)], rows)


def evaluations(dim: int, outcomes: Outcomes) -> str:
    rows: list[Sequence[object]] = []
    for function, outcome in outcomes.items():
        rate, performance = success_figures(outcome.successes)
        counts = spread(math.inf if count is None else count for count in outcome.successes)
        rows.append([f"F{function}", "sspcx", *counts, f"{rate:.0%}", performance])
        if paper := published(dim, function):
            rate, performance = paper["success_rate"], paper["success_performance"]
            rows.append(["", "paper", *paper["evaluations"], f"{rate:.0%}", performance])
    return _table(["F", "", *_spread_names(outcomes), "success rate", "success performance"], rows)


def normalised(dim: int, outcomes: Outcomes) -> str:
    rows = []
    for function, outcome in outcomes.items():
        size, mean = value_range(function, dim), float(outcome.errors[:, -1].mean())
        their_size, theirs = published(dim, function).get("normalised", (None, None))
        ours = [f"{size:.0e}", mean, f"{mean / size:.2e}"]
        rows.append([f"F{function}", *ours, their_size and f"{their_size:.0e}", theirs])
    header = ["F", "range", "mean error", "normalised", "paper's range", "paper's normalised"]
    return _table(header, rows)


def complexity(results: ResultsFile) -> str:
    rows: list[Sequence[object]] = []
    longest = {timing.dim: results.timings[timing] for timing in sorted(results.timings)}
    for dim, record in longest.items():
        timed = record["evaluations"]
        name = "sspcx" if timed == FULL_TIMING else f"sspcx, scaled up from {timed:,} evaluations"
        times = {name: (record["t0"], record["t1"], record["t2"]), "paper": COMPLEXITY.get(dim)}
        for source, measured in times.items():
            if measured:
                t0, t1, t2 = measured
                rows.append([dim, source, t0, t1, t2, t2 - t1, (t2 - t1) / t0])
    return _table(["D", "", "T0", "T1", "T2", "T2 − T1", "(T2 − T1)/T0"], rows)


def spread(values: Iterable[float]) -> list[float]:
    """Return the 1st, 7th, 13th, 19th and 25th of 25 values, the mean and the deviation.

    With another number of values the ranks are the nearest quartiles. An infinite value, which
    stands for a run that never got there, ranks last and is left out of the mean and deviation.
    """
    ordered = sorted(map(float, values))
    ranks = [ordered[math.floor(quarter * (len(ordered) - 1) / 4 + 0.5)] for quarter in range(5)]
    finite = [value for value in ordered if value < math.inf]
    mean = float(np.mean(finite)) if finite else math.inf
    return [*ranks, mean, float(np.std(finite, ddof=1)) if len(finite) > 1 else math.inf]


def success_figures(successes: list[int | None]) -> tuple[float, float]:
    """Return the success rate, and the success performance: mean evaluations ÷ that rate."""
    counts = [count for count in successes if count is not None]
    rate = len(counts) / len(successes)
    return rate, sum(counts) / len(counts) / rate if counts else math.inf


def no_worse(error: float, other: float) -> bool:
    """Compare errors with 1% to spare. Runs stop at 1e-8, so anything under it counts as that."""
    return max(error, STOP_ERROR) <= 1.01 * max(other, STOP_ERROR)


def value_range(function: int, dim: int) -> float:
    """Return section 3.4's normaliser: the power of ten over |f| at 10,000 random points."""
    problem = cec2005.problem(function, dim, seed=0)
    lower, upper = problem.init_bounds.T
    batches = np.random.default_rng(0).uniform(lower, upper, size=(100, 100, dim))
    largest = max(np.abs(problem(batch)).max() for batch in batches)
    return float(10 ** math.ceil(math.log10(largest)))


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
