"""Draw how the best value falls, with the model and without, into convergence.png."""

from matplotlib.figure import Figure
from scipy.optimize import rosen

import sspcx

figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.subplots()
for name, model in {"model=False": False, "the default": True}.items():
    strategy = sspcx.Adaptive(model=model)
    result = sspcx.minimize(rosen, [(-5, 5)] * 4, target=1e-9, strategy=strategy, seed=0)
    evaluations, values = zip(*result.history, strict=True)
    axes.step(evaluations, values, where="post", label=name)
axes.set(xlabel="evaluations", ylabel="best value so far", yscale="log")
axes.legend()
figure.savefig("convergence.png")
print(f"best value {result.fun:.3f} after {result.nfev} evaluations; see convergence.png")
