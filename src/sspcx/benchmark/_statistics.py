"""The figures that the protocol asks for."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from sspcx import cec2005
from sspcx.benchmark._protocol import STOP_ERROR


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
