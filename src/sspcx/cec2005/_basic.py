"""The basic functions of the suite. Each reduces the last axis of z, whatever comes before it."""

from __future__ import annotations

import numpy as np

from sspcx._domain.types import Array

_TAU = 2 * np.pi
_HALVINGS = 0.5 ** np.arange(21)


def _total(terms: Array) -> Array:
    # einsum sums short rows much faster than sum() does.
    total: Array = np.einsum("...i->...", terms)
    return total


def _cos_turns(turns: Array) -> Array:
    # Whole turns are dropped first: the cosine of a small angle is quicker.
    return np.cos(_TAU * (turns - np.rint(turns)))


def _next(z: Array) -> Array:
    return np.concatenate([z[..., 1:], z[..., :1]], axis=-1)


def _valley(a: Array, b: Array) -> Array:
    return 100 * (a * a - b) ** 2 + (a - 1) ** 2


def round_to_half(values: Array) -> Array:
    """Round to a multiple of 0.5, ties away from zero."""
    rounded: Array = np.copysign(np.floor(2 * np.abs(values) + 0.5), values) / 2
    return rounded


def _stepped(z: Array) -> Array:
    return np.where(np.abs(z) < 0.5, z, round_to_half(z))


def sphere(z: Array) -> Array:
    return _total(z * z)


def schwefel12(z: Array) -> Array:
    return sphere(z.cumsum(axis=-1))


def elliptic(z: Array) -> Array:
    dim = z.shape[-1]
    return _total(1e6 ** (np.arange(dim) / (dim - 1)) * z * z)


def largest(z: Array) -> Array:
    value: Array = np.abs(z).max(axis=-1)
    return value


def rosenbrock(z: Array) -> Array:
    return _total(_valley(z[..., :-1], z[..., 1:]))


def griewank(z: Array) -> Array:
    product: Array = np.cos(z / np.sqrt(np.arange(1, z.shape[-1] + 1))).prod(axis=-1)
    return sphere(z) / 4000 - product + 1


def ackley(z: Array) -> Array:
    dim = z.shape[-1]
    funnel = 20 - 20 * np.exp(-0.2 * np.sqrt(sphere(z) / dim))
    value: Array = funnel + (np.e - np.exp(_total(_cos_turns(z)) / dim))
    return value


def rastrigin(z: Array) -> Array:
    return _total(z * z + 10 * (1 - _cos_turns(z)))


def weierstrass(z: Array) -> Array:
    # Cubing a unit complex number triples its angle, which saves 20 of the 21 cosines.
    turns = z.ravel() + 0.5
    angles = _TAU * (turns - np.rint(turns))
    waves = np.empty((len(_HALVINGS), z.size), dtype=complex)
    wave, square = waves[0], np.empty(z.size, dtype=complex)
    wave.real, wave.imag = np.cos(angles), np.sin(angles)
    for cube in waves[1:]:
        wave = np.multiply(np.multiply(wave, wave, square), wave, cube)
    series = _HALVINGS.dot(waves.view(float))[::2]  # the real parts
    return _total((series + (2 - 0.5**20)).reshape(z.shape))


def f8f2(z: Array) -> Array:
    t = _valley(z, _next(z))
    return _total(1 + t * t / 4000 - _cos_turns(t / _TAU))


def scaffer(z: Array) -> Array:
    squares = z * z
    s = squares + _next(squares)
    return _total(0.5 + (np.sin(np.sqrt(s)) ** 2 - 0.5) / (1 + 0.001 * s) ** 2)


def stepped_scaffer(z: Array) -> Array:
    return scaffer(_stepped(z))


def stepped_rastrigin(z: Array) -> Array:
    return rastrigin(_stepped(z))
