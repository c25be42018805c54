"""What a step for a front has to keep to: constraints that are learnt or kept, and failures."""

from __future__ import annotations

import numpy as np

from sspcx._domain.outcome import EQUALITY_TOLERANCE, misses_of
from sspcx._domain.types import Array, Flags
from sspcx._surrogates.quadratic import Quadratics
from sspcx._surrogates.results import (
    MOST_CONSTRAINTS,
    Results,
    are_flags,
    constraint_columns,
    uncensored,
)

_MARGIN = 0.3  # of a constraint's error of prediction


class StepConstraints:
    """Quadratics of a step, each met at 0 or less; or near 0, if it is an equality."""

    def __init__(self, models: Quadratics, is_equality: Flags) -> None:
        self.models, self.is_equality = models, is_equality
        self.slopes = np.linalg.norm(models.gradients, axis=1) + 1e-300

    def joined(self, models: Quadratics, is_equality: Flags | bool = False) -> StepConstraints:
        both = Quadratics.joined([self.models, models])
        return StepConstraints(both, np.append(self.is_equality, is_equality))

    def overshoots(self, steps: Array, aims_inside: bool) -> Array:
        """Return by how far steps are expected to miss each, as lengths."""
        values, slack = self.models.at_each(steps), EQUALITY_TOLERANCE * (not aims_inside)
        if aims_inside:
            lengths = np.minimum(np.linalg.norm(steps, axis=1, keepdims=True), 1)
            margins = _MARGIN * self.models.errors * lengths + 1e-9 * self.slopes
            values = values + margins * ~self.is_equality
        misses = np.where(self.is_equality, values - values.clip(-slack, slack), values.clip(0))
        overshoots: Array = misses / self.slopes
        return overshoots


def with_slopes(results: Results, n_objectives: int, n_equalities: int) -> tuple[Array, Flags]:
    """Return the constraints that can be fitted, or the violations, and which are equalities."""
    told = constraint_columns(results.constraints[:, n_objectives:], results.violations)
    told = told[:, :MOST_CONSTRAINTS]
    is_equality = np.arange(told.shape[1]) < n_equalities
    has_slope = ~are_flags(told) & (np.abs(told) > 0).any(axis=0)
    return np.where(is_equality, told, uncensored(told))[:, has_slope], is_equality[has_slope]


def failures(results: Results, fitted: Array, is_equality: Flags) -> Flags:
    """Say which results are outside for a reason that no fitted constraint accounts for."""
    is_explained = (np.where(is_equality, misses_of(fitted), fitted) > 0).any(axis=1)
    has_failed: Flags = (results.violations == np.inf) | ((results.violations > 0) & ~is_explained)
    return has_failed
