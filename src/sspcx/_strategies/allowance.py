"""How much say the surrogates get, for one objective or several."""

from __future__ import annotations

import math

from sspcx._domain.space import Space

_COARSE = 20  # values: if no coordinate has more, a quadratic is of little use


def allowance(dim: int, told: int, per_coordinate: int, lasting_share: float) -> float:
    """Return how many of the points so far a surrogate may have chosen.

    A fit takes many times as long as a child, and pays most at first. So it gets a number for each
    of 5 to 20 coordinates (D/5 of over 100), and then a share of all that falls as fits grow dear.
    """
    coordinates = max(min(max(dim, 5), 20), dim / 5)
    return per_coordinate * coordinates + lasting_share * min(1, 10 / dim) * told


def is_coarse(space: Space) -> bool:
    return space.grid is not None and space.size < math.inf and space.grid.counts.max() <= _COARSE
