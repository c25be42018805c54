"""Success is said at a minimum and nowhere else, whatever the origins and units."""

import numpy as np
import pytest
from fits import DECAY, DRIFT, FITS
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from sspcx_scipy import least_squares, sspcx_method

pytestmark = pytest.mark.filterwarnings("error")
LINE = FITS["line at 5"]
# As a unit is changed after the origin, that stays within what a double can resolve.
ORIGINS = st.lists(st.sampled_from([0, 0, -5, 30, -1e3, 1e5, 1e8]), min_size=4, max_size=4)
UNITS = st.lists(st.integers(-9, 9).map(lambda power: 10.0**power), min_size=4, max_size=4)


def by_the_sum(residuals, x0, max_nfev=None):
    def value(x):
        with np.errstate(all="ignore"):
            return np.square(residuals(x)).sum()

    options = {"seed": 0, "maxfev": max_nfev}
    return optimize.minimize(value, x0, method=sspcx_method, tol=1e-10, options=options)


@pytest.mark.parametrize("name", FITS)
def test_a_fit_in_the_units_of_its_measurement(name):
    fit = FITS[name]
    result = least_squares(fit.residuals, fit.x0)
    assert (result.success, 2 * result.cost) == (True, pytest.approx(fit.least))


@pytest.mark.parametrize(("solve", "examples"), [(least_squares, 25), (by_the_sum, 6)])
def test_origins_and_units_change_no_verdict(solve, examples):
    @settings(max_examples=examples, deadline=None, derandomize=True)
    @given(ORIGINS, UNITS)
    def holds(origins, units):
        def moved(z):
            return LINE.residuals(z / units - origins)

        x0 = np.add(LINE.x0, origins) * units
        result = solve(moved, x0)
        assert (result.success, sum(moved(result.x) ** 2)) == (True, pytest.approx(least, rel=1e-5))
        assert not solve(moved, x0, max_nfev=12).success

    least = LINE.least
    holds()


@pytest.mark.parametrize("max_nfev", range(5, 45, 3))
def test_a_short_fit_succeeds_only_if_it_is_right(max_nfev):
    fit = FITS["logistic"]
    result = least_squares(fit.residuals, fit.x0, max_nfev=max_nfev)
    assert result.nfev <= max_nfev
    if result.success:
        assert 2 * result.cost == pytest.approx(fit.least)
    else:
        assert (result.status, "Raise `max_nfev`" in result.message) == (0, True)


def test_a_plateau_is_no_success():
    def no_way_down(x):
        with np.errstate(all="ignore"):
            return [1 + np.exp(-np.square(x[0])), x[1] - 2, 1]

    result = least_squares(no_way_down, [0.5, 1])
    assert (result.success, result.status) == (False, 0)
    assert "plateau, where x[0] no longer" in result.message


def test_a_parameter_that_never_matters_is_no_failure():
    result = least_squares(lambda x: DECAY.residuals(x[:2]), [1, 1, 1])
    assert (result.success, 2 * result.cost) == (True, pytest.approx(DECAY.least))
    assert result.jac[:, 2].tolist() == [0] * 30


def test_an_ill_conditioned_fit_is_seen_through():
    years = np.linspace(1960, 2020, 61)
    data = 0.013 * (years - 1930) ** 2 + np.random.default_rng(0).normal(0, 0.5, 61)
    result = least_squares(lambda p: np.polyval(p, years) - data, [0, 0, 0])
    assert (result.success, result.x) == (True, pytest.approx(np.polyfit(years, data, 2), rel=1e-4))


@pytest.mark.parametrize("loss", ["huber", "soft_l1"])
@pytest.mark.parametrize("guess", [0, 1])
def test_a_robust_loss_does_not_hide_a_long_valley(loss, guess):
    result = least_squares(DRIFT.residuals, [guess] * 2, loss=loss, max_nfev=2000)
    assert (result.success, result.x) == (True, pytest.approx(DRIFT.truth, rel=0.05))


def test_a_start_where_nothing_matters_is_no_success():
    result = least_squares(
        lambda k: np.exp(-k * np.linspace(1e11, 1e12, 9) ** 2) - 2, [5], bounds=(4, 6)
    )
    assert (result.success, "No parameter changes" in result.message) == (False, True)


def test_a_large_constant_beside_a_large_origin():
    dip = FITS["dip"]
    options = {"method": sspcx_method, "options": {"seed": 0}}
    result = optimize.minimize(lambda x: 1e8 + dip.value(x) / dip.noise**2, dip.x0, **options)
    assert (result.success, dip.value(result.x)) == (True, pytest.approx(dip.least, rel=1e-4))


@pytest.mark.parametrize(("bounds", "status"), [(None, 5), ([(None, 0)], 5), ([(-1e85, 0)], 0)])
def test_a_value_that_falls_without_end_is_no_success(bounds, status):
    result = optimize.minimize(np.sum, [0], method=sspcx_method, bounds=bounds, options={"seed": 0})
    assert (result.status, result.success, result.fun <= -1e85) == (status, not status, True)


def variation(x):
    return 100 * np.abs(np.diff(x)).sum() + np.square(x - 3).sum()


@pytest.mark.parametrize("maxfev", [150, None])
def test_a_ridge_is_a_success_only_at_its_end(maxfev):
    options = {"method": sspcx_method, "options": {"seed": 0, "maxfev": maxfev}}
    result = optimize.minimize(variation, np.zeros(5), **options)
    assert (result.success, result.fun < 1e-6) == (maxfev is None,) * 2


def test_a_log_of_0_is_no_success():
    result = optimize.minimize(lambda x: x[0] or -np.inf, [1], method=sspcx_method, bounds=[(0, 5)])
    assert (result.status, "is -inf at [0.0]" in result.message) == (5, True)


@pytest.mark.parametrize("unit", [1e-9, 1e-12])
@pytest.mark.parametrize("seed", range(3))
def test_a_parabola_over_nanometres(unit, seed):
    u = np.linspace(-1, 1, 15)
    data = 3 + 2 * u + u**2 + np.random.default_rng(seed).normal(0, 0.1, 15)
    result = least_squares(lambda p: np.polyval(p, u * unit) - data, [1, 1, 1])
    found = result.x * [unit**2, unit, 1]
    assert (result.success, found) == (True, pytest.approx(np.polyfit(u, data, 2), rel=1e-4))


@pytest.mark.parametrize("x0", [(1e5, 4e4), (1e9, 6e4), (1e3, 2.5e4)])
def test_noise_that_hides_a_bent_valley_is_no_success(x0):
    def rates(p):
        with np.errstate(all="ignore"):
            return p[0] * np.exp(-p[1] / (8.314 * np.linspace(300, 330, 12)))

    rng, data = np.random.default_rng(0), rates([1e7, 5e4])
    result = least_squares(lambda p: rates(p) * rng.normal(1, 0.01, 12) - data, x0)
    is_within_noise = np.linalg.norm(rates(result.x) - data) < 0.03 * np.linalg.norm(data)
    assert is_within_noise if result.success else "Noise" in result.message


@pytest.mark.parametrize("seed", range(4))
def test_the_place_of_a_step(seed):
    times = np.arange(80)
    data = np.where(times < 33.5, 1, 3) + np.random.default_rng(seed).normal(0, 0.2, 80)
    result = least_squares(lambda p: np.where(times < p[0], p[1], p[2]) - data, [45, 0.5, 2])
    assert (result.success, result.x) == (True, pytest.approx([33.5, 1, 3], abs=0.501))


def test_masked_residuals_are_not_read():
    data = np.ma.masked_equal([1.0, -999, 1], -999)
    with pytest.raises(ValueError, match=r"masked, at \[1\]"):
        least_squares(lambda p: p - data, [0])


def test_a_ridge_along_a_constraint():
    limit = {"type": "ineq", "fun": lambda x: x[0] - x[1]}
    options = {"method": sspcx_method, "constraints": limit, "options": {"seed": 0}}
    result = optimize.minimize(variation, np.zeros(3), **options)
    assert (result.success, result.fun < 1e-3) == (True, True)


@pytest.mark.parametrize(
    ("fun", "constraint", "least"),
    [
        (lambda x: np.square(x - [3, 1]).sum(), lambda x: 1 - np.abs(x).sum(), 5),
        (lambda x: x[1], lambda x: x[1] - np.abs([x[0] - 1, 9 * (x[0] - 2)]).max(), 0.9),
        (lambda x: -x[0], lambda x: [x[1] - x[0] ** 2, 1e8 - x[1]], -1e4),
    ],
    ids=["a corner", "a kinked constraint", "a long bend"],
)
def test_success_on_a_boundary(fun, constraint, least):
    options = {"constraints": {"type": "ineq", "fun": constraint}, "options": {"seed": 0}}
    result = optimize.minimize(fun, [0, 0], method=sspcx_method, **options)
    assert (result.success, result.fun) == (True, pytest.approx(least, rel=1e-4))


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: -1 / (1e-40 + np.square(x - 0.3).sum()),
        lambda x: np.diff(x)[0] ** 2 - x.sum() / 99,
    ],
    ids=["pole", "slanted valley"],
)
def test_a_search_that_runs_out_of_digits_is_no_success(fun):
    options = {"tol": 0, "options": {"seed": 0, "maxfev": 2000}}
    result = optimize.minimize(fun, [1, 2], method=sspcx_method, **options)
    assert not result.success or result.fun == -1e40
