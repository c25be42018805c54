"""Conditional spaces: a choice, such as a family of models, decides which other coordinates count.

One search of them all stays with the family that looks best at first. So each branch gets a search
of its own, which the host runs. Here the tree is learnt from the results, and the turns are shared
out. The tree follows from the results and their order alone, so it is never stored.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.types import Array, Flags
from sspcx._strategies.hope import Records, in_turn

# Branches are searched as one, for so many results a shared coordinate, times shared ÷ own ones.
_JOINT = 6
_BORROWED = 0.2  # the share of a branch's turns that try the shared values of the best branch
_NEAR = 0.01  # unless its own are within this of them

Path = tuple[tuple[int, float], ...]  # choices that have been made: a coordinate and its value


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

    def turns(self, rng: np.random.Generator, held: Mapping[int, float]) -> Iterator[Turn]:
        """Yield turns until one has a new point. `held` has the values that the user has fixed."""
        return self._root.turns(rng, held, np.full(len(self._root.is_free), np.nan))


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
        """`borrowed` has the best values that the branches above know."""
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
        if (np.abs(borrowed - best) > _NEAR).any() and rng.random() < _BORROWED:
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
        elif len(self.results) * max(dims.max(), 1) < _JOINT * is_shared.sum() ** 2:
            return  # every result of a joint search says something of every branch
        else:
            order = in_turn([child.records for child in children], dims, rng)
        for i in order:
            yield from children[i].turns(rng, held, np.where(is_shared, best, np.nan))
