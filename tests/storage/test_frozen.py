"""What was stored in formats 3 to 5 opens whole, and goes on."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, each_ask, lost_results, rastrigin, sphere, two_bowls, upgraded

from sspcx import Optimizer

V3 = DATA / "v3"
KINDS = {  # what each is told of a point
    "mixed": lambda x: {"values": sphere(x), "inequalities": [x[0] - 1]},
    "residuals": lambda x: {"residuals": np.sin(x), "equalities": [x[0] - x[1]]},
    "front": lambda x: {"values": two_bowls(x)},
    "large": lambda x: {"values": sphere(x)},
    "mutation": lambda x: {"values": rastrigin(x)},
    "noisy": lambda x: {"values": sphere(x)},
    "classic": lambda x: {"values": sphere(x)},
}


def go_on(optimizer, kind, count):
    for x in each_ask(optimizer, count):
        optimizer.tell(x, **KINDS[kind](x))


def unpickle(name, version=3):
    return pickle.loads((DATA / f"v{version}/{name}.pkl").read_bytes())


def of_a_family(params):
    return (params["a"] - 1) ** 2 if "a" in params else params["b"] ** 2 + 1


def suggest_a_family(trial):
    name = trial.suggest_categorical("family", ["a", "b"])
    return of_a_family({name: trial.suggest_float(name, -5, 5)})


def replicate(replica, numbers):
    facts = [{"outdated": True}, {}, {"pruned_at": 1}, {}, {}]
    for number in numbers:
        x, ticket = replica.propose(number, lambda x: True)
        replica.learn(x, sphere(x), ticket=ticket, **facts[number % 5])


@pytest.mark.parametrize("version", [3, 4, 5])
def test_a_replica(version):
    """Format 3 has tiny violations in place of the marks of outdated and pruned results."""
    replica = unpickle("replica", version)
    best = replica.best()
    ranked = [member.caveat and member.caveat.reason.name for member in replica._search.run.members]
    assert ranked == [None] * 5 + ["OUTDATED"] * 2 + ["PRUNED"] * 2
    replica.learn([0.5] * 3, -1, pruned_at=9)
    assert replica.best().tolist() == best.tolist()
    told = replica._search.tally.told
    replicate(replica, range(9, 60))
    assert (told, replica._search.tally.told) == ((11, 62) if version == 5 else (10, 61))
    assert sphere(replica.best()) <= sphere(best)


@pytest.mark.parametrize("version", [3, 4, 5])
@pytest.mark.parametrize("kind", KINDS)
def test_a_checkpoint(kind, version, tmp_path):
    frozen, again = DATA / f"v{version}" / f"checkpoint-{kind}.json", tmp_path / "run.json"
    optimizer = Optimizer.load(frozen)
    assert lost_results(frozen, again) == 0
    before = optimizer.result
    assert len(optimizer.pending) == 3
    go_on(optimizer, kind, 30)
    assert (optimizer.result.nfev, optimizer.result.success) == (before.nfev + 30, True)


@pytest.mark.parametrize("path", sorted(DATA.glob("v5/checkpoint-*.json")), ids=lambda p: p.stem)
def test_every_key_of_the_results_is_read_and_written_as_it_was(path):
    """If this fails, a `Lasting` key or its type has changed, which needs a migration."""
    old = json.loads(path.read_bytes())["state"]["results"]
    new = upgraded(Optimizer.load(path)).__getstate__()["state"]["results"]
    held = {"held_results", "held_tables"}  # whose order is up to the working state
    assert {key: new.get(key) for key in old.keys() - held} == {
        k: old[k] for k in old.keys() - held
    }


def test_a_checkpoint_with_names():
    optimizer = Optimizer.load(DATA / "v4/checkpoint-named.json")
    assert optimizer.result.fun == pd.read_csv(DATA / "v4/record.csv")["yield"].max() > 10
    (point,) = optimizer.ask(1)
    optimizer.tell(point | {"=kind": "007"}, {"yield": 99})
    assert (optimizer.result.params["=kind"], optimizer.result.nfev) == ("007", 21)


def test_an_optimizer_and_its_result():
    optimizer, result = unpickle("optimizer")
    assert optimizer.__getstate__() == Optimizer.load(V3 / "checkpoint-front.json").__getstate__()
    assert result.front.fun.tolist() == optimizer.result.front.fun.tolist() != []


def test_a_nevergrad_optimizer():
    optimizer = unpickle("nevergrad")
    assert (optimizer.num_tell, len(optimizer.pareto_front()) > 0) == (20, True)
    optimizer.minimize(two_bowls)
    assert optimizer._core.result.nfev == 60


def test_an_optuna_study():
    study = unpickle("optuna")
    study.optimize(lambda t: tuple(two_bowls([t.suggest_float(n, -5, 5) for n in "xy"])), 10)
    assert len({str(trial.params) for trial in study.trials}) == 30


def test_an_optimizer_and_its_result_with_names():
    optimizer, result = unpickle("optimizer", 4)
    saved = Optimizer.load(DATA / "v4/checkpoint-named.json")
    assert optimizer.__getstate__()["state"] == saved.__getstate__()["state"]
    assert (result.params, result.fun) == (optimizer.result.params, saved.result.fun)


def test_a_nevergrad_optimizer_and_an_optuna_study_with_families():
    optimizer, study = unpickle("nevergrad", 4), unpickle("optuna", 4)
    assert (optimizer.num_tell, len(study.trials)) == (20, 20)
    study.optimize(suggest_a_family, 40)
    assert max(of_a_family(optimizer.minimize(of_a_family).value), study.best_value) < 0.01


@pytest.mark.parametrize("version", [3, 4, 5])
def test_a_pymoo_algorithm(version):
    algorithm = unpickle("pymoo", version)
    assert algorithm.evaluator.n_eval == 20
    assert len(algorithm.run().F) > 1
    assert algorithm._core.result.nfev == 60
