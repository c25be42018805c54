"""Select results, and print them as Markdown tables."""

from __future__ import annotations

import statistics
from collections.abc import Iterable, Sequence
from typing import Any

from benchmarks.records import Record


def where(records: Iterable[Record], **fields: Any) -> list[Record]:
    return [r for r in records if all(r[name] == value for name, value in fields.items())]


def mean_and_error(values: Sequence[float], digits: int = 3) -> str:
    error = statistics.stdev(values) / len(values) ** 0.5
    return f"{statistics.fmean(values):.{digits}f} ± {error:.{digits}f}"


def print_table(header: Sequence[str], rows: dict[str, Sequence[str]]) -> None:
    for line in (["", *header], ["---"] * (1 + len(header)), *([k, *v] for k, v in rows.items())):
        print(f"| {' | '.join(line)} |")
