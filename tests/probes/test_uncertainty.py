import numpy as np
import pytest

from sspcx._probes.uncertainty import unscaled_covariance
from sspcx._surrogates.planes import squared_noise, sum_of_squared_planes
from sspcx._surrogates.smoothing import Smoother

TIMES = np.arange(5.0)
LINE = np.column_stack([np.ones(5), TIMES])
KNOWN = np.array([[0.6, -0.2], [-0.2, 0.1]])  # of a line's intercept and slope


def test_a_straight_line_in_any_units():
    units = np.array([1e-30, 1e30])
    found = unscaled_covariance(LINE * units, np.zeros((2, 2)))
    assert found * np.outer(units, units) == pytest.approx(KNOWN)


@pytest.mark.parametrize(("error", "is_known"), [(1e-8, True), (1e-5, False)])
def test_a_difference_of_two_columns_counts_only_beyond_their_errors(error, is_known):
    jacobian = np.column_stack([LINE, TIMES + 1e-6 * (TIMES - 2) ** 2])
    found = unscaled_covariance(jacobian, error * np.eye(3))
    assert np.isfinite(found.diagonal()).tolist() == [True, is_known, is_known]
    assert is_known or found[0, 0] == pytest.approx(0.6, rel=1e-4)


def test_columns_that_are_zero_unknown_or_too_many():
    found = unscaled_covariance(np.column_stack([0 * TIMES, LINE, TIMES**2]), np.diag([0, 0, 0, 1]))
    assert (found[1:3, 1:3], np.isinf(found[[0, 3]]).all()) == (pytest.approx(KNOWN), True)
    assert np.isinf(unscaled_covariance(np.array([[1.0, 2]]), np.zeros((2, 2)))).all()


def test_planes_through_residuals():
    offsets = np.random.default_rng(0).normal(size=(9, 2))
    quadratic = sum_of_squared_planes(offsets, TIMES**2 + offsets @ LINE.T)
    assert quadratic.gradient == pytest.approx([30, 100])
    assert quadratic.hessian == pytest.approx(np.linalg.inv(KNOWN))
    assert sum_of_squared_planes(offsets * [1, 0], offsets) is None


def test_far_results_count_less_in_a_plane():
    offsets = np.array([[-1.0], [1], [30]])
    assert sum_of_squared_planes(offsets, offsets + (offsets > 9) * 30).hessian < 1.03


def test_the_noise_of_repeats():
    points, residuals = np.array([[1.0], [2], [1]]), np.array([[0.0, 0], [9, 9], [3, 4]])
    assert squared_noise(points, residuals) == 12.5


def test_smoothing_beats_the_noise_at_other_points_too():
    rng = np.random.default_rng(0)
    points, others = rng.uniform(-1, 1, (200, 1)), np.array([[-0.5], [0.5]])
    means, none = 7 + 3 * points[:, 0] + rng.normal(0, 0.3, 200), np.empty(0, int)
    estimates, errors = Smoother(points, means, none).predict(others)
    assert (estimates, errors) == (
        pytest.approx([5.5, 8.5], abs=0.15),
        pytest.approx([0.05] * 2, abs=0.04),
    )
