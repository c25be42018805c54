"""`isolate=True`, with real processes."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest
from helpers import BOX, posix_only, wait_until

from sspcx import minimize

pytestmark = posix_only


def alive(folder):
    """Return those of the programs that have left their process id there, and still run."""
    found = []
    for file in folder.glob("*.pid"):
        try:
            if psutil.Process(int(file.stem)).status() != psutil.STATUS_ZOMBIE:
                found.append(file.stem)
        except psutil.NoSuchProcess:
            pass
    return found


@pytest.mark.parametrize("workers", [1, 2])
def test_a_worker_that_dies_is_one_failure_and_is_replaced(workers, tmp_path):
    def fun(x):
        if not x.any():
            os.kill(os.getpid(), signal.SIGKILL)
        return ((x - 1.1) ** 2).sum()

    options = {"workers": workers, "record": tmp_path / "runs.csv", "seed": 0}
    result = minimize(fun, BOX, budget=60, isolate=True, **options)
    assert (result.nfev, result.nfail, result.fun < 0.5) == (60, 1, True)
    (reason,) = pd.read_csv(options["record"]).reason.dropna()
    assert reason == "killed its worker, with SIGKILL(-9)"


@pytest.mark.parametrize("how", [{"start_new_session": True}, {"env": {}}], ids=str)
@pytest.mark.parametrize("ending", ["hang", "die"])
def test_programs_end_with_their_worker(tmp_path, how, ending):
    def fun(x):
        program = subprocess.Popen(["/bin/sleep", "600"], **how)
        (tmp_path / f"{program.pid}.pid").touch()
        return program.wait() if ending == "hang" else os._exit(1)

    counts = []
    options = {"workers": 2, "timeout": 0.4, "callback": lambda _: counts.append(alive(tmp_path))}
    assert minimize(fun, BOX, budget=4, isolate=True, **options).nfail == 4
    assert (max(map(len, counts)) <= 2, alive(tmp_path)) == (True, [])
    assert list(tmp_path.glob("*.pid"))


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_nothing_outlives_a_run_that_is_killed(launch, tmp_path, number):
    script = """
import os, pathlib, subprocess, sspcx
def fun(x):
    for pid in (os.getpid(), subprocess.Popen(["sleep", "600"]).pid):
        pathlib.Path(f"{pid}.pid").touch()
    sum(range(10**13))  # which holds the GIL
sspcx.minimize(fun, [(0, 1)], isolate=True, workers=2)
"""
    process = launch(script)
    wait_until(lambda: len(alive(tmp_path)) == 4)
    process.send_signal(number)
    assert process.wait(60) == -number
    wait_until(lambda: not alive(tmp_path))


def test_exceptions_pass_or_are_caught_as_ever():
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, BOX, isolate=True)
    assert minimize(lambda x: 1 / 0, BOX, isolate=True, budget=3, catch=Exception).nfail == 3
    assert minimize(lambda x: sys.exit(2), BOX, isolate=True, budget=1).nfail == 1


def test_what_cannot_be_isolated_is_refused():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to another process"):
        minimize(lambda x: lock.locked(), BOX, isolate=True)
    with pytest.raises(ValueError, match="isolate=True .* executor="):
        minimize(sum, BOX, isolate=True, executor=ThreadPoolExecutor())
