"""A result of the search, in the user's terms."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sspcx._domain.checks import brief
from sspcx._domain.result import Front, Result
from sspcx._domain.terms.points import PointTerms
from sspcx._domain.terms.values import ValueTerms


def translated(result: Result, points: PointTerms, values: ValueTerms) -> Result:
    if not (result.success or result.violation):  # it falls without end
        result = replace(
            result, message=f"{result.message}; {_why_endless(result, points, values)}"
        )
    if not (points.parameters or values.names or values.signs is not None):
        return result
    changes: dict[str, Any] = {"fun": values.signed(result.fun), "_objectives": values.names}
    if values.signs is not None:
        changes["history"] = tuple((now, values.signed(value)) for now, value in result.history)
    if result.x is not None:
        changes["x"] = x = points.numbers(result.x)
        changes["params"] = points.named(x) if points.names else None
        if result.covariance is not None and result.stderr is not None:
            slopes = points.slopes(x)  # error bars are of the first order anyway
            changes["covariance"] = result.covariance * np.outer(slopes, slopes)
            changes["stderr"] = result.stderr * slopes
    if front := result.front:
        rows = points.numbers(front.x)
        params = [*map(points.named, rows)] if points.names else None
        changes["front"] = Front(rows, values.signed(front.fun), params=params)
    return replace(result, **changes)


def _why_endless(result: Result, points: PointTerms, values: ValueTerms) -> str:
    x, value = result.x, result.fun
    if (front := result.front) and (rows := np.flatnonzero(np.isinf(front.fun).any(axis=1))).size:
        x, value = front.x[rows[0]], front.fun[rows[0]]
    assert x is not None
    point, shown = brief(points.point(x)), brief(values.signed(value))
    if np.isinf(value).any():
        return f"the value is {shown} at {point}, which is no optimum; return NaN for a failure"
    return f"the value has no optimum, and is {shown} at {point}; check its sign, or give bounds"
