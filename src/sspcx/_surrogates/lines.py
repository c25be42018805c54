"""A model along each axis through the best point, for coordinates that act independently.

It follows Brent-STEP (Baudiš and Pošík 2015): try the bottom of a dip if the parabola through its
three points says that it is a new best. Else split the interval in which the flattest parabola
could reach one: that with the largest width / (√(f₁ − f* + ε) + √(f₂ − f* + ε)).
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from sspcx._domain.types import Array, Flags, Stored

_MARGIN = 0.03  # ε, as a share of the median rise on a line
_LEAST_GAIN = 1e-13  # the same, at the bottom of a dip: any less is rounding
_ENOUGH = 6  # positions on a line, to show its shape
_GAPS_A_DIP = 3  # ranks, so that the deepest dips are sure of a turn
_MOST_POSITIONS = 600  # on one line, which bounds the cost


class Lines:
    """Takes the value for a sum with a term for each axis, so that no line goes out of date."""

    _lines: Stored[dict[int, dict[float, float]]]  # by axis: the term at each position

    def __init__(self) -> None:
        self._lines = {}

    def add(self, x: Array, best: Array, rise: float) -> None:
        """Take a point whose value is `rise` above the best, which may have moved since its ask."""
        moved = np.flatnonzero(x != best).tolist()
        here, there = best.tolist(), x.tolist()
        new = [i for i in moved if there[i] not in self._lines.get(i, ())] or moved
        if len(new) != 1 or len(self._lines.get(new[0], ())) >= _MOST_POSITIONS:
            return
        for i in moved:
            line = self._lines.setdefault(i, {})
            rise += line.setdefault(here[i], 0.0) - (0 if i in new else line[there[i]])
        self._lines[new[0]][there[new[0]]] = rise if math.isfinite(rise) else math.inf

    def known_move(self, best: Array, other_than: Flags) -> tuple[int, float, float] | None:
        """Return the least rise that is known along another axis: the axis, position and rise."""
        here = best.tolist()
        known = (
            (level - line[here[i]], i, position)
            for i, line in self._lines.items()
            if here[i] in line and not other_than[i]
            for position, level in line.items()
            if line[here[i]] < level < math.inf
        )
        rise, axis, position = min(known, default=(0.0, 0, 0.0))
        return (axis, position, rise) if rise else None

    def is_one_dip(self, axis: int) -> bool:
        """Say whether enough positions show a line that only falls and then rises."""
        line = self._lines.get(axis, {})
        levels = [line[position] for position in sorted(line)]
        falls = [after < before for before, after in pairwise(levels)]
        return len(line) >= _ENOUGH and falls == sorted(falls, reverse=True)

    def lowest(self, x: Array) -> Array:
        """Move each coordinate of a point to the best position on its line."""
        lowest = x.copy()
        for axis, line in self._lines.items():
            lowest[axis] = min(line, key=line.__getitem__)
        return lowest

    def rise(self, x: Array, base: Array) -> float:
        """Return how far a point should be above another, or NaN if a position is not known."""
        lines = (
            (self._lines.get(i, {}), x[i], base[i]) for i in np.flatnonzero(x != base).tolist()
        )
        return sum(line.get(to, math.nan) - line.get(at, math.nan) for line, to, at in lines)

    def moves(
        self, axis: int, here: float, scale: float, ends: Array, split: float, rank: int = 0
    ) -> list[float]:
        """Return the moves from the best position, `here`, that are worth trying, likelier first.

        The line runs at least between `ends`, and an interval is cut at the share `split`. Many
        moves at once differ by their `rank`: so many better dips and gaps are passed over.
        """
        line = self._lines.get(axis, {})
        if not 2 <= len(line) < _MOST_POSITIONS or here not in line:
            return []
        positions, levels = np.array(sorted(line.items())).T
        positions, levels = (positions - here) / scale, levels - line[here]
        known = np.sort(levels[np.isfinite(levels)])
        if not (len(known) and 0 < (unit := np.median(np.abs(known))) < math.inf):
            return []
        levels = np.minimum(levels, 2 * known[-1] + unit) / unit  # a failure counts as a hill
        gap = _easiest_gap(positions, levels, (ends - here) / scale, split, rank)
        dip = _deepest_dip(positions, levels, rank // _GAPS_A_DIP)
        return [move * scale for move in (dip, gap) if math.isfinite(move)]


def _deepest_dip(positions: Array, levels: Array, rank: int) -> float:
    """Return the lowest point of the parabolas through each dip, or NaN if none is a new best."""
    widths = np.diff(positions)
    slopes = np.diff(levels) / widths
    curvatures = np.diff(slopes) / (widths[1:] + widths[:-1])
    tilts = slopes[:-1] + curvatures * widths[:-1]
    is_dip = (slopes[:-1] < 0) & (slopes[1:] > 0)
    bottoms = np.where(is_dip, levels[1:-1] - tilts**2 / (4 * curvatures), np.inf)
    if np.count_nonzero(bottoms < -_LEAST_GAIN) <= rank:
        return math.nan
    i = bottoms.argsort(kind="stable")[rank]
    return float(positions[i + 1] - tilts[i] / (2 * curvatures[i]))


def _easiest_gap(positions: Array, levels: Array, ends: Array, share: float, rank: int) -> float:
    """Split STEP's easiest interval. The ends count as level with the positions nearest to them."""
    positions = np.concatenate(
        [[min(ends[0], positions[0])], positions, [max(ends[1], positions[-1])]]
    )
    roots = np.sqrt(np.concatenate([levels[:1], levels, levels[-1:]]) - levels.min() + _MARGIN)
    widths = np.diff(positions)
    i = (-widths / (roots[1:] + roots[:-1])).argsort(kind="stable")[rank % len(widths)]
    return float(positions[i] + share * widths[i])
