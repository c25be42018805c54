"""The sampler on spaces and outcomes of every kind."""

import contextlib
import math

import numpy as np
import optuna
import pytest
from helpers import at_least

import sspcx
from sspcx_optuna import SSPCXSampler, cec2005

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def run(objective, n_trials, seed=0, target=-math.inf, noisy=None, **options):
    def stop(study, trial):
        with contextlib.suppress(ValueError):  # there is no best trial yet
            if target > -math.inf and study.best_value < target:
                study.stop()

    study = optuna.create_study(sampler=SSPCXSampler(seed=seed, noisy=noisy), **options)
    study.optimize(objective, n_trials=n_trials, catch=(ArithmeticError,), callbacks=[stop])
    return study


def bowl(trial, names="xy"):
    return sum((trial.suggest_float(name, -5, 5) - 2) ** 2 for name in names)


def test_f1_within_100_trials():
    objective = cec2005(1, 10)
    assert run(objective, 100).best_value - objective.problem.bias < 1e-6


@pytest.mark.parametrize("number", [7, 25])
def test_the_wide_boxes_hold_the_optimum(number):
    objective = cec2005(number, 50, noise=False)
    study = optuna.create_study(sampler=SSPCXSampler())
    study.enqueue_trial({f"x{i}": x for i, x in enumerate(objective.problem.optimum)})
    study.optimize(objective, n_trials=1)
    assert study.best_value == pytest.approx(objective.problem.bias)
    box = study.best_trial.distributions["x0"]
    assert (
        box.low < objective.problem.optimum.min() < objective.problem.init_bounds.max() < box.high
    )


@pytest.mark.parametrize("seed", range(2))
def test_every_kind_of_parameter_is_optimised(seed):
    def objective(trial):
        trial.suggest_int("single", 3, 3)
        return (
            (math.log10(trial.suggest_float("log", 1e-8, 1, log=True)) + 6) ** 2
            + abs(trial.suggest_int("int", 0, 20) - 17) / 5
            + abs(trial.suggest_int("power", 1, 64, log=True) - 2) / 5
            + abs(trial.suggest_float("stepped", 0, 1, step=0.1) - 0.3)
            + (trial.suggest_categorical("letter", list("abcdef")) != "a")
            + (trial.suggest_categorical("other", [None, True, 2.5]) != 2.5)
        )

    study = run(objective, 250, seed)
    assert study.best_value < 0.01
    assert np.mean([trial.params["letter"] == "a" for trial in study.trials[-100:]]) > 0.6


def test_a_categorical_that_does_not_matter_does_not_stop_convergence():
    assert run(lambda t: bowl(t) + 0 * t.suggest_categorical("c", [1, 2, 3]), 300).best_value < 1e-5


def test_conditional_parameters():
    def objective(trial):
        if trial.suggest_categorical("model", ["tree", "net"]) == "tree":
            return 3 + bowl(trial, "xa")
        return bowl(trial, "xb")

    assert at_least(2, (run(objective, 300, s, target=0.01).best_value < 0.01 for s in range(3)))


def test_a_range_that_depends_on_another_parameter():
    def objective(trial):
        x = trial.suggest_float("x", 0.1, 10)
        return (x - 6) ** 2 + (trial.suggest_float("y", 0, x) - 5) ** 2

    assert run(objective, 200).best_value < 1e-6


def test_a_new_parameter_keeps_what_was_learnt():
    study = run(lambda trial: bowl(trial, "abcd"), 300)
    study.optimize(lambda trial: 1 + bowl(trial, "abcdz"), n_trials=150)
    later = study.trials[300:]
    assert sum(abs(trial.params["a"] - 2) < 0.2 for trial in later[:20]) >= 3
    assert min(trial.value for trial in later) < 1.01


@pytest.mark.parametrize(("low", "high", "best"), [(-20, 20, 8), (-3, 0, 0)])
def test_a_changed_range_keeps_what_was_learnt(low, high, best):
    def objective(trial, low, high):
        return bowl(trial, "ab") + (trial.suggest_float("x", low, high) - 8) ** 2

    study = run(lambda trial: objective(trial, -5, 5), 150)
    study.optimize(lambda trial: objective(trial, low, high), n_trials=50)
    later = study.trials[150:]
    assert sum(abs(trial.params["a"] - 2) < 0.01 for trial in later[:10]) >= 2
    assert min(trial.value for trial in later) < (best - 8) ** 2 + 0.01


@pytest.mark.parametrize("conditional", [False, True])
def test_a_small_discrete_space_is_not_repeated(conditional):
    def objective(trial):
        kind = trial.suggest_categorical("kind", list("abc"))
        size = 0 if conditional and kind == "a" else trial.suggest_int("size", 1, 5)
        return abs(trial.suggest_int("n", 0, 3) - 2) + size

    cells = 44 if conditional else 60
    trials = run(objective, cells + 2, noisy=False).trials
    assert len({str(trial.params) for trial in trials[:cells]}) >= cells - conditional


def test_maximise():
    assert run(lambda trial: -bowl(trial), 150, direction="maximize").best_value > -1e-5


@pytest.mark.parametrize("outcome", ["raise", "nan", "inf", "prune", "prune with a good value"])
def test_it_leaves_regions_that_fail(outcome):
    def objective(trial):
        value = bowl(trial)
        if trial.params["x"] > 0.5:
            return value
        if outcome == "prune with a good value":
            trial.report(-100, 0)
        if outcome.startswith("prune"):
            raise optuna.TrialPruned
        return 1 / 0 if outcome == "raise" else float(outcome)

    study = run(objective, 130)
    assert study.best_value < 1e-6
    # Once it has converged, a restart looks everywhere again.
    first_run = [t for t in study.trials[1:] if t.system_attrs["sspcx"]["ticket"]["run"] == 0]
    assert sum(trial.params["x"] <= 0.5 for trial in first_run[-len(first_run) // 2 :]) <= 2


@pytest.mark.parametrize("pruner", [optuna.pruners.MedianPruner, optuna.pruners.HyperbandPruner])
def test_pruners(pruner):
    def objective(trial):
        value = bowl(trial)
        for step in range(9):
            trial.report(value + 1 / (step + 1), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = run(objective, 150, pruner=pruner(), study_name="brackets depend on the name")
    assert study.get_trials(states=[optuna.trial.TrialState.PRUNED])
    assert study.best_value < 1e-3


needs_optuna_5 = pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="optuna 4")


@needs_optuna_5
def test_constraints():
    def objective(trial):
        value = bowl(trial)
        trial.set_constraint("sum", trial.params["x"] + trial.params["y"] - 2)
        trial.set_constraint("slack", -100)
        return value

    assert run(objective, 40).best_value == pytest.approx(2, abs=1e-3)


@pytest.mark.filterwarnings("ignore:Fixed parameter")
@pytest.mark.parametrize("how", ["enqueue", "add"])
def test_trials_from_the_user_are_learnt_from(how):
    def needle(trial):
        return min(sum(abs(trial.suggest_float(name, -5, 5) - 4) for name in "xy"), 1)

    study = run(needle, 2)
    study.enqueue_trial({"x": 99.0})
    if how == "enqueue":
        study.enqueue_trial({"x": 3.8, "y": 4.3})
    else:
        box = optuna.distributions.FloatDistribution(-5, 5)
        added = {"params": {"x": 3.8, "y": 4.3}, "distributions": {"x": box, "y": box}}
        study.add_trial(optuna.trial.create_trial(value=0.5, **added))
    study.optimize(needle, n_trials=120)
    assert study.best_value < 0.05


def test_it_takes_over_from_another_sampler():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(bowl, n_trials=600)
    study.sampler = SSPCXSampler(seed=0, n_trials=680)
    study.optimize(bowl, n_trials=80)
    assert study.best_value < 1e-5


def test_partial_fixed_sampler():
    study = run(bowl, 5)
    study.sampler = optuna.samplers.PartialFixedSampler({"y": 1.0}, study.sampler)
    study.optimize(bowl, n_trials=120)
    assert {trial.params["y"] for trial in study.trials[5:]} == {1.0}
    assert min(trial.value for trial in study.trials[5:]) < 1.001


def test_refusals():
    with pytest.raises(ValueError, match="Classic .* one objective.* objectives=2"):
        sampler = SSPCXSampler(strategy=sspcx.Classic())
        optuna.create_study(sampler=sampler, directions=["minimize"] * 2).optimize(bowl, 1)
    with pytest.raises(ValueError, match="no finite range"):
        run(lambda trial: trial.suggest_float("x", 0, math.inf), 1)
    for name, value in [("n_trials", 0), ("seed", -1), ("strategy", "fast")]:
        with pytest.raises((TypeError, ValueError), match=f"{name}={value!r}"):
            SSPCXSampler(**{name: value})


def test_constraints_func():
    def constraints(trial):
        return trial.params["x"] + trial.params["y"] - 2, -100

    study = optuna.create_study(sampler=SSPCXSampler(seed=0, constraints_func=constraints))
    study.optimize(bowl, n_trials=40)
    assert study.best_value == pytest.approx(2, abs=1e-3)
    study.sampler = SSPCXSampler(constraints_func=lambda trial: [math.nan])
    with pytest.raises(ValueError, match=r"constraints_func returned \[nan\]"):
        study.optimize(bowl, n_trials=1)


@pytest.mark.parametrize("storage", [None, "sqlite://"])
@pytest.mark.parametrize("unknown", [lambda: math.nan, lambda: 1 / 0], ids=["nan", "raises"])
def test_a_trial_whose_constraints_are_unknown_is_infeasible(unknown, storage):
    def constraints(trial):
        return [unknown() if trial.params["x"] < -2 else 1 - trial.params["x"], -1]

    sampler = SSPCXSampler(seed=0, constraints_func=constraints)
    study = optuna.create_study(sampler=sampler, storage=storage)
    for x in (-3, 4, -4):
        study.enqueue_trial({"x": x})
    for _ in range(30):
        with contextlib.suppress(ValueError, ZeroDivisionError):
            study.optimize(lambda trial: trial.suggest_float("x", -5, 5), n_trials=1)
    for best in (study.best_trial, sampler.best_trial(study)):
        assert best.params["x"] == pytest.approx(1, abs=0.01)
    assert sum(trial.params["x"] < -2 for trial in study.trials) <= 12
    assert len(study.trials[2].system_attrs["constraints"]) == 2  # as other samplers need


def test_so_is_one_that_was_stored_with_none():
    study = optuna.create_study(sampler=SSPCXSampler(seed=0))
    ranges = {"x": optuna.distributions.FloatDistribution(-5, 5)}
    for x, constraints in [(-5, None), (2, [-1])]:
        facts = {"value": x, "params": {"x": x}, "system_attrs": {"constraints": constraints}}
        study.add_trial(optuna.trial.create_trial(distributions=ranges, **facts))
    assert study.sampler.best_trial(study).value == 2


@needs_optuna_5
@pytest.mark.parametrize("outcome", ["inf", "nan", "prune"])
def test_a_trial_with_no_value_is_ranked_by_its_violation(outcome):
    def objective(trial):
        x = np.array([trial.suggest_float(f"x{i}", -5, 5) for i in range(10)])
        trial.set_constraint("ball", np.linalg.norm(x - 3) - 2)
        if np.linalg.norm(x - 3) <= 2:
            trial.set_constraint("only known inside", 2.5 - x[0])
            return x.sum()
        if outcome == "prune":
            raise optuna.TrialPruned
        return float(outcome)

    assert run(objective, 300, target=25.5).best_value < 25.5


@pytest.mark.parametrize("model", [True, False])
def test_a_widened_range_is_searched(model):
    def objective(trial, high):
        x = [trial.suggest_float(name, 0, high) for name in "xyz"]
        return float(((np.array(x) - [3, 0.4, 2]) ** 2).sum())

    for seed in range(6):
        study = optuna.create_study(
            sampler=SSPCXSampler(seed=seed, strategy=sspcx.Adaptive(model=model))
        )
        study.optimize(lambda trial: objective(trial, 1), n_trials=60)
        study.optimize(lambda trial: objective(trial, 5), n_trials=60)
        assert study.best_value < (1e-3 if model else 1)


def test_many_choices():
    costs = np.random.default_rng(0).random((3, 30))

    def objective(trial):
        return sum(
            row[trial.suggest_categorical(f"c{i}", range(30))] for i, row in enumerate(costs)
        )

    target = costs.min(axis=1).sum() + 0.1  # random search is 0.2 off
    assert at_least(2, (run(objective, 150, s, target).best_value < target for s in range(3)))


def test_under_noise_the_best_trial_is_the_estimate():
    rng, sampler = np.random.default_rng(0), SSPCXSampler(noisy=True, seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: bowl(trial) + rng.normal(), n_trials=500)
    assert bowl(optuna.trial.FixedTrial(sampler.best_trial(study).params)) < 0.15
    assert SSPCXSampler(noisy=False).best_trial(study) == study.best_trial


@pytest.mark.parametrize("unused", [None, "auto", math.nan, [1]])
def test_an_enqueued_value_that_is_never_asked_for(unused):
    def objective(trial):
        is_linear = trial.suggest_categorical("kernel", ["linear", "rbf"]) == "linear"
        return 1 if is_linear else trial.suggest_float("gamma", 0, 1)

    study = run(objective, 10)
    study.enqueue_trial({"kernel": "linear", "gamma": unused})
    study.enqueue_trial({"gamma": 0.5, "other": unused})
    study.optimize(objective, n_trials=3)
    assert study.trials[10].params == {"kernel": "linear"}


@pytest.mark.parametrize(
    ("low", "high", "options"),
    [
        (0, 2**63 - 1, {}),
        (1 - 2**63, 0, {}),
        (1, 2**63 - 1, {"log": True}),
        (1, 2**63 - 1, {"step": 3}),
    ],
)
@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_huge_integers_keep_to_their_range(low, high, options, direction):
    seen = []

    def objective(trial):
        seen.append(trial.suggest_int("n", low, high, **options))
        return seen[-1]

    study = run(objective, 40, direction=direction)
    assert all(low <= n <= high and (n - low) % options.get("step", 1) == 0 for n in seen)
    assert abs(study.best_params["n"] - (low if direction == "minimize" else high)) < 10_000


def test_the_best_trial_under_noise_is_feasible_or_raises():
    sampler = SSPCXSampler(seed=0, noisy=True, constraints_func=lambda trial: [1.0])
    study = optuna.create_study(sampler=sampler)
    study.optimize(bowl, n_trials=15)
    with pytest.raises(ValueError, match="feasible"):
        sampler.best_trial(study)


@pytest.mark.parametrize("own", [0, 10], ids=["before", "midway"])
def test_many_added_trials_do_no_harm(own):
    study = optuna.create_study(sampler=SSPCXSampler(seed=0))
    study.optimize(lambda trial: bowl(trial, "abcd"), n_trials=own)
    ranges = dict.fromkeys("abcd", optuna.distributions.FloatDistribution(-5, 5))
    for x in np.random.default_rng(0).uniform(-5, 5, (1000, 4)):
        params, value = dict(zip("abcd", x.tolist(), strict=True)), float(((x - 2) ** 2).sum())
        study.add_trial(optuna.trial.create_trial(params=params, distributions=ranges, value=value))
    study.optimize(lambda trial: bowl(trial, "abcd"), n_trials=80)
    assert study.best_value < 1e-8


def study_with_a_history(rng, fun, count=40):
    study = optuna.create_study(sampler=SSPCXSampler(seed=0))
    wide = dict.fromkeys("xy", optuna.distributions.FloatDistribution(-5, 5))
    for x, y in rng.uniform(-5, 5, (count, 2)).tolist():
        params = {"x": x, "y": y}
        study.add_trial(
            optuna.trial.create_trial(params=params, distributions=wide, value=fun(x, y))
        )
    return study


@pytest.mark.parametrize("x_range", [{"low": -2, "high": 0}, {"low": -5, "high": 0, "step": 2.5}])
def test_trials_from_other_ranges_count_where_they_were_made(x_range, rng):
    def fun(x, y):
        return (x - 3) ** 2 + (y - 2) ** 2

    study = study_with_a_history(rng, fun)
    study.optimize(lambda t: fun(t.suggest_float("x", **x_range), t.suggest_float("y", -5, 5)), 12)
    best = study.sampler.best_trial(study)
    assert (best.params["x"] <= 0, best.value < 9.3, study.best_value < 9) == (True, True, True)


def test_trials_near_one_step_are_no_sign_of_noise(rng):
    study = study_with_a_history(rng, lambda x, y: x + y)
    study.optimize(lambda t: sum(t.suggest_float(n, -5, 5, step=5) for n in "xy"), 2)
    (search,) = study.sampler._searches.values()
    assert not search._current()._measurements.is_noisy


def test_a_parameter_that_is_fixed_for_now_does_not_outdate_the_trials(rng):
    study = study_with_a_history(rng, lambda x, y: x * x + (y - 2) ** 2)
    for x in (1, -1, 0.5, 2, -2, 0):
        study.optimize(lambda t, x=x: t.suggest_float("x", x, x) ** 2 + bowl(t, "y"), 2)
    assert min(trial.value for trial in study.trials[-2:]) < 0.1
    study.optimize(lambda t: t.suggest_float("x", 4, 4) ** 2 + bowl(t, "y"), 1)
    assert study.sampler.best_trial(study).params["x"] == 4


def test_a_range_that_depends_on_a_choice_puts_no_trial_outside():
    def objective(trial):
        low = trial.suggest_categorical("low", [0, 10])
        return trial.suggest_float("x", low, low + 1)

    study = optuna.create_study(sampler=SSPCXSampler(seed=0))
    for low in (0, 0, 10):
        study.enqueue_trial({"low": low})
    study.optimize(objective, 3)
    assert study.sampler.best_trial(study).value < 1
