"""The step for residuals that are modelled as curved: minimise |r(s)|² in the trust region.

That is no quadratic. Gauss-Newton iterations on the model, each a subproblem for
|r(sₖ) + J(sₖ)·(s − sₖ)|², follow a bent valley much further than its tangent does.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from sspcx._domain.types import Array
from sspcx._surrogates.quadratic import Quadratic
from sspcx._trust_region.subproblem import Bounds, solve_in_bounds

_ITERATIONS = 12  # halvings included: each costs about as much as a plain step
_ENOUGH = 1e-3  # a gain of less than this share of the reduction so far, or of the rest, ends them


def gauss_newton(
    model: Callable[[Array], tuple[Array, Array]], step: Array, radius: float, bounds: Bounds
) -> Array:
    """Improve on a step. `model` gives the residuals (m,) and their slopes (D, m) after one."""
    best, least, at_centre = step, math.inf, np.square(model(np.zeros(len(step)))[0]).sum()
    for _ in range(_ITERATIONS):
        residuals, slopes = model(step)
        if not (value := residuals.dot(residuals)) < least:
            step = (best + step) / 2
            continue
        best, least, gain = step, value, least - value
        if gain < _ENOUGH * min(at_centre - least, least):
            break
        linearised = Quadratic.of(slopes.dot(residuals - step.dot(slopes)), slopes.dot(slopes.T))
        step = solve_in_bounds(linearised, radius, bounds)
    return best
