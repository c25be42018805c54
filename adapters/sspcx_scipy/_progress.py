"""When a search has converged, in the sense that scipy's users expect."""

from __future__ import annotations

import numpy as np

import sspcx

_PATIENCE = 50  # evaluations, times D + 2
_SETTLING = (
    10  # the same: a search that has gained nothing for this long at its maxfev has converged
)
_INFEASIBLE_PATIENCE = 4  # times as long
_FINEST, _ROUNDING = 1e-9, 1e-14  # relative changes of a coordinate, and of the value


class Progress:
    """Follows the results, for the latest one that was a gain worth the name."""

    def __init__(self, dim: int, tol: float | None) -> None:
        self._unit, self._tol = dim + 2, tol
        self._marked: sspcx.Result | None = None
        self._idle = 0

    def follow(self, result: sspcx.Result) -> None:
        if self._marked is None or self._has_gained(self._marked, result):
            self._marked = result
        self._idle = result.nfev - self._marked.nfev

    def _has_gained(self, old: sspcx.Result, new: sspcx.Result) -> bool:
        if old.x is None or new.x is None:
            return new.x is not None
        if old.violation:
            return new.violation < 0.999 * old.violation
        gain = old.fun - new.fun
        if self._tol is not None:  # as scipy's ftol is read
            return gain > self._tol * max(abs(new.fun), 1)
        # By default neither the size of the values nor that of the point is taken for granted.
        has_moved = not np.allclose(new.x, old.x, rtol=_FINEST, atol=0)
        return has_moved and gain > _ROUNDING * abs(new.fun)

    def has_converged(self) -> bool:
        is_feasible = self._marked is not None and self._marked.success
        return self._idle >= _PATIENCE * self._unit * (1 if is_feasible else _INFEASIBLE_PATIENCE)

    def has_settled(self) -> bool:
        return self._idle >= _SETTLING * self._unit
