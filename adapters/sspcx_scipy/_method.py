"""The method, in the calling convention of `scipy.optimize.minimize`."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

import sspcx
from sspcx._domain.notices import warn
from sspcx._running.checked import with_tolerance
from sspcx.hosting import whole_number
from sspcx_scipy._progress import Progress

_PASSED_ON = {
    *("init_bounds", "integrality", "categorical", "equality_tolerance"),
    *("target", "strategy", "noisy"),
    *("executor", "workers", "checkpoint", "timeout", "max_time", "catch"),
    *("isolate", "record", "earlier"),
}
_STRICTER = 0.01  # than tol, is the check: along the axes, it sees little of a valley
_UNCONFIRMED = "No check has confirmed a minimum: go on from this `x`, or raise"
_MESSAGES = {
    0: "Optimization terminated successfully.",
    1: f"Maximum number of function evaluations has been exceeded. {_UNCONFIRMED} `maxfev`.",
    2: f"The time limit has been reached. {_UNCONFIRMED} `max_time`.",
    3: "No feasible point was found.",
    4: "No evaluation has succeeded.",
    5: "No minimum was found: {}.",
    6: "The search has stalled, and the check cannot tell whether this `x` is a minimum.",
    99: "`callback` raised `StopIteration`.",
}


def sspcx_method(
    fun: Callable[..., Any],
    x0: Any = None,
    args: tuple[Any, ...] = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    maxfev: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
    seed: Any = None,
    rng: Any = None,
    disp: bool = False,
    bracket: Any = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise `fun` without derivatives. Pass this as `method=`, and the rest in `options`.

    Args:
        maxfev: the evaluations to spend. Without it, the search stops when it has converged.
        maxiter: the same, as an iteration is one evaluation.
        tol: stop once the value has long gained less than tol·max(|value|, 1), even with `maxfev`.
        seed, rng: a whole number, or a NumPy generator to draw one from.
        disp: show a line of progress.
        bracket: from `minimize_scalar`, which gives no `x0`: two or three numbers to start among.
        **options: further keywords of `sspcx.minimize`, such as `integrality` and `workers`.
    """
    if unknown := [
        name for name in options if name not in _PASSED_ON and options[name] is not None
    ]:
        warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning)
    if tol is not None and not (isinstance(tol, Real) and tol >= 0):
        raise ValueError(f"tol={tol!r} is not a tolerance; pass a number of 0 or more, or None")
    limits = {"maxfev": maxfev, "maxiter": maxiter}
    budgets = [whole_number(k, v, 1) for k, v in limits.items() if v not in (None, math.inf)]
    if is_scalar := x0 is None:
        x0, bounds, options = _as_one_coordinate(bracket, bounds, options)
    x0 = np.atleast_1d(np.asarray(x0, dtype=float))
    box = _read_bounds(bounds, len(x0))
    if isinstance(constraints, Iterator):
        constraints = list(constraints)
    # With a budget and no tolerance, what is left after converging goes to restarts.
    stops = tol is not None or not budgets
    watch = _Watch(Progress(len(x0), tol), callback, stops)
    passed = {name: value for name, value in options.items() if name in _PASSED_ON}
    if stops:
        passed["strategy"] = with_tolerance(passed.get("strategy"), *[_STRICTER * (tol or 0)] * 2)
    result = sspcx.minimize(
        _WithArguments(fun, args if isinstance(args, tuple) else (args,), is_scalar),
        # scipy's rule is pairs. Two that fix a coordinate may be a slip, which the core refuses.
        bounds if _may_be_transposed(bounds, box) else _unambiguous(box),
        x0=_start(x0, box, options),
        constraints=constraints,
        budget=min(budgets, default=None),
        seed=read_seed(rng if seed is None else seed),
        callback=watch,
        progress=bool(disp),
        **passed,
    )
    status, found = watch.status(result), _as_scipys(result, x0)
    message = _MESSAGES[status].format(result.message.partition("; ")[2])
    found.update(success=status == 0, status=status, message=message)
    if is_scalar:
        found.x = found.x[0]
    return found


def _as_one_coordinate(
    bracket: Any, bounds: Any, options: dict[str, Any]
) -> tuple[float, Any, dict[str, Any]]:
    """Return x0, the bounds and the options for a call from `minimize_scalar`."""
    box = _read_bounds([(None, None) if bounds is None else bounds], 1)
    if bracket is None and not np.isfinite(box).all():
        return float(np.clip(0, *box[0])), box, options
    ends = box[0] if bracket is None else np.clip([min(bracket), max(bracket)], *box[0])
    start = {"init_bounds": [ends]} if ends[0] < ends[1] else {}
    return float(ends.mean()), box, start | options


@dataclass(frozen=True)
class _WithArguments:
    """Unlike a closure, it can be sent to another process."""

    fun: Callable[..., Any]
    arguments: tuple[Any, ...]
    is_scalar: bool

    def __call__(self, x: Any) -> Any:
        return self.fun(x[0] if self.is_scalar else x, *self.arguments)


class _Watch:
    """Calls the user back after each evaluation, and decides when to stop."""

    def __init__(
        self, progress: Progress, callback: Callable[..., Any] | None, stops: bool
    ) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback={callback!r} is not callable; pass a function or None")
        self._progress, self._callback, self._stops = progress, callback, stops
        self._wants_result = parameters_of(callback) == {"intermediate_result"}
        self._was_stopped = False

    def __call__(self, result: sspcx.Result) -> bool:
        if self._callback and result.x is not None and not self._was_stopped:
            try:
                if self._wants_result:
                    self._callback(intermediate_result=_as_scipys(result, result.x))
                else:
                    self._callback(result.x.copy())
            except StopIteration:
                self._was_stopped = True
        is_endless = not (result.success or result.violation)
        return (
            self._was_stopped or is_endless or (self._stops and self._progress.should_stop(result))
        )

    def status(self, result: sspcx.Result) -> int:
        if self._was_stopped:
            return 99
        if not result.success:
            return 4 if result.x is None else 3 if result.violation else 5
        if self._progress.has_settled(result) or result.message == "target reached":
            return 0
        return {"max_time reached": 2, "stopped by the callback": 6}.get(result.message, 1)


def parameters_of(function: Any) -> set[str]:
    try:
        return set(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # None, or a built-in that does not say
        return set()


def _as_scipys(result: sspcx.Result, fallback: Any) -> OptimizeResult:
    x = np.array(fallback if result.x is None else result.x)
    counts = {
        "nfev": result.nfev,
        "nit": result.nfev,
        "nfail": result.nfail,
        "history": result.history,
    }
    if result.fun_stderr is not None:
        counts["fun_stderr"] = result.fun_stderr
    return OptimizeResult(x=x, fun=result.fun, constr_violation=_distance(result), **counts)


def _distance(result: sspcx.Result) -> float:
    """Return the largest distance from a constraint, as scipy does: no tolerance is taken off."""
    if result.inequalities is None or result.equalities is None:
        return result.violation
    return float(np.max([0, *result.inequalities, *np.abs(result.equalities)]))


def _unambiguous(box: Any) -> Any:
    return None if box is None else Bounds(*box.T)


def _may_be_transposed(bounds: Any, box: Any) -> bool:
    is_written_out = isinstance(bounds, tuple | list) and len(bounds) == len(box) == 2
    return is_written_out and bool((box[:, 0] == box[:, 1]).any())


def _read_bounds(bounds: Any, dim: int) -> Any:
    """Return one pair a coordinate, with infinite open sides. One pair may serve for all."""
    if bounds is None:
        return None
    try:
        pairs = zip(bounds.lb, bounds.ub, strict=True) if isinstance(bounds, Bounds) else bounds
        sides = [
            (-np.inf if low is None else low, np.inf if high is None else high)
            for low, high in pairs
        ]
        return np.broadcast_to(np.array(sides, dtype=float).reshape(-1, 2), (dim, 2))
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds={bounds!r} does not fit x0; pass a Bounds, or {dim} (lower, upper) pairs"
        ) from None


def _start(x0: Any, box: Any, options: dict[str, Any]) -> Any:
    """As scipy's own methods do, move x0 into the bounds, and round it where it must be whole."""
    lower, upper = (-np.inf, np.inf) if box is None else box.T
    if not np.allclose(x0, x0.clip(lower, upper), rtol=1e-7, atol=0):  # a float32 may miss a bound
        warn("Initial guess is not within the specified bounds", OptimizeWarning)
    for flags in (options.get(name, False) for name in ("integrality", "categorical")):
        if np.shape(flags) in ((), x0.shape):
            x0 = np.where(flags, np.rint(x0).clip(np.ceil(lower), np.floor(upper)), x0)
    return x0.clip(lower, upper)


def read_seed(seed: Any) -> Any:
    if isinstance(seed, np.random.Generator | np.random.RandomState):
        return int.from_bytes(seed.bytes(7))
    return seed
