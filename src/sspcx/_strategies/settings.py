"""The public face of the default strategy."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

from sspcx._domain.checks import MAX_POPULATION, flag, whole_number


class Negligible(NamedTuple):
    """A gain that does not count: by default, one of rounding."""

    relative: float = 1e-13
    absolute: float = 0.0

    def beside(self, value: float) -> float:
        return max(self.relative * abs(value), self.absolute) if math.isfinite(value) else 0.0


@dataclass(frozen=True)
class Adaptive:
    """Steady-state PCX that chooses its population, steps, covariance and restarts itself.

    Args:
        population_size: N in local search; by default 6 + 1.4·D, and at most 76. Wide runs start
            with more members and shrink to this.
        model: fit a model to the results so far, and let it choose some of the points. That saves
            evaluations, at up to a millisecond or so each. Without it the search uses ranks alone.
    """

    population_size: int | None = None
    _: KW_ONLY
    model: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", flag("model", self.model))
        if self.population_size is not None:
            size = whole_number("population_size", self.population_size, 3, MAX_POPULATION)
            object.__setattr__(self, "population_size", size)


@dataclass(frozen=True)
class Tolerant(Adaptive):
    """The same for a host that has a tolerance of its own, which the convergence check then has."""

    negligible: Negligible = field(default=Negligible(), kw_only=True)
