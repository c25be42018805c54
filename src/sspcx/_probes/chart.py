"""Coordinates around a point in which the constraints that it lies on are bounds.

On a slanted boundary, a move along an axis either leaves the region or leaves the boundary. So, as
in the reduced gradient method, each active constraint takes the place of one coordinate. That is
then a basic variable, which follows from the others. Moves along the new axes reach every feasible
direction.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from sspcx._domain.feasible.polytope import REDUNDANT
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Indices

_ACTIVE = 1e-4  # of the scale: a boundary this near is in the way of a probe
_RELUCTANCE = 1e-3  # the weight of a coordinate on a bound, which can follow only one way


class Chart:
    """Its coordinates of `x` are `x`. With no constraint near, it changes nothing."""

    def __init__(self, space: Space, x: Array, scale: Array) -> None:
        self._space, self._x = space, x
        self.box = space.box_at(x)
        self.basic: Indices = np.empty(0, dtype=np.intp)
        if space.feasible:
            with np.errstate(all="ignore"):
                self._lay_out(scale)

    def _lay_out(self, scale: Array) -> None:
        space, x = self._space, self._x
        assert space.feasible
        planes = space.feasible.known.planes(x, ~space.is_discrete)
        planes = planes._replace(slopes=planes.slopes * scale).normalised()
        distances = np.where(planes.is_equality, -1, np.fmax(-planes.values, 0))
        weights = (np.abs(self.box - x).min(axis=0) / (_ACTIVE * scale)).clip(_RELUCTANCE, 1)
        # Gaussian elimination chooses the basic variables, and passes over a row that others imply.
        left, rows, basic = planes.slopes.copy(), [], []
        for row in distances.argsort(kind="stable")[: np.count_nonzero(distances < _ACTIVE)]:
            if np.abs(left[row]).max() > REDUNDANT:
                axis = int((np.abs(left[row]) * weights).argmax())
                left -= np.outer(left[:, axis] / left[row, axis], left[row])
                rows.append(row)
                basic.append(axis)
        self.basic = own = np.array(basic, dtype=np.intp)
        self._normals = planes.slopes[rows] / scale * scale[own, None]
        is_equality, room = planes.is_equality[rows], distances[rows] * scale[own]
        self.box[:, own] = x[own] + np.where(is_equality, 0, [-scale[own], room])

    def coordinates(self, point: Array) -> Array:
        if not len(self.basic):
            return point
        own = point.copy()
        own[self.basic] = self._x[self.basic] + self._normals.dot(point - self._x)
        return own.clip(*self.box)

    def moves(self, own: Array) -> Array:
        """Return the moves of the point, for moves in these coordinates: one, or a row each."""
        moves, basic = own.copy(), self.basic
        if len(basic):
            moves[..., basic] = 0
            left = own[..., basic] - moves.dot(self._normals.T)
            moves[..., basic] = np.linalg.solve(self._normals[:, basic], left.T).T
        return moves

    def point(self, own: Array) -> Array:
        """Return one that may be asked, also where the boundary curves."""
        point = self._x + self.moves(own - self._x) if len(self.basic) else own
        return self._space.moved_in(point, self._x) if self._space.feasible else point

    def points(self, probes: Iterable[tuple[int, Array]]) -> Iterator[tuple[int, Array]]:
        return ((number, self.point(own)) for number, own in probes)
