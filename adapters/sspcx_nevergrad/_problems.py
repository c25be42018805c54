"""The CEC-05 problems as nevergrad functions."""

from __future__ import annotations

import nevergrad as ng
from nevergrad.functions import ExperimentFunction

import sspcx


class Function(ExperimentFunction):
    """A function with its `parametrization`. `problem` has the bias, optimum and accuracy."""

    def __init__(self, number: int, dim: int, seed: int | None, noise: bool) -> None:
        self.problem = sspcx.cec2005.problem(number, dim, seed=seed, noise=noise)
        lower, upper = self.problem.init_bounds.T
        space = ng.p.Array(init=(lower + upper) / 2)
        space.set_mutation(sigma=float(upper[0] - lower[0]) / 6)
        if self.problem.bounds is not None:
            space.set_bounds(lower, upper)
        super().__init__(self.problem, space.set_name(f"cec2005-F{number}"))


def cec2005(number: int, dim: int, *, seed: int | None = None, noise: bool = True) -> Function:
    """Return a CEC-05 problem as a function whose `parametrization` an optimizer is built on."""
    return Function(number, dim, seed, noise)
