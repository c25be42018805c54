"""optimagic's sets of least-squares problems, and the score of a run on one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

TOLERANCES = (1e-1, 1e-3, 1e-5, 1e-7)


class Squares(NamedTuple):
    function: Callable[[np.ndarray], np.ndarray]
    x0: np.ndarray
    least: float

    def residuals(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.ravel(self.function(np.array(x, dtype=float)))

    def value(self, x: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            return float(np.square(self.residuals(x)).sum())

    def solved_at(self, values: Sequence[float]) -> list[int | None]:
        """Return, for each tolerance τ, the first evaluation with f − f* ≤ τ(f(x0) − f*)."""
        shares = (np.array(values) - self.least) / (self.value(self.x0) - self.least)
        hits = (np.flatnonzero(shares <= tolerance) for tolerance in TOLERANCES)
        return [int(each[0]) + 1 if len(each) else None for each in hits]


@cache
def problems(name: str) -> dict[str, Squares]:
    """Return "more_wild", with D up to 12, or "cartis_roberts", where the least value is known."""
    import optimagic

    return {
        key: Squares(each["noise_free_fun"], np.array(x0, float), float(each["solution"]["value"]))
        for key, each in optimagic.get_benchmark_problems(name).items()
        if len(x0 := each["inputs"]["params"]) <= 12 or name != "more_wild"
        if each["solution"]["value"] is not None
    }


def score(records: list[dict], mark: float) -> float:
    """Return the share of problems and tolerances that are solved within `mark`·(D+1)."""
    costs = [(at or np.inf) / (r["dim"] + 1) for r in records for at in r["solved_at"]]
    return float(np.mean(np.array(costs) <= mark))
