"""The loop of a fit, and its verdict."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds

import sspcx
from sspcx._running.checked import Slopes, has_found_nothing, slopes_of, unscaled_covariance
from sspcx_scipy._losses import Array, Loss

_SECOND_TRY = 4  # times the evaluations so far, in all, if a minimum is in doubt
_NEAR = 0.5  # of a parameter's size: how far from such a minimum another search may start
_SAME = 1e-6  # of the cost: a minimum that differs by less is the same one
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


def _beats(one: Found, other: Found) -> bool:
    """Say whether it is better by more than rounding or noise."""
    slopes = one.slopes or other.slopes
    return other.cost - one.cost > max(_SAME * other.cost, 2 * slopes.margin if slopes else 0)


class Fit:
    """After `run`, it has succeeded unless it has a `failure`."""

    def __init__(
        self, fun: Callable[[Array], Array], loss: Loss, box: Array, settings: dict[str, Any]
    ) -> None:
        """`settings` are the budget, strategy and seed of an `Optimizer`."""
        self._fun, self._loss, self._box, self._settings = fun, loss, box, settings
        self._latest: deque[tuple[Array, Array]] = deque(maxlen=3 * len(box) + 1)
        self.nfev, self.was_stopped = 0, False
        self.failure: str | None = _SPENT

    def run(self, x0: Array, on_gain: Callable[[Found], bool]) -> Found:
        """Search until a check has found nothing. `on_gain` may stop that, by returning True.

        Where the parameters cannot be told apart, that may be at a saddle, as when two components
        of a model have merged. So further searches get a chance to find a better point. They start
        near it, as a model may hang or raise far off. Only a fit that is lost looks everywhere.
        """
        self._optimizer, self._on_gain = self._begin(x0=x0), on_gain
        if (first := self._evaluate()) is None:
            bad = np.flatnonzero(~np.isfinite(residuals := self._latest[-1][1]))[:5].tolist()
            raise ValueError(
                f"fun(x0)={residuals!r} is not finite, or is masked, at {bad}; start where the "
                "model has values, and leave out any data that are missing"
            )
        self._best, self.was_stopped, budget = first, on_gain(first), self._settings["budget"]
        checked = self._go_on(budget, None)
        end = min(_SECOND_TRY * self.nfev, budget)
        while checked and self.nfev < end and not self.was_stopped:
            objection = self._objection(checked)
            if not (objection or self._is_degenerate(checked)):
                break
            if objection in (None, _BLURRED):
                self._optimizer = self._begin(**self._start_near(checked))
            checked = self._go_on(end, checked)
        if self.was_stopped:
            self.failure = _STOPPED
        elif checked:
            self.failure = self._objection(checked)
        return checked if checked and not self.was_stopped else self._best

    def _begin(self, **start: Any) -> sspcx.Optimizer:
        return sspcx.Optimizer(Bounds(*self._box.T), **start, **self._settings)

    def _start_near(self, found: Found) -> dict[str, Any]:
        """Return a start that keeps the signs of the parameters, unless they have two bounds."""
        assert found.slopes
        x, box, straight = found.x, self._box, found.slopes.straight
        radius = np.where(x, _NEAR * np.abs(x), 1)
        radius = np.where(straight, np.minimum(radius, straight), radius)
        near = (x[:, None] + np.outer(radius, [-1, 1])).clip(box[:, :1], box[:, 1:])
        start = np.where(np.isfinite(box).all(axis=1, keepdims=True), box, near)
        x0 = np.random.default_rng([self.nfev, self._settings["seed"] or 0]).uniform(*start.T)
        return {"x0": x0, "init_bounds": Bounds(*start.T)}

    def _go_on(self, end: int, checked: Found | None) -> Found | None:
        """Search until a new check finds nothing, and return the best point that has had one.

        Once that is clearly beaten, the search has the whole budget to confirm the better point.
        """
        is_new = not has_found_nothing(self._optimizer)
        while not self.was_stopped:
            if not has_found_nothing(self._optimizer):
                is_new = True
            elif is_new:
                own = replace(self._own_best, slopes=slopes_of(self._optimizer))
                own.is_examined = self._optimizer.result.is_examined
                is_as_good = checked and not _beats(checked, own)
                is_surer = is_as_good and own.is_examined
                return own if not checked or (is_surer and self._objection(checked)) else checked
            if checked and _beats(self._best, checked) and is_new:
                checked = None
            if self.nfev >= (end if checked else self._settings["budget"]):
                break
            if (found := self._evaluate()) and found.cost < self._best.cost:
                self._best, self.was_stopped = found, self._on_gain(found)
        return checked

    def _evaluate(self) -> Found | None:
        """Evaluate the next point, and return it if it is the best of the present search."""
        (x,), before = self._optimizer.ask(1), self._optimizer.result.fun
        residuals, self.nfev = self._fun(x), self.nfev + 1
        self._optimizer.tell(x, residuals=self._loss.softened(residuals))
        self._latest.append((x, residuals))
        if not (value := self._optimizer.result.fun) < before:
            return None
        self._own_best = Found(x, residuals, value / 2)
        return self._own_best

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
