"""Fewer residuals with the same sums of squares.

A fit only combines n vectors of residuals linearly, and squares the result. With the vectors as the
columns of A = QR, |Ac| = |Rc| for any c. So the n rows of R can stand in for the m rows of A.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sspcx._domain.types import Array

_MOST_NUMBERS = 2_000_000  # in a matrix: a fit makes several copies of it
_BLOCK = 2_000  # residuals at a time


def are_bulky(vectors: Sequence[Array]) -> bool:
    return len(vectors[0]) > max(_MOST_NUMBERS // len(vectors), _BLOCK)


def condensed(vectors: Sequence[Array], as_changes: bool = False) -> Array:
    """Return a row for each vector, with the same inner products. Only bulky ones get shorter.

    `as_changes` subtracts the last from the others first.
    """

    def block(indices: slice) -> Array:
        rows = np.array([each[indices] for each in vectors])
        if as_changes:
            rows[:-1] -= rows[-1]
        return rows

    if not are_bulky(vectors):
        return block(slice(None))
    triangle: Any = np.empty((0, len(vectors)))
    for start in range(0, len(vectors[0]), _BLOCK):
        rows = block(slice(start, start + _BLOCK))
        triangle = np.linalg.qr(np.vstack([triangle, rows.T]), mode="r")
    return np.transpose(triangle)


def sampled(vectors: Sequence[Array]) -> list[Array]:
    """Return evenly spaced entries of bulky ones, for a mean over single residuals."""
    step = len(vectors[0]) // _BLOCK if are_bulky(vectors) else 1
    return [each[::step] for each in vectors]
