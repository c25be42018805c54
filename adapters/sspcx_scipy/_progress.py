"""When a search has converged, in the sense that scipy's users expect."""

from __future__ import annotations

import numpy as np

import sspcx

_PATIENCE = 50  # evaluations, times D + 2
_SETTLING = 10  # the same: this long with no gain will do when the evaluations run out
_INFEASIBLE_PATIENCE = 4  # times as long
_FINEST, _ROUNDING = 1e-9, 1e-14  # relative changes of a coordinate, and of the value


class Progress:
    """Follows the results, for the latest one that was a gain worth the name."""

    def __init__(self, dim: int, tol: float | None) -> None:
        self._unit, self._tol = dim + 2, tol
        self._marked: sspcx.Result | None = None
        self._idle = 0
        self._has_looked = False  # closely, and not merely elsewhere

    def follow(self, result: sspcx.Result) -> None:
        if self._marked is None or self._has_gained(self._marked, result):
            self._marked = result
        self._idle = result.nfev - self._marked.nfev
        self._has_looked = result.is_examined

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
        if self._marked is None or not self._marked.success:
            return self._idle >= _INFEASIBLE_PATIENCE * _PATIENCE * self._unit
        return self._has_looked and self._idle >= _PATIENCE * self._unit

    def has_settled(self) -> bool:
        return self._has_looked and self._idle >= _SETTLING * self._unit
