"""The public face of the default strategy."""

from __future__ import annotations

from dataclasses import dataclass

from sspcx._checks import MAX_POPULATION, whole_number


@dataclass(frozen=True)
class Adaptive:
    """Steady-state PCX that chooses its population, steps, metric and restarts as it goes.

    Args:
        population_size: N in local search; by default 6 + 1.4·D, and at most 76. Wide runs start
            with more members and shrink to this.
    """

    population_size: int | None = None

    def __post_init__(self) -> None:
        if self.population_size is not None:
            size = whole_number("population_size", self.population_size, 3, MAX_POPULATION)
            object.__setattr__(self, "population_size", size)
