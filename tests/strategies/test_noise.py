import functools

import numpy as np
import pytest
from helpers import (
    BOX,
    at_least,
    drive,
    every_strategy,
    kind_of_run,
    sphere,
    two_bowls,
    with_and_without_model,
)

from sspcx import Evaluation, Optimizer, minimize

pytestmark = pytest.mark.filterwarnings("error")


def with_noise(fun, deviation=1.0, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: fun(x) + deviation * rng.standard_normal(np.shape(x)[:-1])


@with_and_without_model
@pytest.mark.parametrize("batch", [1, 16])
def test_the_search_stays_wide_and_its_estimate_gets_below_the_noise(strategy, batch):
    optimizer, fun = Optimizer(BOX, noisy=True, strategy=strategy, seed=0), with_noise(sphere)
    asked = []
    while len(asked) < 2000:
        points = optimizer.ask(batch)
        optimizer.tell(points, fun(points))
        asked += list(points)
    result = optimizer.result
    assert sphere(result.x) < 0.25
    assert abs(result.fun - sphere(result.x)) < 3 * result.fun_stderr < 1  # the luckiest is near -3
    assert np.median(sphere(asked[-200:])) > 0.05  # far wider than the error


@every_strategy
@pytest.mark.parametrize("budget", [60, 400])
def test_the_result_is_not_the_luckiest_draw(strategy, budget):
    options = {"budget": budget, "noisy": True, "strategy": strategy}
    results = [minimize(with_noise(sphere, seed=s), BOX, seed=s, **options) for s in range(6)]
    luck = np.mean([sphere(result.x) - result.fun for result in results])
    assert luck < 0.8
    assert np.mean([result.fun - result.history[-1][1] for result in results]) > 0


def test_noise_that_is_small_or_absent_costs_little():
    for deviation in (0, 1e-6):
        result = minimize(with_noise(sphere, deviation), BOX, budget=600, noisy=True, seed=0)
        assert sphere(result.x) < 1e-5


@every_strategy
def test_settings_are_tried_again_and_the_best_on_average_wins(strategy):
    means = np.array([1.0, 0.7, 0.0, 0.8, 1.2, 0.9])
    fun = with_noise(lambda x: means[x[..., 0].astype(int)])
    optimizer = Optimizer([(0, 5)], categorical=True, noisy=True, strategy=strategy, seed=0)
    drive(optimizer, fun, steps=200)
    assert optimizer.result.x.tolist() == [2]
    assert optimizer.result.fun == pytest.approx(0, abs=0.4)


def test_a_mixed_problem_with_noise():
    fun = with_noise(lambda x: sphere(x[:2]) + 2 * (x[2] != 1), 0.5)
    options = {"categorical": [0, 0, 1], "noisy": True, "budget": 300, "seed": 0}
    result = minimize(fun, [(-5, 5), (-5, 5), (0, 3)], **options)
    assert (result.x[2], sphere(result.x[:2]) < 0.4) == (1, True)


def test_the_estimate_is_feasible():
    optimizer, fun = Optimizer(BOX, noisy=True, budget=1500, seed=0), with_noise(sphere, 0.5)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, fun(points), inequalities=2.1 - points[:, 0])
    assert optimizer.result.x[0] >= 2.1
    assert sphere(optimizer.result.x) < 1.7


def test_a_lucky_draw_does_not_meet_the_target():
    result = minimize(with_noise(sphere), BOX, budget=400, target=-1.5, noisy=True, seed=0)
    assert (result.history[-1][1] < -1.5, result.message) == (True, "budget spent")


def test_the_largest_values_do_not_derail_the_cloud():
    optimizer, rng = Optimizer(BOX, noisy=True, seed=0), np.random.default_rng(0)
    drive(optimizer, with_noise(sphere), steps=150)
    assert kind_of_run(optimizer) == "averaging"
    points = drive(optimizer, lambda x: rng.choice([-1.7e308, 1.7e308], len(x)), steps=200)
    assert np.isfinite(points).all()


NOISES = {
    "outliers": lambda f, rng: f + 0.3 * rng.normal() + 1000 * (rng.random() < 0.1),
    "low outliers": lambda f, rng: f + 0.3 * rng.normal() - 1000 * (rng.random() < 0.03),
    "skewed": lambda f, rng: f + 0.3 * np.exp(2 * rng.normal()),
    "multiplicative": lambda f, rng: (f + 1) * np.exp(0.3 * rng.normal()),
    "outliers alone": lambda f, rng: f + 1000 * (rng.random() < 0.1),
}


@pytest.mark.parametrize("kind", NOISES)
def test_noise_need_not_be_normal(kind):
    @functools.cache
    def run(seed):
        rng, options = np.random.default_rng([seed, 1]), {"budget": 600, "noisy": True}
        return minimize(lambda x: NOISES[kind](sphere(x), rng), [(-5, 5)] * 5, **options, seed=seed)

    most = 1e-3 if kind == "outliers alone" else 0.15
    assert at_least(3, (sphere(run(seed).x) < most for seed in range(5)))
    mean = {"low outliers": -30, "skewed": 0.3 * np.e**2, "multiplicative": np.exp(0.045)}.get(
        kind, 100
    )
    errors = (abs(run(s).fun - mean) / max(2, 0.4 * abs(mean)) for s in range(5))
    assert at_least(3, (error < 1 for error in errors))


def test_the_flag_helps_a_fit_of_noisy_residuals():
    times, box = np.arange(1, 21), [(20, 200), (0.05, 1.5), (2, 18), (0, 80), (1, 15)]

    def misfit(p):
        def mean(a, b, c, d, e):
            return a / (1 + np.exp(-b * (times - c))) + d * np.exp(-times / e)

        return mean(*p) - mean(80, 0.45, 9, 25, 5)

    def excess(seed, noisy):
        def fun(p):
            return Evaluation(residuals=misfit(p) + rng.normal(0, 0.5, 20))

        rng, options = np.random.default_rng(seed), {"budget": 100, "seed": seed, "noisy": noisy}
        return sum(misfit(minimize(fun, box, x0=[120, 0.8, 12, 10, 8], **options).x) ** 2)

    flagged, plain = (np.median([excess(s, noisy) for s in range(9)]) for noisy in (True, False))
    assert flagged < min(plain, 1.5)


def test_a_result_does_not_owe_its_feasibility_to_luck():
    def beyond(seed):
        limit = with_noise(lambda x: 1 - x.sum(), 0.1, seed)
        options = {"budget": 300, "seed": seed, "noisy": True}
        found = minimize(lambda x: Evaluation(x @ x, [limit(x)]), [(-3, 3)] * 2, **options)
        return (1 - found.x.sum()) / 0.1

    deviations = np.sort([*map(beyond, range(10))])
    assert (deviations[-2] < 0.5, deviations[5] > -1.5) == (True, True)


def test_a_front_does_not_collect_lucky_draws():
    def deviations(seed):
        limit = with_noise(lambda x: 0.3 - x[1], 0.05, seed)
        options = {"budget": 350, "seed": seed, "noisy": True, "objectives": 2}
        found = minimize(lambda x: Evaluation(two_bowls(x), [limit(x)]), [(-2, 2)] * 2, **options)
        return (0.3 - found.front.x[:, 1]) / 0.05

    points = np.concatenate([*map(deviations, range(4))])
    assert (len(points) > 30, np.mean(points > 0.5) < 0.03) == (True, True)


def test_an_exact_constraint_is_not_smoothed():
    options = {"budget": 300, "seed": 0, "noisy": True}
    found = minimize(lambda x: Evaluation(x @ x, [1 - x.sum()]), [(-3, 3)] * 2, **options)
    assert found.x.sum() == pytest.approx(1.00005, abs=0.00005)


@pytest.mark.parametrize("objectives", [1, 2])
def test_a_limit_that_is_met_only_by_luck_is_no_success(objectives):
    limit = with_noise(lambda x: 0.1 + x[0] ** 2, 0.06)
    fun, options = sphere if objectives == 1 else two_bowls, {"objectives": objectives, "seed": 0}
    result = minimize(
        lambda x: Evaluation(fun(x), [limit(x)]), [(-1, 1)] * 2, budget=400, noisy=True, **options
    )
    assert (result.success, result.violation > 0) == (False, True)


def test_a_guess_of_zero_can_move_far_under_noise():
    times, rng = np.linspace(0, 3, 24), np.random.default_rng(0)

    def misfit(x):
        residuals = x[0] - 500 + (x[1] - 4e4) * np.exp(-times)
        return Evaluation(residuals=residuals + rng.normal(0, 60, 24))

    found = [minimize(misfit, x0=[0, 3e4], budget=200, noisy=True, seed=s).x[0] for s in range(3)]
    assert np.median(found) == pytest.approx(500, abs=50)
