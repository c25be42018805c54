"""What plugins need of a noisy search, as their hosts work out by themselves what is best."""

from sspcx._domain.types import Array
from sspcx._optimizer import Optimizer
from sspcx._replica import Replica


def is_noisy(optimizer: Optimizer | Replica) -> bool:
    """Say whether noise has been declared or found. Unlike its result, this takes no fit."""
    if isinstance(optimizer, Replica):
        return optimizer._measurements.is_noisy
    return optimizer._ledger.measurements.is_noisy


def is_a_repeat(optimizer: Optimizer, x: Array) -> bool:
    """Say whether a pending point has been asked again on purpose, to find noise out."""
    return optimizer._ledger.is_a_repeat(x)


def judged_inequalities(optimizer: Optimizer) -> Array:
    """Return a row for the estimate, or for each point of the front.

    These are the values that the search has gone by, where one result may show its luck. A row
    has the first inequalities only, if there are very many, and NaN for any that is unknown.
    """
    ledger = optimizer._ledger
    counts = ledger.constraint_counts
    return ledger.best.judged_inequalities(counts.equalities if counts else 0)
