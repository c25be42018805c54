"""`scipy.optimize.least_squares`, without derivatives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

import sspcx
from sspcx.hosting import whole_number
from sspcx_scipy._losses import Array, softening
from sspcx_scipy._method import parameters_of, read_seed
from sspcx_scipy._tolerances import Tolerances

_MESSAGES = {
    -2: "Stopped because `callback` function raised `StopIteration` or returned `True`",
    0: "The maximum number of function evaluations is exceeded.",
    1: "`gtol` termination condition is satisfied.",
    2: "`ftol` termination condition is satisfied.",
    3: "`xtol` termination condition is satisfied.",
    4: "Both `ftol` and `xtol` termination conditions are satisfied.",
}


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
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Any = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    seed: Any = 0,
) -> OptimizeResult:
    """Minimise half the sum of the squares of `fun(x, *args, **kwargs)`, as scipy's function does.

    `max_nfev` and `nfev` count every call of `fun`. Arguments that only steer scipy's own methods
    are refused. The default `seed` makes a fit repeatable, as scipy's is.
    """
    _refuse(
        jac=None if isinstance(jac, str) and jac == "2-point" else jac,
        method=None if method == "trf" else method,
        diff_step=diff_step,
        tr_solver=tr_solver,
        tr_options=tr_options or None,
        jac_sparsity=jac_sparsity,
        workers=workers,
    )
    if verbose not in (0, 1, 2):
        raise ValueError(f"verbose={verbose!r} is not a level; pass 0, 1 or 2")
    if np.iscomplexobj(x0) or np.ndim(x0) > 1:
        raise ValueError(f"x0={x0!r} is not a real point; pass one real number a parameter")
    x0 = np.atleast_1d(np.asarray(x0, dtype=float))
    dim, box, soften = len(x0), _read_bounds(bounds, len(x0)), softening(loss, f_scale)
    tolerances = Tolerances(dim, ftol=ftol, xtol=xtol, gtol=gtol)
    budget = 100 * dim * (dim + 1) if max_nfev is None else whole_number("max_nfev", max_nfev, 1)
    start = _start_range(x0, x_scale, box)
    optimizer = sspcx.Optimizer(box, init_bounds=start, x0=x0, budget=budget, seed=read_seed(seed))

    found, status = OptimizeResult(x=x0, cost=np.inf), 0
    while not (status or optimizer.done):
        (x,) = optimizer.ask(1)
        residuals = np.array(fun(x.copy(), *args, **(kwargs or {})), ndmin=1)
        if residuals.ndim > 1 or residuals.dtype.kind not in "fiub":
            raise ValueError(f"fun(x)={residuals!r} is not a row of real numbers; return one")
        softened = soften(residuals.astype(float))
        optimizer.tell(x, residuals=softened)
        best = optimizer.result
        if best.x is None:
            raise ValueError(
                f"fun(x0)={residuals!r} is not finite; start where the model has values"
            )
        found.update(nfev=best.nfev, nit=best.nfev, njev=None)
        sides = (best.x == box[:, 1]).astype(int) - (best.x == box[:, 0])
        status = tolerances.status(x, softened, best, sides == 0)
        if best.fun / 2 < found.cost:
            found.update(
                x=best.x, cost=best.fun / 2, fun=residuals.astype(float), active_mask=sides
            )
            if verbose == 2:
                print(f"evaluation {best.nfev:,}: cost {found.cost:.4e}")
            if callback and _stops(callback, found):
                status = -2
    found.update(status=status, success=status > 0, message=_MESSAGES[status])
    if verbose:
        print(f"{found.message}\nFunction evaluations {found.nfev}, final cost {found.cost:.4e}.")
    return found


def _refuse(**given: Any) -> None:
    for name, value in given.items():
        if value is not None:
            remedy = "sspcx.minimize takes workers=" if name == "workers" else "or use scipy's"
            raise ValueError(
                f"{name}={value!r} cannot be honoured, as sspcx has its own method and takes no "
                f"derivatives; leave it out ({remedy})"
            )


def _read_bounds(bounds: Any, dim: int) -> Array:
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


def _start_range(x0: Array, x_scale: Any, box: Array) -> Array | None:
    """With "jac", as by default, the search finds the scales itself."""
    if x_scale is None or (isinstance(x_scale, str) and x_scale == "jac"):
        return None
    try:
        scales = np.broadcast_to(np.asarray(x_scale, dtype=float), x0.shape)
    except (TypeError, ValueError):
        scales = np.zeros(1)
    if not np.all((scales > 0) & (scales < np.inf)):
        raise ValueError(
            f'x_scale={x_scale!r} is not a scale; pass "jac", or numbers above 0, one a parameter'
        )
    # Only their ratios matter to scipy, so they are stretched until one is as large as its x0.
    scales = scales * max(1, (np.abs(x0) / scales).min())
    centre, scales = x0.clip(*box.T), np.maximum(scales, 1e-6 * np.abs(x0))
    start: Array = np.column_stack([centre - scales, centre + scales]).clip(box[:, :1], box[:, 1:])
    return start


def _stops(callback: Callable[..., Any], found: OptimizeResult) -> bool:
    try:
        if parameters_of(callback) == {"intermediate_result"}:
            return callback(intermediate_result=OptimizeResult(found)) is True
        return callback(found.x.copy()) is True
    except StopIteration:
        return True
