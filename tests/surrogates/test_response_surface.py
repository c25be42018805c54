"""The regression through many dips, against answers that are known."""

import numpy as np
import pytest
from scipy.stats import chi2

from sspcx._surrogates import response_surface
from sspcx._surrogates.response_surface import RIDGES, count_terms, fit_surface

pytestmark = pytest.mark.filterwarnings("error")
HESSIAN = np.array([[4.0, 1, -0.5], [1, 2, 0.3], [-0.5, 0.3, 1]])
BOTTOM = np.array([0.4, -0.7, 0.2])


def bowl(z, hessian=HESSIAN):
    return np.einsum("si,ij,sj->s", z - BOTTOM, hessian, z - BOTTOM) / 2


def sample(count):
    rng = np.random.default_rng(0)
    return rng.normal(size=(count, 3)), rng.normal(size=count)


def bottom_of(fit):
    return -np.linalg.solve(fit.quadratic.hessian, fit.quadratic.gradient)


def test_the_number_of_terms():
    assert (count_terms(30, True), count_terms(30, False)) == (496, 61)


@pytest.mark.parametrize("is_dense", [True, False])
def test_a_quadratic_is_found_exactly_whatever_the_weights_origin_and_unit(is_dense):
    z, _ = sample(2500)
    hessian = HESSIAN if is_dense else np.diag(HESSIAN.diagonal())
    values, weights = bowl(z, hessian), np.linspace(0.2, 1, len(z))
    fit = fit_surface(z, 1e6 + 1e3 * values, weights, is_dense)
    deviation = np.sqrt(np.cov(values, aweights=weights**2, ddof=0))
    assert fit.quadratic.hessian * deviation == pytest.approx(hessian, abs=1e-6)
    assert (bottom_of(fit), fit.signal > 1e6) == (pytest.approx(BOTTOM), True)


@pytest.mark.parametrize("is_dense", [True, False])
def test_the_signal_and_the_errors_are_those_of_a_regression(is_dense, monkeypatch):
    transforms = response_surface._transforms
    monkeypatch.setattr(response_surface, "_transforms", lambda *given: transforms(*given)[:, 2:3])
    z, noise = sample(40)
    values = bowl(z) + noise
    fit = fit_surface(z, values, np.full(40, 0.5), is_dense)
    across = [z[:, 0] * z[:, 1], z[:, 0] * z[:, 2], z[:, 1] * z[:, 2]] * is_dense
    design = np.column_stack([np.ones(40), z, z * z / 2, *across])
    rest = np.linalg.lstsq(design, values / values.std())[1][0] / (40 - design.shape[1])
    variances = rest * np.linalg.inv(design.T @ design).diagonal()
    assert fit.signal == pytest.approx(1 / rest - 1, rel=1e-5)
    assert fit.slope_error**2 == pytest.approx(variances[1:4].mean(), rel=1e-5)
    of_a_row = variances[4:7].mean() + 2 * variances[7:].sum() / 3
    assert fit.curvature_error**2 == pytest.approx(of_a_row, rel=1e-5)


def test_with_fewer_results_than_terms_it_prefers_a_round_bowl():
    z = np.random.default_rng(0).normal(size=(40, 10))  # of 66
    fit = fit_surface(z, np.square(z - 0.5).sum(axis=1), np.ones(40), True, RIDGES)
    assert np.linalg.norm(bottom_of(fit) - 0.5) < 0.4 * np.linalg.norm(np.full(10, 0.5))


def test_the_error_is_that_of_a_new_result(monkeypatch):
    transforms = response_surface._transforms
    monkeypatch.setattr(response_surface, "_transforms", lambda *given: transforms(*given)[:, 2:3])
    z, noise = sample(40)
    values = bowl(z) + noise
    across = z[:, [0, 0, 1]] * z[:, [1, 2, 2]]
    rest = np.linalg.lstsq(np.column_stack([np.ones(40), z, z * z, across]), values)[1][0]
    by_golub = rest / values.var() / 40 / (1 - 10 / 40) ** 2
    assert fit_surface(z, values, np.ones(40), True).error == pytest.approx(by_golub, rel=1e-5)


def test_a_ridge_keeps_it_from_fitting_noise():
    z, noise = sample(12)
    plain, ridged = (
        fit_surface(z, noise, np.ones(12), True, each) for each in ([1e-11], RIDGES[-1:])
    )
    assert np.abs(ridged.quadratic.hessian).max() < 0.1 * np.abs(plain.quadratic.hessian).max()


def test_the_transforms():
    heights = np.array([0, 0.5, 1, 2, 9])
    shares = np.full(5, 0.2)
    columns = response_surface._transforms(7 + 4 * heights, shares, 20).T
    of_a_bowl = chi2.ppf((np.arange(5) + 0.5) / 5, 20)
    roots = np.sqrt(heights + 0.3), np.sqrt(heights + 0.03)
    for found, wanted in zip(
        columns,
        [
            (heights + 1) ** 2,
            (heights + 0.2) ** 2,
            heights,
            *roots,
            np.log(heights + 0.3),
            of_a_bowl,
        ],
        strict=True,
    ):
        assert found == pytest.approx((wanted - wanted.mean()) / wanted.std(), abs=5e-3)


def test_dips_are_only_noise():
    z, _ = sample(20_000)
    values = bowl(z) - np.cos(40 * (z - BOTTOM)).sum(axis=1)  # each dip is 0.16 wide
    fit = fit_surface(z, values, np.ones(len(z)), True)
    assert bottom_of(fit) == pytest.approx(BOTTOM, abs=0.05)


@pytest.mark.parametrize("distort", [np.sqrt, np.square, lambda f: np.where(f > 15, 1e300, f)])
def test_a_cone_a_steep_bowl_and_huge_values(distort):
    z, _ = sample(3000)
    fit = fit_surface(z, distort(bowl(z)), np.ones(len(z)), True)
    assert (bottom_of(fit), fit.signal > 3) == (pytest.approx(BOTTOM, abs=0.2), True)


def test_noise_has_no_signal_and_level_values_no_fit():
    z, noise = sample(2000)
    assert fit_surface(z, noise, np.ones(len(z)), True).signal < 0.03
    assert fit_surface(z, 0 * noise, np.ones(len(z)), True) is None
