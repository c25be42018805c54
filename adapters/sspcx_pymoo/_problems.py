"""The CEC-05 problems as pymoo problems."""

from __future__ import annotations

from typing import Any

from pymoo.core.problem import Problem

import sspcx


class Cec2005(Problem):
    """A vectorised problem. `problem` has the bias, optimum and accuracy."""

    def __init__(self, problem: sspcx.cec2005.Problem) -> None:
        lower, upper = (None, None) if problem.bounds is None else problem.bounds.T
        super().__init__(n_var=problem.dim, n_obj=1, xl=lower, xu=upper, vtype=float)
        self.problem = problem
        self.init_bounds = problem.init_bounds

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"] = self.problem(x)

    def _calc_pareto_front(self) -> float:
        return self.problem.bias

    def _calc_pareto_set(self) -> Any:
        return self.problem.optimum


def cec2005(number: int, dim: int, *, seed: int | None = None, noise: bool = True) -> Cec2005:
    """Return a CEC-05 problem as a pymoo `Problem`. F7 and F25 have no `xl` and `xu`."""
    return Cec2005(sspcx.cec2005.problem(number, dim, seed=seed, noise=noise))
