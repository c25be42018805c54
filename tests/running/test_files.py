"""No evaluation is lost: real signals, real processes, and disks that fail."""

import errno
import os
import shutil
import signal
import stat
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import (
    BOX,
    both_strategies,
    drive,
    kind_of_run,
    posix_only,
    rastrigin,
    run_of,
    sphere,
    wait_until,
)

from sspcx import Adaptive, Optimizer, minimize
from sspcx._running.evaluation import Answer
from sspcx._running.grace import Grace

SCRIPT = """
import itertools, pathlib, sys, time, sspcx
from concurrent.futures import ProcessPoolExecutor
from sspcx._running import saver
saver._HEAD_START = {head_start}
calls = itertools.count()
def fun(x):
    if next(calls) >= 30:
        pathlib.Path("long").touch()
        {long}
    return sum(x * x)
sspcx.minimize(fun, [(-5, 5)] * 4, seed=0, checkpoint="run.json", {options})
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


@pytest.fixture
def start(launch, tmp_path):
    """Start a run of 30 quick evaluations, and return when it is in its first long one."""

    def start(long="time.sleep(600)", head_start=0, options=""):
        process = launch(SCRIPT.format(long=long, head_start=head_start, options=options))
        wait_until((tmp_path / "long").exists)
        return process

    return start


def saved(path):
    return Optimizer.load(path).result.nfev


@pytest.mark.parametrize(
    "how",
    [{}, {"options": "workers=2"}, {"long": "sum(range(10**13))", "head_start": 60}],
    ids=["serial", "threads", "holding the GIL"],
)
def test_quick_results_are_saved_during_a_long_evaluation(start, path, how):
    process = start(**how)
    wait_until(lambda: saved(path) == 30)
    process.kill()
    process.wait()
    assert minimize(lambda x: x @ x, BOX, seed=0, budget=40, checkpoint=path).nfev == 40
    assert sorted(file.name for file in path.parent.iterdir()) == ["long", "run.json"]


@posix_only
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize("options", ["", "timeout=600"])
def test_a_signal_saves_and_then_ends_the_process(start, path, number, options):
    process = start(options=options)
    process.send_signal(number)
    assert process.wait(60) == -number
    assert (saved(path), len(Optimizer.load(path).pending)) == (30, 1)


@posix_only
def test_the_users_own_handler_is_called_and_put_back(path):
    calls = []

    def handler(number, frame):
        calls.append(number)

    previous = signal.signal(signal.SIGTERM, handler)
    try:
        minimize(lambda x: signal.raise_signal(signal.SIGTERM) or 1, BOX, budget=3, checkpoint=path)
        assert (calls, signal.getsignal(signal.SIGTERM)) == ([signal.SIGTERM] * 3, handler)
    finally:
        signal.signal(signal.SIGTERM, previous)


def test_a_second_process_is_refused_at_once(start, path):
    start()
    with pytest.raises(BlockingIOError, match="run.json' is in use by another run"):
        minimize(pytest.fail, BOX, seed=0, checkpoint=path)
    with pytest.raises(BlockingIOError, match="in use"):
        Optimizer(BOX).save(path)
    wait_until(lambda: saved(path) == 30)


def test_a_second_run_in_one_process_is_refused(path):
    with pytest.raises(BlockingIOError, match="in use"):
        minimize(lambda x: minimize(sphere, BOX, checkpoint=path).fun, BOX, checkpoint=path)
    assert minimize(sphere, BOX, budget=5, checkpoint=path).nfev == 5


@pytest.mark.parametrize(("first", "last", "expected"), [(0, 20, 40), (10, 20, 40), (1, 99, 0)])
def test_a_full_disk_does_not_end_the_run(path, monkeypatch, first, last, expected):
    calls, fsync = [], os.fsync

    def sometimes_full(descriptor):
        if first <= len(calls) < last:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", sometimes_full)
    with pytest.warns(UserWarning, match="run.json' could not be saved .*No space"):
        result = minimize(lambda x: calls.append(x) or sphere(x), BOX, budget=40, checkpoint=path)
    assert (result.nfev, saved(path)) == (40, expected)


def read_only(monkeypatch):
    """Mode bits would not do: they mean nothing to root."""

    def refuse(*arguments, **options):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "open", refuse)
    monkeypatch.setattr("sspcx._storage.checkpoint.write_atomically", refuse)


def test_a_finished_checkpoint_opens_from_a_read_only_folder_and_says_so(path, monkeypatch):
    first = minimize(sphere, BOX, budget=20, checkpoint=path)
    read_only(monkeypatch)
    with pytest.warns(UserWarning, match="finished with 20 .* its old result") as caught:
        again = minimize(sphere, BOX, budget=20, checkpoint=path)
    assert (again.fun, again.history) == (first.fun, first.history)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_new_checkpoint_that_may_not_be_written_is_refused_at_once(path, monkeypatch):
    read_only(monkeypatch)
    with pytest.raises(PermissionError, match="cannot be written"):
        minimize(pytest.fail, BOX, checkpoint=path)


@posix_only
def test_saving_keeps_the_mode(path):
    Optimizer(BOX).save(path)
    path.chmod(0o600)
    minimize(sphere, BOX, budget=5, checkpoint=path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@both_strategies
def test_a_larger_budget_or_another_target_goes_on(strategy, path, caplog):
    options = {"strategy": strategy, "seed": 0, "checkpoint": path}
    first = minimize(sphere, BOX, budget=500, target=5, **options)
    assert not caplog.records
    second = minimize(sphere, BOX, budget=100, **options)
    assert f"resuming from '{path}', which holds {first.nfev} evaluations" in caplog.text
    third = minimize(sphere, BOX, budget=300, **options)
    assert (first.message, second.nfev, third.nfev) == ("target reached", 100, 300)
    assert third.history[: len(second.history)] == second.history
    assert Optimizer.load(path).done


def test_the_schedule_is_fitted_to_a_new_budget(path):
    options = {"strategy": Adaptive(model=False), "seed": 0, "checkpoint": path}
    optimizer = Optimizer(BOX, budget=100_000, strategy=options["strategy"], seed=0)
    while kind_of_run(optimizer) != "wide" and not optimizer.done:
        drive(optimizer, rastrigin, steps=1)
    optimizer.save(path)
    assert run_of(optimizer).length == 4000
    budget = optimizer.result.nfev + 1000
    minimize(rastrigin, BOX, budget=budget, callback=lambda result: True, **options)
    after = run_of(Optimizer.load(path))
    assert (after.tally.budget, 500 < after.length < 1000) == (budget, True)


@posix_only
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize("options", ["workers=8", "workers=2, isolate=True"])
def test_programs_that_a_signal_to_the_group_ends_stay_pending(start, path, number, options):
    program = "return __import__('subprocess').run(['sleep', '600']).returncode * float('nan')"
    process = start(program, options=options)
    time.sleep(0.5)  # for the other workers to start theirs
    os.killpg(process.pid, number)
    assert process.wait(60) == -number
    optimizer = Optimizer.load(path)
    assert (optimizer.result.nfail, len(optimizer.pending) > 0) == (0, True)


@posix_only
def test_a_sigterm_that_comes_twice_does_not_cut_the_clean_up_short(launch, path):
    script = """
import pathlib, signal, sspcx
def fun(x):
    try:
        signal.raise_signal(signal.SIGTERM)
    finally:
        signal.raise_signal(signal.SIGTERM)
        pathlib.Path("cleaned").touch()
sspcx.minimize(fun, [(0, 1)], budget=2, checkpoint="run.json")
"""
    assert launch(script).wait(60) == -signal.SIGTERM
    assert (path.with_name("cleaned").exists(), len(Optimizer.load(path).pending)) == (True, 1)


@posix_only
@pytest.mark.parametrize("options", ["workers=1", "workers=2", "workers=2, isolate=True"])
def test_a_signal_that_reaches_a_program_first_leaves_it_pending(launch, path, options):
    script = f"""
import os, subprocess, sspcx
run = os.getpid()
def fun(x):
    scheduler = f"(sleep 0.1; kill {{run}}) & sleep 0.01; kill $$"
    return subprocess.run(["sh", "-c", scheduler]).returncode * float("nan")
sspcx.minimize(fun, [(0, 1)], budget=2, checkpoint="run.json", {options})
"""
    assert launch(script).wait(60) == -signal.SIGTERM
    optimizer = Optimizer.load(path)
    assert (optimizer.result.nfev, len(optimizer.pending) > 0) == (0, True)


def test_failures_are_held_back_for_a_share_of_the_time():
    grace = Grace(workers=1)
    assert [grace.of(Answer(np.nan, [], 0.001)), grace.of(Answer(1.0, [], 0.4))] == [0, 0]
    waits = [grace.of(Answer(np.nan, [], 0.04)) for _ in range(4)]
    assert waits == pytest.approx([0.5, 0.5, 0.13, 0.01])
    assert grace.of(Answer(np.nan, [], 60.0)) == 0.5


@posix_only
def test_a_failure_during_a_signal_that_the_user_handles_is_evaluated_again(path):
    calls = []

    def fun(x):
        calls.append(x.tolist())
        return sphere(x) if len(calls) != 3 else signal.raise_signal(signal.SIGTERM) or np.nan

    previous = signal.signal(signal.SIGTERM, lambda *_: None)
    try:
        assert minimize(fun, BOX, budget=5, checkpoint=path).nfail == 0
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert (len(calls), calls[2]) == (6, calls[3])


def test_paths_stay_where_they_were_when_the_objective_changes_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "job").mkdir()

    def fun(x):
        os.chdir(tmp_path / "job")
        return sphere(x)

    minimize(fun, BOX, budget=5, checkpoint="run.json", record="runs.csv")
    minimize(fun, BOX, budget=5, checkpoint="~/home.json")
    files = sorted(each.name for each in tmp_path.rglob("*") if each.parent == tmp_path)
    assert (files, [*(tmp_path / "job").iterdir()]) == (
        ["home.json", "job", "run.json", "runs.csv"],
        [],
    )


def test_copying_the_folder_does_not_release_the_lock(path, tmp_path_factory):
    def fun(x):
        shutil.copytree(path.parent, tmp_path_factory.mktemp("job") / "copy")
        script = f"import sspcx; sspcx.Optimizer([(0, 1)]).save({str(path)!r})"
        other = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
        return float("in use by another run" in other.stderr)

    assert minimize(fun, BOX, budget=1, checkpoint=path).fun == 1


@posix_only
def test_orphaned_workers_do_not_hold_the_lock(start, path):
    pool = "executor=ProcessPoolExecutor(1, __import__('multiprocessing').get_context('fork'))"
    process = start(options=pool)
    process.kill()
    process.wait()
    try:
        assert minimize(sphere, BOX, seed=0, budget=40, checkpoint=path).nfev == 40
    finally:
        os.killpg(process.pid, signal.SIGKILL)


def at_least(limit):
    return {"type": "ineq", "fun": lambda x: x[0] - limit}


@pytest.mark.parametrize(
    ("before", "after", "why"),
    [
        ([], [at_least(2)], "has 1 inequalities and 0 equalities, and had 0 and 0"),
        ([at_least(2)], [], "has 0 inequalities"),
        ([at_least(2)], [at_least(3)], "is violated by its best point"),
        ([at_least(-2)], [at_least(-1)], "is tighter"),
    ],
)
def test_other_constraints_are_refused_on_resuming(path, before, after, why):
    minimize(sphere, BOX, budget=30, constraints=before, checkpoint=path, seed=0)
    data = path.read_bytes()
    with pytest.raises(ValueError, match=f"constraints= {why}.* earlier="):
        minimize(pytest.fail, BOX, budget=40, constraints=after, checkpoint=path, seed=0)
    assert path.read_bytes() == data
    assert minimize(sphere, BOX, budget=40, constraints=before, checkpoint=path, seed=0).nfev == 40
