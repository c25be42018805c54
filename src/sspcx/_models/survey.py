"""First points along the axes, from which slopes are learnt with the fewest evaluations."""

from __future__ import annotations

import numpy as np

from sspcx._checks import Array
from sspcx._engine.space import Space


def axis_moves(space: Space, x: Array, share: float) -> Array:
    """Return two moves (2, D) for each coordinate: up and down, or both one way near a bound."""
    length = share * space.scale
    if space.grid:  # far enough to reach another value
        columns = space.grid.columns
        spacing = np.minimum((space.upper - space.lower)[columns] / space.grid.counts, 1e300)
        length[columns] = np.maximum(length[columns], np.where(spacing < 1e300, spacing, 1))
    first = np.where(x + length <= space.upper, length, -length)
    is_inside = (space.lower <= x - first) & (x - first <= space.upper)
    moves: Array = space.snap(x + np.array([first, np.where(is_inside, -first, 2 * first)])) - x
    moves[:, space.choices] = 0
    return moves
