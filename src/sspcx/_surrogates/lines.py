"""A model along each axis through the best point, for coordinates that act independently.

It follows Brent-STEP (Baudiš and Pošík 2015): try the bottom of a dip if a parabola says that it is
a new best, and else split the gap in which the gentlest parabola could reach one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from sspcx._domain.checks import Array
from sspcx._domain.space import Space
from sspcx._engine.draws import Draws
from sspcx._engine.population import Member

_MARGIN = 0.03  # of the median rise on a line: how much better a new best should be
_LEAST_GAIN = 1e-13  # the same, at the bottom of a dip
_JITTER = 0.2  # of a gap, around its middle, so that points in flight differ
_MOST_PLACES = 200  # on one line


class Lines:
    """Takes the value for a sum with a term for each axis, so that no line goes out of date."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._lines: dict[int, dict[float, float]] = {}  # by axis: the level at each place

    def learn(self, child: Member, best: Member) -> None:
        """Take a result, before it may become the best. The best may have moved since its ask."""
        if best.violation or not math.isfinite(best.value):
            return
        moved = np.flatnonzero(child.x != best.x).tolist()
        here, there = best.x.tolist(), child.x.tolist()
        new = [i for i in moved if there[i] not in self._lines.get(i, ())] or moved
        if len(new) != 1 or len(self._lines.get(new[0], ())) >= _MOST_PLACES:
            return
        level = math.inf if child.violation else child.value - best.value
        for i in moved:
            line = self._lines.setdefault(i, {})
            level += line.setdefault(here[i], 0.0) - (0 if i in new else line[there[i]])
        self._lines[new[0]][there[new[0]]] = level if math.isfinite(level) else math.inf

    def moves(self, best: Array, axis: int, draws: Draws) -> Iterator[Array]:
        """Yield the points worth trying on an axis, the likelier first."""
        space, line = self._space, self._lines.get(axis, {})
        is_discrete = space.grid and axis in space.grid.columns
        if is_discrete or not 2 <= len(line) < _MOST_PLACES or best[axis] not in line:
            return
        places, levels = np.array(sorted(line.items())).T
        places, levels = (places - best[axis]) / space.scale[axis], levels - line[best[axis]]
        known = np.sort(levels[np.isfinite(levels)])
        if not (len(known) and 0 < (unit := np.median(np.abs(known))) < math.inf):
            return
        levels = np.minimum(levels, 2 * known[-1] + unit) / unit  # a failure counts as a hill
        ends = (np.array(space.region(space.middle, 1))[:, axis] - best[axis]) / space.scale[axis]
        share = 0.5 + _JITTER * (draws.uniform() - 0.5)
        for move in (_deepest_dip(places, levels), _easiest_gap(places, levels, ends, share)):
            if math.isfinite(move):
                x = best.copy()
                x[axis] += move * space.scale[axis]
                yield space.clip(x)

    def state(self) -> Array:
        return np.array([(i, *each) for i, line in self._lines.items() for each in line.items()])

    def restore(self, state: Array) -> None:
        for axis, place, level in state.tolist():
            self._lines.setdefault(int(axis), {})[place] = level


def _deepest_dip(places: Array, levels: Array) -> float:
    """Return the lowest point of the parabolas through each dip, or NaN if none is a new best."""
    widths = np.diff(places)
    slopes = np.diff(levels) / widths
    bends = np.diff(slopes) / (widths[1:] + widths[:-1])
    tilts = slopes[:-1] + bends * widths[:-1]
    is_dip = (slopes[:-1] < 0) & (slopes[1:] > 0)
    bottoms = np.where(is_dip, levels[1:-1] - tilts**2 / (4 * bends), np.inf)
    if not bottoms.min(initial=0) < -_LEAST_GAIN:
        return math.nan
    i = bottoms.argmin()
    return float(places[i + 1] - tilts[i] / (2 * bends[i]))


def _easiest_gap(places: Array, levels: Array, ends: Array, share: float) -> float:
    """The ends of the range count as level with the places nearest to them."""
    places = np.concatenate([[min(ends[0], places[0])], places, [max(ends[1], places[-1])]])
    roots = np.sqrt(np.concatenate([levels[:1], levels, levels[-1:]]) - levels.min() + _MARGIN)
    widths = np.diff(places)
    i = (widths / (roots[1:] + roots[:-1])).argmax()
    return float(places[i] + share * widths[i])
