"""All that release 0.1 stored opens and goes on. It wrote the files, and facts.json about them."""

import json
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import DATA, drive, future_of, off_the_front, rastrigin, sphere, two_bowls

import sspcx
from sspcx import Adaptive, Classic, Optimizer, minimize
from sspcx._storage.older.modules import GONE

V1 = DATA / "v1"
FACTS = json.loads((V1 / "facts.json").read_text())


def unpickle(name):
    return pickle.loads((V1 / name).read_bytes())


@pytest.mark.parametrize("name", [n for n in FACTS if n.startswith(("checkpoint", "optimizer"))])
def test_an_optimizer_has_its_best_count_and_pending_points(name, tmp_path):
    optimizer = Optimizer.load(V1 / name) if name.endswith("json") else unpickle(name)
    facts, result = FACTS[name], optimizer.result
    assert (result.x.tolist(), result.fun, result.nfev) == (facts["x"], facts["fun"], facts["nfev"])
    assert optimizer.pending.tolist() == facts["pending"]
    assert future_of(pickle.loads(pickle.dumps(optimizer))) == future_of(optimizer)
    if "next" in facts:
        assert drive(optimizer, rastrigin, steps=10) == pytest.approx(np.array(facts["next"]))
    optimizer.tell(optimizer.pending, rastrigin(optimizer.pending))
    drive(optimizer, rastrigin)
    assert optimizer.result.message == "budget spent"
    assert optimizer.result.fun <= facts["fun"]


@pytest.mark.parametrize(("name", "strategy"), [("adaptive", None), ("classic", Classic(10, 2))])
def test_minimize_resumes_a_checkpoint(name, strategy, tmp_path):
    path = shutil.copy(V1 / f"checkpoint-{name}.json", tmp_path)
    before, seen = Optimizer.load(path), []
    result = minimize(
        lambda x: seen.append(x) or rastrigin(x),
        [(-5, 5), (2, 2), (None, 5)],
        **{"x0": [0, 2, 0], "budget": 400, "target": -1, "strategy": strategy, "seed": 0},
        checkpoint=path,
    )
    assert (before.result.nfev, len(seen), result.nfev) == (121, 1 + 279, 400)
    assert np.array(seen[:4]).tolist() == [before.result.x.tolist(), *before.pending.tolist()]
    assert result.fun <= before.result.fun == pytest.approx(rastrigin(before.result.x))
    assert Optimizer.load(path).result.nfev == 400


def test_a_checkpoint_with_a_tiny_x0_resumes(tmp_path):
    path = shutil.copy(V1 / "checkpoint-tiny-x0.json", tmp_path)
    options = {"x0": [3e-15, 2e5, 0.5, 4e-3], "budget": 200, "seed": 0, "checkpoint": path}
    result = minimize(rastrigin, [(0, None)] * 4, **options)
    assert result.nfev == 200
    assert result.fun < FACTS["checkpoint-tiny-x0.json"]["fun"]


def test_importing_makes_up_no_module():
    ours = "[module for name, module in sys.modules.items() if 'sspcx' in name]"
    code = f"import sys, sspcx; print([each for each in {ours} if not each.__spec__.origin])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


@pytest.mark.parametrize("module", GONE)
def test_each_private_name_in_an_old_pickle_resolves(module):
    for name in GONE[module]:
        assert callable(pickle.loads(f"c{module}\n{name}\n.".encode()))
    assert sys.modules[module].__spec__.origin is None  # no new module has taken its name


def test_the_other_public_classes():
    old = unpickle("others.pkl")
    assert old["strategies"] == [Adaptive(9), Classic(7)]
    assert old["result"].fun == old["member"].value == rastrigin(old["member"].x)
    assert old["problem"]([1, 2]) == sspcx.cec2005.problem(4, 2, seed=0)([1, 2])
    replica, (point, ticket) = old["replica"], old["proposal"]
    for number in range(41, 200):
        replica.learn(point, sphere(4 * point), 0.0, ticket)
        replica = pickle.loads(pickle.dumps(replica))
        point, ticket = replica.propose(number, lambda point: True)
        if sphere(4 * point) < 1e-3:
            return
    pytest.fail("the replica did not go on to the optimum")


@pytest.mark.parametrize(
    ("name", "loss"),
    [
        ("nevergrad-array.pkl", sphere),
        ("nevergrad-mixed.pkl", lambda v: sphere(v["x"]) + (v["kind"] != "c") + abs(v["n"] - 7)),
    ],
)
def test_a_nevergrad_dump(name, loss):
    import sspcx_nevergrad

    optimizer = sspcx_nevergrad.SSPCX.load(V1 / name)
    assert (optimizer.recommend().loss, optimizer.num_tell) == (FACTS[name]["fun"], 40)
    for candidate in optimizer.waiting:
        optimizer.tell(candidate, float(loss(candidate.value)))
    assert optimizer.minimize(lambda value: float(loss(value))).loss < 1e-3
    assert optimizer.num_tell == 400
    assert optimizer._core.result.nfev == 400


def test_a_pickled_nevergrad_function():
    function = unpickle("nevergrad-function.pkl")
    assert function(function.problem.optimum) == function.copy()(function.problem.optimum) == -450


def test_a_pickled_pymoo_algorithm():
    algorithm, waiting = unpickle("pymoo.pkl")
    facts = FACTS["pymoo.pkl"]
    assert (algorithm.result().algorithm, algorithm.opt[0].F[0]) == (None, facts["fun"])
    assert algorithm.evaluator.n_eval == facts["nfev"]
    algorithm.tell(infills=algorithm.evaluator.eval(algorithm.problem, waiting))
    assert algorithm.run().CV[0] == 0
    assert algorithm._core.result.nfev == algorithm.evaluator.n_eval == 400


@pytest.mark.exact
def test_a_pickled_optuna_study_goes_on_as_it_would_have():
    study, facts = unpickle("optuna-classic.pkl"), FACTS["optuna-classic.pkl"]
    assert (study.best_value, len(study.trials)) == (facts["fun"], facts["nfev"])
    study.optimize(lambda t: sum((t.suggest_float(n, -5, 5) - 2) ** 2 for n in "xy"), n_trials=10)
    found = [list(trial.params.values()) for trial in study.trials[30:]]
    assert np.array(found) == pytest.approx(np.array(facts["next"]))


def test_a_nevergrad_dump_of_release_0_2_with_several_losses_goes_on():
    import sspcx_nevergrad

    optimizer = sspcx_nevergrad.SSPCX.load(DATA / "v2/nevergrad-losses.pkl")
    before = len(optimizer.pareto_front())
    assert (optimizer.num_tell, optimizer._core.result.nfev) == (30, 30)
    optimizer.minimize(two_bowls)
    front = [each.losses for each in optimizer.pareto_front()]
    assert (len(front) > before > 0, off_the_front(front)[0] < 0.05) == (True, True)
