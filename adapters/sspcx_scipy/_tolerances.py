"""When `least_squares` has converged, by scipy's three tolerances."""

from __future__ import annotations

from collections import deque
from numbers import Real

import numpy as np

import sspcx
from sspcx_scipy._losses import Array

_PATIENCE = 2  # evaluations without a gain, times D + 2
_NEAR = 1e-3  # of a point's length: a slope is taken from no further
_BY_STATUS = {(True, False): 2, (False, True): 3, (True, True): 4}


class Tolerances:
    """A step without derivatives may fail by chance, so a tolerance must hold for several."""

    def __init__(self, dim: int, **given: float | None) -> None:
        for name, value in given.items():
            if value is not None and not (isinstance(value, Real) and value >= 0):
                raise ValueError(f"{name}={value!r} is not a tolerance; pass 0 or more, or None")
        if not any(given.values()):
            raise ValueError("ftol, xtol and gtol are all off; give at least one a value above 0")
        self._ftol, self._xtol, self._gtol = given["ftol"], given["xtol"], given["gtol"]
        self._patience = _PATIENCE * (dim + 2)
        self._latest: deque[tuple[Array, Array]] = deque(maxlen=self._patience)
        self._lower: sspcx.Result | None = None  # the latest result that gained more than ftol
        self._moved: tuple[int, Array] | None = None  # and that moved further than xtol

    def status(self, x: Array, residuals: Array, best: sspcx.Result, is_free: Array) -> int:
        """Take an evaluation and the best result since, and return scipy's status, or 0."""
        if best.x is None:
            return 0
        if np.isfinite(residuals).all():
            self._latest.append((x, residuals))
        lower, moved, ftol, xtol = self._lower, self._moved, self._ftol or 0, self._xtol or 0
        if lower is None or lower.fun - best.fun > ftol * lower.fun:
            self._lower = lower = best
        if moved is None or np.linalg.norm(best.x - moved[1]) > xtol * (
            xtol + np.linalg.norm(best.x)
        ):
            self._moved = moved = best.nfev, best.x
        if not best.is_examined:
            return 0
        is_level = bool(ftol) and best.nfev - lower.nfev >= self._patience
        is_still = bool(xtol) and best.nfev - moved[0] >= self._patience
        if is_level or is_still:
            return _BY_STATUS[is_level, is_still]
        is_due = self._gtol and best.nfev % (self._patience // 4 + 1) == 0
        return int(bool(is_due) and self._slope(best, is_free) < (self._gtol or 0))

    def _slope(self, best: sspcx.Result, is_free: Array) -> float:
        """Return the largest slope of the cost, if the latest points show all of them."""
        assert best.x is not None and best.residuals is not None
        offsets = np.array([x for x, _ in self._latest]) - best.x
        lengths = np.linalg.norm(offsets, axis=1)
        rows = np.flatnonzero((lengths > 0) & (lengths < _NEAR * (1 + np.linalg.norm(best.x))))
        if len(rows) <= len(best.x):
            return np.inf
        changes = [(self._latest[i][1] - best.residuals).dot(best.residuals) for i in rows]
        weights = 1 / lengths[rows]
        slopes, _, rank, _ = np.linalg.lstsq(
            offsets[rows] * weights[:, None], changes * weights, 1e-4
        )
        return float(np.abs(slopes * is_free).max()) if rank == len(best.x) else np.inf
