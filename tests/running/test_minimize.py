import itertools
import signal
import subprocess
import sys

import numpy as np
import pytest
from helpers import BOX, both_strategies, drive, rastrigin, sphere

from sspcx import Classic, Optimizer, minimize, plans


@both_strategies
@pytest.mark.parametrize("vectorized", [False, True])
def test_it_is_the_ask_tell_loop(strategy, vectorized):
    options = {"budget": 301, "strategy": strategy, "seed": 0}
    seen = []

    def fun(x):
        assert x.ndim == 1 + vectorized
        seen.extend(np.atleast_2d(x).tolist())
        value = sphere(x)
        x[:] = 0  # a careless objective does no harm
        return value

    result = minimize(fun, BOX, vectorized=vectorized, **options)
    assert result.nfev == len(seen) == 301
    assert result.fun == sphere(result.x) == sphere(seen).min()
    if vectorized or isinstance(strategy, Classic):
        assert seen == drive(Optimizer(BOX, **options)).tolist()


def test_reasons_to_stop(capsys):
    assert minimize(sphere, BOX, target=1e-3, seed=0).message == "target reached"
    stopped = minimize(sphere, BOX, callback=lambda result: result.nfev == 9, progress=True)
    assert (stopped.nfev, stopped.message) == (9, "stopped by the callback")
    assert "9 of 40,000 evaluations" in capsys.readouterr().err
    unlimited = minimize(sphere, [(0, 1)], strategy=Classic(), seed=0)
    assert (unlimited.nfev, unlimited.message) == (10_000, "budget spent")


@both_strategies
@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.usefixtures("few_saves")
def test_an_interrupted_run_loses_nothing_and_resumes_exactly(
    strategy, error, vectorized, tmp_path
):
    options = {"budget": 120, "strategy": strategy, "seed": 0, "vectorized": vectorized}
    options["noisy"] = False  # or its repeat would pass for the recheck
    path, calls, seen, unbroken = tmp_path / "run.json", itertools.count(), [], []

    def fun(x):
        if seen and np.atleast_2d(x).tolist() == [min(seen, key=rastrigin)]:  # the recheck
            return rastrigin(x)
        if next(calls) % 13 == 0:
            raise error
        seen.extend(np.atleast_2d(x).tolist())
        return rastrigin(x)

    while len(seen) < 120:
        try:
            minimize(fun, BOX, checkpoint=path, **options)
        except error:
            assert Optimizer.load(path).result.nfev == len(seen)
    minimize(lambda x: unbroken.extend(np.atleast_2d(x).tolist()) or rastrigin(x), BOX, **options)
    assert seen == unbroken
    with pytest.warns(UserWarning, match="its old result"):
        assert minimize(fun, BOX, checkpoint=path, **options).nfev == len(seen) == 120


def test_ctrl_c_in_the_middle_of_an_update_waits_for_its_end(tmp_path):
    def interrupting(rivals, offspring, state):
        if state.progress == 0.5:
            signal.raise_signal(signal.SIGINT)
        return plans.update_plan(rivals, offspring, state)

    options = {"budget": 100, "strategy": Classic(10, update=interrupting), "seed": 0}
    with pytest.raises(KeyboardInterrupt):
        minimize(sphere, BOX, checkpoint=tmp_path / "run.json", **options)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    resumed = minimize(sphere, BOX, checkpoint=tmp_path / "run.json", **options)
    assert resumed.fun == minimize(sphere, BOX, budget=100, strategy=Classic(10), seed=0).fun


@pytest.mark.exact
def test_a_killed_run_resumes_from_its_last_checkpoint(tmp_path):
    script = """
import os, sys, sspcx
def die_once_saved(result):
    if sspcx.Optimizer.load("run.json").result.nfev >= 20:
        os._exit(9)
sspcx.minimize(sum, [(-5, 5)] * 4, seed=0, checkpoint="run.json", callback=die_once_saved)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 9
    saved = Optimizer.load(tmp_path / "run.json").result.nfev
    options = {"seed": 0, "callback": lambda result: result.nfev == saved + 30}
    resumed = minimize(sum, BOX, checkpoint=tmp_path / "run.json", **options)
    assert saved >= 20
    assert resumed.x.tolist() == minimize(sum, BOX, **options).x.tolist()


@pytest.mark.parametrize(
    "change",
    [
        {"bounds": [(-5, 6)] * 4},
        {"bounds": BOX[:2]},
        {"noisy": True},
        {"integrality": True},
        {"strategy": Classic()},
    ],
)
def test_a_checkpoint_from_another_problem_is_left_alone(change, tmp_path):
    options = {"bounds": BOX, "budget": 5, "checkpoint": tmp_path / "run.json"}
    minimize(sphere, **options)
    before = options["checkpoint"].read_bytes()
    with pytest.raises(ValueError, match=f"another problem: it has {next(iter(change))}="):
        minimize(sphere, **{**options, **change})
    assert options["checkpoint"].read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fun": 3}, "fun=3 is not callable"),
        ({"fun": lambda x: None}, r"fun\(x\)=None"),
        ({"fun": lambda x: x}, r"fun\(x\)=.* one number a point"),
        ({"callback": 3}, "callback=3"),
        ({"workers": 0}, "workers=0"),
        ({"executor": map}, "executor=.* client.get_executor"),
        ({"timeout": 0}, "timeout=0 is not above 0"),
        ({"max_time": "1h"}, "max_time='1h'"),
        ({"catch": KeyboardInterrupt}, "catch=.* not a class of exception"),
        ({"bounds": [1.0, 2.0]}, "pass it as x0="),
        ({"checkpoint": 3}, "checkpoint=3 is not a path"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(**{"fun": sphere, "bounds": BOX, **arguments})
