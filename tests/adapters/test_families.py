"""Choosing among families of models, each with parameters of its own."""

import json
import math
import pickle
from collections import Counter

import nevergrad as ng
import numpy as np
import optuna
import pytest

import sspcx
from sspcx_nevergrad import SSPCX, ConfiguredSSPCX
from sspcx_optuna import SSPCXSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)

FAMILIES = {"plain": "", "easy": "e", "poor": "pq", "best": "abc"}


def loss(family, own):
    """The easy family gives about 0.2 anywhere. The best reaches 0.1, and mostly gives far more."""
    miss = sum((x - 0.2) ** 2 for x in own)
    floor, slope = {"plain": (0.3, 0), "easy": (0.2, 0.01), "poor": (0.25, 0.1)}.get(
        family, (0.1, 2)
    )
    return floor + slope * miss


def objective(trial):
    family = trial.suggest_categorical("family", list(FAMILIES))
    return loss(family, [trial.suggest_float(name, 0, 1) for name in FAMILIES[family]])


def study_of(seed=0, study=None, **options):
    return optuna.create_study(sampler=SSPCXSampler(seed=seed, **options), **(study or {}))


def params_of(study):
    return [trial.params for trial in study.trials]


@pytest.mark.parametrize("seed", range(4))
def test_optuna_finds_the_family_that_starts_worst(seed):
    study = study_of(seed)
    study.optimize(objective, n_trials=80)
    assert study.best_value < 0.101
    # "plain" is tried once. Only if it came first, it takes a second try to show what it lacks.
    tried = params_of(study)
    later = tried[1:] if tried[0] == {"family": "plain"} else tried
    assert len({str(each) for each in later}) == len(later)


def test_optuna_maximises_over_families_within_a_family():
    def nested(trial):
        if trial.suggest_categorical("is_simple", [True, False]):
            return -0.15 - 0.01 * trial.suggest_float("simple", 0, 1)
        return -objective(trial)

    study = study_of(study={"direction": "maximize"})
    study.optimize(nested, n_trials=150)
    assert study.best_value > -0.101


def test_optuna_with_workers_that_have_a_sampler_each():
    storage, pending = optuna.storages.InMemoryStorage(), []
    where = {"storage": storage, "study_name": "shared", "load_if_exists": True}
    workers = [study_of(seed, where) for seed in range(4)]
    for i in range(130):
        trial = workers[i % 4].ask()
        pending.append((workers[i % 4], trial, objective(trial)))
        if len(pending) == 4:
            worker, trial, value = pending.pop(0)
            worker.tell(trial, value)
    assert workers[0].best_value < 0.105
    assert len({str(each) for each in params_of(workers[0])[8:]}) >= 120


def test_optuna_finds_noise_out_in_a_branch():
    rng, noisy, exact = np.random.default_rng(0), study_of(), study_of()
    noisy.optimize(lambda trial: objective(trial) + rng.normal(0, 0.05), n_trials=80)
    assert noisy.sampler.best_trial(noisy).value > noisy.best_value
    exact.optimize(objective, n_trials=150)
    assert (
        len({str(each) for each in params_of(exact) if len(each) > 1})
        >= sum(len(each) > 1 for each in params_of(exact)) - 2
    )


def test_optuna_with_a_pruner():
    def in_steps(trial):
        value = objective(trial)
        for step in range(4):
            trial.report(value + 1 / (step + 1), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = study_of(study={"pruner": optuna.pruners.MedianPruner()})
    study.optimize(in_steps, n_trials=150)
    assert study.best_value < 0.105
    assert sum(trial.state.name == "PRUNED" for trial in study.trials) > 20


def test_optuna_with_a_constraint_and_a_family_that_always_fails():
    def limited(trial):
        value = objective(trial)
        return math.nan if trial.params["family"] == "poor" else value

    study = study_of(constraints_func=lambda trial: [0.3 - trial.params.get("a", 1)])
    study.optimize(limited, n_trials=110)
    assert study.best_value == pytest.approx(0.12, abs=0.002)
    assert Counter(each["family"] for each in params_of(study))["poor"] < 30


def test_optuna_keeps_each_family_that_belongs_on_a_front():
    def with_cost(trial):
        return objective(trial), len(FAMILIES[trial.params["family"]])

    study = study_of(study={"directions": ["minimize"] * 2})
    study.optimize(with_cost, n_trials=150)
    assert {each.params["family"] for each in study.best_trials} == {"plain", "easy", "best"}


def test_optuna_under_noise():
    study, rng = study_of(noisy=True), np.random.default_rng(0)
    study.optimize(lambda trial: objective(trial) + rng.normal(0, 0.005), n_trials=150)
    assert objective(optuna.trial.FixedTrial(study.sampler.best_trial(study).params)) < 0.13


def test_optuna_tunes_the_family_that_is_enqueued():
    study = study_of()
    study.optimize(objective, n_trials=30)
    for _ in range(25):
        study.enqueue_trial({"family": "poor"})
    study.optimize(objective, n_trials=25)
    assert min(trial.value for trial in study.trials[30:]) < 0.2501


def test_optuna_resumes_exactly(tmp_path):
    unbroken = study_of()
    unbroken.optimize(objective, n_trials=45)
    where = {"storage": f"sqlite:///{tmp_path}/s.db", "study_name": "s", "load_if_exists": True}
    for _ in range(3):
        study = study_of(study=where)
        study.optimize(objective, n_trials=15)
    assert params_of(study) == params_of(unbroken)
    assert max(len(json.dumps(trial.system_attrs)) for trial in study.trials) < 700


def test_optuna_goes_on_from_the_trials_of_one_search_of_all(monkeypatch):
    study = study_of()
    with monkeypatch.context() as patch:  # as in earlier releases
        patch.setattr("sspcx_optuna._layout.Layout.may_branch", False)
        study.optimize(objective, n_trials=40)
    study.sampler = SSPCXSampler(seed=0)
    study.optimize(objective, n_trials=70)
    assert study.best_value < 0.101


@pytest.mark.parametrize("is_renamed", [False, True], ids=["a switch above", "renamed"])
def test_optuna_searches_a_family_that_the_study_gains(is_renamed):
    def wider(trial):
        name, choices = ("kind", ["easy", "new"]) if is_renamed else ("age", ["old", "new"])
        if (family := trial.suggest_categorical(name, choices)) == "old":
            return objective(trial)
        own = [trial.suggest_float(name, 0, 1) for name in FAMILIES.get(family, "xyz")]
        return loss(family, own) - 0.1 * (family == "new")

    study = study_of()
    study.optimize(objective, n_trials=50)
    study.optimize(wider, n_trials=80)
    assert study.best_value < 0.01


def test_optuna_repeats_no_setting_if_families_have_ranges_of_their_own_for_one_name():
    def ranged(trial):
        high = 10.0 ** trial.suggest_categorical("family", [0, 1, 2])
        return high + sum((trial.suggest_float(n, 0, high) / high - 0.3) ** 2 for n in "xy")

    study = study_of()
    study.optimize(ranged, n_trials=90)
    assert len({*map(str, params_of(study))}) == 90


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_optuna_repeats_no_setting_if_one_parameter_of_a_family_is_fixed():
    sampler = optuna.samplers.PartialFixedSampler({"p": 0.4}, SSPCXSampler(seed=0))
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=70)
    poor = [params["q"] for params in params_of(study) if "q" in params]
    assert len(set(poor)) == len(poor) > 3


def space_of(kind=ng.p.Choice, seed=0):
    options = [
        ng.p.Dict(family=family, **{name: ng.p.Scalar(lower=0, upper=1) for name in names})
        for family, names in FAMILIES.items()
    ]
    space = kind(options)
    space.random_state.seed(seed)
    return space


def of_option(option):
    return loss(option["family"], [option[name] for name in FAMILIES[option["family"]]])


def asked_of(optimizer, count, function=of_option):
    pending, values = [], []
    for i in range(count):
        pending.append(optimizer.ask())
        values.append(pending[-1].value)
        while len(pending) == optimizer.num_workers or (pending and i == count - 1):
            candidate = pending.pop(0)
            optimizer.tell(candidate, function(candidate.value))
    return values


@pytest.mark.parametrize(
    ("kind", "workers"), [(ng.p.Choice, 1), (ng.p.Choice, 6), (ng.p.TransitionChoice, 1)]
)
def test_nevergrad_finds_the_family_that_starts_worst(kind, workers):
    optimizer = SSPCX(space_of(kind), num_workers=workers)
    asked = asked_of(optimizer, 80 + 10 * workers)
    assert optimizer.recommend().loss < 0.102
    assert len({*map(str, asked)}) == len(asked)


def test_nevergrad_with_a_choice_within_a_choice_and_a_shared_parameter():
    def nested(value):
        own = 0.15 if value["model"] == "simple" else of_option(value["model"])
        return own + 0.1 * (value["rate"] - 1) ** 2

    space = ng.p.Dict(rate=ng.p.Scalar(), model=ng.p.Choice(["simple", space_of()]))
    space.random_state.seed(0)
    optimizer = SSPCX(space)
    assert any(nested(*asked_of(optimizer, 1, nested)) < 0.102 for _ in range(200))


def test_nevergrad_keeps_to_cheap_constraints_in_every_branch():
    def is_allowed(option):  # no poor one is, nor is the initial value of the best
        return 0.3 - option.get("a", 0) if option["family"] != "poor" else -1.0

    space = space_of()
    space.register_cheap_constraint(is_allowed)
    optimizer = SSPCX(space)
    asked = asked_of(optimizer, 30)
    while len(asked) < 80 and min(map(of_option, asked)) >= 0.102:
        asked += asked_of(optimizer, 1)
    assert min(map(is_allowed, asked)) >= 0
    assert min(map(of_option, asked)) < 0.102


def test_nevergrad_keeps_each_family_that_belongs_on_a_front():
    optimizer = SSPCX(space_of())
    asked_of(optimizer, 150, lambda option: [of_option(option), len(option)])
    assert {each.value["family"] for each in optimizer.pareto_front()} == {"plain", "easy", "best"}


def test_nevergrad_under_noise():
    optimizer, rng = ConfiguredSSPCX(noisy=True)(space_of()), np.random.default_rng(0)
    asked_of(optimizer, 150, lambda option: of_option(option) + rng.normal(0, 0.005))
    assert of_option(optimizer.recommend().value) < 0.13


def test_nevergrad_goes_on_exactly_from_a_dump():
    unbroken, optimizer, asked = asked_of(SSPCX(space_of()), 60), SSPCX(space_of()), []
    for _ in range(4):
        optimizer = pickle.loads(pickle.dumps(optimizer))
        asked += asked_of(optimizer, 15)
    assert asked == unbroken


def test_classic_stays_one_search():
    study = study_of(strategy=sspcx.Classic(population_size=10))
    study.optimize(objective, n_trials=30)
    assert not any("branch" in str(trial.system_attrs) for trial in study.trials)
