"""A worker of `isolate=True` is asked to end, and killed only if it does not."""

import gzip
import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from helpers import BOX, alive, posix_only, wait_until

from sspcx import minimize
from sspcx._running.isolation import pool, supervisor

pytestmark = posix_only

SCRIPT = """
import atexit, ctypes, gzip, logging, os, sys, tempfile, time, sspcx
from multiprocessing import shared_memory
LOG = None
class Case:
    def __init__(self):
        self.itself, self.log = self, open("cycle.log", "w")
def fun(x):
    global LOG, PACKED, CASE, FOLDER, MEMORY
    if LOG is None:
        LOG, PACKED, CASE = open("plain.log", "w"), gzip.open("log.gz", "wt"), Case()
        FOLDER = tempfile.TemporaryDirectory(dir=".")
        MEMORY = shared_memory.SharedMemory(create=True, size=8)
        with open("memory", "w") as file:
            file.write(MEMORY.name)
        atexit.register(logging.warning, "goodbye")
    for log in (LOG, PACKED, CASE.log):
        print("line", file=log)
    ctypes.CDLL(None).printf(b"line\\n")
    fun.calls += 1
    with tempfile.TemporaryDirectory(dir="."):
        if fun.calls == 3:
            {last}
    return 0
fun.calls = 0
logging.basicConfig(filename="run.log")
sspcx.minimize(fun, [(0, 1)], budget=3, isolate=True, timeout={timeout})
"""


@pytest.mark.parametrize(
    ("last", "timeout"),
    [
        ("pass", None),
        ("time.sleep(600)", 1),
        ("sys.exit(1)", None),
        ("1 / 0", None),
        ("os.kill(run, 2); time.sleep(600)", None),
    ],
    ids=["normal", "late", "exits", "raises", "Ctrl-C"],
)
def test_its_output_is_kept_and_its_scratch_removed(last, timeout, tmp_path):
    script = "run = __import__('os').getpid()" + SCRIPT.format(last=last, timeout=timeout)
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    logs = [(tmp_path / name).read_bytes() for name in ("plain.log", "cycle.log", "log.gz")]
    assert [done.stdout, *logs[:2], gzip.decompress(logs[2])] == [b"line\n" * 3] * 4
    assert "goodbye" in (tmp_path / "run.log").read_text()
    assert not [each for each in tmp_path.iterdir() if each.is_dir()]
    assert not Path("/dev/shm", (tmp_path / "memory").read_text()).exists()


@pytest.mark.parametrize("is_late", [False, True])
def test_one_that_does_not_end_is_killed(is_late, tmp_path, monkeypatch):
    def fun(x):
        stubborn = subprocess.Popen(["sh", "-c", "trap '' TERM; sleep 600"])
        for pid in (os.getpid(), stubborn.pid):
            (tmp_path / f"{pid}.pid").touch()
        __import__("atexit").register(time.sleep, 600)
        return sum(range(10**13 * is_late))

    monkeypatch.setattr(pool, "_PATIENCE", 0.2)
    assert minimize(fun, BOX, budget=1, isolate=True, timeout=1).nfail == is_late
    assert (len([*tmp_path.iterdir()]), alive(tmp_path)) == (2, [])


MOCKED = """
import os, runpy, sys, psutil, subprocess, ctypes
psutil.Process.environ = lambda _: {{}}
sys.platform = {!r}
if sys.platform == "win32":
    del os.getsid, os.killpg, os.wait
runpy.run_path({!r}, run_name="__main__")
"""
WORKER = """
import os, pathlib, subprocess, time
program = subprocess.Popen(["/bin/sleep", "600"], env={{}}, {})
pathlib.Path(f"{{program.pid}}.pid").touch()
{}
"""


@pytest.mark.parametrize(
    ("platform", "apart", "ending"),
    [
        ("darwin", "start_new_session=True", "time.sleep(600)"),
        ("darwin", "start_new_session=True", "time.sleep(1.5); os._exit(1)"),
        ("darwin", "process_group=0", "os._exit(1)"),
        ("win32", "start_new_session=True", "time.sleep(600)"),
        ("win32", "start_new_session=True", "time.sleep(1.5); os._exit(1)"),
    ],
)
def test_programs_end_on_a_mock_of_another_platform(platform, apart, ending, tmp_path):
    """The processes are real. The mock adopts no orphans and hides all environments."""
    script = MOCKED.format(platform, supervisor.__file__)
    worker = [sys.executable, "-c", WORKER.format(apart, ending)]
    command = [sys.executable, "-c", script, str(os.getpid()), "MARK", *worker]
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE, bufsize=0) as process:
        wait_until(lambda: [*tmp_path.glob("*.pid")])
        if "exit" not in ending:
            process.stdin.write(b"\n")
        assert process.wait(60) == (1 if "exit" in ending else 128 + 15)
    left = alive(tmp_path)
    for pid in left:
        psutil.Process(int(pid)).kill()
    assert left == []


def test_on_a_mock_of_windows_ctrl_c_does_not_reach_the_workers(monkeypatch):
    windows = SimpleNamespace(STARTUPINFO=dict, CREATE_NEW_PROCESS_GROUP=512)
    monkeypatch.setattr(pool, "subprocess", windows)
    monkeypatch.setattr(pool, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(os, "set_handle_inheritable", lambda *_: None, raising=False)
    handles = {"lpAttributeList": {"handle_list": [7]}}
    assert pool._detached(7) == {"startupinfo": handles, "creationflags": 512}
