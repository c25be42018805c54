"""`ask(among=)`: choosing the next points from a table of those that can be made.

A Gaussian process ranks them, if the search has one that is ready. Otherwise each is the candidate
that is nearest to the point which the search would have asked.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Flags, Indices
from sspcx._engine.proposals import Kind, Origin, Request
from sspcx._engine.search import Search
from sspcx._numerics.linalg import fitting
from sspcx._surrogates.sampling import distances_to

_AT_ONCE = 4000  # candidates in one prediction, which bounds the memory
_SHORTLIST = 1500  # of the best, and as many at random, for the later points of a batch
_SAME = 1e-6  # of a range: what a file or a float32 may change


def are_among(candidates: Array, points: Array, space: Space) -> Flags:
    """Say which candidates are one of some points, but for their last digits."""
    from scipy.spatial import KDTree

    if not len(points):
        return np.zeros(len(candidates), dtype=bool)
    unit = _SAME * np.where(space.is_discrete, 1e-3, space.scale)
    with np.errstate(over="ignore"):
        own, theirs = (
            ((e - space.middle) / unit).clip(-1e100, 1e100) for e in (candidates, points)
        )
    return np.asarray(KDTree(theirs).query(own, p=np.inf, distance_upper_bound=1)[0] <= 1)


def chosen_among(
    candidates: Array,
    is_told: Callable[[Any], bool],
    may_repeat: bool,
    search: Search,
    request: Request,
) -> Iterator[tuple[int, Origin]]:
    """Yield the rows that are to be asked, each with its origin, for as long as any are left."""
    search.catch_up()
    rows = shortlist = np.arange(len(candidates))
    is_left = np.ones(len(candidates), dtype=bool)

    def is_free(i: Any) -> bool:
        is_left[i] = is_left[i] and search.space.admits(candidates[i])
        return bool(is_left[i])

    for turn in range(request.count):
        request.turn = turn
        if (ranked := _by_a_model(candidates, shortlist, search, request)) is not None:
            kind, has_its_reasons = Kind.ACQUISITION, may_repeat
            if len(shortlist) > 2 * _SHORTLIST:
                rows, others = ranked, search.run.rng.choice(ranked, _SHORTLIST)
                shortlist = np.union1d(ranked[:_SHORTLIST], others)
            order, search.tally.made = np.append(ranked, rows), search.tally.made + 1
        else:
            (order, kind), has_its_reasons = _by_distance(candidates, search, request), False
        new = (i for i in filter(is_free, order) if has_its_reasons or not is_told(i))
        if (i := next(chain(new, filter(is_free, order if may_repeat else ())), None)) is None:
            return
        is_left &= (candidates != candidates[i]).any(axis=1)
        request.chosen.append(candidates[i])
        yield int(i), search.run.origin(kind)


def _by_a_model(
    candidates: Array, rows: Indices, search: Search, request: Request
) -> Indices | None:
    with fitting():
        if keys_of := search.judge(request):
            parts = np.array_split(rows, len(rows) // _AT_ONCE + 1)
            return rows[np.lexsort(np.hstack([keys_of(candidates[part]) for part in parts]))]
    return None


def _by_distance(candidates: Array, search: Search, request: Request) -> tuple[Indices, Kind]:
    space = search.space
    batch = search.propose(replace(request, count=1, taken=set(), chosen=[*request.chosen]))
    with np.errstate(over="ignore"):
        distances = distances_to(batch.points[0], candidates, space.scale, space.choices)
    is_a_child = batch.origins[0].kind is Kind.CHILD
    return distances.argsort(kind="stable"), Kind.CHILD if is_a_child else Kind.NEWCOMER
