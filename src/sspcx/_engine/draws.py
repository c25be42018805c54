"""Random numbers, fetched in blocks: a call to NumPy costs as much as hundreds of numbers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sspcx._domain.checks import Array


class Draws:
    def __init__(self, rng: np.random.Generator, block: int = 512) -> None:
        self.rng = rng
        self._block = block
        self._uniforms: list[float] = []
        self._normals: Array = np.empty(0)
        self._used = 0

    def uniform(self) -> float:
        if not self._uniforms:
            self._uniforms = self.rng.random(self._block).tolist()
        return self._uniforms.pop()

    def normals(self, shape: tuple[int, ...]) -> Array:
        start, count = self._used, math.prod(shape)
        if start + count > len(self._normals):
            self._normals, start = self.rng.standard_normal(max(count, 2 * self._block)), 0
        self._used = start + count
        return self._normals[start : self._used].reshape(shape)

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

    def state(self) -> dict[str, Any]:
        generator = self.rng.bit_generator.state
        return {
            "state": generator["state"]["state"],
            "increment": generator["state"]["inc"],
            "half_word": generator["uinteger"] if generator["has_uint32"] else None,
            "uniforms": np.array(self._uniforms),
            "normals": self._normals[self._used :],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.rng.bit_generator.state = {
            "bit_generator": "PCG64",
            "state": {"state": state["state"], "inc": state["increment"]},
            "has_uint32": int(state["half_word"] is not None),
            "uinteger": state["half_word"] or 0,
        }
        self._uniforms = state["uniforms"].tolist()
        self._normals, self._used = state["normals"], 0
