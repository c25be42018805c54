import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import every_strategy, run_of

from sspcx import Evaluation, Optimizer, minimize

pytestmark = pytest.mark.filterwarnings("error")
TIMES, TRUTH, BOX = np.linspace(0, 3, 30), np.array([3, 1.3, 2, 4]), [(0, 10)] * 4


def curve(p, times=TIMES):
    return p[0] * np.exp(-p[1] * times) + p[2] * np.sin(p[3] * times / 4)


def misfit(p):
    return curve(p) - curve(TRUTH)


def fit(fun, **options):
    return minimize(fun, BOX, **{"x0": [2, 1, 1, 3], "target": 1e-12, "seed": 0, **options})


def test_they_halve_the_evaluations():
    def cost(fun):
        return np.median([fit(fun, budget=999, seed=seed).nfev for seed in range(3)])

    assert cost(lambda p: Evaluation(residuals=misfit(p))) < cost(lambda p: sum(misfit(p) ** 2)) / 2


@every_strategy
def test_the_value_is_their_sum_of_squares(strategy, tmp_path):
    options = {"budget": 30, "strategy": strategy, "record": tmp_path / "runs.csv"}
    result = fit(lambda p: Evaluation(residuals=misfit(p).reshape(5, 6)), **options)
    assert result.residuals.tolist() == misfit(result.x).tolist()
    assert result.fun == pd.read_csv(options["record"]).value.min()
    assert result.fun == pytest.approx(sum(result.residuals**2))


def test_with_constraints_integers_and_failures():
    def simulation(p):
        residuals = misfit(p) if p[1] < 1.6 else np.append(misfit(p)[1:], np.nan)
        return Evaluation(residuals=residuals, inequalities=[p[0] - 3], equalities=[p[2] - 2])

    result = fit(simulation, integrality=[0, 0, 0, 1], budget=300, target=1e-6)
    assert (result.success, result.x) == (True, pytest.approx(TRUTH, abs=1e-2))


def test_with_noise():
    def errors(seed):
        rng, options = np.random.default_rng(seed), {"noisy": True, "budget": 300, "seed": seed}
        result = fit(lambda p: Evaluation(residuals=misfit(p) + rng.normal(0, 0.01, 30)), **options)
        return sum(misfit(result.x) ** 2)

    assert np.median([*map(errors, range(5))]) < 0.015  # by their sum alone, about 0.05


def test_later_runs_find_another_optimum():
    def waves(x):
        return Evaluation(residuals=np.sin(x[0] * TIMES) - np.sin(8 * TIMES))

    found = [minimize(waves, [(0, 10)], x0=[1], budget=400, target=1e-9, seed=s) for s in range(3)]
    assert np.median([result.fun for result in found]) <= 1e-9


def test_many_in_flight_and_an_exact_resume():
    unbroken, resumed = (Optimizer(BOX, x0=1.1 * TRUTH, seed=0) for _ in range(2))
    for _ in range(25):
        points = unbroken.ask(8)
        assert resumed.ask(8).tolist() == points.tolist()
        assert len(np.unique(points, axis=0)) == 8
        for optimizer in (unbroken, resumed):
            optimizer.tell(points, residuals=[*map(misfit, points)])
        resumed = pickle.loads(pickle.dumps(resumed))
    assert resumed.result.fun < 1e-10


def test_earlier_results_may_have_only_their_sum():
    points = np.random.default_rng(0).uniform(0, 10, (200, 4))
    earlier = points, [sum(misfit(p) ** 2) for p in points]
    result = fit(lambda p: Evaluation(residuals=misfit(p)), earlier=earlier, budget=400)
    assert result.message == "target reached"


@pytest.mark.parametrize(
    ("told", "message"),
    [
        ({"residuals": np.ones((2, 29))}, "residuals has 29 a point, and earlier results had 30"),
        ({"residuals": np.ones((3, 30))}, r"shape \(3, 30\) for 2 point"),
        ({"residuals": np.ones((2, 0))}, r"shape \(2, 0\)"),
        ({"residuals": [[1, 2], [1]]}, "rows of unequal length"),
        ({"residuals": np.ones((2, 30)), "values": [1, 2]}, "pass only the residuals"),
        ({}, "values=None"),
    ],
)
def test_wrong_residuals_are_refused_and_change_nothing(told, message):
    optimizer = Optimizer(BOX, seed=0)
    optimizer.tell(TRUTH, residuals=misfit(TRUTH))
    points, before = optimizer.ask(2), optimizer.__getstate__()
    with pytest.raises((TypeError, ValueError), match=message):
        optimizer.tell(points, **told)
    assert optimizer.__getstate__() == before
    optimizer.tell(points, residuals=[[np.nan], [1e200]])  # a failure may have any number
    assert optimizer.result.nfail == 2


def test_too_many_residuals_are_refused():
    with pytest.raises(ValueError, match="the limit with 4 parameters is 1,000,000"):
        Optimizer(BOX).tell(TRUTH, residuals=np.ones(1_000_001))


def test_of_long_rows_fewer_are_kept():
    times = np.linspace(0, 3, 100_000)
    optimizer, data = Optimizer(BOX, x0=[2, 1, 1, 3], seed=0), curve(TRUTH, times)
    for _ in range(45):
        (x,) = optimizer.ask(1)
        optimizer.tell(x, residuals=curve(x, times) - data)
        assert len(run_of(optimizer).trust_region._archive) <= 16
    assert optimizer.result.x == pytest.approx(TRUTH, abs=1e-2)


def test_many_residuals_take_little_more_memory_than_those_that_are_kept(tmp_path):
    """It keeps about 4·D vectors of them: neither a fit, a save nor a resume may copy those."""
    dim, times, path = 10, np.linspace(0, 1, 200_001), tmp_path / "run.json"
    knots, data = np.linspace(0, 1, dim), 0.5 + times + 0.01 * np.sin(900 * times)

    def fun(x):
        return Evaluation(residuals=np.interp(times, knots, x + x**3) - data)

    options = {"bounds": [(0, 1)] * dim, "seed": 0, "checkpoint": path}
    minimize(fun, budget=30, **options)
    tracemalloc.start()
    try:
        result = minimize(fun, budget=100, covariance=True, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 9 * dim * times.nbytes
    design = np.array([np.interp(times, knots, row) for row in np.eye(dim)]).T
    _, (least,), *_ = np.linalg.lstsq(design, data, rcond=None)
    jacobian = design * (1 + 3 * result.x**2)
    variances = np.linalg.inv(jacobian.T @ jacobian).diagonal() * least / (len(times) - dim)
    assert result.fun == pytest.approx(least, rel=1e-6)
    assert result.stderr == pytest.approx(np.sqrt(variances), rel=1e-3)
