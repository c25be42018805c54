"""The result of one evaluation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array, Fixed

EQUALITY_TOLERANCE = 1e-4


def misses_of(equalities: Array, tolerance: float | Array = EQUALITY_TOLERANCE) -> Array:
    """Return by how much equalities miss, which is 0 or less for those that are met."""
    return abs(equalities) - tolerance


class Counts(NamedTuple):
    """How many constraints a problem has."""

    inequalities: int
    equalities: int


class Reason(IntEnum):
    OUTDATED = 1  # it is from before the problem changed
    PRUNED = 2  # its evaluation was stopped early


class Caveat(NamedTuple):
    """Why a feasible result's value cannot be compared with others.

    It ranks behind all feasible results that have none, and among those that have one, by this.
    """

    reason: Reason
    weight: float = 1.0  # of a pruned one, 1 ÷ (1 + the steps that it lasted)


@dataclass(slots=True)
class Outcome:
    """The result of one evaluation, as it was told."""

    x: Array  # which nobody may change
    value: float
    violation: float = 0.0
    constraints: Array | None = None  # the equalities, then the inequalities; NaN if unknown
    n_equalities: int = 0
    caveat: Caveat | None = None
    residuals: Fixed | None = None  # the value is the sum of their squares
    objectives: Array | None = None  # if there are several; the value is then 0, unless it failed
    tolerances: Array | None = None  # of the equalities; None for the usual one

    @property
    def slacks(self) -> Array:
        """How near to 0 each equality is met."""
        usual = np.full(self.n_equalities, EQUALITY_TOLERANCE)
        return usual if self.tolerances is None else self.tolerances

    @property
    def is_constrained(self) -> bool:
        """Whether it shows that the problem has constraints, which a mere failure does not."""
        return self.constraints is not None or 0 < self.violation < math.inf
