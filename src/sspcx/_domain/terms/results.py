"""A result of the search, in the user's terms."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sspcx._domain.result import Front, Result
from sspcx._domain.terms.points import PointTerms
from sspcx._domain.terms.values import ValueTerms


def translated(result: Result, points: PointTerms, values: ValueTerms) -> Result:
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
