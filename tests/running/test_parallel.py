import itertools
import os
import threading
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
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


def test_dask_with_a_worker_killed_mid_run(tmp_path):
    from distributed import Client, LocalCluster

    killed = tmp_path / "killed"

    def fun(x):
        value = float(((x - 1.1) ** 2).sum())
        if value < 0.5 and not killed.exists():
            killed.touch()
            os._exit(1)
        return value

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:
        result = minimize(fun, BOX, budget=250, executor=client.get_executor(), workers=2, seed=0)
    assert killed.exists()
    assert result.nfev == 250
    assert result.fun < 0.05
