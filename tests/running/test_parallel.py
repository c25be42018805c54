import itertools
import os
import threading
import time
import uuid
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from multiprocessing import get_context

import pytest
from helpers import BOX, sphere

from sspcx import Optimizer, minimize


def test_a_slow_evaluation_holds_no_other_worker_up():
    calls, others_done = itertools.count(), threading.Event()

    def fun(x):
        if next(calls) == 0:
            assert others_done.wait(60)
        return sphere(x)

    def callback(result):
        if result.nfev == 399:
            others_done.set()

    result = minimize(fun, BOX, budget=400, workers=2, callback=callback, seed=0)
    assert result.nfev == next(calls) == 400
    assert result.fun < 1e-3


def test_all_workers_of_an_executor_are_used():
    barrier = threading.Barrier(4, timeout=60)
    with ThreadPoolExecutor(4) as executor:
        assert minimize(lambda x: barrier.wait(), BOX, budget=40, executor=executor).nfev == 40
        assert executor.submit(int).result() == 0  # it is still open


@pytest.mark.parametrize("vectorized", [False, True])
def test_processes(vectorized):
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        result = minimize(
            sum, [(1, 2)], budget=51, executor=executor, vectorized=vectorized, seed=0
        )
    assert (result.nfev, result.fun) == (51, pytest.approx(1, abs=0.05))


def test_an_exception_keeps_the_results_in_flight_and_the_run_resumes(tmp_path):
    calls, returned = itertools.count(), []

    def fun(x):
        if next(calls) == 30:
            raise RuntimeError("the simulation crashed")
        returned.append(x.tobytes())
        return sphere(x)

    options = {"budget": 100, "workers": 4, "checkpoint": tmp_path / "run.json", "seed": 0}
    with pytest.raises(RuntimeError, match="crashed"):
        minimize(fun, BOX, **options)
    saved = Optimizer.load(tmp_path / "run.json")
    assert saved.result.nfev == len(returned)
    assert minimize(fun, BOX, **options).nfev == len(set(returned)) == 100
    assert saved.pending[0].tobytes() in returned


def test_an_executor_of_unknown_size_needs_workers():
    with pytest.raises(ValueError, match="workers=None.* pass workers"):
        minimize(sphere, BOX, executor=Executor())


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("ending", ["raise", "target"])
def test_on_dask_what_has_begun_is_kept(client, ending, tmp_path):
    def fun(x):
        if not x.any():
            return 1 / 0 if ending == "raise" else -1
        time.sleep(0.5)
        return 1

    options = {"executor": client.get_executor(), "workers": 4, "checkpoint": tmp_path / "run.json"}
    with pytest.raises(ZeroDivisionError) if ending == "raise" else nullcontext():
        minimize(fun, BOX, target=0, **options)
    saved = Optimizer.load(tmp_path / "run.json")
    assert len(saved.pending) == (ending == "raise")
    assert saved.result.nfev >= 4 - len(saved.pending)


def test_on_dask_equal_points_are_each_evaluated(client, tmp_path):
    def fun(x):
        (tmp_path / uuid.uuid4().hex).touch()
        return x[0]

    options = {"integrality": True, "noisy": True, "budget": 40, "workers": 4}
    result = minimize(fun, [(0, 1)], executor=client.get_executor(), **options)
    assert result.nfev == len(list(tmp_path.iterdir())) == 40


def test_on_dask_a_hung_evaluation_times_out(client):
    def fun(x):
        time.sleep(0 if x.any() else 600)
        return x[0]

    options = {"executor": client.get_executor(), "workers": 2, "timeout": 0.5}
    assert minimize(fun, BOX, budget=10, **options).nfev == 10


def test_dask_with_a_worker_killed_mid_run(client, tmp_path):
    killed = tmp_path / "killed"

    def fun(x):
        value = float(((x - 1.1) ** 2).sum())
        if value < 0.5 and not killed.exists():
            killed.touch()
            os._exit(1)
        return value

    result = minimize(fun, BOX, budget=100, executor=client.get_executor(), workers=2, seed=0)
    assert killed.exists()
    assert result.nfev == 100
    assert result.fun < 0.05


def deadly_middle(x):
    time.sleep(0.02)
    return float(((x - 1.1) ** 2).sum()) if x.any() else os._exit(1)


def test_a_point_that_kills_a_pools_worker_fails_alone(tmp_path):
    options = {"budget": 30, "seed": 0, "record": tmp_path / "runs.csv"}
    with ProcessPoolExecutor(3) as executor:
        result = minimize(deadly_middle, BOX, executor=executor, **options)
    assert (result.nfev, result.nfail) == (30, 1)
    (line,) = (row for row in options["record"].read_text().splitlines() if "killed" in row)
    assert ",0.0,0.0,0.0,0.0," in line


def test_a_pool_that_cannot_be_replaced_gets_past_such_a_point_by_resuming(tmp_path):
    class Own(ProcessPoolExecutor):
        pass

    options = {"budget": 30, "seed": 0, "checkpoint": tmp_path / "run.json"}
    for _ in range(2):  # the first death finds the suspects, and the second the culprit
        with Own(3) as executor, pytest.raises(BrokenExecutor):
            minimize(deadly_middle, BOX, executor=executor, **options)
    with Own(3) as executor:
        result = minimize(deadly_middle, BOX, executor=executor, **options)
    assert (result.nfev, result.nfail) == (30, 1)


def test_a_pool_that_is_broken_whatever_the_point_is_not_blamed_on_one():
    with (
        ProcessPoolExecutor(2, initializer=os._exit, initargs=(1,)) as executor,
        pytest.raises(BrokenExecutor),
    ):
        minimize(sum, BOX, executor=executor, callback=pytest.fail)


def test_on_dask_a_point_that_kills_its_worker_fails_alone(client, monkeypatch):
    def fun(x):
        time.sleep(0.05)
        return float(x @ x) if x.any() else os._exit(1)

    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)  # to be quick
    result = minimize(fun, BOX, budget=12, executor=client.get_executor(), workers=4, seed=0)
    assert (result.nfev, result.nfail) == (12, 1)
