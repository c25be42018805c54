import warnings

import numpy as np
import pytest
from fits import BARS_OF_RATES, DECAY, FITS, PELTS, RATES, populations
from scipy import optimize

from sspcx_scipy import curve_fit, least_squares

pytestmark = pytest.mark.filterwarnings("error")
MODEL, TIMES, DATA = DECAY.model, DECAY.times, DECAY.data
SIGMA = np.linspace(0.02, 0.1, 30)


def slopes(t, a, k):
    return np.column_stack([np.exp(-k * t), -a * t * np.exp(-k * t)])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"p0": [5, 1], "maxfev": 500, "epsfcn": 1e-10},
        {"sigma": SIGMA},
        {"sigma": SIGMA, "absolute_sigma": True, "jac": slopes},
        {"sigma": np.diag(SIGMA**2) + 1e-4},
        {"bounds": (0, [9, np.inf])},
        {"method": "trf", "loss": "soft_l1", "f_scale": 0.05},
    ],
    ids=lambda options: " ".join(options),
)
def test_it_agrees_with_scipys(options):
    ours, scipys = (fit(MODEL, TIMES, DATA, **options) for fit in (curve_fit, optimize.curve_fit))
    assert ours[0] == pytest.approx(scipys[0], rel=1e-4)
    assert ours[1] == pytest.approx(scipys[1], rel=2e-3)


def test_full_output():
    best, _, details, message, status = curve_fit(MODEL, TIMES, DATA, full_output=True)
    assert (details["fvec"].tolist(), status > 0) == (DECAY.residuals(best).tolist(), True)
    triangle, ordered = details["fjac"].T[:2], slopes(TIMES, *best)[:, details["ipvt"]]
    assert (triangle.T @ triangle, "satisfied" in message) == (
        pytest.approx(ordered.T @ ordered),
        True,
    )


def test_gaps_in_the_data():
    times, data = np.append(TIMES, [np.nan, 3]), np.append(DATA, [1, np.nan])
    omitted = curve_fit(MODEL, times, data, sigma=np.append(SIGMA, [1, 1]), nan_policy="omit")
    assert omitted[1].tolist() == curve_fit(MODEL, TIMES, DATA, sigma=SIGMA)[1].tolist()
    for options in ({}, {"nan_policy": "raise"}):
        with pytest.raises(ValueError, match="ydata"):
            curve_fit(MODEL, times, data, **options)


def test_error_bars_in_doubt_are_warned_of():
    with pytest.warns(optimize.OptimizeWarning, match=r"do not determine x\[0\], x\[2\]"):
        bars = curve_fit(lambda t, a, k, b: MODEL(t, a * b, k), TIMES, DATA)[1].diagonal()
    assert np.isinf(bars).tolist() == [True, False, True]
    with pytest.warns(optimize.OptimizeWarning, match="no more values than parameters"):
        assert np.isinf(curve_fit(MODEL, TIMES[:2], DATA[:2])[1]).all()
    with pytest.warns(optimize.OptimizeWarning, match=r"bound that holds x\[0\]"):
        assert curve_fit(MODEL, TIMES, DATA, bounds=(0, [2.5, 9]))[0][0] == 2.5


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"maxfev": 5}, RuntimeError, "Raise `max_nfev`"),
        ({"p0": [1, 1], "bounds": (2, 3)}, ValueError, r"p0=\[1, 1\]"),
        ({"sigma": [1, 2]}, ValueError, r"sigma has shape \(2,\)"),
        ({"sigma": -np.eye(30)}, ValueError, "not positive definite"),
        ({"sigma": 0}, ValueError, "sigma="),
        ({"args": (1,)}, ValueError, "args="),
        ({"nan_policy": "skip"}, ValueError, "'skip'"),
        ({"p0": np.ones(31)}, TypeError, "parameters=31"),
    ],
)
def test_what_it_raises(options, error, message):
    with pytest.raises(error, match=message):
        curve_fit(MODEL, TIMES, DATA, **options)


def test_scipys_own_curve_fit_works_on_top_of_our_least_squares(monkeypatch):
    dip = FITS["dip"]
    monkeypatch.setattr(optimize._minpack_py, "least_squares", least_squares)
    theirs = optimize.curve_fit(dip.model, dip.times, dip.data, dip.x0, method="trf")
    ours = curve_fit(dip.model, dip.times, dip.data, dip.x0)
    assert dip.value(theirs[0]) == pytest.approx(dip.least)
    assert theirs[1] == pytest.approx(ours[1], rel=1e-2, abs=1e-20)


def test_lmfit_works_on_top_of_our_least_squares(monkeypatch):
    lmfit = pytest.importorskip("lmfit")
    monkeypatch.setattr(lmfit.minimizer, "least_squares", least_squares)
    guess = lmfit.create_params(a=1, k=1)
    found = lmfit.minimize(lambda p: MODEL(TIMES, p["a"], p["k"]) - DATA, guess, "least_squares")
    assert found.covar == pytest.approx(optimize.curve_fit(MODEL, TIMES, DATA)[1], rel=1e-3)


@pytest.mark.parametrize(("xdata", "ydata"), [(TIMES[:, None], DATA), (TIMES, DATA[:, None])])
def test_a_column_beside_a_row_is_refused(xdata, ydata):
    with pytest.raises(ValueError, match=r"shape \(30,( 1)?\), and ydata has shape \(30,( 1)?\)"):
        curve_fit(MODEL, xdata, ydata)


def test_masked_data_are_missing():
    data = np.ma.masked_equal(np.where(np.arange(30) == 3, -999, DATA), -999)
    with pytest.raises(ValueError, match="ydata holds NaN, inf or masked"):
        curve_fit(MODEL, TIMES, data)
    wanted = optimize.curve_fit(MODEL, np.delete(TIMES, 3), np.delete(DATA, 3))[0]
    assert curve_fit(MODEL, TIMES, data, nan_policy="omit")[0] == pytest.approx(wanted, rel=1e-4)


def test_an_absent_line_has_no_place_and_leaves_the_other_bars():
    def lines(t, height, other, place):
        return height * np.exp(-np.square(t - 0.5) * 9) + other * np.exp(-np.square(t - place) * 9)

    data = lines(TIMES, 3, -0.2, 1.5) + np.random.default_rng(0).normal(0, 0.02, 30)
    with warnings.catch_warnings(action="ignore"):
        _, covariance = curve_fit(
            lines, TIMES, data, [1, 1, 1.5], bounds=([0, 0, 1.4], [9, 9, 1.6])
        )
    assert np.isinf(covariance.diagonal()).tolist() == [False, False, True]


@pytest.mark.parametrize("seed", range(2))
def test_a_solvers_jitter_neither_flips_a_rate_nor_spoils_the_bars(seed):
    def model(_, *p):
        assert min(p) > 0
        return populations(p)

    with warnings.catch_warnings(action="ignore"):
        covariance = curve_fit(model, None, PELTS, RATES, seed=seed)[1]
    assert np.sqrt(covariance.diagonal()) == pytest.approx(BARS_OF_RATES, rel=0.2)


def test_the_place_of_a_step_has_no_bar_and_its_levels_have_theirs():
    data = np.where(TIMES < 1, 2, 0.5) + np.random.default_rng(0).normal(0, 0.1, 30)
    with pytest.warns(optimize.OptimizeWarning, match=r"determine x\[1\];") as caught:
        _, covariance = curve_fit(
            lambda t, a, b, c: np.where(t < b, a, c), TIMES, data, [1, 0.9, 1]
        )
    assert (np.isinf(covariance.diagonal()).tolist(), len(caught)) == ([False, True, False], 1)
