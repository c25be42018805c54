"""Without `isolate`, a late evaluation is stopped before another takes its place."""

import ctypes
import hashlib
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import pytest
from helpers import BOX, alive, posix_only, sphere, wait_until

from sspcx import minimize
from sspcx._running import time_limit

pytestmark = posix_only


@pytest.fixture(params=["main thread", "other thread", "mock of Windows"])
def serial(request, monkeypatch):
    """`minimize`, on each path that a serial run may take."""
    if request.param == "mock of Windows":
        monkeypatch.setattr(time_limit, "_SIGNAL", 0)
        monkeypatch.setattr(time_limit, "_lists_children", lambda: False)
    with ThreadPoolExecutor(1) as thread:
        in_a_thread = lambda *a, **k: thread.submit(minimize, *a, **k).result()  # noqa: E731
        yield in_a_thread if request.param == "other thread" else minimize


def test_a_late_evaluation_writes_nothing_more(serial):
    written, cleaned = [], []

    def fun(x):
        try:
            time.sleep(0.45 if len(cleaned) % 2 else 0)
            written.append(len(cleaned))
        except Exception:
            written.append("swallowed")
        finally:
            cleaned.append(x)
        return sphere(x)

    assert serial(fun, BOX, budget=6, timeout=0.3).nfail == 3
    assert (written, len(cleaned)) == ([0, 2, 4], 6)


def test_no_thread_outlives_a_serial_run():
    before, handler = {*threading.enumerate()}, signal.getsignal(signal.SIGVTALRM)
    assert minimize(lambda x: time.sleep(600), BOX, budget=3, timeout=0.05).nfail == 3
    assert {*threading.enumerate()} <= before
    assert signal.getsignal(signal.SIGVTALRM) == handler


def test_a_serial_run_waits_for_compiled_code(serial, monkeypatch):
    monkeypatch.setattr("sspcx._running.time_limit._CLEAN_UP", 0.1)
    start = time.process_time()
    hashlib.pbkdf2_hmac("sha256", b"", b"", 10**5)
    rounds, events = int(40_000 / (time.process_time() - start)), []  # for about 0.4 s

    def fun(x):
        events.append("begins")
        try:
            hashlib.pbkdf2_hmac("sha256", b"", b"", rounds)
        finally:
            events.append("ends")

    assert serial(fun, BOX, budget=2, timeout=0.05).nfail == 2
    assert events == ["begins", "ends"] * 2


def test_a_value_that_comes_late_with_the_lock_held_is_a_failure():
    assert minimize(lambda x: ctypes.PyDLL(None).usleep(200_000), BOX, budget=1, timeout=0.05).nfail


def test_an_objective_that_swallows_the_exception_gets_another(monkeypatch, caplog):
    def fun(x):
        for _ in range(4):
            with suppress(BaseException):
                time.sleep(600)
        return 0

    monkeypatch.setattr(time_limit, "GRACE", 0.05)
    assert minimize(fun, BOX, budget=1, timeout=0.05).nfail == 1
    assert "does not stop, so the run waits" in caplog.text


def test_a_run_inside_a_late_evaluation_is_stopped_with_it():
    calls = []

    def fun(x):
        return minimize(lambda y: calls.append(y) or time.sleep(600), BOX, timeout=60).fun

    assert (minimize(fun, BOX, budget=1, timeout=0.5).nfail, len(calls) <= 1) == (1, True)


def starts_a_program(folder, x):
    if alive(folder):
        (folder / "overlap").touch()
    subprocess.run(
        ["sh", "-c", "sleep 600 & : > $!.pid; wait"], cwd=folder, env={"PATH": os.defpath}
    )


def test_its_programs_end_with_it_and_no_others(serial, tmp_path):
    others = [subprocess.Popen(["sleep", "600"])]
    neighbour = threading.Timer(
        0.1, lambda: others.append(subprocess.Popen(["sleep", "600"])) or others[1].wait()
    )
    neighbour.start()
    try:
        assert serial(partial(starts_a_program, tmp_path), BOX, budget=2, timeout=0.5).nfail == 2
        assert [each.suffix for each in tmp_path.iterdir()] == [".pid"] * 2
        assert (alive(tmp_path), [each.poll() for each in others]) == ([], [None, None])
    finally:
        for each in others:
            each.kill()
            each.wait()


@pytest.mark.parametrize("how", ["threads", "processes"])
def test_so_they_do_in_a_parallel_run(how, tmp_path):
    with ProcessPoolExecutor(2) as pool:
        options = {"workers": 2} if how == "threads" else {"executor": pool}
        fun = partial(starts_a_program, tmp_path)
        assert minimize(fun, BOX, budget=2, timeout=0.5, **options).nfail == 2
        assert (len([*tmp_path.glob("*.pid")]), alive(tmp_path)) == (2, [])


@pytest.mark.skipif(sys.platform != "linux", reason="others may hide a program's environment")
def test_a_script_also_ends_orphans_and_keeps_a_server_of_an_earlier_evaluation(launch, tmp_path):
    script = """
import os, subprocess, sspcx
servers = []
def fun(x):
    if not servers:
        return servers.append(subprocess.Popen(["sleep", "600"])) or 0
    os.system("sleep 600 & : > $!.pid")
    os.system(": > $$.pid; trap '' TERM; sleep 600")
assert sspcx.minimize(fun, [(0, 1)], budget=2, timeout=1).nfail == 1
assert servers[0].poll() is None and not any("SSPCX_EVALUATION" in name for name in os.environ)
"""
    assert launch(script).wait(60) == 0
    wait_until(lambda: not alive(tmp_path))
    assert len([*tmp_path.glob("*.pid")]) == 2
