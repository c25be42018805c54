"""Between a distribution's values and the interval from 0 to 1.

Values are in optuna's internal form: a float, which for a categorical is the index of the choice.
A discrete value owns a cell of the interval, and stands at the cell's middle.
"""

from __future__ import annotations

import math
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

import sspcx
from sspcx._domain.grid import Between

_ON_A_STEP, _BEYOND = 1e-6, 1e-5  # more than rounding: of a step, and of the range


class Scale:
    def __init__(self, distribution: BaseDistribution) -> None:
        self.distribution = distribution
        self.ordered = isinstance(distribution, FloatDistribution | IntDistribution)
        if isinstance(distribution, FloatDistribution | IntDistribution):
            self._low, self._high = float(distribution.low), float(distribution.high)
            self._step, log = float(distribution.step or 0), distribution.log
        elif isinstance(distribution, CategoricalDistribution):
            self._low, self._high, self._step, log = 0, len(distribution.choices) - 1, 1, False
        else:
            raise TypeError(f"{distribution} is not supported; use a float, int or categorical")
        if not math.isfinite(self._high - self._low):
            raise ValueError(f"{distribution} has no finite range; give it a wide, finite one")
        self.levels = round((self._high - self._low) / self._step) + 1 if self._step else 0
        # Its steps stay optuna's own, which have other last digits than the core's.
        self._cells = sspcx.Real(self._low - self._step / 2, self._high + self._step / 2, log=log)
        self._start, end = map(self._cells.place, self._cells.bounds)
        self._width = end - self._start

    def is_of(self, distribution: BaseDistribution) -> bool:
        return distribution is self.distribution or distribution == self.distribution

    def holds(self, value: float) -> bool:
        return self._low <= value <= self._high

    def to_unit(self, value: float) -> float:
        offset = self._cells.place(self._clip(value)) - self._start
        return offset / self._width if self._width else 0.5

    def as_measured(self, value: float) -> float:
        """The same for a value of another distribution: between steps, or beyond 0 and 1."""
        if abs(self.nearest(value) - value) <= _ON_A_STEP * self._step or not self._width:
            return self.to_unit(value)
        unit = (self._cells.place(value) - self._start) / self._width
        if self.holds(value):
            return Between(unit)
        return min(unit, -_BEYOND) if value < self._low else max(unit, 1 + _BEYOND)

    def from_unit(self, unit: float) -> float:
        if unit == 0 or unit == 1:  # exactly, or the same bound could be tried under two names
            return self._high if unit else self._low
        return self.nearest(self._cells.number(self._start + unit * self._width))

    def external(self, unit: float) -> Any:
        """Return the value that a trial gets."""
        value, distribution = self.from_unit(unit), self.distribution
        if isinstance(distribution, IntDistribution) and abs(value) >= 2**53:
            return _storable(int(value), distribution)
        return distribution.to_external_repr(value)

    def nearest(self, value: float) -> float:
        """Snap to the grid and the range: optuna silently drops a value that is 4e-16 outside."""
        if self._step:
            value = self._low + round((value - self._low) / self._step) * self._step
        return self._clip(value)

    def _clip(self, value: float) -> float:
        return self._low if value < self._low else self._high if value > self._high else value


def _storable(near: int, distribution: IntDistribution) -> int:
    """Return an integer of the distribution that survives optuna's storing it as a float."""
    low, high, step = distribution.low, distribution.high, distribution.step
    spacing = int(math.ulp(near))
    for distance in range(min(2 * step, 10_000)):
        for value in (near - distance * spacing, near + distance * spacing):
            if low <= value <= high and (value - low) % step == 0:
                return value
    return int(min(max(low + (near - low) // step * step, low), high))
