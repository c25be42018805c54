"""The gate that every point passes if constraints are kept: one that is outside is moved in."""

from __future__ import annotations

import numpy as np

from sspcx._domain.neighbours import has_a_twin
from sspcx._domain.space import Space
from sspcx._domain.types import Array
from sspcx._engine.population import points_of
from sspcx._engine.proposals import Batch, Kind
from sspcx._engine.run import State

# These are made without regard to the constraints. Within a tolerance they are still put right.
_BLIND = (Kind.NEWCOMER, Kind.CHILD, Kind.MUTANT, Kind.CROSS, Kind.LEAP)
_TWIN = 1e-6  # of the way that a point was moved: one that lands this near to another is the same
_COMPARED = 50  # members, and points of the batch


def repair(batch: Batch, state: State) -> None:
    """Move the points of a batch inside the constraints that are kept.

    Children land on the boundary, where an optimum often is. Newcomers go on to the inside.
    """
    space, batch.is_clear = state.space, False
    members = points_of(state.members[:_COMPARED]).reshape(-1, space.dim)
    for i, (x, origin) in enumerate(zip(batch.points, batch.origins, strict=True)):
        if origin.kind not in _BLIND and space.admits(x):
            continue
        others = np.vstack([members, batch.points[max(i - _COMPARED, 0) : i]])
        # A repeat must come to the same point each time.
        has_anchor = len(others) and origin.kind is not Kind.REPEAT
        anchor = others[_distances(others, x, space).argmin()] if has_anchor else None
        moved = space.moved_in(x, anchor)
        has_moved = origin.kind in _BLIND and (moved != x).any()
        if has_moved and (origin.kind is Kind.NEWCOMER or has_met_a_twin(x, moved, others, space)):
            moved = _further_in(x, moved, state)
        x[:] = moved


def has_met_a_twin(outside: Array, landed: Array, others: Array, space: Space) -> bool:
    """Say whether a point has landed on another, as many do in a corner."""
    return has_a_twin(landed, others, _TWIN * _distances(landed, outside, space) * space.scale)


def _distances(points: Array, x: Array, space: Space) -> Array:
    distances: Array = np.abs((points - x) / space.scale).max(axis=-1)
    return distances


def _further_in(outside: Array, landed: Array, state: State) -> Array:
    """Return a random point of a chord. Many would land on one face, or in one corner."""
    space, rng = state.space, state.rng
    beyond = landed + (landed - outside) * rng.normal(0.5, 1, space.dim)
    across = space.moved_in(beyond, landed)
    return space.moved_in(landed + rng.random() * (across - landed), landed)
