"""What the measurements by numbered probes share: those of scales, convergence and error bars."""

from __future__ import annotations

import math

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.types import Array

_PATIENCE = 10  # results, beyond D and twice the lag


def outputs_of(outcome: Outcome, of_residuals: bool) -> Array | None:
    """Return the residuals, or the one value; None if the evaluation has failed."""
    if not outcome.value < math.inf or outcome.caveat:
        return None
    return outcome.residuals if of_residuals else np.array([outcome.value])


def lacks_residuals(outcome: Outcome) -> bool:
    """Say whether a result has a value, and no residuals.

    A result from a record has only their sum. As a probe of residuals, it is asked again.
    """
    return outcome.value < math.inf and outcome.residuals is None


def is_overdue(idle: int, dim: int, lag: int) -> bool:
    """Say whether to give up: a probe may never be told, or be no new point to a host."""
    return idle > dim + _PATIENCE + 2 * lag
