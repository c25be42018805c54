"""With no flag: noise is found out, and what is reported is true."""

import itertools
import pickle

import numpy as np
import optuna
import pytest
from helpers import BOX, at_least, every_strategy, sphere, two_bowls

from sspcx import Adaptive, Choice, Evaluation, Optimizer, Real, minimize
from sspcx_optuna import SSPCXSampler

pytestmark = pytest.mark.filterwarnings("error")
CUBE = [(0, 1)] * 3


def hill(points):
    return -np.exp(-2.5 * np.square(points - [0.2, 0.95, 0.6]).sum(axis=-1))


def campaign(seed, count, deviation=0.07, batch=5, **options):
    optimizer, rng = Optimizer(CUBE, seed=seed, **options), np.random.default_rng([seed, 9])
    asked = []
    while len(asked) < count:
        points = optimizer.ask(batch)
        optimizer.tell(points, hill(points) + rng.normal(0, deviation, batch))
        asked += map(tuple, points)
    return optimizer, asked


@pytest.mark.parametrize("batch", [1, 5, 64])
@pytest.mark.parametrize(("noisy", "most"), [(None, 2), (False, 0)])
@pytest.mark.parametrize("options", [{}, {"strategy": Adaptive(model=False)}], ids=str)
def test_without_noise_few_points_are_repeated(options, noisy, most, batch):
    optimizer, asked = campaign(0, 200, deviation=0, batch=batch, noisy=noisy, **options)
    assert len(asked) - len({*asked}) <= most
    result = optimizer.result
    assert (result.fun_stderr, result.fun) == (None, hill(np.array(asked)).min())


def test_asks_that_are_not_told_bring_no_more_repeats():
    optimizer = Optimizer([(0, 30)] * 2, integrality=True, seed=0)
    optimizer.tell(told := optimizer.ask(12), sphere(told))
    asked = np.vstack([told, *(optimizer.ask(1) for _ in range(40))])
    assert len(np.unique(asked, axis=0)) == len(asked) - 1


def test_a_budget_for_every_setting_is_spent_on_every_setting():
    seen = []
    minimize(lambda x: seen.append(x) or sphere(x), [(0, 5)] * 2, integrality=True, budget=36)
    assert len(np.unique(seen, axis=0)) == 36


def test_a_short_campaign_finds_the_top_and_reports_its_mean():
    results = [campaign(seed, 40)[0].result for seed in range(20)]
    truths = np.array([hill(each.x) for each in results])
    misses = np.array([each.fun for each in results]) - truths
    assert np.mean(truths) < -0.95
    assert abs(misses.mean()) < 0.035  # the luckiest draw is 0.1 too good
    assert np.mean(abs(misses) < [2 * each.fun_stderr for each in results]) >= 0.75
    assert "±" in repr(results[0]) and "noise was found" in repr(results[0])


def test_noise_that_is_fixed_for_each_point_is_searched_as_noise_and_reported_as_it_is():
    def jagged(x):
        return hill(x) + np.random.default_rng([*x.tobytes()]).normal(0, 0.07)

    results = [minimize(jagged, CUBE, budget=40, seed=seed) for seed in range(6)]
    assert np.median([hill(each.x) for each in results]) < -0.92
    assert all((each.fun, each.fun_stderr) == (jagged(each.x), None) for each in results)


@every_strategy
def test_old_replicates_prove_noise(strategy):
    points = np.repeat([[0.1], [0.4], [0.6], [0.9]], 3, axis=0)
    values = [30, 31, 32, 9, 10, 11, 4, 20, 21, 40, 41, 42]
    for noisy, best in (None, 0.4), (False, 0.6):
        optimizer = Optimizer([(0, 1)], strategy=strategy, noisy=noisy)
        optimizer.tell(points, values)
        assert (optimizer.result.x[0], optimizer.result.fun_stderr is None) == (best, best == 0.6)


def test_the_error_of_replicates_has_a_known_size():
    rng, optimizer = np.random.default_rng(0), Optimizer([(0, 2)], categorical=True)
    values = np.repeat([0.0, 50, 90], 100) + rng.normal(0, 2, 300)
    optimizer.tell(np.repeat([[0], [1], [2]], 100, axis=0), values)
    assert optimizer.result.fun == pytest.approx(values[:100].mean(), abs=0.05)
    assert optimizer.result.fun_stderr == pytest.approx(2 / 10, rel=0.3)


def test_noise_in_the_last_digits_does_not_stop_a_search_from_converging():
    rng = np.random.default_rng(0)
    result = minimize(lambda x: sphere(x) + rng.normal(0, 1e-9), BOX, budget=250, seed=0)
    assert (sphere(result.x) < 1e-7, result.fun_stderr < 1e-7) == (True, True)


def test_a_noisy_limit_is_found_out_and_its_fields_stay_filled():
    def beyond(seed):
        rng = np.random.default_rng(seed)

        def fun(x):
            return Evaluation(residuals=x - 2, inequalities=[x @ x - 1 + rng.normal(0, 0.1)])

        result = minimize(fun, [(-2, 2)] * 2, budget=150, seed=seed)
        assert result.residuals == pytest.approx(result.x - 2)
        assert result.success == (result.inequalities[0] <= 0)
        return result.x @ result.x - 1

    assert at_least(4, (-0.3 < beyond(seed) < 0.05 for seed in range(5)))


def test_a_front_has_errors():
    rng = np.random.default_rng(0)
    options = {"objectives": 2, "budget": 60, "seed": 0}
    result = minimize(lambda x: two_bowls(x) + rng.normal(0, 0.3, 2), [(-2, 2)] * 2, **options)
    assert (abs(result.fun - two_bowls(result.x)) < 5 * result.fun_stderr).all()
    assert result.fun_stderr.shape == (2,)


def test_optuna_keeps_the_trials_of_a_batch_apart():
    rng, study = np.random.default_rng(0), optuna.create_study(sampler=SSPCXSampler(seed=0))
    space = {name: optuna.distributions.FloatDistribution(0, 1) for name in "abc"}
    for _ in range(8):
        for trial in [study.ask(space) for _ in range(5)]:
            study.tell(trial, hill(np.array([*trial.params.values()])) + rng.normal(0, 0.07))
    assert len({str(trial.params) for trial in study.trials[15:20]}) == 5
    assert hill(np.array([*study.sampler.best_trial(study).params.values()])) < -0.88


def crash_rate(x):
    return 0.1 * ((x[0] - 1) / 4) ** 2


def test_rare_crashes_count_by_their_rate():
    def mean_at_the_end(seed):
        rng = np.random.default_rng(seed)

        def lap(x):
            return 100 / x[0] + rng.normal() + 1000 * (rng.random() < crash_rate(x))

        result = minimize(lap, [(1, 5)], budget=900, seed=seed)
        mean = 100 / result.x[0] + 1000 * crash_rate(result.x)
        return mean < 70 and abs(result.fun - mean) < 4 * result.fun_stderr  # 120 at full speed

    assert at_least(2, map(mean_at_the_end, range(4)))


def test_a_limit_on_the_rate_of_crashes():
    def rate_at_the_end(seed):
        rng = np.random.default_rng(seed)

        def lap(x):
            return Evaluation(100 / x[0] + rng.normal(), [(rng.random() < crash_rate(x)) - 0.02])

        return crash_rate(minimize(lap, [(1, 5)], budget=900, seed=seed).x)

    assert at_least(2, (0.003 < rate_at_the_end(seed) < 0.04 for seed in range(4)))


# Predictions


def test_predictions_cover_the_truth():
    points, covered = np.random.default_rng(0).random((200, 3)), []
    for seed in range(8):
        means, errors = campaign(seed, 40)[0].predict(points)
        covered.append(np.mean(abs(means - hill(points)) < 1.96 * errors))
        assert np.median(errors) < 0.25
    assert np.mean(covered) > 0.8


def test_a_prediction_changes_nothing_and_agrees_with_the_result():
    optimizer, _ = campaign(0, 30)
    before, result = pickle.dumps(optimizer), optimizer.result
    (mean,), (error,) = optimizer.predict(result.x)
    assert (mean, error) == pytest.approx((result.fun, result.fun_stderr))
    assert pickle.dumps(optimizer) == before


def test_predictions_are_in_the_users_terms():
    space = {"rate": Real(1e-3, 1, log=True), "kind": Choice(["a", "b"])}
    optimizer = Optimizer(space, objectives=["gain", "cost"], maximize=[True, False])
    rows = [{"rate": r, "kind": k} for r, k in itertools.product(np.logspace(-3, 0, 7), "ab")]
    optimizer.tell(rows, [[np.log10(row["rate"]), 5 * (row["kind"] == "b")] for row in rows])
    means, errors = optimizer.predict([{"rate": 0.02, "kind": "b"}, {"rate": 0.5, "kind": "a"}])
    assert means == pytest.approx(np.array([[-1.7, 5], [-0.3, 0]]), abs=0.05)
    assert ((errors > 0) & (errors < 0.1)).all()


def test_a_prediction_needs_results():
    optimizer = Optimizer(CUBE)
    optimizer.tell(points := optimizer.ask(6), [1, 2, 3, 4, np.nan, np.nan])
    with pytest.raises(ValueError, match="needs values at 5 different points, and has them at 4"):
        optimizer.predict(points)


def test_the_flag_is_checked():
    with pytest.raises(TypeError, match="noisy='auto' is not a flag; pass True, False or None"):
        Optimizer(CUBE, noisy="auto")


def test_two_results_of_one_point_give_their_mean():
    optimizer = Optimizer(CUBE)
    optimizer.tell([[0.5] * 3] * 2, [1, 2])
    assert (optimizer.result.fun, optimizer.result.fun_stderr >= 0.5) == (1.5, True)


def test_a_repeat_that_agrees_by_chance_does_not_make_the_luckiest_draw_the_result():
    optimizer, points = Optimizer(CUBE), np.random.default_rng(0).random((60, 3)) * 0.01
    points[1], points[2] = points[0] + 1e-7, points[0]
    values = np.random.default_rng(1).normal(size=60)
    values[:3] = 0.5, -0.5, 0.501
    optimizer.tell(points, values)
    assert optimizer.result.fun > values.min() + 1


def test_whole_numbers_that_tie_by_chance_are_looked_at_again():
    def is_found(seed):
        rng = np.random.default_rng(seed)
        result = minimize(
            lambda x: round(4 * hill(x) + rng.normal(0, 0.7)), CUBE, budget=40, seed=seed
        )
        return result.fun_stderr is not None

    assert at_least(6, map(is_found, range(12)))


def test_the_best_point_outlasts_the_results_that_showed_the_noise():
    rng = np.random.default_rng(0)
    result = minimize(lambda x: abs(x - 1).sum() + rng.normal(0, 1e-7), BOX[:2], budget=900, seed=0)
    assert abs(result.x - 1).sum() < 1e-5


def test_rare_spikes_on_an_exact_value_are_found():
    def is_found(seed):
        rng = np.random.default_rng(seed)
        result = minimize(
            lambda x: sphere(x) + 99 * (rng.random() < 0.05), BOX, budget=320, seed=seed
        )
        return result.fun_stderr is not None

    assert at_least(2, map(is_found, range(3)))
