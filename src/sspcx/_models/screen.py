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


def hops_from(bases: Array, space: Space, rng: np.random.Generator) -> Array:
    """Return many hops, most of them from the first few bases."""
    starts = bases[(rng.random(_CANDIDATES) ** 2 * len(bases)).astype(int)]
    is_bold = rng.random((_CANDIDATES, 1)) < _BOLD_SHARE
    moves = np.where(is_bold, min(_BOLD_MOVES * space.dim, 5), _MOVES)
    lots = rng.random(starts.shape)
    chosen = (lots < moves / space.dim) | (lots == lots.min(axis=1, keepdims=True))
    return hop(starts, chosen, space, rng)


def fitted_limits(kernel: Kernel, points: Array, inequalities: Array) -> Process | None:
    """Fit them, each in units of its size. This model is too coarse if one is often not known."""
    columns = uncensored(inequalities[:, :_MOST_CONSTRAINTS])
    is_known = np.isfinite(columns)
    if not columns.size or is_known.mean(axis=0).min() < 0.8:
        return None
    known = np.where(is_known, columns, 0)
    sizes, filled = np.abs(known).max(axis=0), np.where(is_known, known, known.max(axis=0))
    return Process(kernel, points, filled / np.where(sizes > 0, sizes, 1), 1e-4)


def normal_scores(keys: Any) -> Array:
    """Return the normal scores of the keys' ranks. Equal keys share theirs."""
    from scipy.special import ndtri

    ordered = np.sort(keys)
    ranks = (ordered.searchsorted(keys) + ordered.searchsorted(keys, "right")) / 2
    scores: Array = ndtri(ranks / len(ranks))
    return scores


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
        points, constraints = self._archive.points, self._archive.constraints
        kernel = Kernel(self._space, self._space.scale)
        noise = _MORE_NOISE if self._noisy else _NOISE
        # It is too coarse for an equality too. Without limits, results rank by their violations.
        limits = None if self._has_equalities else fitted_limits(kernel, points, constraints)
        scores = Process(kernel, points, self._scores(limits is not None)[:, None], noise)
        bases = points_of(members[:_BASES])
        if self._noisy:  # the best members are the luckiest
            bases = points[scores.predict(points)[0][:, 0].argsort(kind="stable")[:_BASES]]
        while True:
            hops = hops_from(bases, self._space, rng)
            candidates = np.vstack([hops, bases]) if self._noisy else hops
            means, deviations = scores.predict(candidates)
            keys = [means[:, 0] - _DARING * deviations]
            if limits:
                keys.append(np.maximum(limits.predict(candidates)[0], 0).sum(axis=1))
            pick = next(filter(is_new, candidates[np.lexsort(keys)]), None)
            if pick is None:
                return
            yield pick

    def _scores(self, by_value_alone: bool) -> Array:
        values, violations = self._archive.values, self._archive.violations
        if by_value_alone:
            violations = np.where(self._archive.are_set_aside(), violations, 0)
        by_value, by_violation = (
            np.unique(c, return_inverse=True)[1] for c in (values, violations)
        )
        return normal_scores(by_violation * len(values) + by_value)

    def state(self) -> dict[str, Any]:
        return {"archive": self._archive.state(), "has_equalities": self._has_equalities}

    def restore(self, state: dict[str, Any]) -> None:
        self._archive.restore(state["archive"])
        self._has_equalities = state["has_equalities"]
