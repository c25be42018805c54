"""The tables of the report, in Markdown."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from sspcx.benchmark._complexity import FULL_TIMING
from sspcx.benchmark._protocol import FULL_RUNS
from sspcx.benchmark._published import BEST, COMPLEXITY, MEDIAN, WORST, published, published_errors
from sspcx.benchmark._results import FunctionRuns, ResultsFile
from sspcx.benchmark._statistics import no_worse, spread, success_figures, value_range

Outcomes = dict[int, FunctionRuns]  # by function, at one dimension


def _spread_names(outcomes: Outcomes) -> list[str]:
    """The protocol's names are those of 25 runs."""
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
