"""The Taylor fit, against known quadratics and against its kernel as the docstring states it."""

import numpy as np
import pytest
from kernels import (
    Known,
    close,
    differences,
    gram,
    quadratics,
    second_differences,
)

from sspcx._surrogates.quadratic import Quadratic
from sspcx._surrogates.taylor import Hyperparameters, Sample, TaylorRegression

RHO, SIGMA = 0.3, 1.7


@pytest.mark.parametrize("is_anchored", [True, False])
def test_a_quadratic_is_reproduced(rng, is_anchored):
    known, u = Known(rng, 3, convex=False), rng.normal(size=(30, 3)) / 2
    targets = known(u)[:, None] - known.constant * is_anchored
    sample, hyper = Sample(u, np.eye(3), None), Hyperparameters(1e-6)
    fit = TaylorRegression(sample, targets, hyper, is_anchored).quadratics()
    assert fit.constants == close([0 if is_anchored else known.constant], 1e-4)
    assert fit.gradients[0] == close(known.gradient, 1e-4)
    assert fit.hessians[0] == close(known.hessian, 1e-3)


@pytest.fixture
def fit_and_mean(rng):
    """Return a fit of two columns, and the posterior mean by the formula."""
    u, axes, targets = rng.normal(size=(9, 3)), rng.normal(size=(3, 3)), rng.normal(size=(9, 2))
    choices = np.equal.outer(*[rng.integers(3, size=9)] * 2) * 1.0

    def kernel(a, b):
        t, separable = a @ b, (a @ axes) ** 2 @ (b @ axes) ** 2
        orders = 10 * t + t**2 + RHO * t**3 + RHO**1.5 * t**4 / 2
        return orders + 3 * (a @ a) * (b @ b) + SIGMA * separable

    lengths = np.linalg.norm(u, axis=1)
    noises = 0.1 * lengths**6 * (RHO + RHO**1.5 * lengths**2)
    weights = np.linalg.solve(gram(kernel, u, u) + 3 * choices + np.diag(noises), targets)
    fit = TaylorRegression(Sample(u, axes, choices), targets, Hyperparameters(RHO, SIGMA))
    return fit, lambda step: gram(kernel, [step], u)[0] @ weights


def test_values_and_slopes_after_a_step(fit_and_mean, rng):
    (fit, mean), step = fit_and_mean, rng.normal(size=3)
    assert fit.at(step)[0] == close(mean(step))
    assert fit.at(step)[1] == close(differences(mean, step), 1e-6)


def test_the_quadratics_are_the_taylor_polynomials_of_the_mean(fit_and_mean):
    fit, mean = fit_and_mean
    assert fit.quadratics().gradients == close(differences(mean, np.zeros(3)).T, 1e-6)
    assert fit.quadratics().hessians == close(second_differences(mean, np.zeros(3)).T, 1e-5)


def test_the_sum_of_squares(fit_and_mean):
    (fit, mean), residuals = fit_and_mean, np.array([0.7, -2])

    def total(step):
        return np.square(residuals + mean(step)).sum()

    model = fit.sum_of_squares(residuals)
    assert model.gradients[0] == close(differences(total, np.zeros(3)), 1e-6)
    assert model.hessians[0] == close(second_differences(total, np.zeros(3)), 1e-4)


def test_quadratics_have_the_values_and_slopes_of_their_formula(rng):
    known, steps = Known(rng, 3), rng.normal(size=(4, 3))
    models = quadratics([known.constant], [known.gradient], known.hessian)
    assert models.at_each(steps)[:, 0] == close(known(steps))
    assert models.at(steps[0]) == close([known(steps[0])])
    assert models.slopes(steps[0])[0] == close(differences(known, steps[0]), 1e-6)
    single = Quadratic.of(known.gradient, known.hessian)
    assert single.at(steps[0]) == close(known(steps[0]) - known.constant)
    assert single.eigenvalues == close(np.linalg.eigvalsh(known.hessian))
