"""The Gaussian process against Rasmussen and Williams's formulas, and the transforms."""

import numpy as np
import pytest
from kernels import (
    INF,
    close,
    differences,
    gram,
)
from scipy.stats import norm

from sspcx._surrogates.gaussian_process import GaussianProcess, Kernel, Scatter, newton_step
from sspcx._surrogates.transforms import from_scores, log_tailed, normal_scores

LENGTHS, CHOICES = np.array([2.0, 5, 1, 1]), np.array([2, 3])
LOGARITHMS = np.log([0.5, 2, 1.3, 0.7, 0.05])


def draw(rng, count):
    return np.column_stack(
        [rng.random((count, 2)) * LENGTHS[:2] + 3, rng.integers(3, size=(count, 2))]
    )


def kernel(a, b, logarithms=LOGARITHMS):
    parts = np.append(((a - b) / LENGTHS)[:2] ** 2, 0.22 * (a != b)[2:])
    r = np.sqrt(100 / 4 * parts @ np.exp(logarithms[:4]))
    return (1 + r + r**2 / 3) * np.exp(-r) + 1 + (a == b)[2:].mean()


def matrix(points, logarithms=LOGARITHMS):
    noises = np.exp(logarithms[4]) * np.eye(len(points))
    return gram(lambda a, b: kernel(a, b, logarithms), points, points) + noises


def process(points, y, logarithms=LOGARITHMS):
    relevances, noise = np.exp(logarithms[:4]), np.exp(logarithms[4])
    return GaussianProcess(Kernel(LENGTHS, CHOICES, relevances), points, y[:, None], noise)


@pytest.fixture
def data(rng):
    points = draw(rng, 12)
    return points, np.sin(3 * points).sum(axis=1)


def test_repeats_count_by_their_means_and_scatter_as_they_do_one_by_one(data, rng):
    (points, y), relevances, noise = data, np.exp(LOGARITHMS[:4]), 0.05
    kernel, halves = Kernel(LENGTHS, CHOICES, relevances, np.full(4, 3.0)), rng.normal(0, 0.2, 12)
    each = np.append(y + halves, y - halves)[:, None]
    whole = GaussianProcess(kernel, np.vstack([points, points]), each, noise)
    scatter = Scatter(2 * halves @ halves / noise, 12)
    grouped = GaussianProcess(kernel, points, y[:, None], noise / 2, scatter)
    assert grouped.predict(points)[1] == close(whole.predict(points)[1], 1e-6)
    for ours, theirs in zip(
        grouped.likelihood_derivatives(), whole.likelihood_derivatives(), strict=True
    ):
        assert ours == close(theirs, 1e-6)


def test_an_expected_result_lowers_the_deviation_as_a_real_one_would(data, rng):
    (points, y), new, others = data, draw(rng, 2), draw(rng, 6)
    before = process(points, y)
    means, deviations = before.expecting(new, 0.05).predict(others)
    told = process(np.vstack([points, new]), np.append(y, before.means(new)))
    assert means == close(before.predict(others)[0], 1e-8)
    assert deviations == close(told.predict(others)[1] * np.sqrt(14 / 12), 1e-8)


def test_a_main_effect_is_shared_by_points_that_are_far_apart_in_other_ways():
    points, none = np.array([[0.3, 0.0], [0.3, 0.9], [0.8, 0.9]]), np.empty(0, int)
    plain, whole = (Kernel(np.ones(2), none, lower=lower) for lower in (None, np.zeros(2)))
    effects = whole(points, points)[0] - plain(points, points)[0]
    assert effects[0] == close(1)
    assert effects[1] - effects[2] == close(0.5, 0.1)


def test_mean_and_deviation(data, rng):
    (points, y), new = data, draw(rng, 5)
    inverse, cross = np.linalg.inv(matrix(points)), gram(kernel, new, points)
    variances = (
        y @ inverse @ y / len(y) * np.diag(gram(kernel, new, new) - cross @ inverse @ cross.T)
    )
    means, deviations = process(points, y).predict(new)
    assert means[:, 0] == close(cross @ inverse @ y)
    assert deviations == close(np.sqrt(variances))


def test_the_gradient_of_the_likelihood_is_its_differences(data):
    slopes = differences(lambda at: process(*data, at).negative_log_likelihood(), LOGARITHMS)
    assert process(*data).likelihood_derivatives()[0] == close(slopes, 1e-5)


def test_the_curvature_is_the_average_information(data):
    """It is ½·yᵀK⁻¹KᵢK⁻¹KⱼK⁻¹y / s², less the part that a change of s² takes up."""
    points, y = data
    inverse = np.linalg.inv(matrix(points))
    weights = inverse @ y / np.sqrt(y @ inverse @ y / len(y))
    pulls = (
        np.vstack([differences(lambda at: matrix(points, at), LOGARITHMS), [matrix(points)]])
        @ weights
    )
    whole = pulls @ inverse @ pulls.T / 2
    expected = whole[:5, :5] - np.outer(whole[5, :5], whole[5, :5]) / whole[5, 5]
    assert process(*data).likelihood_derivatives()[1] == close(expected, 1e-5)


def test_newton_steps_end_at_the_most_probable_hyperparameters(data):
    spread = np.diag([0.49] * 4 + [4]) + np.pad(np.full((4, 4), 0.49), (0, 1))

    def posterior(at):
        offset = at - LOGARITHMS
        return (
            process(*data, at).negative_log_likelihood()
            + offset @ np.linalg.solve(spread, offset) / 2
        )

    at = LOGARITHMS + 3
    assert abs(newton_step(process(*data, at), at, LOGARITHMS) - at).max() == close(1)
    for _ in range(200):
        at = newton_step(process(*data, at), at, LOGARITHMS)
    assert differences(posterior, at) == close(np.zeros(5), 1e-4)


def test_normal_scores_and_their_inverse():
    values = np.array([30.0, 10, 30, INF])
    scores = normal_scores(values)
    assert scores == close(norm.ppf([0.5, 0.125, 0.5, 0.875]))
    wanted = np.array([scores[1] - 2, scores[1] / 2, 5])
    assert from_scores(wanted, scores, values) == close([9.8, 20, 30])


def test_values_above_the_median_count_by_their_logarithm():
    heights = np.array([0, 0.5, 1, 3, 3])
    values = 7 + 4 * np.array([0, 0.5, 1, np.e**2, INF])
    assert log_tailed(values) == close((heights - heights.mean()) / heights.std())
    assert log_tailed(np.array([1.0, 1, 2])) is log_tailed(np.array([1, INF, INF])) is None
