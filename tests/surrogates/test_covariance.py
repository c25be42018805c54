"""The updates of the sampling covariance, against their formulas."""

import numpy as np
import pytest
from kernels import (
    close,
)
from scipy.linalg import expm

from sspcx._surrogates.covariance import Covariance, rank_weights


def covariance_of(dim, n_choices=0):
    return Covariance(np.linspace(0.5, 4, dim + n_choices), np.arange(dim))


def factor(covariance):
    """Return A, in units of the scale."""
    return (covariance.colour(np.eye(covariance.dim)) / covariance.scale)[:, : covariance.dim]


def test_rank_weights_are_a_mix_of_two_logarithms():
    shares = np.array([1, 3, 5, 7]) / 8
    weights = np.log((1 - shares) ** 0.3 / shares**0.7)
    assert rank_weights(4) == close(weights - weights.mean())


@pytest.mark.parametrize("dim", [3, 101], ids=["full", "diagonal"])
def test_whitening_undoes_colouring_and_choices_have_no_step(rng, dim):
    covariance, z = covariance_of(dim, n_choices=1), rng.normal(size=(8, dim))
    assert factor(covariance) == close(np.eye(dim))
    for _ in range(3):
        covariance.update(rng.normal(size=(8, dim)), 1, rng.normal(size=dim + 1))
    assert covariance.whiten(covariance.colour(z)) == close(z)
    assert not covariance.colour(z)[:, dim].any()


@pytest.mark.parametrize("dim", [3, 101], ids=["full", "diagonal"])
@pytest.mark.parametrize("is_local", [False, True], ids=["rank-μ", "and rank-one"])
def test_an_update_multiplies_by_the_exponential(rng, dim, is_local):
    covariance, path = covariance_of(dim), np.zeros(dim)
    for _ in range(2):
        z, move, before = rng.normal(size=(3, dim)), rng.normal(size=dim), factor(covariance)
        units = z / np.linalg.norm(z, axis=1, keepdims=True)
        change = 0.2 * 0.43 * dim / (dim + 2) ** 1.75 * (units.T * rank_weights(3)) @ units
        if is_local:
            direction = covariance.whiten(move)
            path = 0.58 * path + np.sqrt(1 - 0.58**2) * direction / np.linalg.norm(direction)
            change += 0.54 * np.sqrt(dim) * np.diag(change.diagonal())
            change += 0.45 * 3 * dim / (dim + 2) ** 2.75 * np.outer(path, path)
        change = change if dim == 3 else np.diag(change.diagonal())
        change -= np.eye(dim) * change.trace() / dim
        covariance.update(z, 0.2, move if is_local else None)
        error = factor(covariance) - expm(change) @ before
        assert np.linalg.norm(error, 2) < np.linalg.norm(change, 2) ** 3 / 4 + 1e-14


def test_one_update_is_limited(rng):
    covariance = covariance_of(101)
    covariance.update(rng.normal(size=(8, 101)), 1e6, None)
    assert np.linalg.norm(np.log(factor(covariance).diagonal())) == close(0.6)


@pytest.mark.parametrize(
    ("eigenvalues", "pace", "logarithms"),
    [
        ([7, -7 * np.e, 7 * np.e**2], 0.3, [0.3, 0, -0.3]),
        ([1, 1, 1e4], 1, np.array([4, 4, -8]) / 15),
    ],
)
def test_a_hessian_shrinks_its_steep_directions_by_a_limited_factor(
    rng, eigenvalues, pace, logarithms
):
    covariance, axes = covariance_of(3), np.linalg.qr(rng.normal(size=(3, 3)))[0]
    covariance.adapt_to_hessian(np.array(eigenvalues, dtype=float), axes, pace)
    assert factor(covariance) == close(axes * np.exp(logarithms) @ axes.T)
    assert covariance.whiten(covariance.colour(axes)) == close(axes)


def test_the_stretch_stops_before_whitening_loses_its_digits():
    covariance = covariance_of(2)
    for _ in range(100):
        covariance.adapt_to_hessian(np.array([1.0, 1e4]), np.eye(2), 1)
    assert 0.8e12 < np.linalg.cond(factor(covariance)) < 2e12


def test_a_shape_is_taken_without_its_volume():
    cloud, run = (Covariance(np.array([1.0, 10]), np.arange(2)) for _ in range(2))
    cloud.stretch(np.eye(2), np.array([0.08, 0.02]))
    run.take_shape_of(cloud)
    assert run.colour(np.eye(2)) == pytest.approx(np.diag([2, 5]))
    assert run.whiten(np.diag([2.0, 5])) == pytest.approx(np.eye(2))


def test_the_shape_of_a_sample_is_taken_as_far_as_it_is_beyond_chance():
    """Points at ±4 and ±1 along two axes have deviations in the ratio 4, about a mean of 2."""
    cross = np.array([[4.0, 0], [-4, 0], [0, 1], [0, -1]])
    shapes = [Covariance(np.ones(2), np.arange(2)) for _ in range(3)]
    radius = shapes[0].take_shape_from(np.tile(cross, (5000, 1)) + 7)
    assert shapes[0].colouring == pytest.approx(np.diag([2, 0.5]), abs=1e-3)
    assert radius == pytest.approx(2**0.5, rel=1e-3)
    shapes[1].take_shape_from(cross)
    trust = 1 - np.log(3) / 4 / np.log(2) ** 2  # of four points, by chance log(3)/4 of log(2)²
    assert shapes[1].colouring == pytest.approx(np.diag([2**trust, 0.5**trust]))
    shapes[2].take_shape_from(cross * [0.3, 1])
    assert shapes[2].colouring == pytest.approx(np.eye(2))
