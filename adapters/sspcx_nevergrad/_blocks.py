"""The coordinates that the core searches for each array of a parametrization.

A continuous array is searched in nevergrad's standardized space. A discrete one is searched by its
values: a `Choice` is one categorical coordinate, and not a weight for each option.
"""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any, NamedTuple

import nevergrad as ng
import numpy as np
from nevergrad.parametrization import _datalayers as layers

from sspcx.hosting import Levels
from sspcx_nevergrad._space import Array, boxes_of

_MOST_TICKS = 100_000  # a log scale with more integers is as good as continuous
_FAR = 1e6  # sigmas


class Block(NamedTuple):
    bounds: Array
    start: Array
    levels: list[Levels | None]
    is_logarithmic: bool = False  # its coordinates are the logarithms of its integers

    @property
    def is_discrete(self) -> bool:
        return any(self.levels)

    def read(self, data: ng.p.Data, reference: ng.p.Data) -> Array:
        if not self.is_discrete:
            point: Array = data.get_standardized_data(reference=reference)
            return np.nan_to_num(point, posinf=20, neginf=-20)  # the very ends of a tanh bound
        values = np.ravel(data.value).astype(float)
        return np.log(np.maximum(values, 0.5)) if self.is_logarithmic else values

    def write(self, data: ng.p.Data, coordinates: Array, reference: ng.p.Data) -> None:
        if not self.is_discrete:
            with ng.p.helpers.deterministic_sampling(data) if data.integer else nullcontext():
                data.set_standardized_data(coordinates, reference=reference)
            return
        values = np.rint(np.exp(coordinates) if self.is_logarithmic else coordinates)
        integers = values.astype(np.int64).reshape(np.shape(data.value))
        with np.errstate(divide="ignore"):  # at the very end of a tanh bound
            data.value = integers if integers.ndim else integers.item()


def block_of(data: ng.p.Data, is_unordered: bool) -> Block:
    bounds, start = boxes_of(data)
    continuous = Block(bounds, start, [None] * data.dimension)
    if not data.integer:
        return continuous
    casting = next(layer for layer in data._layers if isinstance(layer, layers.Int))
    if casting.arity:
        box = np.tile([0.0, casting.arity - 1], (np.size(data.copy().value), 1))
        return Block(box, box, [Levels(casting.ordered and not is_unordered)] * len(box))
    kinds = {type(layer) for layer in data._layers if isinstance(layer, layers.Operation)}
    if not kinds <= {layers.Bound, layers.BoundLayer, layers.Add, layers.Multiply, layers.Exponent}:
        return continuous  # its values need not rise with its data
    with np.errstate(all="ignore"):
        if layers.Exponent in kinds:
            return _logarithmic(data, bounds, start) or continuous
        near, far = (_values_at(data, bounds.clip(-reach, reach)) for reach in (_FAR, 2 * _FAR))
        is_open = np.where(np.isfinite(bounds).all(axis=1, keepdims=True), 0, near != far)
        limits = np.where(is_open, [-np.inf, np.inf], _values_at(data, _finite(bounds)))
        return Block(limits, _widened(_values_at(data, start), limits), [Levels()] * len(limits))


def _finite(bounds: Array) -> Array:
    return np.nan_to_num(bounds, posinf=_FAR, neginf=-_FAR)


def _logarithmic(data: ng.p.Data, bounds: Array, start: Array) -> Block | None:
    if not np.isfinite(bounds).all():
        return None
    limits = _values_at(data, bounds)
    if limits.min() < 1 or np.ptp(limits, axis=1).sum() > _MOST_TICKS:
        return None
    levels: list[Any] = [Levels(True, np.log(np.arange(low, high + 1))) for low, high in limits]
    return Block(np.log(limits), np.log(_widened(_values_at(data, start), limits)), levels, True)


def _values_at(data: ng.p.Data, box: Array) -> Array:
    """Return the lower and upper values at the two sides of a standardized box."""
    sides = []
    for side in box.T:
        probe = data.copy()
        with ng.p.helpers.deterministic_sampling(probe):
            sides.append(np.ravel(probe.set_standardized_data(side.copy()).value))
    return np.sort(np.column_stack(sides).astype(float), axis=1)


def _widened(start: Array, limits: Array) -> Array:
    """Give a start range that holds a single integer its neighbours too."""
    widened: Array = start + np.outer(start[:, 0] == start[:, 1], [-1, 1])
    return widened.clip(limits[:, :1], limits[:, 1:])
