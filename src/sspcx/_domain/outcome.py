"""The result of one evaluation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from sspcx._domain.checks import Array

EQUALITY_TOLERANCE = 1e-4


def misses_of(equalities: Array, tolerance: float | Array = EQUALITY_TOLERANCE) -> Array:
    """Return by how much equalities miss, which is 0 or less for those that are met."""
    return abs(equalities) - tolerance


class Counts(NamedTuple):
    """How many constraints a problem has."""

    inequalities: int
    equalities: int


@dataclass(slots=True)
class Outcome:
    """The result of one evaluation, as it was told."""

    x: Array  # which nobody may change
    value: float
    violation: float = 0.0
    constraints: Array | None = None  # the equalities, then the inequalities; NaN if unknown
    n_equalities: int = 0
    # Its value cannot be compared with others, as a pruned trial's. Its violation only ranks it.
    is_set_aside: bool = False
    residuals: Array | None = None  # the value is the sum of their squares
    objectives: Array | None = None  # if there are several; the value is then 0, unless it failed
