"""No run hangs, and failures are counted on request."""

import itertools
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from helpers import BOX, sphere

from sspcx import Optimizer, minimize


@pytest.fixture
def hanging():
    """An objective whose calls of the given numbers do not return until the test is over."""
    calls, over = itertools.count(), threading.Event()
    yield lambda *numbers: lambda x: over.wait() if next(calls) in numbers else sphere(x)
    over.set()


@pytest.mark.parametrize("how", ["serial", "threads", "executor"])
def test_a_hung_evaluation_fails_and_frees_its_worker(hanging, how, caplog):
    with ThreadPoolExecutor(2) as executor:
        options = {"threads": {"workers": 2}, "executor": {"executor": executor}}.get(how, {})
        result = minimize(hanging(3, 4, 5), BOX, budget=60, timeout=0.3, seed=0, **options)
    assert (result.nfev, result.fun < 0.1) == (60, True)
    assert caplog.text.count("took longer than timeout=0.3 s") == 1


@pytest.mark.parametrize(
    ("call", "printed"),
    [
        ("timeout=0.3, budget=20", "budget spent"),
        ("max_time=0.3, workers=2", "max_time reached"),
        ("timeout=0.3, budget=20, executor=pool", "budget spent"),
    ],
)
def test_python_exits_though_an_evaluation_hangs(call, printed, tmp_path):
    (tmp_path / "script.py").write_text(f"""
import time, sspcx
from concurrent.futures import ProcessPoolExecutor
def fun(x):
    time.sleep(0.01 if x.any() else 600)
    return x[0]
if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        print(sspcx.minimize(fun, [(-5, 5)] * 4, {call}).message)
""")
    command = [sys.executable, tmp_path / "script.py"]
    assert subprocess.check_output(command, text=True, timeout=120).strip() == printed


def test_a_worker_that_cannot_keep_its_own_timeout_is_given_up(monkeypatch):
    monkeypatch.setattr("sspcx._running.parallel._SLACK", 0.5)
    over, calls = threading.Event(), itertools.count()

    class Stuck(ThreadPoolExecutor):
        def submit(self, job, *arguments):
            return (
                super().submit(over.wait) if next(calls) == 2 else super().submit(job, *arguments)
            )

    with Stuck(2) as executor:
        result = minimize(sphere, BOX, budget=10, timeout=0.1, executor=executor)
        over.set()
    assert result.nfev == 10


@pytest.mark.parametrize("workers", [1, 3])
def test_max_time_keeps_what_has_begun_and_the_run_resumes(workers, tmp_path):
    calls = []
    options = {"budget": 10**9, "workers": workers, "checkpoint": tmp_path / "run.json"}
    for rechecks in range(2):
        result = minimize(lambda x: calls.append(x) or sphere(x), BOX, max_time=0.2, **options)
        assert result.message.startswith("max_time reached")
        assert result.nfev == len(calls) - rechecks
    assert len(Optimizer.load(tmp_path / "run.json").pending) == 0


@pytest.mark.parametrize("workers", [1, 3])
def test_chosen_exceptions_count_as_failures(workers, tmp_path, caplog):
    def fun(x):
        return sphere(x) + 0 / int(x[0] > 0)

    options = {"budget": 150, "workers": workers, "checkpoint": tmp_path / "run.json", "seed": 0}
    with pytest.raises(ZeroDivisionError):
        minimize(fun, BOX, catch=KeyError, **options)
    result = minimize(fun, BOX, catch=(KeyError, ArithmeticError), **options)
    assert (result.nfev, result.fun < 1e-3) == (150, True)
    assert caplog.text.count("raised ZeroDivisionError") == 1


def test_an_exception_passes_through_the_timeout():
    with pytest.raises(TimeoutError, match="its own"):
        minimize(lambda x: (_ for _ in ()).throw(TimeoutError("its own")), BOX, timeout=60)


def test_a_slow_start_is_no_timeout(monkeypatch):
    monkeypatch.setattr("sspcx._running.parallel._SLACK", 0.1)
    with ProcessPoolExecutor(2, initializer=time.sleep, initargs=(1.5,)) as executor:
        assert minimize(sum, BOX, budget=8, timeout=0.2, executor=executor).nfail == 0


def test_evaluations_that_outlast_max_time_are_kept(monkeypatch):
    monkeypatch.setattr("sspcx._running.parallel._SLACK", 0.1)
    assert minimize(lambda x: time.sleep(1.5) or 1, BOX, max_time=0.2, workers=4).nfev == 4


def test_each_resume_waits_longer_for_an_evaluation_that_was_given_up(tmp_path):
    def fun(x):
        time.sleep(0.01 if x.any() else 1.8)
        return float(x.any())

    options = {"max_time": 0.3, "workers": 2, "checkpoint": tmp_path / "run.json"}
    assert 0 in (minimize(fun, BOX, **options).fun for _ in range(4))


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory that is enforced")
def test_too_many_workers_for_the_memory_are_refused():
    script = """
import resource, time, sspcx
resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))
print(sspcx.minimize(lambda x: time.sleep(0.01) or x @ x, [(-5, 5)] * 4, workers=1000, budget=1200))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=99)
    assert "nfev=1200" in run.stdout or "workers=1000 needs more threads" in run.stderr
