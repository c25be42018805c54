"""The loop of a fit, and its verdict."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import sspcx
from sspcx._running.checked import Slopes, has_found_nothing, slopes_of, unscaled_covariance
from sspcx_scipy._losses import Array, Loss

_SECOND_TRY = 4  # times the evaluations so far, in all, if a minimum is in doubt
_NEAR = 0.1, 10  # factors on the parameters of such a minimum, between which that try stays
_LINEAR = 1e3  # times a parameter's size: slopes that hold so far are constant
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
    "Noise, rounding or jumps of the residuals hide whether a valley leads further down. Make them "
    "smoother, as by a solver's tighter tolerance, or choose parameters that act less alike."
)


@dataclass
class Found:
    x: Array
    residuals: Array  # as the user's function gave them
    cost: float
    slopes: Slopes | None = None  # if a check has found nothing to gain here
    is_examined: bool = False  # and could rule a gain out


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
        """Search until a check has found nothing. `on_gain` may stop that, by returning True.

        Where the parameters cannot be told apart, that may be at a saddle, as when two components
        of a model have merged. So further runs get a chance to find a better point.
        """
        (x0,), end, first = self._optimizer.ask(1), budget, np.inf
        best = self._take(x0, None)
        if best is None:
            bad = np.flatnonzero(~np.isfinite(residuals := self._latest[-1][1]))[:5].tolist()
            raise ValueError(
                f"fun(x0)={residuals!r} is not finite, or is masked, at {bad}; start where the "
                "model has values, and leave out any data that are missing"
            )
        checked, self.was_stopped = None, on_gain(best)
        while not self.was_stopped:
            is_examined = self._optimizer.result.is_examined
            if not has_found_nothing(self._optimizer):
                checked = None
            elif checked is None or is_examined > checked.is_examined:
                checked = replace(best, slopes=slopes_of(self._optimizer), is_examined=is_examined)
                is_last = is_examined and not self._is_degenerate(checked)
                if best.cost < first / 2:  # another minimum gets a second try of its own
                    first, end = best.cost, min(_SECOND_TRY * self.nfev, budget)
                end = self.nfev if is_last else end
            if self.nfev >= (end if checked else budget):
                break
            (x,) = self._optimizer.ask(1)
            if checked:
                x = self._near(x, checked)
            if better := self._take(x, best):
                best, self.was_stopped = better, on_gain(better)
        if self.was_stopped:
            self.failure = _STOPPED
        elif checked:
            self.failure = self._objection(checked)
        return checked if checked and not self.was_stopped else best

    def _near(self, x: Array, found: Found) -> Array:
        """Draw a point of those runs in, as a model may hang or raise far from a fit.

        A parameter keeps its sign and its order of size, unless it has two bounds, is lost, or is
        one that the model is linear in.
        """
        if self._objection(found) not in (None, _BLURRED):
            return x
        near = np.copysign(np.clip(np.abs(x), *np.outer(_NEAR, np.abs(found.x))), found.x)
        is_free = np.isfinite(self._box).all(axis=1) | (found.x == 0)
        if found.slopes:
            is_free |= found.slopes.straight > _LINEAR * np.abs(found.x)
        return np.where(is_free, x, near.clip(*self._box.T))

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
        jacobian, errors = found.slopes.jacobian[:, is_free], found.slopes.errors[:, is_free]
        return bool(np.isinf(unscaled_covariance(jacobian, errors)).any())

    def _objection(self, found: Found) -> str | None:
        """Say why a check that has found nothing is no proof."""
        if found.is_examined:
            return None
        if (slopes := found.slopes) and slopes.lost.any():
            return _STRANDED.format(" or ".join(f"x[{i}]" for i in np.flatnonzero(slopes.lost)))
        return _LEVEL if slopes and slopes.is_level else _BLURRED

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
