"""Known functions, and the textbook's way to what the kernels work out."""

import numpy as np
import pytest

from sspcx._surrogates.quadratic import Quadratics
from sspcx._surrogates.results import Results
from sspcx._trust_region.merit import Merit

INF, NAN = np.inf, np.nan


def close(expected, tolerance=1e-8):
    return pytest.approx(np.array(expected, dtype=float), abs=tolerance, nan_ok=True)


def differences(fun, x, h=1e-5):
    """Return the central differences of a function, a row for each coordinate."""
    return np.array([(fun(x + e) - fun(x - e)) / (2 * h) for e in h * np.eye(len(x))])


def second_differences(fun, x, h=1e-4):
    return differences(lambda y: differences(fun, y, h), x, h)


def gram(kernel, a, b):
    return np.array([[kernel(u, v) for v in b] for u in a])


class Known:
    """A random quadratic."""

    def __init__(self, rng, dim, convex=True):
        root = rng.normal(size=(dim, dim))
        self.constant, self.gradient = rng.normal(), rng.normal(size=dim)
        self.hessian = root @ root.T + np.eye(dim) if convex else root + root.T

    def __call__(self, x):
        return self.constant + x @ self.gradient + ((x @ self.hessian) * x).sum(axis=-1) / 2

    def slope(self, x):
        return self.gradient + self.hessian @ x


def quadratics(constants, gradients, hessians=0.0, errors=0.0):
    gradients = np.array(gradients, dtype=float)
    count, dim = gradients.shape
    hessians, errors = np.zeros((count, dim, dim)) + hessians, np.zeros(count) + errors
    return Quadratics(np.array(constants, dtype=float), gradients, hessians, errors)


def results_of(points, values=0.0, constraints=(), violations=0.0, residuals=None):
    """Each constraint is a column."""
    points, count = np.array(points, dtype=float), len(points)
    constraints = np.array(constraints, dtype=float).reshape(-1, count).T
    residuals = [None] * count if residuals is None else list(residuals)
    zeros = np.zeros(count)
    return Results(points, zeros + violations, zeros + values, constraints, residuals)


def merit_of(weights, penalty=1.0, n_equalities=0):
    merit = Merit()
    merit.weights, merit.penalty = np.array(weights, float), penalty
    merit.slacks = np.full(n_equalities, 1e-4)
    return merit
