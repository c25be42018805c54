"""How coarsely a table's numbers have been rounded, as far as their digits show."""

from __future__ import annotations

from decimal import Decimal

import numpy as np

from sspcx._domain.types import Array

_LOOKED_AT = 32  # rows
_COARSEST = 0.01  # of the range: coarser numbers are a design's levels, and not roundings


def resolution(points: Array, x: Array, scale: Array) -> Array:
    """Return the unit of the last digit that `x` would have in this table, for each column.

    A column is taken to have as many decimals, and as many digits, as its longest number.
    """
    columns = points[-_LOOKED_AT:].T.tolist()
    numbers = [[Decimal(repr(each)).normalize().as_tuple() for each in row] for row in columns]
    last = np.array([min(int(each.exponent) for each in row) for row in numbers], float)
    digits = np.array([max(len(each.digits) for each in row) for row in numbers])
    first = np.floor(np.log10(np.maximum(np.abs(x), 1e-300)))
    units: Array = np.minimum(10 ** np.maximum(last, first + 1 - digits), _COARSEST * scale)
    return units
