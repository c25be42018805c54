"""How coarsely a table's numbers have been rounded, as far as their digits show."""

from __future__ import annotations

from decimal import Decimal

import numpy as np

from sspcx._domain.types import Array

_LOOKED_AT = 32  # rows
_COARSEST = 0.01  # of the range: coarser numbers are a design's levels, and not roundings


class Rounding:
    """A column is taken to have as many decimals, and as many digits, as its longest number."""

    def __init__(self, points: Array) -> None:
        columns = points[-_LOOKED_AT:].T.tolist()
        numbers = [[Decimal(repr(each)).normalize().as_tuple() for each in row] for row in columns]
        self._last = np.array([min(int(each.exponent) for each in row) for row in numbers], float)
        self._digits = np.array([max(len(each.digits) for each in row) for row in numbers])

    def unit(self, x: Array, scale: Array) -> Array:
        """Return that of the last digit which each number would have in the table."""
        first = np.floor(np.log10(np.maximum(np.abs(x), 1e-280)))
        exponents = np.maximum(self._last, first + 1 - self._digits)
        units: Array = np.minimum(10**exponents, _COARSEST * scale)
        return units

    def rounded(self, x: Array, scale: Array) -> Array:
        with np.errstate(all="ignore"):
            rounded: Array = np.rint(x / (unit := self.unit(x, scale))) * unit + 0.0
        return rounded
