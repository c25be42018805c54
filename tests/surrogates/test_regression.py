"""Kernel regression and its linear algebra, against plain solves."""

import numpy as np
import pytest
from kernels import (
    close,
)
from scipy.stats import multivariate_normal

from sspcx._numerics.linalg import cholesky, independent_rows
from sspcx._surrogates.regression import KernelRegression


@pytest.fixture
def system(rng):
    root = rng.normal(size=(7, 7))
    return root @ root.T, rng.uniform(0.5, 2, 7), rng.normal(size=(7, 2))


def test_weights_variance_and_likelihood(system):
    kernel, noises, targets = system
    fit, matrix = KernelRegression(kernel.copy(), noises, targets), kernel + np.diag(noises)
    weights = np.linalg.solve(matrix, targets)
    variances = (targets * weights).mean(axis=0)
    logs = [
        multivariate_normal(cov=s * matrix).logpdf(y)
        for s, y in zip(variances, targets.T, strict=True)
    ]
    assert fit.weights == close(weights)
    assert fit.variance() == close(variances.mean())
    each = -np.array(logs) - 3.5 * np.log(2 * np.pi * np.e)
    assert fit.negative_log_likelihoods() == close(each)
    assert fit.negative_log_likelihood() == close(each.mean())


def test_the_last_error_is_that_of_leaving_the_point_out(system):
    kernel, noises, targets = system
    weights = np.linalg.solve((kernel + np.diag(noises))[:6, :6], targets[:6])
    expected = abs(targets[6] - kernel[6, :6] @ weights)
    assert KernelRegression(kernel, noises, targets).last_errors() == close(expected)


@pytest.mark.parametrize("first", [0, 4])
def test_adding_points_equals_fitting_them_at_once(system, first):
    kernel, noises, targets = system
    fit = KernelRegression(kernel[:first, :first].copy(), noises[:first], targets[:first])
    for i in range(first, 7):
        assert len(fit.weights) == i
        fit.add(kernel[i, :i], kernel[i, i], noises[i], targets[i])
    assert fit.weights == close(np.linalg.solve(kernel + np.diag(noises), targets))


def test_twins_with_no_noise_share_their_weight():
    fit = KernelRegression(np.full((2, 2), 4.0), 0.0, np.ones((2, 1)))
    fit.add(np.full(2, 4.0), 4.0, 0.0, np.ones(1))
    assert fit.weights.sum() == close(0.25, 1e-6)


def test_a_matrix_that_is_not_definite_has_no_factor():
    with pytest.raises(np.linalg.LinAlgError):
        cholesky(np.array([[1.0, 2], [2, 1]]))


def test_independent_rows():
    rows = np.array([[1.0, 0, 0], [3, 0, 0], [0, 1e-9, 0], [0, 0, 2]])
    assert independent_rows(rows, 1e-6) == [1, 3]
