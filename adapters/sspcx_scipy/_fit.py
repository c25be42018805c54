"""The loop of a fit, and its verdict."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import sspcx
from sspcx._running.checked import Slopes, slopes_of, unscaled_covariance
from sspcx_scipy._losses import Array, Loss

_SECOND_TRY = 4  # times the evaluations so far, in all, if a minimum is degenerate
_STOPPED = "Stopped because `callback` function raised `StopIteration` or returned `True`"
_SPENT = (
    "The maximum number of function evaluations is exceeded, and no check has confirmed a "
    "minimum. Raise `max_nfev`, or go on from this `x`."
)
_STRANDED = (
    "The fit has run onto a plateau, where {} no longer changes the residuals. Start nearer to "
    "the answer, or give it bounds."
)
_LEVEL = "No parameter changes the residuals near this `x`. Start nearer to the answer."
_BLURRED = (
    "Noise or rounding of the residuals hides a valley that seems to lead further down. Make them "
    "smoother, choose parameters that act less alike, or use sspcx.minimize with noisy=True."
)


@dataclass
class Found:
    x: Array
    residuals: Array  # as the user's function gave them
    cost: float
    slopes: Slopes | None = None  # if a check has passed here


class Fit:
    """After `run`, it has succeeded unless it has a `failure`."""

    def __init__(
        self, fun: Callable[[Array], Array], loss: Loss, optimizer: sspcx.Optimizer, box: Array
    ) -> None:
        self._fun, self._loss, self._optimizer, self._box = fun, loss, optimizer, box
        self._latest: deque[tuple[Array, Array]] = deque(maxlen=3 * len(box) + 1)
        self.nfev, self.was_stopped = 0, False
        self.failure: str | None = _SPENT

    def run(self, budget: int, on_gain: Callable[[Found], bool]) -> Found:
        """Search until a check has passed. `on_gain` may stop that, by returning True.

        Where the parameters cannot be told apart, the check may pass at a saddle, as when two
        components of a model have merged. So further runs get a chance to find a better point.
        """
        (x0,), end = self._optimizer.ask(1), budget
        best = self._take(x0, None)
        if best is None:
            raise ValueError(
                f"fun(x0)={self._latest[-1][1]!r} is not finite; start where the model has values"
            )
        passed, self.was_stopped = None, on_gain(best)
        while not self.was_stopped:
            if not self._optimizer.result.is_examined:
                passed = None
            elif passed is None:
                passed, best.slopes = best, slopes_of(self._optimizer)
                is_last = not (self._is_degenerate(best) or self._objection(best))
                end = min(end, self.nfev if is_last else _SECOND_TRY * self.nfev)
            if self.nfev >= (end if passed else budget):
                break
            if better := self._take(self._optimizer.ask(1)[0], best):
                best, self.was_stopped = better, on_gain(better)
        if self.was_stopped:
            self.failure = _STOPPED
        elif passed:
            self.failure = self._objection(passed)
        return passed if passed and not self.was_stopped else best

    def _take(self, x: Array, best: Found | None) -> Found | None:
        """Evaluate a point, and return it if it is the best so far."""
        residuals, self.nfev = self._fun(x), self.nfev + 1
        self._optimizer.tell(x, residuals=self._loss.softened(residuals))
        self._latest.append((x, residuals))
        cost = self._optimizer.result.fun / 2
        return Found(x, residuals, cost) if cost < (best.cost if best else np.inf) else None

    def _is_degenerate(self, found: Found) -> bool:
        if found.slopes is None or found.slopes.is_exact:
            return False
        is_free = (found.x[:, None] != self._box).all(axis=1)
        jacobian, errors = found.slopes.jacobian[:, is_free], found.slopes.errors[is_free]
        return bool(np.isinf(unscaled_covariance(jacobian, errors)).any())

    def _objection(self, found: Found) -> str | None:
        """Say why a check that has passed is no proof."""
        slopes, (lower, upper) = found.slopes, self._box.T
        if slopes is None or slopes.is_exact:
            return None
        # Beside a parameter that is held at a bound, such as 0, another may rightly have no effect.
        is_held = (((found.x == lower) | (found.x == upper)) & (lower < upper)).any()
        if slopes.lost.any() and not is_held:
            return _STRANDED.format(" or ".join(f"x[{i}]" for i in np.flatnonzero(slopes.lost)))
        if slopes.is_level:
            return _LEVEL
        return _BLURRED if slopes.is_blurred else None

    def jacobian(self, found: Found) -> Array:
        """Return the check's, or else a plane through the latest points: NaN if too few."""
        if found.slopes:
            return self._loss.plain_jacobian(found.residuals, found.slopes.jacobian)
        is_free = self._box[:, 0] < self._box[:, 1]
        jacobian = np.where(is_free, np.nan, np.zeros((len(found.residuals), len(found.x))))
        known = [(x, r) for x, r in self._latest if np.isfinite(r).all() and (x != found.x).any()]
        if len(known) < max(is_free.sum(), 1):
            return jacobian
        offsets = np.array([x - found.x for x, _ in known])[:, is_free]
        units = np.maximum(np.abs(offsets).max(axis=0), 1e-300)
        weights = 1 / np.linalg.norm(offsets / units, axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            changes = np.nan_to_num(np.array([r - found.residuals for _, r in known]) * weights)
            slopes, _, rank, _ = np.linalg.lstsq(offsets / units * weights, changes, None)
            if rank == is_free.sum():
                jacobian[:, is_free] = slopes.T / units
        return jacobian
