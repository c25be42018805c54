"""What the pymoo plugin needs of a noisy search, as pymoo works out by itself what is feasible."""

from sspcx._domain.types import Array
from sspcx._optimizer import Optimizer


def judged_inequalities(optimizer: Optimizer) -> Array:
    """Return a row for the estimate, or for each point of the front.

    These are the values that the search has gone by, where one result may show its luck. A row
    has the first inequalities only, if there are very many, and NaN for any that is unknown.
    """
    ledger = optimizer._ledger
    counts = ledger.constraint_counts
    return ledger.best.judged_inequalities(counts.equalities if counts else 0)
