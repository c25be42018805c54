"""Parameters that are numbers, and the coordinate that the search sees of each.

| parameter | coordinate |
| real, or whole | the number itself |
| with a step | how many steps it is above `low` |
| on a log scale | log(number ÷ low) + 16 |
"""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from sspcx._domain.checks import flag, real_number, whole_number
from sspcx._domain.grid import LOG_OF_LOW, Levels, LogLevels, LogTicks
from sspcx._domain.types import Array

_OUTSIDE = 0.0  # on a log scale, the coordinate of a number that has no logarithm
_OVERFLOW = 709  # of the exponential
_ON_A_STEP = 1e-3  # of a step: a number that is off by less has only been rounded
_SAME = 1e-12  # what a logarithm may lose on its way to a number and back
_LARGEST_WHOLE = 2**53  # beyond it, doubles skip whole numbers
_MOST_LOG_STEPS = 10**12  # beyond it, neighbours would share a logarithm


class Range:
    """What `Real` and `Integer` share."""

    low: float
    high: float
    log: bool
    step: float | None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("low", "high", "log", "step")}  # no cache

    def _check(self) -> None:
        object.__setattr__(self, "log", flag("log", self.log))
        if not (self.low <= self.high and self.low < math.inf and self.high > -math.inf):
            raise ValueError(f"{self} holds no number; pass low <= high")
        if self.log and not (self.low > 0 and self.high < math.inf):
            raise ValueError(
                f"{self} has no logarithm at 0 or below, nor at infinity; pass a low above 0 and a "
                "finite high, or leave log=True out"
            )
        if self.log and self.step and (self.high - self.low) / self.step > _MOST_LOG_STEPS:
            raise ValueError(f"{self} has too many steps for a log scale; use a Real without any")

    @property
    def _origin(self) -> float:
        """The number whose coordinate is 0, if it has steps."""
        return self.low

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest number that it takes."""
        if not self.step or math.isinf(self.high):
            return self.low, self.high
        steps = math.floor((self.high - self._origin) / self.step + 1e-9)
        return self.low, min(self._after(steps), self.high)

    @cached_property
    def _ticks(self) -> LogTicks:
        assert self.step
        return LogTicks(self.step / self.low, round((self.bounds[1] - self.low) / self.step) + 1)

    @property
    def levels(self) -> Levels | None:
        if not self.step:
            return None
        return LogLevels(ticks=self._ticks) if self.log else Levels()

    @cached_property
    def is_plain(self) -> bool:
        """Whether its coordinate is its number."""
        return not self.log and (not self.step or (self.step, self._origin) == (1, 0))

    def _after(self, steps: int) -> float:
        """Count in decimals, so that three steps of 0.1 make 0.3."""
        exact = Decimal(repr(self._origin)) + steps * Decimal(repr(self.step))
        return float(exact if not steps or exact == int(exact) else f"{exact:.15g}")

    def place(self, number: float) -> float:
        """Return the coordinate of a number, whether or not it is on a step."""
        if not self.log:
            return (number - self._origin) / self.step if self.step else number
        if (ratio := number / self.low) == math.inf:  # the difference has fewer digits
            return math.log(number) - math.log(self.low) + LOG_OF_LOW
        return math.log(ratio) + LOG_OF_LOW if ratio > 0 else _OUTSIDE

    def coordinate(self, number: float) -> float:
        """The same, but one that is on a step is so exactly."""
        if self.is_plain or not (self.step and math.isfinite(number)):
            return self.place(number)
        steps = (number - self.low) / self.step
        if abs(steps - round(steps)) > _ON_A_STEP:
            return self.place(number)
        if not self.log:
            return float(round(steps))
        return float(self._ticks[round(steps)]) if number >= self.low / 2 else _OUTSIDE

    def number(self, coordinate: float) -> float:
        """Return the number that is nearest to a coordinate."""
        if self.is_plain:
            return coordinate
        if self.step:
            steps = int(self._ticks.nearest(coordinate)) if self.log else round(coordinate)
            number = self._after(steps + round((self.low - self._origin) / self.step))
        elif coordinate >= self.place(self.high):
            return self.high
        else:
            rise, low = coordinate - LOG_OF_LOW, self.low
            number = low * math.exp(rise) if rise < _OVERFLOW else math.exp(rise + math.log(low))
            if self.place(short := float(f"{number:.13g}")) == coordinate:  # as it was typed
                number = short
        return min(max(number, self.low), self.bounds[1])

    def measured(self, coordinate: float) -> float:
        """Return the number that was told, which may lie between steps or beyond the bounds."""
        nearest = self.number(coordinate)
        if self.log and abs(self.place(nearest) - coordinate) > _SAME:
            return float(f"{self.low * math.exp(min(coordinate - LOG_OF_LOW, _OVERFLOW)):.13g}")
        if self.log or self.is_plain or coordinate == round(self.place(nearest)):
            return nearest
        assert self.step
        size = max(abs(self.low), abs(nearest), self.step)
        return round(self._origin + coordinate * self.step, 14 - math.ceil(math.log10(size)))

    def slope(self, number: Array) -> Array | float:
        """Return the number's derivative by its coordinate."""
        return number if self.log else self.step or 1.0


@dataclass(frozen=True)
class Real(Range):
    """A real parameter from `low` to `high`. A side may be None or infinite.

    Args:
        log: search its logarithm, so that each factor of ten gets the same attention.
        step: it takes only `low`, `low + step`, and so on.
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        for name, far in (("low", -math.inf), ("high", math.inf)):
            side = getattr(self, name)
            object.__setattr__(self, name, far if side is None else real_number(name, side))
        if self.step is not None:
            object.__setattr__(self, "step", step := real_number("step", self.step))
            if not (0 < step < math.inf and math.isfinite(self.low)):
                raise ValueError(f"{self} has no steps; pass a step above 0, and a finite low")
        self._check()

    def value(self, number: float) -> float:
        return number


@dataclass(frozen=True)
class Integer(Range):
    """A whole number from `low` to `high`, both included. A side may be None or infinite.

    Args:
        log: search its logarithm, so that each factor of ten gets the same attention.
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    step = 1
    _origin = 0

    def __post_init__(self) -> None:
        for name, far in (("low", -math.inf), ("high", math.inf)):
            if (side := getattr(self, name)) is not None and side != far:
                far = whole_number(name, side, -_LARGEST_WHOLE, _LARGEST_WHOLE)
            object.__setattr__(self, name, far)
        self._check()

    def value(self, number: float) -> float:
        """Return an int, unless it was measured between two."""
        return number if number % 1 else round(number)
