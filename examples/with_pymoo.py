"""A constrained problem in pymoo."""

from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from sspcx_pymoo import SSPCX


class Bowl(Problem):
    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = ((x - 2) ** 2).sum(axis=1)
        out["G"] = x.sum(axis=1) - 3  # feasible at 0 or less


problem = Bowl(n_var=3, n_ieq_constr=1, xl=-5, xu=5)
result = minimize(problem, SSPCX(), ("n_eval", 200), seed=0, verbose=True)
print(f"best value {result.F[0]:.3f} at {result.X.round(2)}")
