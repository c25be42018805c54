"""Plain ask and tell, with a constraint, evaluations that fail, and a save in the middle."""

import tempfile
from pathlib import Path

import numpy as np

import sspcx


def simulate(x):
    return np.nan if x[0] < -3 else np.sum((x - 2) ** 2)  # NaN: this evaluation failed


def advance(optimizer, until):
    while optimizer.result.nfev < until:
        points = optimizer.ask()
        excesses = [[x.sum() - 3] for x in points]  # a constraint is met at 0 or less
        optimizer.tell(points, [simulate(x) for x in points], inequalities=excesses)


optimizer = sspcx.Optimizer([(-5, 5)] * 3, budget=200, seed=0)
advance(optimizer, until=50)
with tempfile.TemporaryDirectory() as folder:
    optimizer.save(Path(folder, "search.json"))
    optimizer = sspcx.Optimizer.load(Path(folder, "search.json"))
advance(optimizer, until=200)
print(f"best value {optimizer.result.fun:.3f} at {optimizer.result.x.round(2)}")
