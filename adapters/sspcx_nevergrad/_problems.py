"""The CEC-05 problems as nevergrad functions."""

from __future__ import annotations

from functools import cached_property
from typing import Any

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
        space.function.deterministic = not self.problem.is_noisy
        super().__init__(self._evaluate, space.set_name(f"cec2005-F{number}"))
        self._has_seed = seed is not None
        self._descriptors.pop("seed", None)  # that column is the experiment's
        self.add_descriptors(name=type(self.problem).__name__)

    def _evaluate(self, x: Any) -> Any:
        return self._drawing(x)

    @cached_property
    def _drawing(self) -> sspcx.cec2005.Problem:
        """With no seed of its own, the noise is the parametrization's, as experiments expect."""
        if self._has_seed or not self.problem.is_noisy:
            return self.problem
        seed = int(self.parametrization.random_state.randint(2**31 - 1))
        return sspcx.cec2005.problem(self.problem.number, self.problem.dim, seed=seed)

    def evaluation_function(self, *recommendations: ng.p.Parameter) -> float:
        """Score a recommendation without the noise."""
        (recommendation,) = recommendations
        quiet = sspcx.cec2005.problem(self.problem.number, self.problem.dim, noise=False)
        return float(quiet(recommendation.value))


def cec2005(number: int, dim: int, *, seed: int | None = None, noise: bool = True) -> Function:
    """Return a CEC-05 problem as a function whose `parametrization` an optimizer is built on."""
    return Function(number, dim, seed, noise)
