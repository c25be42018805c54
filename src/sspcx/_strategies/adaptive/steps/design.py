"""The initial design of a least-change model: a move or two along each axis from one base.

As in NEWUOA, divided differences give the slope and the curvature along each axis. They also show
which coordinates matter at all. A move that a kept constraint deflects counts as along its axis.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sspcx._domain.neighbours import axis_moves
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Flags
from sspcx._strategies.adaptive import tuning
from sspcx._surrogates.least_change import LeastChangeModel, Prior, around

_ROUNDING = 0.01  # of a move: a told point that is off by less is still that move
_IDLE = 1e-13  # a coordinate with less than this share of the largest effect does not matter
_FLATTEST = 1e-8  # of the largest effect: a smaller one makes a coordinate no longer


@dataclass(eq=False)
class AxisDesign:
    base: Array
    at_base: Array  # the columns there
    is_wanted: Flags = field(default_factory=lambda: np.array(True))  # of each move
    found: dict[tuple[int, int], Array] = field(default_factory=dict)  # by side and axis
    others: int = 0  # results that were no part of it

    def lay_out(self, space: Space, has_residuals: bool) -> None:
        # Residuals are modelled by their slopes, which one move gives.
        share, sides = (
            (tuning.LargeSteps.design_move_for_residuals, 1)
            if has_residuals
            else (tuning.LargeSteps.design_move, 2)
        )
        self._moves = axis_moves(space, self.base, share)[:sides]
        self._moved_in: dict[tuple[int, int], Array] = {}
        for side, axis in np.argwhere(self._moves).tolist() if space.feasible else ():
            if not space.admits(x := self._point(side, axis)):
                self._moved_in[side, axis] = x = space.moved_in(x, self.base)
                self._moves[side, axis] = x[axis] - self.base[axis]
        self.is_wanted = self.is_wanted & (self._moves != 0)

    @property
    def has_begun(self) -> bool:
        return bool(self.found)

    @property
    def is_over(self) -> bool:
        return (
            not self.is_wanted.any()
            or self.others > tuning.LargeSteps.design_patience * self._moves.size
        )

    def wanted(self) -> Iterator[Array]:
        for side, axis in np.argwhere(self.is_wanted):
            yield self._point(side, axis)

    def _point(self, side: int, axis: int) -> Array:
        x = self.base.copy()
        x[axis] += self._moves[side, axis]
        return self._moved_in.get((side, axis), x)

    def note(self, x: Array, targets: Array | None) -> bool:
        """Take a result, which has no targets if it failed, and say if it was one of the moves."""
        sides, axis = self._move_to(x)
        self.is_wanted[sides, axis] = False
        self.others += not sides
        if sides and targets is not None:
            self.found[sides[0], axis] = targets
        return bool(sides)

    def _move_to(self, x: Array) -> tuple[list[int], int]:
        """Return the sides and the axis of the moves that lead to a point, the nearest first."""
        for (side, axis), point in self._moved_in.items():
            if self.is_wanted[side, axis] and (x == point).all():
                return [side], axis
        offsets = (x - self.base) / np.where(self._moves[0], self._moves[0], 1)
        axis = int(np.abs(offsets).argmax())
        if np.count_nonzero(np.abs(offsets) > _ROUNDING) != 1:
            return [], axis
        misses = np.abs(x[axis] - self.base[axis] - self._moves[:, axis]) / abs(
            self._moves[0, axis]
        )
        return [
            int(side) for side in misses.argsort(kind="stable") if misses[side] < _ROUNDING
        ], axis

    def _derivatives(self) -> tuple[Array, Array, Any]:
        """Return the slopes and curvatures (D, m) by divided differences, and which are known."""
        dim = len(self.base)
        quotients = np.full((2, dim, len(self.at_base)), np.nan)
        for (side, axis), targets in self.found.items():
            quotients[side, axis] = (targets - self.at_base) / self._moves[side, axis]
        near, far = self._moves[0, :, None], self._moves[-1, :, None]
        curvatures = 2 * (quotients[1] - quotients[0]) / (far - near)
        # Where a move has failed, the others have to say what is usual.
        is_whole = np.isfinite(curvatures[:, 0])
        usual = np.median((curvatures * near**2)[is_whole], axis=0) if is_whole.any() else 0
        curvatures[~is_whole] = usual / np.where(near, near, np.inf)[~is_whole] ** 2
        slopes = quotients - curvatures * np.array([near, far]) / 2
        slopes = np.where(np.isnan(slopes[0]), slopes[1], slopes[0])
        return np.nan_to_num(slopes), curvatures, ~np.isnan(slopes[:, 0])

    def conclude(self, space: Space) -> tuple[Array, LeastChangeModel]:
        """Return a factor for each coordinate, 0 if it does not matter, and the first fit."""
        slopes, curvatures, is_known = self._derivatives()
        moves = np.abs(self._moves[0, :, None])
        # The curvature sets a coordinate's scale. The slope shows that a linear one matters too.
        effects = np.abs(curvatures) * moves**2 + 0.01 * np.abs(slopes) * moves
        effects /= np.maximum(effects.max(axis=0), 1e-300)
        matters = ((effects > _IDLE).any(axis=1) | ~is_known) & (moves[:, 0] > 0)
        if not matters.any():
            raise np.linalg.LinAlgError("all is level")
        factors = matters / np.where(matters, moves[:, 0], 1)
        if len(self.at_base) == 1:  # with more columns, the value's shape is not all that counts
            sizes = np.where(is_known, effects[:, 0], np.median(effects))
            sizes = np.maximum(sizes, _FLATTEST) ** tuning.LargeSteps.whitening
            factors *= sizes / np.sqrt(np.square(sizes[matters]).mean())

        used, dim = factors[matters], np.count_nonzero(matters)
        parts = slopes[matters] / used[:, None], curvatures[matters] / np.square(used)[:, None]
        points = np.reshape([self._point(*key)[matters] * used for key in self.found], (-1, dim))
        targets = np.array(list(self.found.values())).reshape(len(points), len(self.at_base))
        prior = Prior(self.at_base, *parts, np.zeros((dim, dim)))
        return factors, around(self.base[matters] * used, prior, 1.0, points, targets)
