"""When a search has converged, in the sense that scipy's users expect.

It follows from the result alone, so a resumed run is judged as the unbroken one.
"""

from __future__ import annotations

import sspcx

_PATIENCE = 50  # evaluations, times D + 2
_SETTLING = 10  # the same: this long with no gain will do when the evaluations run out
_UNCONFIRMED_PATIENCE = 2000  # the same, if no check can confirm the point
_INFEASIBLE_PATIENCE = 4  # times as long


class Progress:
    def __init__(self, dim: int, tol: float | None) -> None:
        self._unit, self._tol = dim + 2, tol

    def _idle(self, result: sspcx.Result) -> int:
        """Return the evaluations since the latest gain that was worth the name."""
        if self._tol is None or not result.history:
            return result.idle
        since, least = result.history[-1]
        for at, value in reversed(result.history):
            if value - least > self._tol * max(abs(least), 1):  # as scipy's ftol is read
                break
            since = at
        return result.nfev - since

    def should_stop(self, result: sspcx.Result) -> bool:
        if result.violation:
            return result.idle >= _INFEASIBLE_PATIENCE * _PATIENCE * self._unit
        patience = _PATIENCE if result.is_examined else _UNCONFIRMED_PATIENCE
        return self._idle(result) >= patience * self._unit

    def has_settled(self, result: sspcx.Result) -> bool:
        return result.is_examined and self._idle(result) >= _SETTLING * self._unit
