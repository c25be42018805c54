"""An array's bounds and start range, in its standardized space: (value − init) / sigma.

They are read from the layers of the array. nevergrad's own `sample` and `Normalizer` will not
do: the first is not uniform, and the second fails on half-bounded and infinite ranges.
"""

from __future__ import annotations

import nevergrad as ng
import numpy as np
from nevergrad.parametrization import _datalayers as layers
from numpy.typing import NDArray

Array = NDArray[np.float64]

_SIGMAS = 3.0  # nevergrad's own choice of sigma puts the bounds this far from the middle


def boxes_of(data: ng.p.Data) -> tuple[Array, Array]:
    """Return `bounds` and `init_bounds`, each (D, 2)."""
    lower, upper = np.full(data.dimension, -np.inf), np.full(data.dimension, np.inf)
    operations: list[layers.ForwardableOperation] = []
    samples_all = False
    for layer in data._layers:
        if isinstance(layer, layers.ForwardableOperation):
            operations.append(layer)
        elif isinstance(layer, layers.BoundLayer):
            method = getattr(layer, "_method", "clipping")
            if isinstance(layer, layers.Modulo) or method not in ("clipping", "bouncing"):
                break  # it wraps or squashes the whole line into its range
            low, high = _standardized(layer, operations, data)
            lower, upper = np.maximum(lower, low), np.minimum(upper, high)
            samples_all |= bool(layer.uniform_sampling)
        elif isinstance(layer, layers.Operation):
            break  # such as an angle: the bounds above it are not those of the data
    # Rounding can leave an initial value that lies on a bound just outside it.
    bounds = np.column_stack([np.minimum(lower, 0), np.maximum(upper, 0)])
    start = bounds.clip(-_SIGMAS, _SIGMAS)
    # An initial value in the middle of a range that is meant to be sampled whole is no hint.
    if samples_all and np.isfinite(bounds).all() and np.allclose(lower, -upper):
        start = bounds
    return bounds, start


def _standardized(
    layer: layers.BoundLayer, operations: list[layers.ForwardableOperation], data: ng.p.Data
) -> tuple[Array, Array]:
    """Take a layer's bounds back through the operations under it, such as the exponent of a Log."""
    sides = []
    for bound, open_side in zip(layer.bounds, (-np.inf, np.inf), strict=True):
        side = np.broadcast_to(open_side if bound is None else bound, data._value.shape)
        with np.errstate(all="ignore"):
            for operation in reversed(operations):
                side = operation.backward(side)
        sides.append(((side - data._value) / data.sigma.value).ravel())
    low, high = sides
    flipped = (low > 0) | (high < 0)  # by a negative factor
    flipped &= ~(low < high)
    low, high = np.where(flipped, high, low), np.where(flipped, low, high)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
