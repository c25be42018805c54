"""For discrete coordinates: many hops from the best points, of which a model picks the likeliest.

The model remembers results across runs, and so what each choice has given.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sspcx._checks import Array
from sspcx._engine.archive import Archive
from sspcx._engine.hops import hop
from sspcx._engine.population import Member, points_of
from sspcx._engine.records import Outcome
from sspcx._engine.space import Space
from sspcx._models.merit import uncensored
from sspcx._models.smoothing import Kernel, Process

_MEMORY = 200  # results
_FEWEST = 5
_BASES = 4
_CANDIDATES = 100
_MOVES, _BOLD_SHARE, _BOLD_MOVES = 1.5, 0.3, 0.6  # coordinates that hop; and a share of them
_NOISE, _MORE_NOISE = 0.05, 0.3  # beside the variance of the scores; and if the problem is noisy
_DARING = 2.5  # deviations: how much a hop gains by being unknown
_MOST_CONSTRAINTS = 100


class Screen:
    def __init__(self, space: Space, noisy: bool) -> None:
        self._space, self._noisy = space, noisy
        self._archive = Archive(space.dim, _MEMORY)
        self._has_equalities = False

    def learn(self, member: Member, outcome: Outcome) -> None:
        row = outcome.constraints
        self._archive.add(member, None if row is None else row[:_MOST_CONSTRAINTS])
        self._has_equalities |= outcome.n_equalities > 0

    def picks(
        self, members: Sequence[Member], is_new: Callable[[Array], bool], rng: np.random.Generator
    ) -> Iterator[Array]:
        """Yield the best of some fresh hops, again and again, until none of them is new."""
        if len(self._archive) < _FEWEST:
            return
        points, constraints = self._archive.points, self._constraints()
        kernel = Kernel(self._space, self._space.scale)
        noise = _MORE_NOISE if self._noisy else _NOISE
        scores = Process(kernel, points, self._scores(bool(constraints.size))[:, None], noise)
        limits = Process(kernel, points, constraints, 1e-4) if constraints.size else None
        bases = points_of(members[:_BASES])
        if self._noisy:  # the best members are the luckiest
            bases = points[scores.predict(points)[0][:, 0].argsort(kind="stable")[:_BASES]]
        while True:
            candidates = self._candidates(bases, rng)
            means, deviations = scores.predict(candidates)
            keys = [means[:, 0] - _DARING * deviations]
            if limits:
                keys.append(np.maximum(limits.predict(candidates)[0], 0).sum(axis=1))
            pick = next(filter(is_new, candidates[np.lexsort(keys)]), None)
            if pick is None:
                return
            yield pick

    def _candidates(self, bases: Array, rng: np.random.Generator) -> Array:
        dim = self._space.dim
        starts = bases[(rng.random(_CANDIDATES) ** 2 * len(bases)).astype(int)]
        moves = np.where(
            rng.random((_CANDIDATES, 1)) < _BOLD_SHARE, min(_BOLD_MOVES * dim, 5), _MOVES
        )
        lots = rng.random(starts.shape)
        chosen = (lots < moves / dim) | (lots == lots.min(axis=1, keepdims=True))
        hops = hop(starts, chosen, self._space, rng)
        return np.vstack([hops, bases]) if self._noisy else hops

    def _constraints(self) -> Array:
        """Return the inequalities, each in units of its size; or none, to rank by violation.

        This model is too coarse for an equality, and for a constraint that is often not known.
        """
        columns = uncensored(self._archive.constraints)
        is_known = np.isfinite(columns)
        if self._has_equalities or not columns.size or is_known.mean(axis=0).min() < 0.8:
            return columns[:, :0]
        known = np.where(is_known, columns, 0)
        sizes = np.abs(known).max(axis=0)
        filled: Array = np.where(is_known, known, known.max(axis=0))
        return filled / np.where(sizes > 0, sizes, 1)

    def _scores(self, by_value_alone: bool) -> Array:
        """Return the normal scores of the results' ranks. Equal results share theirs."""
        from scipy.special import ndtri

        values, violations = self._archive.values, self._archive.violations
        if by_value_alone:
            violations = np.where(self._archive.are_set_aside(), violations, 0)
        by_value, by_violation = (
            np.unique(c, return_inverse=True)[1] for c in (values, violations)
        )
        places = by_violation * len(values) + by_value
        ordered = np.sort(places)
        ranks = (ordered.searchsorted(places) + ordered.searchsorted(places, "right")) / 2
        scores: Array = ndtri(ranks / len(ranks))
        return scores

    def state(self) -> dict[str, Any]:
        return {"archive": self._archive.state(), "has_equalities": self._has_equalities}

    def restore(self, state: dict[str, Any]) -> None:
        self._archive.restore(state["archive"])
        self._has_equalities = state["has_equalities"]
