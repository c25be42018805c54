"""Fits in the units that people measure in, where the size of a guess says little of its scale."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy import exp, linspace

Array = np.ndarray


class Fit(NamedTuple):
    model: Callable[..., Array]
    times: Array
    truth: Sequence[float]
    guess: Sequence[float]
    noise: float  # of the data

    def residuals(self, seed: int) -> Callable[[Array], Array]:
        errors = self.noise * np.random.default_rng(seed).standard_normal(len(self.times))
        data = self.model(self.times, *self.truth) + errors
        return lambda p: self.model(self.times, *p) - data


def line(t: Array, height: float, centre: float, width: float, base: float) -> Array:
    return height * exp(-0.5 * ((t - centre) / width) ** 2) + base


def spectral(centre: float, unit: float = 1) -> Fit:
    truth, guess = [900, centre, 1.2 * unit, 50], [750, centre + 0.6 * unit, 1.56 * unit, 40]
    return Fit(line, centre + unit * linspace(-18, 18, 150), truth, guess, 10)


FITS = {
    **{f"a line at {centre:,}": spectral(centre) for centre in (5, 500, 6563, 60_000)},
    "a line in metres": spectral(6563e-10, 1e-10),
    "a faint line on a wrong base": Fit(
        line, 6563 + linspace(-18, 18, 150), [30, 6563, 1.2, 1000], [20, 6563.6, 1.6, 900], 1
    ),
    "two lines": Fit(
        lambda t, a, m, b, n, s, c: line(t, a, m, s, 0) + line(t, b, n, s, c),
        linspace(5880, 5905, 120),
        [-0.8, 5889.95, -0.5, 5895.92, 0.4, 1],
        [-0.5, 5890.2, -0.5, 5895.7, 0.6, 1],
        0.01,
    ),
    "a dip in Julian days": Fit(
        line,
        2459000 + linspace(0, 1, 200),
        [-0.01, 2459000.52, 0.05, 1],
        [-0.02, 2459000.5, 0.07, 1],
        5e-4,
    ),
    "a logistic in Unix time": Fit(
        lambda t, a, m, s: a / (1 + exp(-(t - m) / s)),
        1.7e9 + linspace(0, 86400, 100),
        [10, 1.7e9 + 4e4, 5000],
        [8, 1.7e9 + 43000, 8000],
        0.1,
    ),
    "a resonance in hertz": Fit(
        lambda t, a, f, w, c: c - a / (1 + ((t - f) / w) ** 2),
        5e9 + linspace(-2e6, 2e6, 101),
        [0.7, 5.0001e9, 2e5, 1],
        [0.5, 5e9, 3e5, 0.9],
        0.01,
    ),
    "a cubic from zeros": Fit(
        lambda t, *p: np.polyval(p, t), linspace(0, 1000, 60), [1e-6, -2e-3, 1, 5], [0] * 4, 0.1
    ),
    "a cubic from ones": Fit(
        lambda t, *p: np.polyval(p, t), linspace(0, 1000, 60), [1e-6, -2e-3, 1, 5], [1] * 4, 0.1
    ),
    "a parabola in years": Fit(
        lambda t, *p: np.polyval(p, t), linspace(1960, 2020, 61), [0.013, -50, 48400], [0] * 3, 0.5
    ),
    "a count from ones": Fit(
        lambda t, a, k, c: a * exp(-k * t) + c, linspace(0, 5, 40), [3e9, 0.8, 2e8], [1] * 3, 1e7
    ),
    "a decay in seconds": Fit(
        lambda t, a, tau, c: a * exp(-t / tau) + c,
        linspace(0, 5e-8, 60),
        [2e-3, 1.2e-8, 1e-4],
        [1e-3, 2e-8, 0],
        2e-5,
    ),
    "Arrhenius's law": Fit(
        lambda t, a, e: a * exp(-e / (8.314 * t)),
        linspace(300, 360, 15),
        [1e13, 8e4],
        [1e12, 75e3],
        0.1,
    ),
    "a place on a map": Fit(
        lambda t, x, y: np.hypot(5e5 + 40 * np.cos(t) - x, 54e5 + 30 * np.sin(t) - y),
        linspace(0, 5, 8),
        [5e5 + 7, 54e5 - 11],
        [5e5, 54e5],
        0.1,
    ),
    "a tide by the date": Fit(
        lambda t, a, t0, period, c: a * np.sin(2 * np.pi * (t - t0) / period) + c,
        60000 + linspace(0, 2, 97),
        [1.5, 60000.1, 0.5175, 3],
        [1, 60000.13, 0.5, 2.5],
        0.05,
    ),
}
