"""The limits that a termination sets, and the termination used when none is given."""

from __future__ import annotations

import math
from typing import Any

from pymoo.core.termination import TerminateIfAll, Termination
from pymoo.termination.default import DefaultMultiObjectiveTermination

from sspcx_pymoo._coding import Coding
from sspcx_pymoo._front import measurable


def limit(termination: Any, name: str) -> float:
    """Return the `n_max_evals`, `n_max_gen` or `max_time` that is sure to end a run, or inf.

    `termination.perc` is no use here: under most terminations it is not a share of the budget.
    """
    parts = getattr(termination, "criteria", None) or getattr(termination, "terminations", None)
    if parts:
        combine = max if isinstance(termination, TerminateIfAll) else min
        return float(combine(limit(part, name) for part in parts))
    value = getattr(termination, name, None)
    return math.inf if value is None else float(value)


class NoMoreProgress(Termination):
    """Stop when several restarts in a row have found nothing better.

    pymoo's default stops 30 generations after the first run has converged, before any restart has
    had its chance. With several objectives there are no restarts, and pymoo's default serves as
    soon as there is a front to measure.
    """

    _of_a_front: Any = None

    def __init__(self) -> None:
        super().__init__()
        self._best = (math.inf, math.inf)
        self._found = 0

    def _update(self, algorithm: Any) -> float:
        if algorithm.problem.n_obj > 1 and len((seen := measurable(algorithm)).opt):
            return float(self._for_a_front(algorithm.problem).update(seen))
        dim, now = algorithm.problem.n_var, algorithm.evaluator.n_eval
        best = (float(algorithm.opt[0].CV[0]), float(algorithm.opt[0].F[0]))
        if any(
            old - new > 1e-12 * max(1, abs(new)) for old, new in zip(self._best, best, strict=True)
        ):
            self._best, self._found = best, now
        patience = min(max(2_000 * dim, 5_000), 40_000)
        return float(max((now - self._found) / patience, now / max(10_000 * dim, 100_000)))

    def _for_a_front(self, problem: Any) -> Any:
        """Return the default termination for a front.

        `xtol` is a share of each variable's range, so any move would meet it in an open one.
        """
        default = self._of_a_front = self._of_a_front or DefaultMultiObjectiveTermination()
        if not Coding(problem, repair=None, heeds_types=True).is_bounded:
            default.criteria = [each for each in default.criteria if each is not default.x]
        return default
