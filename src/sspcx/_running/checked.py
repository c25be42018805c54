"""What the scipy plugin needs of the convergence check, to keep scipy's promises of success.

The module is private and lent to it, as a public name would have to be kept for ever.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sspcx._ask_tell.error_bars import covariance_of, why_unknown
from sspcx._domain.types import Array, Flags
from sspcx._numerics.linalg import fitting
from sspcx._optimizer import Optimizer
from sspcx._probes.differences import Differences, size_of
from sspcx._probes.uncertainty import unscaled_covariance
from sspcx._strategies.adaptive.search import AdaptiveSearch
from sspcx._strategies.choice import Strategy, resolve_strategy
from sspcx._strategies.settings import Adaptive, Negligible, Tolerant
from sspcx._trust_region.linearised import first_reach, linearised_step

__all__ = ["Slopes", "slopes_of", "unscaled_covariance", "why_unknown", "with_tolerance"]

_EXACT = 10  # times the noise: smaller residuals are as good as none
_LARGE, _ROUGH = 0.25, 1e-3  # a share of the sum of squares, and a relative error of slopes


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
    errors: Array  # relative, of each column
    lost: Flags  # the parameters that have no effect near the point, and had one at the guess
    is_level: bool  # none has any effect
    is_exact: bool
    is_noisy: bool
    is_blurred: bool  # rough slopes promise a large gain, which no step on them has made
    doubts: list[str]  # about error bars, but for those that are infinite


def slopes_of(optimizer: Optimizer) -> Slopes | None:
    """Return those of the latest check, if it was of residuals."""
    search, space = optimizer._ledger.search, optimizer._ledger.search.space
    check = search.check if isinstance(search, AdaptiveSearch) else None
    if not (check and (differences := check.differences) and differences.has_residuals):
        return None
    jacobian = np.zeros((len(differences.at_x), space.full_dim))
    errors, lost = np.zeros(space.full_dim), np.zeros(space.full_dim, dtype=bool)
    jacobian[:, space.free], errors[space.free] = differences.jacobian(), differences.errors()
    lost[space.free] = differences.plateaus() & check.is_stranded
    return Slopes(
        jacobian,
        errors,
        lost,
        is_level=bool(differences.done) and bool(differences.plateaus()[[*differences.done]].all()),
        is_exact=size_of(differences.at_x) <= _EXACT * differences.noise,
        is_noisy=differences.is_noisy,
        is_blurred=_is_blurred(differences),
        doubts=covariance_of(differences, space).doubts,
    )


def _is_blurred(differences: Differences) -> bool:
    errors, residuals = differences.errors(), differences.at_x
    with fitting():
        _, gain = linearised_step(differences, differences.x, residuals, first_reach(differences))
        least = max(_LARGE * residuals.dot(residuals), _EXACT * differences.noise_of_the_value)
        return bool(gain > least and ((errors > _ROUGH) & (errors < 1)).any())
    return False
