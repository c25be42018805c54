"""What a sample of results shows with no model: its extent, its repeats and its variation."""

from __future__ import annotations

import numpy as np

from sspcx._domain.types import Array, Indices

_FEWEST, _CANDIDATES = 8, 4000  # points that are chosen at least, and among so many at most


def extent(points: Array) -> Array:
    """Return each coordinate's range among the points, or 1 where it has none."""
    ranges = np.ptp(points, axis=0)
    return np.where(ranges > 1e-300, ranges, 1.0)


def distances_to(x: Array, points: Array, lengths: Array, choices: Indices) -> Array:
    """Return them in units of some lengths. Any two choices are one unit apart."""
    offsets = (points - x) / lengths
    offsets[:, choices] = offsets[:, choices] != 0
    distances: Array = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    return distances


def spread_out(points: Array, choices: Indices, most: int, near: float = 0.0) -> Indices:
    """Choose points that are each farthest from those before, as a search crowds them.

    It ends once the rest are `near`, as a share of their extent.
    """
    rows = np.unique(np.geomspace(1, len(points), _CANDIDATES // 2).astype(int) - 1)
    rows = np.union1d(rows, np.linspace(0, len(points) - 1, _CANDIDATES // 2).astype(int))
    candidates, distances, taken = points[rows], np.full(len(rows), np.inf), [0]
    lengths = extent(points)
    while len(taken) < most:
        latest = distances_to(candidates[taken[-1]], candidates, lengths, choices)
        distances = np.minimum(distances, latest)
        if distances.max() <= (near if len(taken) >= _FEWEST else 0):
            break
        taken.append(int(distances.argmax()))
    spread: Indices = rows[taken]
    return spread


def grouped(points: Array) -> tuple[Array, Indices, Indices]:
    """Return the distinct points in the order told, each result's index among them, and counts."""
    numbers: dict[bytes, int] = {}
    group = np.array([numbers.setdefault(x.tobytes(), len(numbers)) for x in points], dtype=int)
    _, first, counts = np.unique(group, return_index=True, return_counts=True)
    return points[first], group, counts


def changes_of_repeats(values: Array, group: Indices) -> Array:
    """Return the change from each value, or row, to the next one that is of the same point."""
    order = group.argsort(kind="stable")
    changes: Array = np.diff(values[order], axis=0)[np.diff(group[order]) == 0]
    return changes
