import threading
import warnings

import numpy as np
import pytest
from fits import BARS_OF_RATES, DECAY, DRIFT, FITS, PELTS, RATES, populations
from helpers import upgraded
from scipy import optimize

from sspcx import Classic, Evaluation, Optimizer, minimize

pytestmark = pytest.mark.filterwarnings("error")
COVARIANCE = optimize.curve_fit(DECAY.model, DECAY.times, DECAY.data)[1]
BARS = np.sqrt(COVARIANCE.diagonal())


def fit(residuals=DECAY.residuals, **options):
    options = {"x0": DECAY.x0, "budget": 100, "seed": 0, "covariance": True, **options}
    return minimize(lambda x: Evaluation(residuals=residuals(x)), **options)


def test_a_polynomial_has_its_textbook_covariance():
    cubic = FITS["cubic"]
    result, inverse = fit(cubic.residuals, x0=cubic.x0), np.linalg.pinv(np.vander(cubic.times, 4))
    known = inverse @ inverse.T * cubic.least / (60 - 4)
    assert result.covariance == pytest.approx(known, rel=1e-5, abs=0)
    assert result.stderr == pytest.approx(np.sqrt(known.diagonal()), rel=1e-5, abs=0)


def test_an_origin_changes_no_error_bar():
    near, far = (FITS[name] for name in ("line at 5", "line at 60000"))
    bars = [fit(each.residuals, x0=each.x0).stderr for each in (near, far)]
    assert bars[1] == pytest.approx(bars[0], rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"budget": 26},
        {"workers": 3},
        {"noisy": True, "budget": 200},
        {"callback": lambda result: result.is_examined},
        {"target": DECAY.least * (1 + 1e-5)},
        {"bounds": [(0, 5)] * 2, "strategy": Classic(20), "budget": 1500},
        {"constraints": {"type": "ineq", "fun": lambda x: 9 - x.sum()}},
    ],
    ids=lambda options: next(iter(options)),
)
def test_they_agree_with_scipys_and_come_out_of_the_budget(options):
    calls = []
    result = fit(lambda x: calls.append(x) or DECAY.residuals(x), **options)
    assert result.covariance == pytest.approx(COVARIANCE, rel=1e-2)
    assert len(calls) == result.nfev <= options.get("budget", 100)


def test_vectorized():
    def batch(points):
        return Evaluation(residuals=[*map(DECAY.residuals, points)])

    result = minimize(batch, x0=DECAY.x0, budget=50, seed=0, vectorized=True, covariance=True)
    assert (result.stderr, result.nfev <= 50) == (pytest.approx(BARS, rel=1e-2), True)


def test_they_are_measured_in_parallel():
    barrier, calls = threading.Barrier(4, timeout=20), []

    def meeting(x):
        calls.append(x)
        if len(calls) <= 4:
            barrier.wait()
        return DECAY.residuals(x)

    best = optimize.least_squares(DECAY.residuals, DECAY.x0).x
    earlier = [best], Evaluation(residuals=[DECAY.residuals(best)])
    result = fit(meeting, workers=4, earlier=earlier, target=1)  # met at once, so all calls measure
    assert result.stderr == pytest.approx(BARS, rel=1e-2)


def test_without_the_flag_there_are_none():
    assert (fit(covariance=False).stderr, Optimizer(x0=[1]).result.covariance) == (None, None)


def test_fixed_and_whole_parameters():
    alone = optimize.curve_fit(lambda t, k: DECAY.model(t, 3, k), DECAY.times, DECAY.data)[1][0, 0]
    fixed, whole = fit(x0=[3, 1], bounds=[(3, 3), (0, 9)]), fit(integrality=[True, False])
    assert fixed.covariance == pytest.approx(np.diag([0, alone]), rel=1e-3)
    assert whole.stderr == pytest.approx([np.nan, alone**0.5], rel=1e-3, nan_ok=True)


@pytest.mark.parametrize(
    ("joined", "unknown"),
    [(lambda a, b: a * b, [0, 2]), (lambda a, b: a + b, [0, 2]), (lambda a, b: a, [2])],
    ids=["product", "sum", "idle"],
)
def test_parameters_that_the_data_cannot_tell_apart(joined, unknown):
    with pytest.warns(UserWarning, match=r"do not determine (x\[0\], )?x\[2\];"):
        result = fit(lambda x: DECAY.residuals([joined(x[0], x[2]), x[1]]), x0=[1, 1, 1])
    assert np.flatnonzero(np.isinf(result.stderr)).tolist() == unknown
    assert result.stderr[1] == pytest.approx(BARS[1] * (28 / 27) ** 0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(0, 2.5), (0, 9)]}, r"bound that holds x\[0\]"),
        (
            {"constraints": {"type": "ineq", "fun": lambda x: 4 - x.sum()}},
            "a constraint is in the way",
        ),
        ({"budget": 10}, "not converged"),
    ],
    ids=["bound", "constraint", "short"],
)
def test_away_from_a_free_minimum_they_are_larger_and_warned_of(options, message):
    with pytest.warns(UserWarning, match=message):
        assert (fit(**options).stderr > BARS).all()


@pytest.mark.parametrize("noisy", [False, True])
def test_noisy_residuals(noisy):
    def with_noise(size):
        rng = np.random.default_rng(0)
        return fit(lambda x: DECAY.residuals(x) + rng.normal(0, size, 30), noisy=noisy).stderr

    assert with_noise(1e-6) == pytest.approx(BARS, rel=0.02)
    with pytest.warns(UserWarning, match="nois"):
        assert (with_noise(0.05) > 0.7 * BARS).all()


@pytest.mark.parametrize("frequency", [1e3, 1e4, 1e5, 1e7])
def test_ripples_give_no_small_number(frequency):
    def rippled(x):
        return DECAY.residuals(x) + 0.003 * np.sin(frequency * (x[0] + x[1] * DECAY.times))

    with warnings.catch_warnings(action="ignore"):
        assert (fit(rippled).stderr > 0.7 * BARS).all()


def test_too_few_residuals_and_a_run_that_is_stopped():
    with pytest.warns(UserWarning, match="no more residuals than parameters"):
        assert np.isinf(fit(lambda x: DECAY.residuals(x)[:2]).stderr).all()
    with pytest.warns(UserWarning, match="could not be measured"):
        assert fit(callback=lambda result: result.nfev == 8).covariance is None


@pytest.mark.parametrize("calls_before", [12, 19, 21])
def test_a_run_that_is_broken_off_resumes_to_the_same_bars(calls_before, tmp_path):
    def failing(x):
        calls.append(x)
        return DECAY.residuals(x) if len(calls) != calls_before else 1 / 0

    calls, options = [], {"budget": 26, "checkpoint": tmp_path / "run.json"}
    with pytest.raises(ZeroDivisionError):
        fit(failing, **options)
    resumed, unbroken = fit(failing, **options), fit(budget=26)
    assert (resumed.stderr.tolist(), len(calls)) == (unbroken.stderr.tolist(), unbroken.nfev + 2)
    with pytest.warns(UserWarning, match="is finished"):
        assert fit(**options).stderr.tolist() == unbroken.stderr.tolist()


def test_finished_bars_outlast_an_upgrade(tmp_path):
    options = {"budget": 40, "checkpoint": tmp_path / "run.json"}
    first = fit(**options)
    upgraded(Optimizer.load(options["checkpoint"])).save(options["checkpoint"])
    with pytest.warns(UserWarning, match="is finished"):
        assert fit(**options).covariance.tolist() == first.covariance.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs residuals"),
        ({"budget": 5}, "budget=5 leaves no room"),
        ({"objectives": 2}, "objectives=2"),
        ({"covariance": "yes"}, "covariance='yes'"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(DECAY.value, x0=DECAY.x0, **{"covariance": True, **options})


def test_a_fit_that_has_yet_to_follow_a_long_valley_is_warned_of():
    with pytest.warns(UserWarning, match="not converged"):
        fit(DRIFT.residuals, x0=DRIFT.x0, budget=18)


def test_an_equality_is_warned_of():
    with pytest.warns(UserWarning, match="ignore the equalities"):
        fit(constraints={"type": "eq", "fun": lambda x: x.sum() - 5.06})


def test_known_deviations_are_not_rescaled(tmp_path):
    options = {"checkpoint": tmp_path / "run.json"}
    known = optimize.curve_fit(DECAY.model, DECAY.times, DECAY.data, absolute_sigma=True)[1]
    assert fit(**options, absolute_sigma=True).covariance == pytest.approx(known, rel=1e-3)
    with warnings.catch_warnings(action="ignore"):
        assert fit(**options).covariance == pytest.approx(COVARIANCE, rel=1e-3)
    exact = fit(lambda x: (x - 1) / [0.1, 0.5], absolute_sigma=True)
    assert exact.stderr == pytest.approx([0.1, 0.5])
    with pytest.raises(ValueError, match=r"absolute_sigma=True .* pass covariance=True"):
        fit(covariance=False, absolute_sigma=True)


@pytest.mark.parametrize("method", ["RK45", "LSODA"])
def test_a_solver_at_its_default_tolerance(method):
    bounds = np.outer(RATES, [0.2, 4])
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = fit(lambda p: populations(p, method) - PELTS, x0=RATES, bounds=bounds, budget=300)
    assert result.stderr == pytest.approx(BARS_OF_RATES, rel=0.2)
    assert all("jagged" in str(each.message) for each in caught)
