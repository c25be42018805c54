"""The search for the first feasible points, before any evaluation."""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from sspcx._domain.box import Box
from sspcx._domain.checks import brief
from sspcx._domain.feasible.projection import projected
from sspcx._domain.feasible.rows import KeptRows, Known
from sspcx._domain.notices import NoFeasiblePointError
from sspcx._domain.types import Array

_SECONDS, _MOST_STARTS = 4.0, 2000  # after which it gives up
_FURTHER_STARTS = 8  # once one has succeeded
_SAMPLES = 10  # of each pattern for each start, in case the constraints have no slopes to follow
_COMPARED, _NAMED = 50, 5  # attempts, and rows of the best, for the error
_WIDENINGS = 20  # doublings of the start range, as far as the bounds allow


def first_points(known: Known, space: Box) -> Array:
    """Return some, one a row. They depend on no seed, so a resumed search finds the same ones."""
    found: list[Array] = []
    deadline, since, missed = time.monotonic() + _SECONDS, 0, []
    for samples in _starts(space):
        x = projected(known, space, samples[0])
        if not known.holds(x):
            missed.append(x)
            in_time = takewhile(lambda _: found or time.monotonic() < deadline, samples[1:])
            x = next(filter(known.holds, in_time), x)
        if known.holds(x):
            found.append(x)
        since += bool(found)
        if since > _FURTHER_STARTS or (not found and time.monotonic() > deadline):
            break
    if not found:
        raise _refusal(known, space, missed)
    known.planes(found[0], np.ones(space.dim, dtype=bool))  # which shows the rows that are level
    for part in known.parts:
        part.end_the_trial()
    return np.array(found)


def _starts(space: Box) -> Iterator[Array]:
    """Yield random points of the start range, and every other time of a wider one."""
    rng, first = np.random.default_rng(0), space.middle
    if space.x0 is not None:
        first = space.reduce(space.x0)
    for turn in range(_MOST_STARTS):
        spread = 2.0 ** rng.uniform(0, min(turn / 4, _WIDENINGS)) if turn % 2 else 1
        lower, upper = space.region(space.middle, spread)
        samples = lower + rng.permutation(_patterned(rng, space.dim)) * (upper - lower)
        samples[0] = rng.uniform(lower, upper) if turn else first
        yield space.snap(samples)


def _patterned(rng: np.random.Generator, dim: int) -> Array:
    """Return points of the unit cube, most in a form that chance would hardly give.

    They are small, as fractions are; mostly 0; rising; and falling.
    """
    plain, small, sparse, rising, falling = rng.random((5, _SAMPLES, dim))
    shares = rng.random((_SAMPLES, 1))
    sparse = np.maximum(sparse - shares, 0)
    return np.vstack([plain, small * shares**3, sparse, np.sort(rising), 1 - np.sort(falling)])


def _refusal(known: Known, space: Box, missed: list[Array]) -> ValueError:
    """Name what the best attempt has left unmet: if there are any, rows that are hopeless alone."""

    def badness(x: Array) -> tuple[int, float]:
        values = known.values(x)
        unmet = np.abs(values[~known.are_met(x, values)])
        return int(np.isnan(unmet).sum()), float(np.nansum(unmet))

    x = min(missed[:_COMPARED], key=badness)
    values, slopes, _ = known.planes(x, np.ones(space.dim, dtype=bool))
    changes = (
        slopes * np.sign(values)[:, None] * (np.array([space.lower, space.upper]) - x)[:, None]
    )
    is_unmet = ~known.are_met(x, values)
    is_hopeless = is_unmet & ~(np.abs(values) + changes.min(axis=0).sum(axis=1) <= 0)
    rows = [(part, index) for part in known.parts for index in part.indices.tolist()]
    named = np.flatnonzero(is_hopeless if is_hopeless.any() else is_unmet)[:_NAMED].tolist()
    reasons = dict.fromkeys(_reason(rows[i][0], rows[i][1], values[i]) for i in named)
    refusal = NoFeasiblePointError(
        f"no point was found that meets the constraints with keep_feasible=True: at best, at "
        f"x={brief(space.expand(x))}, {', and '.join(reasons)}; check them against each other "
        "and the bounds, or pass a feasible x0"
    )
    refusal.__cause__ = next((rows[i][0].error for i in named if rows[i][0].error), None)
    return refusal


def _reason(part: KeptRows, index: int, value: float) -> str:
    name = part.constraint.name
    if np.isnan(value):
        return f"{name} raises {part.error!r}" if part.error else f"{name} returns NaN"
    return f"{name} is missed by {abs(value):.3g}" + f" in row {index}" * (part.count > 1)
