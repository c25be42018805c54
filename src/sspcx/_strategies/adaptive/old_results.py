"""What a set of old results shows by itself: where it has closed in, and which basins it touches.

Basins are found by multi-level single linkage (Rinnooy Kan and Timmer 1987): a result is the start
of one if no better result lies within a critical distance, which shrinks as results are added.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sspcx._domain.rounding import Rounding
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Flags
from sspcx._engine.held import Ranked
from sspcx._engine.population import Member, points_of
from sspcx._strategies.adaptive.stopping import CLOSE, gap
from sspcx._strategies.adaptive.unasked import well_apart
from sspcx._surrogates.local_fit import sample_size

_CLUSTER = 0.05  # of their distance from the best: results that are nearer to each other are one
# Of the start range: the least move that tries a side, and that of a probe. Results up to so many
# times as far as that are near.
_HAIR, _BESIDE, _NEAR = 1e-5, 0.01, 3
_SIGMA = 1.5  # a ball of the critical distance has σ·log(n) ÷ n of the range's volume


class OldResults:
    def __init__(self, results: Sequence[Ranked], space: Space) -> None:
        """They come in the order told, and are kept best first."""
        self._space = space
        self._numbers = np.array(sorted(range(len(results)), key=lambda i: results[i][0]))
        self.ranked = [results[i] for i in self._numbers]
        self._points, self.best = points_of(member for member, _ in self.ranked), self.ranked[0][0]
        rounding = Rounding(points_of(member for member, _ in results))
        self.resolution = rounding.unit(self.best.x, space.scale)
        self._close = np.maximum(CLOSE * space.scale, 2 * self.resolution)

    def _distances(self, x: Array, points: Array) -> Array:
        with np.errstate(over="ignore"):
            distances: Array = np.linalg.norm((points - x) / self._space.scale, axis=1)
        return distances

    def sample(self, count: int) -> list[Ranked]:
        """Return those near the best, best first. A cluster that is far from it counts as one."""
        scale = self._space.scale
        apart = well_apart(self.ranked, len(self.ranked), scale, share=_CLUSTER)
        near = self._distances(self.best.x, points_of(member for member, _ in apart))
        return [apart[i] for i in np.sort(near.argsort(kind="stable")[:count])]

    def _offsets(self) -> Array:
        """Return the moves from the best, in units of what counts as close."""
        offsets: Array = np.abs(self._points - self.best.x)
        with np.errstate(over="ignore"):
            return np.where(self._space.is_discrete, 2 * (offsets > 0), offsets / self._close)

    @property
    def have_closed_in(self) -> bool:
        return len(self.ranked) > 2 and bool((self._offsets()[:3] <= 1).all())

    def _ties(self) -> Flags:
        return np.array([member.standing == self.best.standing for member, _ in self.ranked])

    @property
    def last_digit(self) -> float:
        """If the best three tie, as rounded values do, the gap to the next value; and else 0."""
        count = int(self._ties().sum())
        size = gap(self.best, self.ranked[count][0]) if 2 < count < len(self.ranked) else 0.0
        return size if size < math.inf else 0.0

    @property
    def tries_in_vain(self) -> int:
        """How many tie with the best, or are close to it and were told later."""
        is_close = (self._offsets() <= 1).all(axis=1)
        return int(np.count_nonzero(self._ties() | (is_close & (self._numbers > self._numbers[0]))))

    @property
    def are_narrow(self) -> bool:
        """Whether they look like a search of fewer parameters, or in tighter bounds."""
        space, x = self._space, self.best.x
        near = self._distances(x, self._points).argsort(kind="stable")[: sample_size(space.dim)]
        is_held = (self._points[near] == x).all(axis=0)
        is_free = ~space.is_discrete & (space.room_at(x) > 0)
        if np.count_nonzero(is_held & is_free) > space.n_fixed:
            return True
        sides = self._sides(self._points, self._close, 2 * self._close)
        return self.have_closed_in and next(sides, None) is not None

    def untried_sides(self) -> list[Array]:
        """Return a point on each side of the best, along the axes, that has no result nearby."""
        scale, distances = self._space.scale, self._distances(self.best.x, self._points)
        move = np.maximum(_BESIDE * scale, self._close)
        is_near = distances <= _NEAR * (move / scale).max()
        least = np.maximum(_HAIR * scale, self.resolution / 2)
        return [*self._sides(self._points[is_near], least, move)]

    def _sides(self, points: Array, least: Array, move: Array) -> Iterator[Array]:
        """Move the best along each axis on which no point is `least` beyond it, if it may."""
        space, x = self._space, self.best.x
        for sign in (-1, 1):
            is_untried = (sign * (points - x)).max(axis=0) < least
            moved = space.clip(x + sign * move)
            for axis in np.flatnonzero(is_untried & ~space.is_discrete & (abs(moved - x) > least)):
                if space.admits(side := np.where(np.arange(space.dim) == axis, moved, x)):
                    yield side

    def mutants(self) -> list[Member]:
        """Return those that differ from the best in one coordinate."""
        return [self.ranked[i][0] for i in np.flatnonzero((self._offsets() > 1).sum(axis=1) == 1)]

    def other_basins(self) -> Iterator[OldResults]:
        """Yield the results around each start but the best, the better starts first."""
        dim, count = self._space.dim, len(self.ranked)
        volume = math.lgamma(1 + dim / 2) + math.log(_SIGMA * math.log(count) / count)
        critical = math.exp(volume / dim) / math.sqrt(math.pi)
        for rank, (member, _) in enumerate(self.ranked):
            near = np.flatnonzero(self._distances(member.x, self._points) < critical)
            if rank and near[0] == rank and member.value < math.inf:
                in_order = near[self._numbers[near].argsort()]
                yield OldResults([self.ranked[i] for i in in_order], self._space)

    def in_the_order_told(self) -> list[Ranked]:
        return [self.ranked[i] for i in self._numbers.argsort()]
