"""Fits whose guess says little of their scales."""

from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize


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

# The Hudson's Bay Company's pelts of hares and then of lynxes, in thousands, of 1900 to 1920.
PELTS = np.fromstring(
    "30 47.2 70.2 77.4 36.3 20.6 18.1 21.4 22 25.4 27.1 40.3 57 76.6 52.3 19.5 11.2 7.6 14.6 "
    "16.2 24.7 4 6.1 9.8 35.2 59.4 41.7 19 13 8.3 9.1 7.4 8 12.3 19.5 45.7 51.1 29.7 15.8 9.7 "
    "10.1 8.6 ",
    sep=" ",
)
RATES = [0.5, 0.025, 0.9, 0.025, 30, 4]  # a guess
BARS_OF_RATES = [0.0351, 0.00164, 0.0731, 0.00209, 1.58, 0.589]  # by scipy, with a tight solver


def populations(p, method="RK45"):
    """Lotka and Volterra's model, at the solver's default tolerance."""

    def rates(_, y):
        return (p[0] - p[1] * y[1]) * y[0], (p[3] * y[0] - p[2]) * y[1]

    return integrate.solve_ivp(rates, (0, 20), p[4:], method, np.arange(21)).y.ravel()
