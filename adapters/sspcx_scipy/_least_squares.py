"""`scipy.optimize.least_squares`, without derivatives."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult
from scipy.sparse import issparse

import sspcx
from sspcx._running.checked import Slopes, with_tolerance
from sspcx.hosting import whole_number
from sspcx_scipy._fit import Fit, Found
from sspcx_scipy._losses import Array, Loss
from sspcx_scipy._method import parameters_of, read_seed

_STATUSES = {"gtol": 1, "ftol": 2, "xtol": 3}
_UNLIMITED = 10_000  # evaluations, times n + 1, so that a fit which is never confirmed still ends


def least_squares(
    fun: Callable[..., Any],
    x0: Any,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: Any = None,
    tr_options: Any = None,
    jac_sparsity: Any = None,
    max_nfev: float | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Any = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    seed: Any = 0,
) -> OptimizeResult:
    """Minimise half the sum of the squares of `fun(x, *args, **kwargs)`, as scipy's function does.

    It succeeds only where a Jacobian, measured at the residuals' own scale, leads to no gain of
    more than `ftol`. `max_nfev` and `nfev` count every call of `fun`. Arguments that only steer
    scipy's own methods change nothing. The default `seed` makes a fit repeatable, as scipy's is.
    """
    return solve(SimpleNamespace(**locals()))[0]


def arguments_of(*positional: Any, **keywords: Any) -> SimpleNamespace:
    """Return all that `least_squares` would have in such a call."""
    bound = inspect.signature(least_squares).bind(*positional, **keywords)
    bound.apply_defaults()
    return SimpleNamespace(**bound.arguments)


def solve(given: SimpleNamespace) -> tuple[OptimizeResult, Slopes | None]:
    """Do `least_squares`, and also return what its check has measured."""
    fun, x0, jac = given.fun, given.x0, given.jac
    if np.iscomplexobj(x0) or np.ndim(x0) > 1:
        raise ValueError(f"x0={x0!r} is not a real point; pass one real number a parameter")
    x0 = np.atleast_1d(np.asarray(x0, dtype=float))
    _check_settings(given, len(x0))
    box, loss = read_bounds(given.bounds, len(x0)), Loss(given.loss, given.f_scale)
    budget, strategy = _read_budget(given.max_nfev, len(x0)), with_tolerance(None, given.ftol or 0)
    # scipy's result is one evaluation, and no estimate. The check measures the residuals' noise.
    options = {
        "budget": budget,
        "strategy": strategy,
        "seed": read_seed(given.seed),
        "noisy": False,
    }
    optimizer = sspcx.Optimizer(Bounds(*box.T), x0=x0, **options)

    def call(function: Callable[..., Any], x: Array) -> Any:
        return function(x.copy(), *given.args, **(given.kwargs or {}))

    def described(found: Found) -> OptimizeResult:
        sides = (found.x == box[:, 1]).astype(int) - (found.x == box[:, 0])
        facts = {"x": found.x.copy(), "cost": found.cost, "fun": found.residuals.copy()}
        return OptimizeResult(facts, active_mask=sides, nfev=fit.nfev, nit=fit.nfev, njev=None)

    def on_gain(found: Found) -> bool:
        if given.verbose == 2:
            print(f"evaluation {fit.nfev:,}: cost {found.cost:.4e}")
        return bool(given.callback) and _stops(given.callback, described(found))

    fit = Fit(lambda x: _as_row(call(fun, x)), loss, optimizer, box)
    found = fit.run(budget, on_gain)
    result = described(found)
    jacobian = _as_matrix(call(jac, found.x), found) if callable(jac) else fit.jacobian(found)
    result.jac, result.grad = loss.derivatives(found.residuals, jacobian)
    is_pressed = result.active_mask * result.grad < 0
    result.optimality = float(np.abs(np.where(is_pressed, 0, result.grad)).max())
    result.update(_verdict(fit, given, result.optimality))
    if given.verbose:
        print(f"{result.message}\nFunction evaluations {fit.nfev}, final cost {found.cost:.4e}.")
    return result, found.slopes


def _verdict(fit: Fit, given: SimpleNamespace, optimality: float) -> dict[str, Any]:
    """Return the fields of the result that say why it has ended.

    gtol and xtol depend on the parameters' units and origins, so they only name a success.
    """
    if fit.failure:
        return {"status": -2 if fit.was_stopped else 0, "success": False, "message": fit.failure}
    names = ("gtol",) if optimality < (given.gtol or 0) else ("ftol", "xtol", "gtol")
    name = next(name for name in names if getattr(given, name))
    message = f"`{name}` termination condition is satisfied."
    return {"status": _STATUSES[name], "success": True, "message": message}


def _check_settings(given: SimpleNamespace, dim: int) -> None:
    choices = {
        "jac": () if callable(given.jac) else ("2-point", "3-point", "cs"),
        "method": ("trf", "dogbox", "lm"),
        "tr_solver": (None, "exact", "lsmr"),
        "verbose": (0, 1, 2),
    }
    for name, known in choices.items():
        if known and (value := getattr(given, name)) not in known:
            raise ValueError(f"{name}={value!r} is not known; pass one of {known}")
    for name in _STATUSES:
        value = getattr(given, name)
        if value is not None and not (isinstance(value, Real) and float(value) >= 0):
            raise ValueError(f"{name}={value!r} is not a tolerance; pass 0 or more, or None")
    if not (given.ftol or given.xtol or given.gtol):
        raise ValueError("ftol, xtol and gtol are all off; give at least one a value above 0")
    scales = np.asarray(1 if given.x_scale is None else given.x_scale)
    are_numbers = scales.dtype.kind in "fiu" and scales.shape in ((), (1,), (dim,))
    if not (((scales > 0) & (scales < np.inf)).all() if are_numbers else scales.tolist() == "jac"):
        raise ValueError(
            f'x_scale={given.x_scale!r} is not a scale; pass "jac", or numbers above 0, one a '
            "parameter"
        )


def _read_budget(max_nfev: Any, dim: int) -> int:
    if max_nfev == math.inf:
        return max(_UNLIMITED, 100 * dim) * (dim + 1)
    return 100 * dim * (dim + 1) if max_nfev is None else whole_number("max_nfev", max_nfev, 1)


def _as_row(returned: Any) -> Array:
    residuals = np.array(returned, ndmin=1)
    if residuals.ndim > 1 or residuals.dtype.kind not in "fiub":
        raise ValueError(f"fun(x)={residuals!r} is not a row of real numbers; return one")
    return np.where(np.ma.getmask(returned), np.nan, residuals.astype(float))  # as in the core


def _as_matrix(returned: Any, found: Found) -> Array:
    shape = len(found.residuals), len(found.x)
    if issparse(returned) or hasattr(returned, "matmat"):  # or a LinearOperator
        returned = returned @ np.eye(returned.shape[1])
    matrix = np.array(returned, dtype=float, ndmin=2)
    if matrix.shape != shape:
        raise ValueError(f"jac(x) has shape {matrix.shape}; return {shape}, a row a residual")
    return matrix


def read_bounds(bounds: Any, dim: int) -> Array:
    try:
        lower, upper = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
        return np.column_stack([np.broadcast_to(side, dim) for side in (lower, upper)]).astype(
            float
        )
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds={bounds!r} does not fit x0; pass a Bounds, or (lower, upper) with one number "
            f"or {dim} in each"
        ) from None


def _stops(callback: Callable[..., Any], found: OptimizeResult) -> bool:
    try:
        if parameters_of(callback) == {"intermediate_result"}:
            return callback(intermediate_result=found) is True
        return callback(found.x) is True
    except StopIteration:
        return True
