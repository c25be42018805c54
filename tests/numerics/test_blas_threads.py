"""BLAS has one thread during a fit, and otherwise as many as the user says."""

import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import BOX, sphere
from threadpoolctl import threadpool_info, threadpool_limits

from sspcx import Optimizer, minimize
from sspcx._numerics.linalg import fitting


def counts():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def under_a_limit(number):
    with threadpool_limits(number, "blas"):
        return counts()


@pytest.fixture(autouse=True)
def other():
    """BLAS has three threads, which nobody has claimed. Yield another thread to run things in."""
    with fitting():  # which loads SciPy's
        pass
    if not counts():
        pytest.skip("threadpoolctl does not know this BLAS")
    with ThreadPoolExecutor(1) as once:
        limiter = once.submit(threadpool_limits, 3, "blas").result()
    with ThreadPoolExecutor(1) as executor:
        yield lambda *task: executor.submit(*task).result()
    with ThreadPoolExecutor(1) as once:
        threadpool_limits(None).__enter__().__exit__(None, None, None)  # this thread lets go
        once.submit(limiter.restore_original_limits).result()


def test_the_last_fit_to_end_puts_the_count_back(other):
    with fitting():
        with fitting():
            assert counts() == {1}
        other((theirs := fitting()).__enter__)
    assert other(counts) == {1}
    other(theirs.__exit__, None, None, None)
    assert counts() == {3}


def test_two_searches_in_two_threads():
    def search(seed):
        optimizer = Optimizer(BOX, budget=60, seed=seed)
        while not optimizer.done:
            optimizer.tell(points := optimizer.ask(1), sphere(points[0]) ** 2)

    with ThreadPoolExecutor(2) as executor:
        list(executor.map(search, range(4)))
    assert counts() == {3}


def test_another_threads_limit_is_heeded_during_a_run_and_after_it(other):
    seen = []
    minimize(lambda x: seen.append(other(under_a_limit, 2)) or sphere(x), BOX, budget=20)
    assert [*seen, other(under_a_limit, 2), counts()] == [{2}] * 21 + [{3}]


@pytest.mark.parametrize("number", [1, 2])
def test_a_limit_that_begins_during_a_fit_outlasts_it(other, number):
    with fitting():
        limiter = other(lambda: threadpool_limits(number, "blas").__enter__())
    assert other(counts) == {number}
    other(limiter.__exit__, None, None, None)  # which puts back our 1
    with fitting():
        pass
    assert counts() == {3}


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("call", [15, 30])
def test_a_limit_that_a_serial_objective_sets_for_good_stays(call, number):
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) == call:
            threadpool_limits(number, "blas")
        return sphere(x)

    minimize(fun, BOX, budget=30, seed=0)
    assert counts() == {number}


@pytest.mark.parametrize("number", [1, 2])
def test_limits_in_the_objective_leave_nothing_behind(number):
    def limiting(x):
        with threadpool_limits(number, "blas"):
            time.sleep(0.001)
        return sphere(x)

    minimize(limiting, BOX, budget=100, workers=3)
    assert counts() == {3}


@pytest.mark.skipif(sys.platform != "linux", reason="it copies a shared library")
def test_a_blas_that_is_loaded_later_counts_too(tmp_path):
    own = [each["filepath"] for each in threadpool_info() if each["internal_api"] == "openblas"]
    if not own:
        pytest.skip("there is no OpenBLAS to copy")
    script = f"""
import ctypes, threadpoolctl
from sspcx._numerics.linalg import fitting
counts = lambda: [each["num_threads"] for each in threadpoolctl.threadpool_info()]
with fitting():
    before = len(counts())
library = ctypes.CDLL({shutil.copy(own[0], tmp_path)!r})
import colorsys  # as the package would be that brings it
with threadpoolctl.threadpool_limits(2):
    with fitting():
        assert counts() == [1] * (before + 1)
    assert counts() == [2] * (before + 1)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
