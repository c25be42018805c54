"""Conditional spaces: a choice, such as a family of models, decides which other coordinates count.

One search of them all stays with the family that looks best at first. So each branch gets a search
of its own, which the host runs. Here the tree is learnt from the results, and the turns are shared
out. The tree follows from the results and their order alone, so it is never stored.

Each search first gets a few results. After that most turns go to the one with the best hope: its
best value, less its recent gain kept up for twice its age. The rest go to those that have had few.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.types import Array, Flags, Indices

Path = tuple[tuple[int, float], ...]  # choices that have been made: a coordinate and its value
_FAILED, _LEAST = 1e300, -1e150  # stand-ins for infinities, so that losses can be subtracted


class Shares:
    """The tuned numbers."""

    joint = 6  # branches are searched as one for so many results a shared coordinate × shared ÷ own
    borrowed = 0.2  # the share of a branch's turns that try the shared values of the best branch
    near = 0.01  # unless its own are within this of them
    first, most_first = 2, 12  # results, for each coordinate of its own and one more; and in all
    all_first = 80  # and for all the searches together
    hopeful = 0.7  # the share of turns for the best hope; a narrow ridge gives no sign of itself
    slight, hopeful_if_spent = 0.01, 0.3  # if it is to gain less than this of the leader's lead
    ahead = 4  # times the gain over the later half of its results


class Turn(NamedTuple):
    """Who is to choose a point. Without a path, that is the search of the whole space."""

    path: Path
    free: tuple[int, ...]  # the coordinates that count in the branch
    results: Sequence[int]  # the numbers of those that lie in it
    point: Array  # it has the path's values, and NaN where it is free or nothing is known
    is_searched: bool  # or else the point is to be tried as it is


class _Result(NamedTuple):
    point: Array  # NaN in the coordinates that it lacks
    row: Array  # as in `Records`
    is_whole: bool
    number: int


class Branches:
    """`choices` has the values of each coordinate that may decide on others."""

    def __init__(self, dim: int, choices: Mapping[int, Sequence[float]]) -> None:
        self._root = _Branch((), dim, choices)

    @property
    def n_results(self) -> int:
        return len(self._root.results)

    def add(
        self,
        point: ArrayLike,
        values: ArrayLike,
        violation: float,
        *,
        is_whole: bool = True,
        is_comparable: bool = True,
    ) -> None:
        """Take a result, whose point is NaN in the coordinates that did not count.

        One that is not whole may have stopped before it came to all of them. The values of one that
        is not comparable, as it was pruned or is out of date, never put its branch in the lead.
        """
        row = np.append([violation, not is_comparable], values)
        self._root.add(_Result(np.array(point, dtype=float), row, is_whole, self.n_results))

    def points(
        self,
        rng: np.random.Generator,
        held: Mapping[int, float],
        usual: ArrayLike,
        search: Callable[[Turn], Iterable[Array]],
    ) -> Iterator[Array]:
        """Yield points for the host to choose from, until it is the whole space's turn.

        Args:
            held: the values that the user has fixed.
            usual: a point whose values stand in where nothing is known.
            search: asks the host's search of a branch for a point, if that has one.
        """
        for turn in self._root.turns(rng, held, np.full(len(self._root.is_free), np.nan)):
            if not turn.path:
                return
            if not turn.is_searched:
                yield np.where(np.isnan(turn.point), usual, turn.point)
            # A branch that has no result may be in flight, or start outside a constraint.
            if turn.is_searched or not turn.results:
                yield from search(turn)


class _Branch:
    """The results with some choices. It splits by the further choice that decides on most."""

    def __init__(self, path: Path, dim: int, choices: Mapping[int, Sequence[float]]) -> None:
        self._path, self._choices = path, choices
        self.results: list[_Result] = []
        self.numbers: list[int] = []
        self.records = Records()
        self.is_free: Flags = np.zeros(dim, dtype=bool)  # had by some result, and not on the path
        # For each choice of each categorical: the whole results that had each coordinate.
        self._counts = {i: np.zeros((len(values), dim)) for i, values in choices.items()}
        self._is_conditional = np.zeros(dim, dtype=bool)  # lacking since it was first had
        self._decider: int | None = None
        self._children: dict[float, _Branch] = {}

    def add(self, result: _Result) -> None:
        self.results.append(result)
        self.numbers.append(result.number)
        self.records.add(result.row)
        has = ~np.isnan(result.point)
        has[[i for i, _ in self._path]] = False
        self.is_free |= has
        if result.is_whole:
            for i, counts in self._counts.items():
                self._is_conditional[i] |= not has[i] and counts[:, i].any()
                counts[np.equal(self._choices[i], result.point[i])] += has
        self._pass_down(result)

    def _pass_down(self, result: _Result) -> None:
        # The one that most results have goes first: a nested one may not have been lacking yet.
        ranks = {
            i: (counts[:, i].sum(), decided)
            for i, counts in self._counts.items()
            if not self._is_conditional[i] and (decided := self._decided_by(i))
        }
        if (decider := max(ranks, key=ranks.__getitem__, default=None)) is None:
            self._decider, self._children = None, {}
            return
        news = [result]
        if decider != self._decider:
            self._decider, news = decider, self.results
            self._children = {
                value: _Branch((*self._path, (decider, value)), len(self.is_free), self._choices)
                for value in self._choices[decider]
            }
        for each in news:
            if child := self._children.get(each.point[decider]):
                child.add(each)

    def _decided_by(self, i: int) -> int:
        """Count the coordinates that some choices always have, and some never."""
        counts = self._counts[i][self._counts[i][:, i] > 0]
        always, never = counts == counts[:, [i]], counts == 0
        return int((always.any(axis=0) & never.any(axis=0)).sum())

    def turns(
        self, rng: np.random.Generator, held: Mapping[int, float], borrowed: Array
    ) -> Iterator[Turn]:
        """Yield turns in their order, from the branches below and then its own.

        `borrowed` has the best values that the branches above know.
        """
        point = np.full(len(self.is_free), np.nan)
        for i, value in self._path:
            point[i] = value
        free = tuple(np.flatnonzero(self.is_free).tolist())
        own = Turn(self._path, free, self.numbers, point, True)
        if not self.results:
            yield own._replace(point=np.where(np.isnan(point), borrowed, point), is_searched=False)
            return
        best = self.results[self.records.best(rng)].point
        is_borrowed = self.is_free & ~np.isnan(borrowed)
        if (np.abs(borrowed - best) > Shares.near).any() and rng.random() < Shares.borrowed:
            yield own._replace(point=np.where(is_borrowed, borrowed, best), is_searched=False)
        yield from self._turns_below(rng, held, np.where(is_borrowed, borrowed, best))
        if free or not self._path:
            yield own

    def _turns_below(
        self, rng: np.random.Generator, held: Mapping[int, float], best: Array
    ) -> Iterator[Turn]:
        if self._decider is None:
            return
        children = list(self._children.values())
        tried = np.array([child.is_free for child in children if child.results])
        is_shared = tried.sum(axis=0) > len(tried) / 2
        dims = np.array([(child.is_free & ~is_shared).sum() for child in children])
        if self._decider in held:
            order = np.flatnonzero(np.equal(list(self._children), held[self._decider]))
        elif len(self.results) * max(dims.max(), 1) < Shares.joint * is_shared.sum() ** 2:
            return  # every result of a joint search says something of every branch
        else:
            order = in_turn([child.records for child in children], dims, rng)
        for i in order:
            yield from children[i].turns(rng, held, np.where(is_shared, best, np.nan))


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


def in_turn(searches: Sequence[Records], dims: Array, rng: np.random.Generator) -> Indices:
    """Return them all in order, as the first may have no new point.

    `dims` counts the coordinates that are each one's own.
    """
    counts = np.array([each.count for each in searches])
    tried = [each for each in searches if each.count]
    losses = _losses(np.vstack([each.rows for each in tried]), rng)
    parts = np.split(losses, np.cumsum([len(each.ages) for each in tried])[:-1])
    odds = (dims + 1) / np.maximum(counts, 1)
    bests, hopes = np.sort([part.min() for part in parts]), np.array([*map(_hope, tried, parts)])
    is_spent = bests[0] - hopes.min() < Shares.slight * np.ptp(bests[:2])
    hopeful = Shares.hopeful_if_spent if is_spent else Shares.hopeful
    odds *= (1 - hopeful) / odds.sum()
    odds[np.flatnonzero(counts)[hopes.argmin()]] += hopeful
    most = min(max(Shares.all_first // len(counts), 1), Shares.most_first)
    owed = np.maximum(np.minimum(Shares.first * (dims + 1), most) - counts, 0)
    lots = rng.exponential(size=len(odds)) / np.where(owed, owed, odds)  # a weighted shuffle
    return np.lexsort((lots, owed == 0, counts > 0))


def _hope(search: Records, losses: Array) -> float:
    best, earlier = losses.min(), losses[np.less(search.ages, search.count / 2)].min()
    return float(best - Shares.ahead * (earlier - best))
