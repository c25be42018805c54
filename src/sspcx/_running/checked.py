"""What the scipy plugin needs of the convergence check, to keep scipy's promises of success.

The module is private and lent to it, as a public name would have to be kept for ever.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sspcx._ask_tell.error_bars import covariance_of, why_unknown
from sspcx._domain.types import Array, Flags
from sspcx._optimizer import Optimizer
from sspcx._probes.uncertainty import unscaled_covariance
from sspcx._strategies.adaptive.examination import is_exact
from sspcx._strategies.adaptive.search import AdaptiveSearch
from sspcx._strategies.choice import Strategy, resolve_strategy
from sspcx._strategies.settings import Adaptive, Negligible, Tolerant

__all__ = [
    "Slopes",
    "has_found_nothing",
    "slopes_of",
    "unscaled_covariance",
    "why_unknown",
    "with_tolerance",
]


def with_tolerance(strategy: Strategy | None, relative: float, absolute: float = 0.0) -> Strategy:
    """Return the strategy with a check that takes smaller gains for none, and comes on a stall."""
    strategy = resolve_strategy(strategy)
    if not isinstance(strategy, Adaptive):
        return strategy
    negligible = Negligible(max(relative, Negligible().relative), absolute)
    return Tolerant(strategy.population_size, model=strategy.model, negligible=negligible)


class Slopes(NamedTuple):
    """What the check has measured of residuals. A fixed parameter has a column of zeros."""

    jacobian: Array
    errors: Array  # independent ones, one a row, as shares of the columns' sizes
    straight: Array  # how far along each axis the slopes hold
    lost: Flags  # the parameters that have no effect near the point, and had one at the guess
    is_level: bool  # none has any effect
    is_exact: bool
    is_noisy: bool
    doubts: list[str]  # about error bars, but for those that are infinite


def has_found_nothing(optimizer: Optimizer) -> bool:
    """Say whether a check has passed at the best point, or could not tell."""
    search = optimizer._ledger.search
    return isinstance(search, AdaptiveSearch) and search.check.has_found_nothing


def slopes_of(optimizer: Optimizer) -> Slopes | None:
    """Return those of the latest check, if it was of residuals."""
    search, space = optimizer._ledger.search, optimizer._ledger.search.space
    check = search.check if isinstance(search, AdaptiveSearch) else None
    if not (check and (differences := check.differences) and differences.has_residuals):
        return None

    def full(rows: Array | Flags) -> Array:
        widened = np.zeros((*rows.shape[:-1], space.full_dim))
        widened[..., space.free] = rows
        return widened

    return Slopes(
        full(differences.jacobian()),
        full(differences.errors()),
        full(differences.straight_lengths()),
        lost=full(differences.plateaus() & check.is_stranded) > 0,
        is_level=bool(differences.axes) and bool(differences.plateaus()[[*differences.axes]].all()),
        is_exact=is_exact(differences),
        is_noisy=differences.is_noisy,
        doubts=covariance_of(differences, space, is_absolute=False).doubts,
    )
