"""The points of a space that may be asked, and the search for the first of them."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from copy import copy
from functools import lru_cache
from itertools import takewhile

import numpy as np

from sspcx._domain.box import Box
from sspcx._domain.checks import brief
from sspcx._domain.constraints import Constraint
from sspcx._domain.feasible.bisection import crossing, deeper, tangent_plane, walk
from sspcx._domain.feasible.polytope import REDUNDANT
from sspcx._domain.feasible.projection import projected
from sspcx._domain.feasible.rows import KeptRows, Known
from sspcx._domain.notices import NoFeasiblePointError
from sspcx._domain.types import Array

_LOG = logging.getLogger("sspcx")
_HALVINGS, _HALVINGS_IF_PROJECTED = 24, 6
_MOST_WALKED = 100  # coordinates
_REMEMBERED = 20_000  # verdicts, which cover a small discrete space
_SECONDS, _MOST_STARTS = 4.0, 2000  # after which it gives up
_FURTHER_STARTS = 8  # once one has succeeded
_SAMPLES = 10  # of each pattern for each start, in case the constraints have no slopes to follow
_COMPARED, _NAMED = 50, 5  # attempts, and rows of the best, for the error
_WIDENINGS = 20  # doublings of the start range, as far as the bounds allow


class FeasibleRegion:
    """It follows from the constraints and the space alone, and is never stored."""

    def __init__(self, constraints: list[Constraint], space: Box, tolerances: Array | None) -> None:
        self.known, self.space = Known(constraints, space, tolerances), space
        self._verdict = lru_cache(_REMEMBERED if space.size < np.inf else 8)(self._judge)
        self._has_reported = False
        with np.errstate(all="ignore"):
            self._inside = first_points(self.known, space)
            self.has_level_rows = bool(self.known.is_level.any())
            if self.has_level_rows and space.dim <= _MOST_WALKED:
                self._spread_out()
            planes = self.known.planes(self._inside[-1], np.ones(space.dim, dtype=bool))
            slopes = (planes.slopes * space.scale)[:, space.ordered]
            normals = planes._replace(slopes=slopes).part(planes.is_equality).normalised().slopes
        self.has_equalities = bool(planes.is_equality.any())
        self.n_fixed = int(np.linalg.matrix_rank(normals, REDUNDANT)) if normals.size else 0

    def measured_in(self, space: Box) -> FeasibleRegion:
        """Return the same region, in which "nearest" goes by another start range."""
        region = copy(self)
        region.known, region.space = self.known.measured_in(space), space
        return region

    def _spread_out(self) -> None:
        """Add points from all over the region to those that are known to be inside.

        Bisection needs points deep inside, and those found so far may all be in one corner.
        """
        walked = map(self.projection, walk(self._is_seen, self.space, self._inside[-1]))
        self._inside = np.array([*self._inside, *(x for x in walked if x is not None)])

    def holds(self, x: Array) -> bool:
        return self._verdict(x.tobytes())

    def _judge(self, key: bytes) -> bool:
        with np.errstate(all="ignore"):
            holds = self.known.holds(np.frombuffer(key))
        raised = next((part for part in self.known.parts if part.error), None)
        if raised and not self._has_reported:
            self._has_reported, name = True, raised.constraint.name
            _LOG.warning("sspcx: %s raised %r; such points count as outside", name, raised.error)
        return holds

    def projection(self, x: Array) -> Array | None:
        """Return the point inside that the slopes lead to, if they do. `x` is one of the space."""
        with np.errstate(all="ignore"):
            moved = projected(self.known, self.space, x)
        return moved if self.holds(moved) else x if self.holds(x) else None

    def nearest(self, x: Array, anchor: Array | None = None) -> Array:
        """Return a point inside. Where slopes fail, it lies towards one that is, the `anchor`."""
        if (moved := self.projection(x)) is not None:
            return moved
        space, anchor = self.space, self._anchor(x, anchor)
        with np.errstate(all="ignore"):
            inner = self.projection(self._deeper(anchor, x))
        found = {0.0: anchor if inner is None else inner}

        def is_inside(share: float) -> bool:
            point = space.snap(found[0] + share * (x - found[0]))
            moved = self.projection(point) if self.has_equalities else point
            found[share] = point if moved is None else moved
            return self.holds(found[share])

        count = _HALVINGS_IF_PROJECTED if self.has_equalities else _HALVINGS
        return found[crossing(is_inside, 0, 1, count)].copy()

    def cut(self, x: Array, anchor: Array) -> tuple[Array, Array] | None:
        """Return a point and the normal of a boundary without slopes, if `x` lies beyond one."""
        if not self.known.is_unseen(x):
            return None
        inner = self._deeper(self._anchor(x, anchor), x)
        inner = np.where(self.space.is_discrete, x, inner)
        return tangent_plane(self._is_seen, self.space, inner, x) if self._is_seen(inner) else None

    def _is_seen(self, x: Array) -> bool:
        return not self.known.is_unseen(x)

    def _deeper(self, anchor: Array, outer: Array) -> Array:
        return deeper(self._is_seen, self.space, anchor, outer, self._inside.mean(axis=0))

    def _anchor(self, x: Array, given: Array | None) -> Array:
        if given is not None and self.holds(given):
            return given
        distances = np.abs((self._inside - x) / self.space.scale).sum(axis=1)
        nearest: Array = self._inside[distances.argmin()]
        return nearest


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
