"""`scipy.optimize.curve_fit`, without derivatives."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.optimize import OptimizeResult, OptimizeWarning

from sspcx._domain.notices import warn
from sspcx._running.checked import Slopes, unscaled_covariance, why_unknown
from sspcx_scipy._least_squares import arguments_of, read_bounds, solve
from sspcx_scipy._losses import Array

_OF_MINPACK = ("epsfcn", "factor", "diag")  # which only say how that should work
_UNKNOWN = "Covariance of the parameters could not be estimated, as "


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit `ydata = f(xdata, *params)`, and return the parameters and their covariance.

    It is scipy's function on top of our `least_squares`, which gets the further keywords. A fit
    that is not confirmed raises `RuntimeError`, and error bars in doubt get an `OptimizeWarning`.
    """
    if "args" in kwargs:
        raise ValueError(f"args={kwargs['args']!r} is not for curve_fit; bind them with a lambda")
    p0, box = _start(f, p0, bounds)
    xdata, ydata, sigma = _read_data(xdata, ydata, sigma, check_finite, nan_policy)
    is_lm = method == "lm" or (method is None and np.isinf(box).all())
    if is_lm and 1 < ydata.size < len(p0):
        raise TypeError(
            f"The number of func parameters={len(p0)} is more than the {ydata.size} of ydata; "
            "fix some, or add data"
        )
    weigh, transposes = _weighing(sigma, ydata.size), kwargs.pop("col_deriv", False)
    options = {name: value for name, value in kwargs.items() if name not in _OF_MINPACK}
    options.setdefault("max_nfev", options.pop("maxfev", None) or None)

    def residuals(params: Array) -> Array:
        return weigh(_misfit(f(xdata, *params), ydata))

    def slopes(params: Array) -> Array:
        rows = np.asarray(jac(xdata, *params))
        return weigh(rows.T if transposes else rows)

    given = slopes if callable(jac) else jac or "2-point"
    found, measured = solve(arguments_of(residuals, p0, given, box.T, method or "trf", **options))
    if not found.success:
        raise RuntimeError(f"Optimal parameters not found: {found.message}")
    covariance = _covariance(found, measured, box[:, 0] < box[:, 1], absolute_sigma)
    if not full_output:
        return found.x, covariance
    details = {"nfev": found.nfev, "fvec": found.fun} | (_factors(found) if is_lm else {})
    return found.x, covariance, details, found.message, found.status


def _misfit(modelled: Any, ydata: Array) -> Array:
    """Return one residual a value. A column less a row would broadcast to all their pairs."""
    modelled = _unmasked(modelled)
    if ydata.size > 1 and np.broadcast(modelled, ydata).size > max(modelled.size, ydata.size):
        raise ValueError(
            f"f(xdata, ...) has shape {modelled.shape}, and ydata has shape {ydata.shape}; "
            "give them one shape, as by xdata.ravel() or ydata.ravel()"
        )
    return np.ravel(modelled - ydata)


def _unmasked(values: Any) -> Array:
    """Return them with NaN for any that are masked."""
    return (
        np.where(values.mask, np.nan, values.data)
        if np.ma.is_masked(values)
        else np.asarray(values)
    )


def _factors(found: OptimizeResult) -> dict[str, Any]:
    """Return the Jacobian's pivoted QR factors, laid out as MINPACK has them."""
    basis, triangle, order = qr(found.jac, mode="economic", pivoting=True, check_finite=False)
    padded = np.zeros(found.jac.shape)
    padded[: len(triangle)] = triangle
    return {"fjac": padded.T, "ipvt": order, "qtf": basis.T.dot(found.fun)}


def _start(f: Callable[..., Any], p0: Any, bounds: Any) -> tuple[Array, Array]:
    """With no guess, start at 1, or 1 inside a single bound, or between two."""
    count = _count_parameters(f) if p0 is None else np.size(p0)
    lower, upper = (box := read_bounds(bounds, count)).T
    if p0 is None:
        has_lower, has_upper = np.isfinite(box).T
        low, high = np.where(np.isfinite(box), box, 0).T
        cases = [has_lower & has_upper, has_lower, has_upper]
        return np.select(cases, [low / 2 + high / 2, low + 1, high - 1], 1.0), box
    start = np.array(p0, dtype=float).ravel()
    if ((start < lower) | (start > upper)).any():
        raise ValueError(
            f"p0={p0!r}: Initial guess is outside of provided bounds; move it in, or widen them"
        )
    return start, box


def _count_parameters(f: Callable[..., Any]) -> int:
    kinds = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    count = sum(each.kind in kinds for each in inspect.signature(f).parameters.values()) - 1
    if count < 1:
        raise ValueError(f"f={f!r} names no parameters after its first argument; pass p0")
    return count


def _read_data(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> tuple[Any, Array, Any]:
    """Return the data, checked.

    `xdata` may be any object, which then goes to the model as it is.
    """
    if nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function. Pass 'omit'")
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy must be one of {{None, 'raise', 'omit'}}, not {nan_policy!r}")
    ydata = np.asarray(_unmasked(ydata), float)
    sigma = None if sigma is None else np.asarray(_unmasked(sigma), float)
    arrays = {"ydata": ydata}
    if isinstance(xdata, list | tuple | np.ndarray) or (nan_policy and xdata is not None):
        xdata = arrays["xdata"] = np.asarray(_unmasked(xdata), float)
    if nan_policy == "omit" and sigma is not None and sigma.shape == ydata.shape:
        arrays["sigma"] = sigma
    if not ydata.size:
        raise ValueError("ydata=[] holds nothing to fit; pass the measured values")
    for name, array in arrays.items():
        if nan_policy == "raise" and np.isnan(array).any():
            raise ValueError(f"The input contains nan, in {name}; pass nan_policy='omit'")
        is_checked = nan_policy is None if check_finite is None else check_finite
        if is_checked and not np.isfinite(array).all():
            raise ValueError(
                f"{name} holds NaN, inf or masked values; drop those, or pass nan_policy='omit'"
            )
    if nan_policy != "omit" or not any(np.isnan(each).any() for each in arrays.values()):
        return xdata, ydata, sigma
    rows = np.vstack([each.reshape(-1, ydata.shape[-1]) for each in arrays.values()])
    kept = np.flatnonzero(~np.isnan(rows).any(axis=0))
    if sigma is not None and sigma.size > 1:
        sigma = sigma[np.ix_(*[kept] * sigma.ndim)]
    return xdata if xdata is None else xdata[..., kept], ydata[..., kept], sigma


def _weighing(sigma: Array | None, count: int) -> Callable[[Array], Array]:
    """Return the map of residuals, or of their slopes, to ones with independent errors of 1."""
    if sigma is None:
        return np.asarray
    if sigma.size == 1 or sigma.shape == (count,):
        if not (np.abs(sigma) > 0).all():
            raise ValueError(f"sigma={sigma!r} holds 0 or NaN; pass each value's deviation")
        return lambda rows: (rows.T * (1 / sigma.ravel())).T
    if sigma.shape != (count, count):
        raise ValueError(
            f"sigma has shape {sigma.shape} for {count} values; pass one deviation, one for each, "
            "or their covariance matrix"
        )
    try:
        factor = np.linalg.cholesky(sigma)
    except np.linalg.LinAlgError:
        raise ValueError("sigma is not positive definite; pass a covariance matrix") from None
    return lambda rows: solve_triangular(factor, rows, lower=True, check_finite=False)


def _covariance(
    found: OptimizeResult, slopes: Slopes | None, is_free: Any, is_absolute: bool
) -> Array:
    covariance, freedom = np.zeros((len(is_free),) * 2), len(found.fun) - is_free.sum()
    why = "there are no more values than parameters; fix some, or add data"
    if slopes is None:
        why = "there are too many parameters to measure the slopes of; pass fewer"
    elif is_absolute or freedom > 0:
        unscaled = unscaled_covariance(found.jac[:, is_free], slopes.errors[:, is_free])
        variance = 1 if is_absolute else 2 * found.cost / freedom
        is_known = np.isfinite(unscaled)
        unscaled[is_known] *= variance
        covariance[np.ix_(is_free, is_free)] = unscaled
        if names := ", ".join(f"x[{i}]" for i in np.flatnonzero(np.isinf(covariance.diagonal()))):
            warn(_UNKNOWN + why_unknown(names, slopes.is_noisy), OptimizeWarning)
        for doubt in slopes.doubts if is_known.any() else ():
            warn(f"the error bars {doubt}", OptimizeWarning)
        return covariance
    warn(_UNKNOWN + why, OptimizeWarning)
    return covariance + np.inf
