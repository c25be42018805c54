"""The CEC-05 problems as optuna objectives."""

from __future__ import annotations

from optuna.trial import BaseTrial

import sspcx

# optuna has no unbounded parameters. These boxes hold the start range and the optimum outside it.
_WIDE_BOXES = {7: (-1000.0, 1000.0), 25: (-10.0, 10.0)}


class Objective:
    """Suggests x0, x1, … and returns the value. `problem` has the bias, optimum and accuracy."""

    def __init__(self, problem: sspcx.cec2005.Problem) -> None:
        self.problem = problem
        low, high = problem.init_bounds[0].tolist()
        self._low, self._high = _WIDE_BOXES.get(problem.number, (float(low), float(high)))

    def __call__(self, trial: BaseTrial) -> float:
        x = [trial.suggest_float(f"x{i}", self._low, self._high) for i in range(self.problem.dim)]
        return float(self.problem(x))


def cec2005(number: int, dim: int, *, seed: int | None = None, noise: bool = True) -> Objective:
    """Return a CEC-05 problem as an objective for `study.optimize`."""
    return Objective(sspcx.cec2005.problem(number, dim, seed=seed, noise=noise))
