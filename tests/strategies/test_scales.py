"""Scales come from the function, and `is_examined` is true at those scales."""

import pickle
import zlib

import numpy as np
import pytest
from fits import DECAY, FITS
from helpers import at_least, each_ask, run_of, search_of, sphere

from sspcx import Classic, Evaluation, Optimizer, minimize

pytestmark = pytest.mark.filterwarnings("error")
LINE = FITS["line at 6563"]


def until_examined(fun, **options):
    options = {"budget": 3000, "seed": 0, **options}
    return minimize(fun, callback=lambda result: result.is_examined, **options)


@pytest.mark.parametrize("name", FITS)
def test_a_fit_by_its_residuals(name):
    fit = FITS[name]
    result = until_examined(lambda x: Evaluation(residuals=fit.residuals(x)), x0=fit.x0)
    assert (result.fun, result.nfev < 200) == (pytest.approx(fit.least), True)


@pytest.mark.parametrize("name", sorted(FITS.keys() - {"faint line"}))
def test_a_fit_by_its_sum(name):
    fit = FITS[name]
    result = until_examined(fit.value, x0=fit.x0)
    assert (result.fun, result.is_examined) == (pytest.approx(fit.least), True)


def test_a_value_with_a_large_constant():
    result = until_examined(lambda x: LINE.value(x) - 1e9, x0=LINE.x0)
    assert LINE.value(result.x) == pytest.approx(LINE.least, rel=1e-4)


@pytest.mark.parametrize("offset", [0, 1e-20])
def test_a_guess_whose_value_is_zero_keeps_its_scales(offset):
    result = minimize(lambda x: sphere(x) - sphere([0, 0]) + offset, x0=[0, 0], budget=25, seed=0)
    assert result.x == pytest.approx([1.1, 1.1], abs=1e-2)


def test_scales_that_are_right_cost_one_evaluation():
    optimizer, kinds = Optimizer(x0=DECAY.x0, seed=0), []
    for x in each_ask(optimizer, 12):
        kinds.append(optimizer._ledger._asked._pending.latest(1)[0].origin.kind.name)
        optimizer.tell(x, DECAY.value(x))
    assert (kinds.count("SCALING") <= 2, run_of(optimizer).number) == (True, 0)


SPOILT = {
    "noisy": lambda r, x, rng: r + rng.normal(0, 1, len(r)),
    "rounded": lambda r, x, rng: np.round(r),
    "chaotic": lambda r, x, _: r + np.random.default_rng(zlib.crc32(x)).normal(0, 1, len(r)),
    "rippled": lambda r, x, rng: r + np.sin(np.arange(len(r)) * (x - LINE.x0).sum() * 20),
}


@pytest.mark.parametrize("kind", SPOILT)
@pytest.mark.parametrize("by_residuals", [True, False], ids=["residuals", "sum"])
def test_where_a_tiny_difference_shows_nothing(kind, by_residuals):
    def found(seed):
        def fun(x):
            residuals = SPOILT[kind](LINE.residuals(x), x, rng)
            return Evaluation(residuals=residuals) if by_residuals else residuals @ residuals

        rng = np.random.default_rng(seed)
        return LINE.value(minimize(fun, x0=LINE.x0, budget=250, seed=seed).x)

    most = 1.2 * LINE.least  # 60 times that at the guess
    assert at_least(2, (found(seed) < most for seed in range(3)))


def test_many_in_flight_and_an_exact_resume():
    unbroken, resumed = (Optimizer(x0=LINE.x0, seed=0) for _ in range(2))
    while not unbroken.result.is_examined:
        points = unbroken.ask(8)
        assert (resumed.ask(8).tolist(), len(np.unique(points, axis=0))) == (points.tolist(), 8)
        for optimizer in (unbroken, resumed):
            optimizer.tell(points, residuals=[*map(LINE.residuals, points)])
        resumed = pickle.loads(pickle.dumps(resumed))
        assert unbroken.result.nfev < 600
    assert (resumed.result.is_examined, resumed.result.fun) == (True, pytest.approx(LINE.least))


def test_probes_that_are_never_told_hold_nothing_up_and_prove_nothing():
    optimizer = Optimizer(x0=[0, 0], seed=0)
    for x in each_ask(optimizer, 500):
        origin = optimizer._ledger._asked._pending.latest(1)[0].origin
        if origin.kind.name not in ("SCALING", "PROBE"):
            optimizer.tell(x, sphere(x))
    result = optimizer.result
    assert (result.fun < 1e-20, result.is_examined, run_of(optimizer).number > 0) == (
        True,
        False,
        True,
    )


def test_a_wrong_start_range_is_found_out_by_the_check():
    """The user's range is taken on trust, and is a million times too wide in one coordinate."""

    def fun(x):
        return (x[0] - 1) ** 2 + (x[1] - 1) ** 2 - 3 * np.exp(-((x[2] - 0.5) ** 2))

    start = [(-2, 2), (-2, 2), (-1e6, 1e6)]
    found = (until_examined(fun, x0=[0, 0, 0], init_bounds=start, seed=s).fun for s in range(5))
    assert at_least(3, (each == pytest.approx(-3) for each in found))


def test_a_parameter_that_has_run_onto_a_plateau_is_brought_back():
    times = np.array([1, 2, 3, 5, 7, 10])

    def misfit(x):
        with np.errstate(all="ignore"):
            return Evaluation(
                residuals=x[0] * -np.expm1(-x[1] * times) + 200 * np.expm1(-times / 2)
            )

    for seed in range(5):
        assert until_examined(misfit, x0=[1, 1], seed=seed).x == pytest.approx([200, 0.5])


def test_no_point_is_examined_before_it_is_a_minimum():
    verdicts = []

    def note(result):
        verdicts.append((result.is_examined, result.fun))

    minimize(LINE.value, x0=LINE.x0, budget=900, seed=0, callback=note)
    examined = [value for is_examined, value in verdicts if is_examined]
    assert (len(examined) > 0, examined[0]) == (True, pytest.approx(LINE.least))


def test_classic_takes_no_far_values_for_a_close_look():
    def needle(x):  # all of Classic's points are within 1% of the guess, and far outside of this
        return np.abs(x - 1e6 - 1e-3).sum() ** 0.1

    options = {"x0": [1e6] * 2, "init_bounds": [(0, 2e6)] * 2, "strategy": Classic(10)}
    assert not minimize(needle, budget=200, seed=0, **options).is_examined
    assert minimize(sphere, [(-5, 5)] * 2, strategy=Classic(20), budget=3000, seed=0).is_examined


def test_an_optimum_beside_failures_does_not_keep_the_search_from_restarting():
    optimizer = Optimizer([(-5, 5)] * 2, seed=0)
    for x in each_ask(optimizer, 2500):
        optimizer.tell(x, sphere(x) if x.sum() < 1 else np.nan)
    assert (optimizer.result.fun, search_of(optimizer).schedule.start > 0) == (
        pytest.approx(0.72),
        True,
    )
