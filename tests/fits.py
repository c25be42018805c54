"""Fits whose guess says little of their scales."""

from typing import NamedTuple

import numpy as np
from scipy import optimize


def line(t, height, centre, width, base):
    return height * np.exp(-0.5 * ((t - centre) / width) ** 2) + base


def logistic(t, height, middle, span):
    return height / (1 + np.exp(-(t - middle) / span))


class Fit(NamedTuple):
    model: object
    times: np.ndarray
    truth: list
    x0: list
    noise: float

    @property
    def data(self):
        rng = np.random.Generator(np.random.PCG64(0))  # the same under --shift-seeds
        errors = rng.normal(0, self.noise, len(self.times))
        return self.model(self.times, *self.truth) + errors

    def residuals(self, x):
        with np.errstate(all="ignore"):
            return self.model(self.times, *x) - self.data

    def value(self, x):
        with np.errstate(all="ignore"):
            return np.square(self.residuals(x)).sum()

    @property
    def least(self):
        """From scipy, started at the truth, in units of the guess's errors."""
        units = np.abs(np.subtract(self.truth, self.x0)) + 1e-3 * (np.equal(self.truth, self.x0))
        start = np.zeros(len(units))
        return (
            2 * optimize.least_squares(lambda u: self.residuals(self.truth + u * units), start).cost
        )


def spectral(centre):
    times = centre + np.linspace(-18, 18, 150)
    return Fit(line, times, [900, centre, 1.2, 50], [750, centre + 0.6, 1.56, 40], 10)


DAY, UNIX = 2459000, 1.7e9
FITS = {
    "line at 5": spectral(5),
    "line at 6563": spectral(6563),
    "line at 60000": spectral(6e4),
    "faint line": spectral(6563)._replace(
        truth=[30, 6563, 1.2, 1e3], x0=[20, 6563.6, 1.6, 900], noise=1
    ),
    "logistic": Fit(
        logistic,
        UNIX + np.linspace(0, 86400, 100),
        [10, UNIX + 4e4, 5e3],
        [8, UNIX + 43e3, 8e3],
        0.1,
    ),
    "dip": Fit(
        line,
        DAY + np.linspace(0, 1, 200),
        [-0.01, DAY + 0.52, 0.05, 1],
        [-0.02, DAY + 0.5, 0.07, 1],
        5e-4,
    ),
    "cubic": Fit(
        lambda t, *p: np.polyval(p, t), np.linspace(0, 1e3, 60), [1e-6, -2e-3, 1, 5], [0] * 4, 0.1
    ),
    "count": Fit(
        lambda t, a, k: a * np.exp(-k * t), np.linspace(0, 5, 40), [3e9, 0.8], [1, 1], 1e7
    ),
}
DECAY = Fit(lambda t, a, k: a * np.exp(-k * t), np.linspace(0, 2, 30), [3, 2], [1, 1], 0.05)
DRIFT = Fit(
    lambda t, a, b: a + b * t, UNIX + np.linspace(0, 3600, 50), [20 - 1.7e6, 1e-3], [0, 0], 0.05
)
