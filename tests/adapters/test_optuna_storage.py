"""The sampler with storages, threads and processes."""

import copy
import json
import multiprocessing
import pickle
import shutil
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise

import optuna
import pytest
from helpers import DATA
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend

import sspcx
from sspcx_optuna import SSPCXSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)


def open_study(place, **options):
    place = str(place)
    is_journal = place.endswith(".log")
    storage = JournalStorage(JournalFileBackend(place)) if is_journal else f"sqlite:///{place}"
    sampler = SSPCXSampler(seed=0, **options)
    return optuna.create_study(
        storage=storage, study_name="s", sampler=sampler, load_if_exists=True
    )


def bowl(trial):
    return sum((trial.suggest_float(name, -5, 5) - 2) ** 2 for name in "xy")


def untidy(trial):
    value = bowl(trial)
    if trial.suggest_categorical("kind", ["a", "b"]) == "b":
        value += trial.suggest_int("n", 1, 9) / 10
    if trial.number > 25:
        value += trial.suggest_float("late", 0, 1 + (trial.number > 40))
    if trial.number % 11 == 0:
        raise optuna.TrialPruned
    return float("nan") if trial.number % 13 == 0 else value


def history(study):
    return [trial.params for trial in study.trials]


@pytest.mark.parametrize("name", ["study.db", "study.log"])
def test_a_loaded_study_goes_on_as_an_unbroken_one(name, tmp_path):
    unbroken = optuna.create_study(sampler=SSPCXSampler(seed=0, n_trials=60))
    unbroken.optimize(untidy, n_trials=60)
    for count in (1, 4, 22, 18, 15):
        study = open_study(tmp_path / name, n_trials=60)
        study.optimize(untidy, n_trials=count)
    assert history(study) == history(unbroken)
    assert all(len(json.dumps(t.system_attrs, allow_nan=False)) < 500 for t in study.trials)


@pytest.mark.parametrize("strategy", [None, sspcx.Classic(6)])
def test_a_pickled_study_goes_on_through_restarts(strategy):
    unbroken, study = (
        optuna.create_study(sampler=SSPCXSampler(seed=0, strategy=strategy)) for _ in range(2)
    )
    unbroken.optimize(bowl, n_trials=600)
    for _ in range(6):
        study = pickle.loads(pickle.dumps(study))
        study.optimize(bowl, n_trials=100)
    assert history(study) == history(unbroken)
    assert study.trials[-1].system_attrs["sspcx"]["ticket"]["run"] > 0


@pytest.mark.parametrize(("version", "count"), [(1, 30), (2, 12), (4, 12), (5, 12)])
def test_a_stored_study_opens_whole_and_goes_on(version, count, tmp_path):
    study = open_study(shutil.copy(DATA / f"v{version}/optuna.log", tmp_path))
    best = study.best_value
    study.optimize(bowl, n_trials=40)
    (search,) = study.sampler._searches.values()
    assert search._replica._search.tally.told == len(study.trials) - 1 == count + 39
    assert all(search._ticket(trial) for trial in study.trials[1:])
    assert study.best_value < best / 10


def test_one_sampler_keeps_studies_apart():
    sampler, storage = SSPCXSampler(seed=0), optuna.storages.RDBStorage("sqlite:///:memory:")
    studies = [optuna.create_study(sampler=sampler, study_name="same") for _ in range(2)]
    for _ in range(20):
        for study in studies:
            study.optimize(bowl, n_trials=1)
    assert history(studies[0]) == history(studies[1])
    for count in (3, 15):
        remade = optuna.create_study(sampler=sampler, study_name="same", storage=storage)
        remade.optimize(bowl, n_trials=count)
        assert history(remade) == history(studies[0])[:count]
        optuna.delete_study(study_name="same", storage=storage)


def test_threads_share_one_search():
    study = optuna.create_study(sampler=SSPCXSampler(seed=0))
    study.optimize(bowl, n_trials=200, n_jobs=4)
    assert len({str(params) for params in history(study)}) >= 198  # two may look for noise
    assert study.best_value < 1e-4


def test_pending_trials_of_other_workers_are_not_repeated():
    storage = optuna.storages.InMemoryStorage()
    options = {"storage": storage, "study_name": "s", "load_if_exists": True}
    workers = [optuna.create_study(sampler=SSPCXSampler(seed=0), **options) for _ in range(4)]
    space = {name: optuna.distributions.IntDistribution(0, 6) for name in "mn"}
    workers[0].tell(workers[0].ask(space), 99)
    for _ in range(10):
        for worker, trial in [(worker, worker.ask(space)) for worker in workers]:
            worker.tell(trial, sum(trial.params.values()))
    assert len({str(params) for params in history(workers[0])}) >= 39  # as above


def test_workers_restart_together():
    storage = optuna.storages.InMemoryStorage()
    options = {"storage": storage, "study_name": "s", "load_if_exists": True}
    workers = [optuna.create_study(sampler=SSPCXSampler(seed=i), **options) for i in range(3)]
    for _ in range(250):
        trials = [worker.ask() for worker in workers]
        values = [bowl(trial) for trial in trials]
        for worker, trial, value in reversed(list(zip(workers, trials, values, strict=True))):
            worker.tell(trial, value)
    runs = [trial.system_attrs["sspcx"]["ticket"]["run"] for trial in workers[0].trials[3:]]
    assert runs[-1] >= 2
    assert sum(later < earlier for earlier, later in pairwise(runs)) <= runs[-1]


def work_on(place):
    open_study(place).optimize(bowl, n_trials=25)


@pytest.mark.parametrize(("name", "method"), [("study.db", None), ("study.log", "spawn")])
def test_processes_share_one_search(name, method, tmp_path):
    study = open_study(tmp_path / name)
    with ProcessPoolExecutor(3, multiprocessing.get_context(method)) as pool:
        list(pool.map(work_on, [tmp_path / name] * 3, timeout=200))
    assert len({str(params) for params in history(study)}) == 75
    assert study.best_value < 5e-3


def test_unseeded_samplers_differ_however_they_are_shared():
    sampler = SSPCXSampler()
    samplers = [sampler, sampler, copy.deepcopy(sampler), pickle.loads(pickle.dumps(sampler))]
    studies = [optuna.create_study(sampler=each) for each in samplers]
    for study in studies:
        study.optimize(bowl, n_trials=4)
    assert len({str(history(study)[-1]) for study in studies}) == 4
    assert len({str(history(study)[0]) for study in studies}) == 4


def test_reseeding_changes_the_points_and_keeps_the_search():
    plain, reseeded = (optuna.create_study(sampler=SSPCXSampler(seed=0)) for _ in range(2))
    plain.optimize(bowl, n_trials=30)
    for _ in range(30):
        reseeded.optimize(bowl, n_trials=1)
        reseeded.sampler.reseed_rng()
    assert history(plain)[0] == history(reseeded)[0]
    assert history(plain)[2] != history(reseeded)[2]
    assert reseeded.best_value < 1e-3


def run_of(trial):
    return trial.system_attrs["sspcx"]["ticket"]["run"]


def test_a_ticket_counts_only_in_the_study_that_gave_it():
    short, long = (optuna.create_study(sampler=SSPCXSampler(seed=seed)) for seed in (1, 2))
    short.optimize(bowl, n_trials=12)
    long.optimize(bowl, n_trials=50)
    while not run_of(long.trials[-1]) and len(long.trials) < 500:
        long.optimize(bowl, n_trials=10)
    early, late = short.trials[5], long.trials[-1]
    assert run_of(early) == 0 < run_of(late)

    short.add_trial(late)  # it does not restart this search
    short.optimize(bowl, n_trials=1)
    assert run_of(short.trials[-1]) == 0
    early.value = -1  # and this one is no straggler
    long.add_trial(early)
    long.optimize(bowl, n_trials=2)
    (search,) = long.sampler._searches.values()
    assert search._replica._search.run.members[0].value == -1


def test_a_copied_study_goes_on(tmp_path):
    study = open_study(tmp_path / "study.log")
    study.optimize(bowl, n_trials=100)
    places = {"from_storage": study._storage, "to_storage": optuna.storages.InMemoryStorage()}
    optuna.copy_study(from_study_name="s", to_study_name="copy", **places)
    storage = places["to_storage"]
    copied = optuna.load_study(study_name="copy", storage=storage, sampler=SSPCXSampler(seed=0))
    for each in (study, copied):
        each.optimize(bowl, n_trials=20)
    assert history(copied) == history(study)
