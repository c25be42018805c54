"""Short runs leave a basin that has nothing left to gain, and still get their last digits."""

import numpy as np
import optuna
import pytest
from helpers import at_least, each_ask, rastrigin, run_of, search_of, sphere
from scipy.optimize import minimize_scalar

from sspcx import Evaluation, Optimizer, minimize
from sspcx._engine.population import Member
from sspcx._strategies.adaptive.controller import RunKind
from sspcx._strategies.adaptive.runs.basins import Basins
from sspcx_optuna import SSPCXSampler
from sspcx_scipy import sspcx_method

pytestmark = pytest.mark.filterwarnings("error")
TIMES = np.linspace(0, 10, 120)
SINE_BOX = [(0, 3), (0.1, 8), (0, 2 * np.pi), (-2, 2)]


def loss(price):
    return -50 * (price - 80) / (1 + ((price - 82) / 4) ** 2)


def reaches(target, fun, box, count, seed, **options):
    """Every other seed is told its budget."""
    stop = {"budget": count} if seed % 2 else {"callback": lambda result: result.nfev >= count}
    return minimize(fun, box, seed=seed, target=target, **stop, **options).fun <= target


def angles(seed):
    true = np.random.default_rng(seed).uniform(0, 360, 8)

    def energy(x):
        d = np.radians(x - true)
        return np.sum(1 - np.cos(d)) + np.sum(1 - np.cos(np.diff(d))) / 2

    return energy


def test_a_narrow_peak_beside_a_slope_that_leads_to_a_bound():
    assert sum(reaches(-161.8, lambda x: loss(x[0]), [(0, 100)], 100, s) for s in range(20)) >= 19


def test_the_same_where_some_evaluations_fail():
    def flaky(x):
        return np.nan if rng.random() < 0.1 else loss(x[0])

    rng = np.random.default_rng(0)
    assert sum(reaches(-161.8, flaky, [(0, 100)], 150, seed) for seed in range(20)) >= 18


def test_the_same_through_scipy_and_optuna():
    for seed in range(3):
        result = minimize_scalar(loss, bounds=(0, 100), method=sspcx_method, options={"seed": seed})
        assert (result.success, result.x) == (True, pytest.approx(80 + np.sqrt(20)))
        study = optuna.create_study(sampler=SSPCXSampler(seed=seed))
        study.optimize(lambda trial: loss(trial.suggest_float("price", 0, 100)), 120)
        assert study.best_value < -161.8


@pytest.mark.parametrize("as_residuals", [False, True])
def test_the_frequency_of_a_sine(as_residuals):
    def is_found(seed):
        def misfit(p):
            return p[0] * np.sin(p[1] * TIMES + p[2]) + p[3] - data

        def fun(p):
            return Evaluation(residuals=misfit(p)) if as_residuals else misfit(p) @ misfit(p)

        rng = np.random.default_rng(seed)
        noise = rng.normal(0, 0.1, 120)
        data = 1.2 * np.sin(rng.uniform(1, 7.5) * TIMES + rng.uniform(0, 6.28)) + 0.3 + noise
        return reaches(noise @ noise, fun, SINE_BOX, 600, seed)

    assert at_least(10, map(is_found, range(15)))


def test_angles_leave_a_bound_for_the_opposite_one():
    assert sum(reaches(1e-6, angles(s), [(0, 360)] * 8, 400, s) for s in range(12)) >= 11


def test_bounds_that_differ_cost_one_evaluation_each():
    optimizer, across = Optimizer([(0, 1)] * 3, seed=0), 0
    for x in each_ask(optimizer, 300):
        optimizer.tell(x, x[0] + x[1] + (x[2] - 0.3) ** 2)
        across += not run_of(optimizer).number and 0.99999 < x[:2].max() < 1
    assert (optimizer.result.fun, across) == (pytest.approx(0, abs=1e-12), pytest.approx(1, abs=1))


@pytest.mark.parametrize("budget", [None, 3000])
def test_a_sharp_slanted_ridge_gets_its_last_digits(budget):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0] * [1, 3, 10, 30]

    def ridge(x):
        return np.abs((x - 1.1) @ turn).max()

    stop = {"budget": budget, "callback": lambda result: result.nfev >= 3000}
    ends = (minimize(ridge, [(-5, 5)] * 4, seed=s, target=1e-9, **stop).fun for s in range(5))
    assert at_least(3, (end <= 1e-9 for end in ends))


def test_a_run_is_not_parked_while_tiny_moves_still_gain():
    def ridge(x):
        z = (x - 1.1) @ turn
        return z[0] ** 2 + 100 * np.linalg.norm(z[1:])

    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    assert at_least(8, (reaches(1e-10, ridge, [(-5, 5)] * 3, 500, seed) for seed in range(10)))


def test_a_parked_run_goes_on_with_its_own_members_and_more_patience():
    def resumptions(seed):
        optimizer = Optimizer([(-5, 5)] * 3, seed=seed)
        search = search_of(optimizer)
        for x in each_ask(optimizer, 500):
            parked, before = search.schedule.parking._members, search.run
            optimizer.tell(x, sphere(x))
            if parked and search.run is not before and search.schedule.kind is RunKind.RESUMED:
                # The run before may have taken the parking's place at this very result.
                assert any({*search.run.members} >= {*own[:-1]} for own in (parked, before.members))
                yield search.run.stopping.patience

    patiences = [each for seed in range(3) for each in resumptions(seed)]
    assert min(patiences) >= 2 * 2 * (3 + 2)


def test_the_next_run_starts_where_none_has_been():
    basins, scale = Basins(np.array([0.5, 50])), np.array([1.0, 100])
    basins.add_end(Member(0, 1, 0, np.array([0.1, 10])))
    candidates = np.array([[0.1, 20], [0.5, 60], [0.9, 50], [0.8, 50]])
    assert basins.farthest(candidates, scale).tolist() == [0.9, 50]


def test_fine_dips_along_steep_independent_axes():
    def fun(x):
        return rastrigin((x - 1.1) * np.logspace(0, 1.5, 6) + 1.1)

    assert at_least(3, (reaches(1e-6, fun, [(-5, 5)] * 6, 2500, seed) for seed in range(5)))
