"""Results as the arrays that a surrogate is fitted to."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sspcx._domain.types import Array

MOST_CONSTRAINTS = 100  # that are fitted for one point, which bounds the cost
_LARGEST = 1e70  # a fit squares its targets, and a step on constraints squares those again


class Results(NamedTuple):
    """A row for each result. A failed one has an infinite value."""

    points: Array
    violations: Array
    values: Array
    constraints: Array  # the equalities first; NaN where one is not known
    residuals: list[Array | None]

    @property
    def modelled(self) -> Array:
        """The constraints to be modelled."""
        return modelled_constraints(self.constraints, self.violations)


def modelled_constraints(constraints: Array, violations: Any) -> Array:
    """Return the constraints of one result or many. If none are told, the violation is the one."""
    if constraints.shape[-1]:
        return capped(constraints)
    return capped(np.where(violations < np.inf, violations, np.nan)[..., None])


def capped(targets: Array) -> Array:
    """Cut down finite numbers that would overflow in a fit, as a penalty of 1e300 does."""
    if not np.count_nonzero(is_huge := np.abs(targets) > _LARGEST):
        return targets
    return np.where(is_huge & np.isfinite(targets), np.copysign(_LARGEST, targets), targets)


def are_flags(modelled: Array) -> Any:
    """Say which constraints take one value if met and one if not, and so have no slope."""
    is_failed, is_passed = modelled > 0, modelled <= 0
    levels = [
        np.where(side, modelled, -np.inf).max(axis=0)
        <= np.where(side, modelled, np.inf).min(axis=0)
        for side in (is_failed, is_passed)
    ]
    return levels[0] & levels[1] & is_failed.any(axis=0)


def uncensored(modelled: Array) -> Array:
    """Forget the zeros of a column like max(0, g), which say only that g is 0 or less there."""
    is_censored = ~(modelled < 0).any(axis=0) & (modelled > 0).any(axis=0)
    return np.where(is_censored & (modelled == 0), np.nan, modelled)
