"""Polynomial mutation (Deb and Goyal 1996)."""

from __future__ import annotations

import numpy as np

from sspcx._checks import Array

DISTRIBUTION_INDEX = 20


def polynomial_shifts(uniforms: Array, index: float = DISTRIBUTION_INDEX) -> Array:
    """Map uniform numbers to shifts in (−1, 1) whose density is proportional to (1 − |δ|)^index."""
    signed = 2 * uniforms - 1
    return np.copysign(1 - (1 - np.abs(signed)) ** (1 / (index + 1)), signed)


def mutants(point: Array, count: int, scale: Array, rng: np.random.Generator) -> Array:
    """Mutate copies of `point`: each coordinate with chance 1/D, and never none of them."""
    dim = len(point)
    chosen = rng.random((count, dim)) < 1 / dim
    unchanged = np.flatnonzero(~chosen.any(axis=1))
    chosen[unchanged, rng.integers(dim, size=len(unchanged))] = True
    return point + chosen * scale * polynomial_shifts(rng.random((count, dim)))
