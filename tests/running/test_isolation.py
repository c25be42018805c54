"""`isolate=True`, with real processes."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import pandas as pd
import psutil
import pytest
from helpers import BOX, alive, posix_only, wait_until

from sspcx import minimize

pytestmark = posix_only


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
    assert minimize(fun, BOX, budget=3, isolate=True, **options).nfail == 3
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


MULTIPROCESSING = """
import functools, multiprocessing, sspcx
class Odd(Exception):
    def __init__(self, a, b): super().__init__(a + b)
@functools.cache
def square(v):
    return v * v if v >= 0 else square(-v)
def fun(x):
    process = multiprocessing.Process(target=square, args=[2])
    process.start(), process.join()
    with multiprocessing.Pool(1) as pool:
        return sum(pool.map(square, x)) + process.exitcode
def odd(x):
    raise Odd(1, 2)
if __name__ == "__main__":
    multiprocessing.set_start_method({!r})
    assert sspcx.minimize(fun, [(0, 4)] * 2, x0=[1, 2], budget=1, isolate=True).fun == 5
    init = Odd.__init__
    try:
        sspcx.minimize(odd, [(0, 4)], isolate=True)
    except Odd as error:
        assert (error.args, Odd.__init__) == ((3,), init)
        print("caught")
"""


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_the_objective_may_use_multiprocessing_on_the_scripts_functions(tmp_path, method):
    (script := tmp_path / "script.py").write_text(MULTIPROCESSING.format(method))
    assert subprocess.check_output([sys.executable, script], text=True) == "caught\n"


def test_what_is_printed_before_a_crash_arrives(capfd, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    minimize(lambda x: print("meshing") or os._exit(1), BOX, budget=1, isolate=True)
    assert capfd.readouterr().out == "meshing\n"


def test_a_worker_is_kept_however_much_it_loads(tmp_path):
    model = []

    def fun(x):
        if not model:
            model.append(b"x" * 336_000_000)
            (tmp_path / str(os.getpid())).touch()
        time.sleep(0.4)  # a pool may look at its workers' memory only now and then
        return 0

    minimize(fun, BOX, budget=4, isolate=True)
    assert len([*tmp_path.iterdir()]) == 1


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_fork_of_the_run_holds_nothing_up(launch, tmp_path, is_killed):
    script = f"""
import os, pathlib, time, sspcx
def fun(x):
    pathlib.Path(f"{{os.getpid()}}.pid").touch()
    return 0
def callback(result):
    if not os.fork():
        time.sleep(600)
    if {is_killed}:
        os.kill(os.getpid(), 9)
sspcx.minimize(fun, [(0, 1)], budget=1, isolate=True, callback=callback)
"""
    assert launch(script).wait(60) == -9 * is_killed
    wait_until(lambda: not alive(tmp_path))
    assert list(tmp_path.glob("*.pid"))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a process adopt orphans")
@pytest.mark.parametrize("ending", ["pass", "os.kill(run, 9); time.sleep(600)", "os._exit(1)"])
def test_a_job_in_the_background_of_a_new_session_ends_too(launch, tmp_path, ending):
    script = f"""
import os, subprocess, time, sspcx
run = os.getpid()
def fun(x):
    launcher = "/bin/sleep 600 & : > $!.pid"
    subprocess.run(["/bin/sh", "-c", launcher], env={{}}, start_new_session=True)
    {ending}
    return 0
sspcx.minimize(fun, [(0, 1)], budget=1, isolate=True)
"""
    launch(script).wait(60)
    wait_until(lambda: not alive(tmp_path))
    assert list(tmp_path.glob("*.pid"))


def test_a_job_in_the_background_is_seen_to_end():
    """It would stay a zombie, if whoever adopts it did not wait for it."""

    def fun(x):
        pid = int(subprocess.check_output(["sh", "-c", "sleep 0.1 > /dev/null & echo $!"]))
        while sys.platform == "linux" and psutil.pid_exists(pid):
            time.sleep(0.01)
        return 0

    assert minimize(fun, BOX, budget=1, isolate=True, timeout=30).nfail == 0


def test_a_worker_that_cannot_load_the_objective_says_so():
    class Fatal:
        def __init__(self, *way):
            self.way = way

        def __call__(self, x):
            return 0

        def __reduce__(self):
            return self.way

    with pytest.raises(BrokenExecutor, match=r"before it had loaded fun, with EXIT\(3\)"):
        minimize(Fatal(os._exit, (3,)), BOX, isolate=True)
    with pytest.raises(ModuleNotFoundError, match="no_such_module"):
        minimize(Fatal(__import__, ("no_such_module",)), BOX, isolate=True, workers=2)
