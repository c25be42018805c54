"""Reading the arguments of `tell`. Everything is checked before anything is used."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from sspcx._checks import MAX_BATCH, Array, brief, real_array


def read_points(points: ArrayLike, dim: int) -> Array:
    array = real_array("points", points, "pass one row of numbers a point")
    if array.ndim == 1 and len(array) in (0, dim):
        return array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] != dim:
        raise ValueError(
            f"points has shape {array.shape}; pass shape (n, {dim}), or ({dim},) for one point"
        )
    if len(array) > MAX_BATCH:
        raise ValueError(f"points has {len(array)} rows; tell at most {MAX_BATCH:,} at a time")
    return array


def require_finite(points: Array) -> None:
    finite = np.isfinite(points).all(axis=1)
    if not finite.all():
        i = int(finite.argmin())
        raise ValueError(
            f"points[{i}]={brief(points[i])} is not finite; for a failed evaluation, "
            "tell the point that was asked with the value NaN"
        )


def read_numbers(name: str, numbers: ArrayLike, count: int) -> list[float]:
    array = real_array(name, numbers, "pass one float a point, and NaN for a failed evaluation")
    if array.shape != (count,):
        if array.size != count or (array.ndim and len(array) != count):
            raise ValueError(
                f"{name}={brief(numbers)} has shape {array.shape} for {count} point(s); "
                "pass one number a point"
            )
        array = array.reshape(count)
    result: list[float] = array.tolist()
    return result


def read_violations(violations: ArrayLike | None, count: int) -> list[float]:
    if violations is None:
        return [0.0] * count
    amounts = read_numbers("violations", violations, count)
    for i, amount in enumerate(amounts):
        if amount < 0:
            raise ValueError(
                f"violations[{i}]={amount} is negative; pass 0 for a feasible point, "
                "such as max(0, g) for a constraint g <= 0"
            )
    return amounts
