"""Random numbers, fetched in blocks: a call to NumPy costs as much as hundreds of numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import numpy as np

from sspcx._domain.types import Array, Lasting

_BLOCK, _SMALL_BLOCK = 512, 16


class Draws:
    rng: Annotated[np.random.Generator, Lasting("generator")]
    _uniforms: Annotated[list[float], Lasting("uniforms")]  # drawn, and not yet used
    _normals: Annotated[Array, Lasting("normals")] = np.empty(0)

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self._block, self._uniforms = rng, _BLOCK, []

    def branch(self, number: int) -> None:
        """Go on with other numbers, which follow from those so far and from this one."""
        self.rng = np.random.default_rng([number, *self.rng.integers(2**63, size=2).tolist()])
        self._uniforms, self._normals = [], np.empty(0)

    @contextmanager
    def taken_from(self, rng: np.random.Generator) -> Iterator[None]:
        """Draw the few numbers of one point from another generator, and then go on as before."""
        own = self.rng, self._block, self._uniforms, self._normals
        self.rng, self._block, self._uniforms, self._normals = rng, _SMALL_BLOCK, [], np.empty(0)
        try:
            yield
        finally:
            self.rng, self._block, self._uniforms, self._normals = own

    def uniform(self) -> float:
        if not self._uniforms:
            self._uniforms = self.rng.random(self._block).tolist()
        return self._uniforms.pop()

    def normals(self, shape: tuple[int, ...]) -> Array:
        count, normals = math.prod(shape), self._normals
        if count > len(normals):
            normals = self.rng.standard_normal(max(count, 2 * self._block))
        self._normals = normals[count:]
        return normals[:count].reshape(shape)

    def distinct(self, chosen: list[int], count: int, size: int) -> list[int]:
        """Extend `chosen` to `count` distinct numbers below `size`."""
        if count > 16:  # redrawing on a clash is quickest for a few, and slow for many
            others = np.setdiff1d(np.arange(size), chosen)
            return [*chosen, *self.rng.permutation(others)[: count - len(chosen)].tolist()]
        while len(chosen) < count:
            number = int((self._uniforms.pop() if self._uniforms else self.uniform()) * size)
            if number not in chosen:
                chosen.append(number)
        return chosen
