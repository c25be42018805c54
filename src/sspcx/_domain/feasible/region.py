"""The points of a space that may be asked."""

from __future__ import annotations

import logging
from copy import copy
from functools import lru_cache

import numpy as np

from sspcx._domain.box import Box
from sspcx._domain.constraints import Constraint
from sspcx._domain.feasible.bisection import crossing, deeper, tangent_plane, walk
from sspcx._domain.feasible.polytope import REDUNDANT
from sspcx._domain.feasible.projection import projected
from sspcx._domain.feasible.rows import Known
from sspcx._domain.feasible.start import first_points
from sspcx._domain.types import Array

_LOG = logging.getLogger("sspcx")
_HALVINGS, _HALVINGS_IF_PROJECTED = 24, 6
_MOST_WALKED = 100  # coordinates
_REMEMBERED = 20_000  # verdicts, which cover a small discrete space


class FeasibleRegion:
    """It follows from the constraints and the space alone, and is never stored."""

    def __init__(self, constraints: list[Constraint], space: Box, tolerances: Array) -> None:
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
        """Bisection needs points deep inside, and those found so far may all be in one corner."""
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
