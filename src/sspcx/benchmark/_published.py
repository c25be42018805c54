"""Published figures to set beside ours.

They are from Tables 2 to 15 of Sinha, Tiwari and Deb, KanGAL Report 2005004, and for IPOP-CMA-ES
from Auger and Hansen, "A Restart CMA Evolution Strategy With Increasing Population Size", CEC 2005.
"""

from __future__ import annotations

import json
from functools import cache
from importlib.resources import files
from typing import Any

COMPLEXITY = {10: (0.24, 1.25, 34.37), 30: (0.24, 24.60, 105.75)}  # T0, T1, T2
BEST, MEDIAN, WORST = 0, 2, 4  # indices in a row of 1st, 7th, 13th, 19th, 25th, mean, deviation


@cache
def _figures() -> dict[str, dict[str, Any]]:
    figures: dict[str, dict[str, Any]] = json.loads(
        files("sspcx.benchmark").joinpath("published.json").read_bytes()
    )
    return figures


def published(dim: int, function: int) -> dict[str, Any]:
    """Return what is published for a problem: nothing at D = 2 and D = 50."""
    return _figures().get(f"D{dim} F{function}", {})


def published_errors(dim: int, function: int) -> dict[int, list[float]]:
    """Return the paper's rows of errors, by the number of evaluations."""
    return {int(n): row for n, row in published(dim, function).get("errors", {}).items()}
