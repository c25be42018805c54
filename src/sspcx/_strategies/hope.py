"""Which of several searches gets the next turn, by what each may still gain.

Each first gets a few results. After that most turns go to the one with the best hope: its best
value, less its recent gain kept up for twice its age. The rest go to those that have had few.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sspcx._domain.types import Array, Places

_FIRST, _MOST_FIRST = 2, 12  # results, for each coordinate of its own and one more; and in all
_ALL_FIRST = 80  # and for all the searches together
_HOPEFUL = 0.7  # the share of turns for the best hope; a narrow ridge gives no sign of itself
_SLIGHT, _HOPEFUL_IF_SPENT = 0.01, 0.3  # if it is to gain less than this share of the leader's lead
_AHEAD = 4  # times the gain over the later half of its results
_FAILED, _LEAST = 1e300, -1e150  # stand-ins for infinities, so that losses can be subtracted


class Records:
    """The results of a search that no earlier one was as good as.

    A row has a violation, a 1 if the values are not comparable, and then the values.
    """

    def __init__(self) -> None:
        self.count = 0  # of all results
        self.ages: list[int] = []  # the results before each
        self.rows: Array = np.empty((0, 0))

    def add(self, row: Array) -> None:
        row = np.where(row < _FAILED, np.maximum(row, _LEAST), _FAILED)
        rows = self.rows.reshape(-1, len(row))
        if not (rows <= row).all(axis=1).any():
            self.rows = np.vstack([rows, row])
            self.ages.append(self.count)
        self.count += 1

    def best(self, rng: np.random.Generator) -> int:
        """Return the age of the best; with several objectives, of some point of the front."""
        return self.ages[int(_losses(self.rows, rng).argmin())]


def _losses(rows: Array, rng: np.random.Generator) -> Array:
    """Return a number for each row: a Chebyshev scalarisation with random weights, as in ParEGO."""
    violations, is_doubtful, values = rows[:, 0], rows[:, 1] > 0, rows[:, 2:]
    is_good, losses = (violations <= 0) & (values < _FAILED).all(axis=1), np.zeros(len(rows))
    if is_good.any():
        good, weights = values[is_good], rng.dirichlet(np.ones(values.shape[1]))
        low = good.min(axis=0)
        extent = good[good.argmin(axis=0)].max(axis=0) - low  # of the front
        losses[is_good] = ((good - low) * weights / np.where(extent > 0, extent, 1)).max(axis=1)
    if (is_sure := is_good & ~is_doubtful).any():
        behind = np.nextafter(losses[is_sure].min(), np.inf)
        losses[is_doubtful] = np.maximum(losses[is_doubtful], behind)
    # The infeasible follow by their ranks, and failures last.
    misses = np.where(violations > 0, violations, np.inf)[~is_good]
    ranks = 1 + np.sort(misses).searchsorted(misses)
    losses[~is_good] = (losses[is_good].max(initial=0) or 1) * (1 + ranks / max(len(ranks), 1))
    return losses


def in_turn(searches: Sequence[Records], dims: Array, rng: np.random.Generator) -> Places:
    """Return them all in order, as the first may have no new point.

    `dims` counts the coordinates that are each one's own.
    """
    counts = np.array([each.count for each in searches])
    tried = [each for each in searches if each.count]
    losses = _losses(np.vstack([each.rows for each in tried]), rng)
    parts = np.split(losses, np.cumsum([len(each.ages) for each in tried])[:-1])
    odds = (dims + 1) / np.maximum(counts, 1)
    bests, hopes = np.sort([part.min() for part in parts]), np.array([*map(_hope, tried, parts)])
    is_spent = bests[0] - hopes.min() < _SLIGHT * np.ptp(bests[:2])
    hopeful = _HOPEFUL_IF_SPENT if is_spent else _HOPEFUL
    odds *= (1 - hopeful) / odds.sum()
    odds[np.flatnonzero(counts)[hopes.argmin()]] += hopeful
    most = min(max(_ALL_FIRST // len(counts), 1), _MOST_FIRST)
    owed = np.maximum(np.minimum(_FIRST * (dims + 1), most) - counts, 0)
    lots = rng.exponential(size=len(odds)) / np.where(owed, owed, odds)  # a weighted shuffle
    return np.lexsort((lots, owed == 0, counts > 0))


def _hope(search: Records, losses: Array) -> float:
    best, earlier = losses.min(), losses[np.less(search.ages, search.count / 2)].min()
    return float(best - _AHEAD * (earlier - best))
