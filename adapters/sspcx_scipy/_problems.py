"""The CEC-05 problems as functions for scipy."""

from __future__ import annotations

from typing import Any

from scipy.optimize import Bounds

import sspcx


class Function:
    """A function with its `x0` and `bounds`. `problem` has the bias, optimum and accuracy."""

    def __init__(self, problem: sspcx.cec2005.Problem) -> None:
        self.problem = problem
        self.x0 = problem.init_bounds.mean(axis=1)
        self.bounds = None if problem.bounds is None else Bounds(*problem.bounds.T)

    def __call__(self, x: Any) -> Any:
        return self.problem(x)


def cec2005(number: int, dim: int, *, seed: int | None = None, noise: bool = True) -> Function:
    """Return a CEC-05 problem. F7 and F25 have no bounds."""
    return Function(sspcx.cec2005.problem(number, dim, seed=seed, noise=noise))
