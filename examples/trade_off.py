"""Design a truss of two bars, light and yet little stressed, and compare the front with NSGA-II's.

Both get 150 evaluations. The fronts are drawn in trade_off.png. It needs the extra `pymoo`.
"""

import numpy as np
from matplotlib.figure import Figure
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize

from sspcx_pymoo import SSPCX

LOAD, STRONGEST = 100_000, 100  # N, and MPa
SPANS = np.array([4.0, 1.0])  # metres from each support to the load


class Truss(ElementwiseProblem):
    """The variables are the bars' sections in cm², and the depth of the joint in metres."""

    def _evaluate(self, x, out, *args, **kwargs):
        sections, depth = x[:2] * 1e-4, x[2]
        lengths = np.hypot(SPANS, depth)
        forces = LOAD * SPANS[::-1] / SPANS.sum() * lengths / depth
        mass, stress = 7850 * sections @ lengths, (forces / sections).max() / 1e6
        out["F"], out["G"] = [mass, stress], [stress - STRONGEST]


truss = Truss(n_var=3, n_obj=2, n_ieq_constr=1, xl=[1, 1, 1], xu=[100, 100, 3])
figure = Figure(figsize=(7, 4), layout="constrained")
axes = figure.subplots()
for name, algorithm, style in [("NSGA-II", NSGA2(15), "s"), ("sspcx", SSPCX(), ".")]:
    front = minimize(truss, algorithm, ("n_eval", 150), seed=0).F
    axes.plot(*front.T, style, label=f"{name}: {len(front)} designs")
axes.set(xlabel="mass (kg)", ylabel="largest stress (MPa)", title="After 150 evaluations")
axes.legend()
figure.savefig("trade_off.png")
print(f"best value {np.median(front.prod(axis=1)) / 1000:.2f} t·MPa of mass times stress")
