"""A first guess and old results help, and never harm."""

import numpy as np
import pytest
from helpers import drive, each_ask, future_of, search_of, sphere, with_and_without_model
from scipy.optimize import rosen

from sspcx import Classic, Optimizer, minimize

pytestmark = pytest.mark.filterwarnings("error")
PLACES, PEAKS = np.linspace(0, 10, 101), np.array([3, 4, 0.5, 2, 6, 0.8])
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]


def peaks(p):
    return sum(h * np.exp(-(((PLACES - at) / width) ** 2) / 2) for h, at, width in p.reshape(2, 3))


@pytest.mark.parametrize("seed", range(12))
def test_two_peaks_are_fitted_in_generous_bounds(seed):
    x0 = PEAKS * np.random.default_rng(seed).uniform(0.9, 1.1, 6)
    options = {"x0": x0, "budget": 400, "target": 1e-6, "seed": seed}
    result = minimize(
        lambda p: ((peaks(p) - peaks(PEAKS)) ** 2).sum(), [(1e-3, 1e3)] * 6, **options
    )
    assert result.fun <= 1e-6


@with_and_without_model
def test_generous_bounds_cost_few_evaluations(strategy):
    def cost(bounds):
        options = {"x0": [-1.2, 1, 1], "budget": 3000, "target": 1e-3, "strategy": strategy}
        return np.median([minimize(rosen, bounds, seed=s, **options).nfev for s in range(7)])

    assert cost([(-1e4, 2e4)] * 3) < 1.5 * cost(None)


@with_and_without_model
def test_a_poor_guess_does_not_keep_the_search_from_the_rest_of_the_bounds(strategy):
    def wells(x):  # the one at the guess is the shallower
        return min(x @ x, ((x - 600) ** 2).sum() / 1e5 - 1)

    options = {"x0": [0.5, 0.5], "budget": 4000, "target": -0.99, "strategy": strategy}
    found = [minimize(wells, [(-1000, 1000)] * 2, seed=s, **options).fun for s in range(7)]
    assert np.median(found) <= -0.99


def test_classic_starts_in_the_whole_bounds_whatever_the_guess():
    points = Optimizer([(-500, 500)] * 2, x0=[1, 1], strategy=Classic(), seed=0).ask(100)
    assert np.median(np.abs(points)) > 100


def go_on(optimizer, fun, count):
    for x in each_ask(optimizer, count):
        optimizer.tell(x, fun(x))
    return optimizer.result.fun


@pytest.mark.parametrize("count", [2000, 10_000])
@pytest.mark.parametrize("own", [0, 20], ids=["before", "midway"])
def test_random_old_results_do_not_move_the_schedule_on(count, own):
    optimizer = Optimizer([(-5, 5)] * 10, seed=0)
    go_on(optimizer, sphere, own)
    points = np.random.default_rng(0).uniform(-5, 5, (count, 10))
    optimizer.tell(points, sphere(points))
    assert (optimizer.result.nfev, search_of(optimizer).schedule.start) == (count + own, 0)
    assert go_on(optimizer, sphere, 300) < 1e-15


def ellipsoid(x):
    return (((x - 1) @ ROTATION) ** 2) @ np.logspace(0, 3, 6)


def history_of(fun, free, budget, seed):
    """Return the points of a search over the first few of six parameters."""
    points = []

    def of_a_few(x):
        points.append(np.append(x, np.zeros(6 - free)))
        return fun(points[-1])

    minimize(of_a_few, [(-5, 5)] * free, budget=budget, seed=seed)
    return points, [*map(fun, points)]


@pytest.mark.parametrize("seed", range(4))
def test_a_history_that_converged_in_a_few_parameters_does_not_trap_the_search(seed):
    optimizer = Optimizer([(-5, 5)] * 6, seed=seed)
    optimizer.tell(*history_of(ellipsoid, 3, 300, seed))
    assert go_on(optimizer, ellipsoid, 150) < 1e-10


def test_an_unfinished_history_is_taken_up_where_it_ended():
    gains = []
    for seed in range(5):
        optimizer = Optimizer([(-5, 5)] * 6, seed=seed + 9)
        optimizer.tell(*history_of(rosen, 6, 150, seed))
        gains.append(optimizer.result.fun / go_on(optimizer, rosen, 60))
    assert np.median(gains) > 1.5


def test_a_better_point_from_elsewhere_is_followed_up():
    def wells(x):
        return min(sphere(x), 50 * ((x + 4) ** 2).sum() - 1)

    optimizer = Optimizer([(-5, 5)] * 3, seed=0)
    go_on(optimizer, wells, 25)
    optimizer.tell([-3.95] * 3, wells(np.full(3, -3.95)))
    assert go_on(optimizer, wells, 200) < -0.999


def test_old_results_that_wait_for_the_search_are_saved(tmp_path):
    optimizer = Optimizer([(-5, 5)] * 4, budget=900, seed=0)
    points = np.random.default_rng(0).uniform(-5, 5, (333, 4))
    optimizer.tell(points, sphere(points))
    optimizer.save(tmp_path / "run.json")
    loaded = Optimizer.load(tmp_path / "run.json")
    assert future_of(loaded) == future_of(optimizer)
    assert drive(loaded).tolist() == drive(optimizer).tolist()
