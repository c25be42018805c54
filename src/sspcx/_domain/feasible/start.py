"""The search for the first feasible points, before any evaluation."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from sspcx._domain.checks import brief
from sspcx._domain.feasible.projection import projected
from sspcx._domain.feasible.rows import Known
from sspcx._domain.space import Space
from sspcx._domain.types import Array

_SECONDS, _MOST_STARTS = 4.0, 2000  # after which it gives up
_FURTHER_STARTS = 8  # once one has succeeded
_SAMPLES = 50  # for each start, in case the constraints have no slopes to follow
_WIDENINGS = 20  # doublings of the start range, as far as the bounds allow


def first_points(known: Known, space: Space) -> Array:
    """Return some, one a row. They depend on no seed, so a resumed search finds the same ones."""
    found: list[Array] = []
    deadline, since, missed = time.monotonic() + _SECONDS, 0, []
    for samples in _starts(space):
        x = projected(known, space, samples[0])
        if not known.holds(x):
            missed.append(x)
            x = next(filter(known.holds, samples[1:]), x)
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


def _starts(space: Space) -> Iterator[Array]:
    """Yield random points: in turn of the start range, of a wider one, and near its corner."""
    rng, first = np.random.default_rng(0), space.middle
    if space.x0 is not None:
        first = space.reduce(space.x0)
    for turn in range(_MOST_STARTS):
        unit = rng.random((_SAMPLES, space.dim))
        spread = 2.0 ** rng.uniform(0, min(turn / 4, _WIDENINGS)) if turn % 3 == 1 else 1
        if turn % 3 == 2:  # where the fractions of a mixture lie
            unit *= rng.random((_SAMPLES, 1)) ** 2
        lower, upper = space.region(space.middle, spread)
        samples = lower + unit * (upper - lower)
        samples[: turn == 0] = first
        yield space.snap(samples)


def _refusal(known: Known, space: Space, missed: list[Array]) -> ValueError:
    """Name the constraints that the best attempt has left unmet."""

    def badness(x: Array) -> tuple[int, float]:
        values = known.values(x)
        unmet = np.abs(values[~known.are_met(x, values)])
        return int(np.isnan(unmet).sum()), float(np.nansum(unmet))

    x = min(missed[:_SAMPLES], key=badness)
    rows, reasons, cause = [part.values(x) for part in known.parts], [], None
    ends = np.cumsum([len(each) for each in rows])[:-1]
    flags = np.split(known.are_met(x, np.concatenate(rows)), ends)
    for part, values, is_met in zip(known.parts, rows, flags, strict=True):
        if np.isnan(values).any():
            cause = part.error or cause
            how = f"raises {part.error!r}" if part.error else "returns NaN"
            reasons.append(f"{part.constraint.name} {how}")
        elif not is_met.all():
            reasons.append(
                f"{part.constraint.name} is missed by {np.abs(values[~is_met]).max():.3g}"
            )
    refusal = ValueError(
        f"no point was found that meets the constraints with keep_feasible=True: at best, at "
        f"x={brief(space.expand(x))}, {' and '.join(reasons[:5])}; check them against each other "
        "and the bounds, or pass a feasible x0"
    )
    refusal.__cause__ = cause
    return refusal
