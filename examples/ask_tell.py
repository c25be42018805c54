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
        violations = [max(0, x.sum() - 3) for x in points]  # we want sum(x) <= 3
        optimizer.tell(points, [simulate(x) for x in points], violations)


optimizer = sspcx.Optimizer([(-5, 5)] * 3, budget=1_000, seed=0)
advance(optimizer, until=300)
with tempfile.TemporaryDirectory() as folder:
    optimizer.save(Path(folder, "search.json"))
    optimizer = sspcx.Optimizer.load(Path(folder, "search.json"))
advance(optimizer, until=1_000)
print(f"best value {optimizer.result.fun:.3f} at {optimizer.result.x.round(2)}")
