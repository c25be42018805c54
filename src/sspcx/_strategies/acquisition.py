"""What it takes to screen many candidates with a coarse model: hops, limits and scores."""

from __future__ import annotations

import numpy as np

from sspcx._domain.checks import Array
from sspcx._domain.neighbours import neighbours
from sspcx._domain.space import Space
from sspcx._surrogates.gaussian_process import LEAST_NOISE, GaussianProcess, Kernel
from sspcx._surrogates.results import uncensored

MOST_CONSTRAINTS = 100
_CANDIDATES = 100
_MOVES, _BOLD_SHARE, _BOLD_MOVES = 1.5, 0.3, 0.6  # coordinates that hop; and a share of them


def candidates_near(bases: Array, space: Space, rng: np.random.Generator) -> Array:
    """Return many hops, most of them from the first few bases."""
    starts = bases[(rng.random(_CANDIDATES) ** 2 * len(bases)).astype(int)]
    is_bold = rng.random((_CANDIDATES, 1)) < _BOLD_SHARE
    moves = np.where(is_bold, min(_BOLD_MOVES * space.dim, 5), _MOVES)
    lots = rng.random(starts.shape)
    chosen = (lots < moves / space.dim) | (lots == lots.min(axis=1, keepdims=True))
    return neighbours(starts, chosen, space, rng)


def fit_constraints(kernel: Kernel, points: Array, inequalities: Array) -> GaussianProcess | None:
    """Fit them, each in units of its size. This model is too coarse if one is often not known."""
    columns = uncensored(inequalities[:, :MOST_CONSTRAINTS])
    is_known = np.isfinite(columns)
    if not columns.size or is_known.mean(axis=0).min() < 0.8:
        return None
    known = np.where(is_known, columns, 0)
    sizes, filled = np.abs(known).max(axis=0), np.where(is_known, known, known.max(axis=0))
    return GaussianProcess(kernel, points, filled / np.where(sizes > 0, sizes, 1), LEAST_NOISE)
