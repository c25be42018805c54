"""The fit around one result, in the units of the problem."""

import numpy as np
import pytest
from kernels import (
    INF,
    NAN,
    Known,
    close,
    differences,
    results_of,
)

from sspcx._surrogates.covariance import Covariance
from sspcx._surrogates.local_fit import LocalFit, sample_size
from sspcx._surrogates.taylor import Hyperparameters

SCALE, SMOOTH = np.array([0.5, 3, 20]), Hyperparameters(1e-7)


@pytest.fixture
def points(rng):
    return (2 + rng.normal(size=(30, 3))) * SCALE


@pytest.fixture
def covariance(rng):
    covariance = Covariance(SCALE, np.arange(3))
    covariance.update(rng.normal(size=(8, 3)), 1, None)
    return covariance


def test_the_sample_is_twice_the_terms_of_a_quadratic():
    assert [sample_size(dim) for dim in (1, 5, 10, 50)] == [12, 42, 132, 250]


def test_steps_points_and_bounds_agree(points, covariance):
    fit = LocalFit.around(results_of(points), 4, covariance, SMOOTH)
    assert np.array([*map(fit.point, fit.offsets)]) == close(points)
    assert fit.step_to(points[7]) == close(fit.offsets[7])
    assert np.sort(np.linalg.norm(fit.offsets, axis=1))[[0, 7]] == close([0, 1])  # 2D + 1 within 1
    axes, lower, upper = fit.bounds(points[0], points[1])
    assert np.array([lower, upper]) == close(fit.offsets[:2] @ axes)
    assert np.linalg.norm(axes, axis=0) == close([1, 1, 1])


def test_a_quadratic_value_is_reproduced_whatever_has_failed(points, covariance, rng):
    known = Known(rng, 3)
    values = 1e6 * known(points / SCALE)
    failed = np.where(np.arange(30) < 3, INF, 0)
    fit = LocalFit.around(
        results_of(points, values + failed, violations=failed), 4, covariance, SMOOTH
    )
    changes = [fit.change(step) for step in fit.offsets]
    assert changes == pytest.approx(values - values[4], abs=1e-3 * np.ptp(values))
    assert fit.quadratic.at(fit.offsets[9]) * fit.value_unit == pytest.approx(changes[9])
    assert not fit.prefers(Hyperparameters(10))


def test_rough_values_prefer_a_rough_kernel(points, covariance):
    values = np.power(points / SCALE - 2, 3).sum(axis=1)
    assert LocalFit.around(results_of(points, values), 4, covariance, SMOOTH).prefers(
        Hyperparameters(1)
    )


@pytest.mark.parametrize("unknown", [[], [4, 11]], ids=["known", "not known at the centre"])
def test_constraints_are_reproduced_and_linear_ones_exactly(points, covariance, rng, unknown):
    columns = np.column_stack([points @ [1, 2, 3] + 7, 50 * Known(rng, 3)(points / SCALE)])
    told = columns.copy()
    told[unknown] = NAN
    fit = LocalFit.around(results_of(points), 4, covariance, SMOOTH)
    models = fit.constraints(None, told)
    assert not models.hessians[0].any()
    assert models.at_each(fit.offsets)[:, 0] == close(columns[:, 0])
    assert models.at_each(fit.offsets)[:, 1] == close(columns[:, 1], 1e-3 * np.ptp(columns[:, 1]))


def test_residuals_give_their_sum_of_squares(points, covariance, rng):
    residuals = 30 * np.column_stack([Known(rng, 3)(points / SCALE) for _ in range(4)])
    sums = np.square(residuals).sum(axis=1)
    fit = LocalFit.around(results_of(points, sums, residuals=residuals), 4, covariance, SMOOTH)
    step, root = fit.offsets[9], fit.value_unit**0.5
    assert fit.residuals_after(step)[0] * root == close(residuals[9], 1e-3 * np.ptp(residuals))
    assert fit.change(step) == close(sums[9] - sums[4], 1e-3 * np.ptp(sums))
    slope = differences(fit.change, np.zeros(3))
    assert fit.value.gradients[0] * fit.value_unit == pytest.approx(slope, rel=1e-5)


def test_a_choice_has_an_effect_of_its_own(rng):
    points = np.column_stack([rng.normal(size=12), np.arange(12) % 3])
    values = points[:, 0] ** 2 + np.array([0, 5, -3])[np.arange(12) % 3]
    fit = LocalFit.around(
        results_of(points, values), 0, Covariance(np.ones(2), np.arange(1)), SMOOTH
    )
    assert fit.point(fit.offsets[1]) == close([points[1, 0], 0])
    assert fit.change(fit.step_to(np.array([2.0, 0]))) == close(4 - values[0], 0.01)


@pytest.mark.parametrize(("needed", "residuals"), [(5, False), (4, True)])
def test_it_needs_a_point_for_each_slope_and_without_residuals_one_more(
    points, covariance, needed, residuals
):
    def fit(count):
        told = results_of(points[:count], residuals=points[:count] if residuals else None)
        return LocalFit.around(told, 0, covariance, SMOOTH)

    assert fit(needed).has_residuals == residuals
    assert fit(needed - 1) is None


def test_each_column_takes_the_kernel_that_is_likeliest_for_it(points, covariance, rng):
    rough, units = Hyperparameters(1), points / SCALE
    columns = np.column_stack([Known(rng, 3)(units), np.power(units - 2, 3).sum(axis=1)])
    fits = [LocalFit.around(results_of(points), 4, covariance, each) for each in (SMOOTH, rough)]
    own = [fit.quadratics(columns).gradients for fit in fits]
    assert own[0] != pytest.approx(own[1], rel=0.01)
    assert fits[0].quadratics(columns, [rough]).gradients == close(np.array([own[0][0], own[1][1]]))
