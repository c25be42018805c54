"""Acquisition by the lower confidence bound, mean − β·deviation, of a Gaussian process.

It is minimised over candidates, so it serves integers and choices too: random points, neighbours of
some good results, and then neighbours of the best of all those. Candidates that are predicted to
violate the inequalities come last. Of those outside kept constraints, only the best few are moved
in and judged again.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import filterfalse, islice
from typing import NamedTuple

import numpy as np

from sspcx._domain.neighbours import neighbours
from sspcx._domain.space import Space
from sspcx._domain.types import Array
from sspcx._engine.proposals import Judge, Request
from sspcx._engine.repair import has_met_a_twin
from sspcx._engine.run import State
from sspcx._surrogates.gaussian_process import LEAST_NOISE, GaussianProcess, Kernel
from sspcx._surrogates.results import MOST_CONSTRAINTS, uncensored

BASES, _ROUNDS = 4, 2  # the points that neighbours are made of, and how often
_NEIGHBOURS, _ANYWHERE = 100, 50  # candidates in a round, and beside the rounds
_OVERHANG = 0.3  # random ones are drawn this far beyond the range and clipped: edges are often best
_LOOKED_AT, _ENOUGH, _MOVED_IN = 50, 8, 3  # of the best candidates, under kept constraints
_MOVES = 2.0  # coordinates in which a neighbour differs, on average


class Surrogates(NamedTuple):
    scores: GaussianProcess  # a column for each objective
    constraints: GaussianProcess | None

    def judge(self, beta: float, loss: Callable[[Array], Array]) -> Judge:
        """`loss` makes one number of each row of confidence bounds."""

        def keys_of(candidates: Array) -> Array:
            means, deviations = self.scores.predict(candidates)
            keys = [loss(means - beta * deviations[:, None])]
            if self.constraints:
                keys.append(np.maximum(self.constraints.means(candidates), 0).sum(axis=1))
            return np.array(keys)

        return keys_of


def fit_constraints(
    kernel: Kernel, points: Array, inequalities: Array, noise: float = LEAST_NOISE
) -> GaussianProcess | None:
    """Fit them, each in units of its size; or return None if one is over a fifth unknown."""
    columns = uncensored(inequalities[:, :MOST_CONSTRAINTS])
    is_known = np.isfinite(columns)
    if not columns.size or is_known.mean(axis=0).min() < 0.8:
        return None
    known = np.where(is_known, columns, 0)
    sizes, filled = np.abs(known).max(axis=0), np.where(is_known, known, known.max(axis=0))
    targets = filled / np.where(sizes > 0, sizes, 1)
    return GaussianProcess(kernel, points, targets, noise)


def acquire(keys_of: Judge, bases: Array, run: State, request: Request) -> Array | None:
    """Return the best new candidate."""
    space, rng, bases = run.space, run.rng, run.space.snap(bases)
    unit = rng.uniform(-_OVERHANG, 1 + _OVERHANG, (_ANYWHERE, space.dim)).clip(0, 1)
    unit[:, space.choices] = rng.random((_ANYWHERE, len(space.choices)))
    candidates = space.snap(space.from_unit(unit))
    keys, told = keys_of(candidates), bases
    for _ in range(_ROUNDS):
        more = _neighbours_of(bases, space, rng)
        candidates, keys = np.vstack([candidates, more]), np.hstack([keys, keys_of(more)])
        if space.feasible:
            candidates = _inside(candidates[np.lexsort(keys)], space, told)
            keys = keys_of(candidates)
        bases = candidates[np.lexsort(keys)[:BASES]]
    return next(filter(request.is_new, candidates[np.lexsort(keys)]), None)


def _inside(ranked: Array, space: Space, told: Array) -> Array:
    # Among reals the best are mostly alike, and outside together.
    looked_at = ranked if space.grid else ranked[:_LOOKED_AT]
    inside = [*islice(filter(space.admits, looked_at), _ENOUGH)]
    for x in filterfalse(space.admits, ranked[:_MOVED_IN]):
        moved = space.moved_in(x, told[0])
        inside.append(told[0] if has_met_a_twin(x, moved, told, space) else moved)
    return np.array(inside)


def _neighbours_of(bases: Array, space: Space, rng: np.random.Generator) -> Array:
    """Return random neighbours of some points. The first bases get most."""
    starts = bases[(rng.random(_NEIGHBOURS) ** 2 * len(bases)).astype(int)]
    lots = rng.random(starts.shape)
    chosen = (lots < _MOVES / space.dim) | (lots == lots.min(axis=1, keepdims=True))
    return neighbours(starts, chosen, space, rng)
