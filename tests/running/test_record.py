"""`record=` keeps every evaluation, and `earlier=` uses them again."""

import csv
import errno
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, DATA, both_strategies, rastrigin, sphere, wait_until

from sspcx import Evaluation, Optimizer, minimize

pytestmark = pytest.mark.filterwarnings("error")
POINT = ["x0", "x1", "x2", "x3"]
FROZEN = DATA / "v3/record.csv"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.csv"


def table(path):
    return pd.read_csv(path)


def simulation(x):
    """It fails before it has its constraints, first of all in the middle."""
    if not x.any():
        raise RuntimeError('=HYPERLINK("x");=1+1,\n"two" lines, é')
    return np.nan if x[1] < -1 else Evaluation(sphere(x), [2 - x[0]], [x[2] - x[3]])


WALL = {"type": "ineq", "fun": lambda x: 4 - x[1]}
OPTIONS = {"constraints": WALL, "catch": RuntimeError, "seed": 0}


def test_a_row_has_all_that_was_told(path, capsys):
    seen = []
    result = minimize(
        lambda x: seen.append(x) or simulation(x),
        BOX,
        budget=40,
        record=path,
        progress=True,
        **OPTIONS,
    )
    rows, done = table(path), table(path).query("failed == 0")
    assert rows[POINT].to_numpy().tolist() == np.array(seen).tolist()
    assert rows.evaluation.tolist() == list(range(1, 41))
    x = done[POINT].to_numpy()
    told = np.column_stack([sphere(x), 2 - x[:, 0], x[:, 2] - x[:, 3], x[:, 1] - 4])
    assert done[["value", "g0", "h0", "cg0"]].to_numpy().tolist() == told.tolist()
    assert done.query("violation == 0").value.min() == result.fun
    assert rows.failed.sum() == result.nfail == rows.reason.count()
    assert f"40 of 40 evaluations, {result.nfail} failed" in capsys.readouterr().err
    assert rows.reason[0].startswith("raised RuntimeError('=HYPERLINK")
    assert (pd.read_csv(path).seconds >= 0).all()
    for delimiter in ",;":
        cells = [
            c for row in csv.reader(path.read_text().splitlines(), delimiter=delimiter) for c in row
        ]
        assert not any(cell.startswith(("=", "@")) for cell in cells)


SCRIPT = """
import numpy as np, pathlib, time, sspcx
from sspcx._running import saver
saver._HEAD_START, saver._SHARE, saver._LONGEST_WAIT = 0, 1e-9, 600  # so the checkpoint lags
def fun(x):
    if pathlib.Path("runs.csv").read_text().count("\\n") > 40:
        pathlib.Path("long").touch()
        time.sleep(600)
    return (x * x - np.cos(5 * x)).sum(axis=-1)
files = dict(checkpoint="run.json", record="runs.csv")
sspcx.minimize(fun, [(-4, 5)] * 4, budget=90, seed=0, **files, **{})
"""


@pytest.mark.parametrize("how", [{}, {"vectorized": True}, {"workers": 4}], ids=str)
def test_a_kill_and_a_resume_leave_no_row_lost_cut_or_doubled(launch, path, how):
    def fun(x):
        calls.extend(np.atleast_2d(x))
        return (x * x - np.cos(5 * x)).sum(axis=-1)

    process = launch(SCRIPT.format(how))
    wait_until((path.parent / "long").exists)
    process.kill()
    process.wait()
    before, checkpoint, calls = table(path), path.with_name("run.json"), []
    assert Optimizer.load(checkpoint).result.nfev < len(before)
    path.write_text(path.read_text() + "1,99,0.12")
    options = {"bounds": [(-4, 5)] * 4, "budget": 90, "seed": 0, **how}
    with pytest.warns(UserWarning, match="ended in '1,99,0.12'"):
        result = minimize(fun, checkpoint=checkpoint, record=path, **options)
    rows = table(path)
    rechecks = len({*map(tuple, calls)} & {*map(tuple, before[POINT].to_numpy())})
    assert (rows.evaluation.tolist(), rechecks <= 1) == (list(range(1, 91)), True)
    assert len(calls) == 90 - len(before) + rechecks
    assert rows[: len(before)].equals(before)
    assert (rows.value.min(), rows.duplicated(POINT).any()) == (result.fun, False)
    if "workers" not in how:
        calls.clear()
        minimize(fun, **options)
        assert rows[POINT].to_numpy().tolist() == np.array(calls).tolist()


FIT = """
import numpy as np, os, sspcx
from sspcx._running import saver
saver._HEAD_START, saver._SHARE, saver._LONGEST_WAIT = 0, 1e-9, 600
times, calls = np.linspace(0, 2, 20_000), []
def fun(x):
    if calls.append(x) or len(calls) == 25:
        os._exit(9)
    return sspcx.Evaluation(residuals=x[0] * np.exp(-x[1] * times) - np.cos(times))
sspcx.minimize(fun, [(0, 5)] * 2, budget=30, seed=0, checkpoint="run.json", record="runs.csv")
"""


def test_a_fit_that_was_killed_equals_the_unbroken_one(launch, path):
    times, calls = np.linspace(0, 2, 20_000), []

    def fun(x):
        calls.append(x.tolist())
        return Evaluation(residuals=x[0] * np.exp(-x[1] * times) - np.cos(times))

    assert launch(FIT).wait(60) == 9
    checkpoint, options = path.with_name("run.json"), {"budget": 30, "seed": 0}
    assert Optimizer.load(checkpoint).result.nfev < 24
    resumed = minimize(fun, [(0, 5)] * 2, checkpoint=checkpoint, record=path, **options)
    unbroken = minimize(fun, [(0, 5)] * 2, **options)
    assert (len(calls), calls[1:7]) == (37, calls[-6:])  # the first is the recheck
    assert resumed.residuals.tolist() == unbroken.residuals.tolist()
    assert sorted(each.name for each in path.parent.iterdir()) == ["run.json", "runs.csv"]


def test_a_gap_that_a_full_disk_has_left_is_counted(path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    files = {"checkpoint": path.with_name("run.json"), "record": path}
    minimize(sphere, BOX, budget=10, **files)
    with monkeypatch.context() as patch, pytest.warns(UserWarning) as caught:
        patch.setattr("sspcx._running.record.writing._append", full)
        minimize(sphere, BOX, budget=17, **files)
    assert "lacks the latest 7 result" in str(caught[-1].message)
    with pytest.warns(UserWarning, match="lacks 7 of the checkpoint's 17 results"):
        minimize(sphere, BOX, budget=20, **files)
    minimize(sphere, BOX, budget=21, **files)  # it is said once
    assert table(path).evaluation.tolist() == [*range(1, 11), *range(18, 22)]


def test_a_second_run_is_appended_and_another_problem_is_refused(path):
    for _ in range(2):
        minimize(sphere, BOX, budget=5, record=path)
    assert table(path).run.tolist() == [1] * 5 + [2] * 5
    data = path.read_bytes()
    for other in ([(-5, 6)] * 4, BOX[:3]):
        with pytest.raises(ValueError, match="record='.*runs.csv' is .*earlier="):
            minimize(pytest.fail, other, record=path)
    assert path.read_bytes() == data
    minimize(sphere, [(-5, 6)] * 4, budget=5, record=path, earlier=path)
    assert (len(table(path)), path.read_bytes().startswith(data)) == (15, True)


@pytest.mark.parametrize("text", ["notes", "a,b\n1,2\n", "\0\0\n"])
def test_a_file_of_another_kind_is_left_alone(path, text):
    path.write_text(text)
    with pytest.raises(ValueError, match="is not a record"):
        minimize(pytest.fail, BOX, record=path)
    assert path.read_text() == text


def test_rows_that_a_full_disk_refused_are_written_later(path, monkeypatch):
    calls, fsync = [], os.fsync

    def sometimes_full(descriptor):
        if 5 <= len(calls) < 10:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", sometimes_full)
    monkeypatch.setattr("sspcx._running.record.writing._SYNC_EVERY", -1)
    with pytest.warns(UserWarning, match="could not be written"):
        minimize(lambda x: calls.append(x) or 1, BOX, budget=20, record=path)
    assert table(path).evaluation.tolist() == list(range(1, 21))


@both_strategies
def test_earlier_results_can_be_the_result_and_cost_no_budget(strategy):
    points = np.vstack([np.random.default_rng(0).uniform(-5, 5, (500, 4)), [1.1] * 4])
    options = {"earlier": (points, rastrigin(points)), "strategy": strategy, "seed": 0}
    calls = []
    result = minimize(lambda x: calls.append(x) or rastrigin(x), BOX, budget=9, **options)
    assert (result.fun, result.nfev, len(calls), result.history) == (0, 9, 9, ((0, 0),))
    assert minimize(pytest.fail, BOX, target=0, **options).nfev == 0


def test_earlier_results_serve_after_a_change_of_bounds_and_constraints(path):
    minimize(sphere, BOX, budget=60, record=path, seed=0)
    options = {"constraints": {"type": "ineq", "fun": lambda x: x[0] - 2}, "earlier": path}
    result = minimize(sphere, [(0, 5)] * 4, budget=30, seed=1, **options)
    assert (result.x[0] >= 2, result.fun) == (True, pytest.approx(0.81, abs=1e-2))


def test_a_resume_does_not_read_the_earlier_results_again(path):
    points = np.random.default_rng(0).uniform(-5, 5, (50, 4))
    options = {"earlier": (points, rastrigin(points)), "budget": 80, "seed": 0}
    checkpoint = path.with_name("run.json")
    minimize(rastrigin, BOX, checkpoint=checkpoint, callback=lambda r: r.nfev == 30, **options)
    resumed = minimize(rastrigin, BOX, checkpoint=checkpoint, **options)
    assert (resumed.nfev, resumed.history) == (80, minimize(rastrigin, BOX, **options).history)


def test_twenty_thousand_rows(path):
    rows = pd.DataFrame(np.random.default_rng(0).uniform(-5, 5, (20_000, 4)), columns=POINT)
    rows.assign(value=sphere(rows)).to_csv(path)
    assert minimize(sphere, BOX, earlier=path, budget=40, seed=0).fun < 1e-6


@pytest.mark.parametrize(
    ("earlier", "message"),
    [
        (5, "earlier=5 is not a set of results"),
        ("none.csv", "earlier='none.csv' is not a file"),
        ((np.zeros((2, 3)), [1, 2]), r"earlier\[0\]=.* shape \(2, 3\)"),
        ((np.zeros((2, 4)), [1]), r"earlier\[1\]=\[1\] .* for 2 point"),
        ((np.ones((1, 4)), [1]), "earlier= lacks the constraints that fun returns"),
    ],
)
def test_bad_earlier_results(earlier, message):
    with pytest.raises((TypeError, ValueError, FileNotFoundError), match=message):
        minimize(lambda x: Evaluation(1, [0]), BOX, budget=3, earlier=earlier)


def going_on_from(path):
    asked = []
    result = minimize(
        lambda x: asked.append(x.tolist()) or simulation(x), BOX, budget=6, earlier=path, **OPTIONS
    )
    return result.fun, asked


def test_the_frozen_record_opens_and_is_appended_to(path):
    best = table(FROZEN).query("violation == 0").value.min()
    assert minimize(pytest.fail, BOX, earlier=FROZEN, target=best, **OPTIONS).fun == best
    minimize(simulation, BOX, budget=3, record=shutil.copy(FROZEN, path), **OPTIONS)
    assert table(path).run.tolist() == [1] * 30 + [2] * 3


def as_text(rows, **options):
    return rows.to_csv(index=False, **options)


SAVED = {
    "semicolons": lambda rows: as_text(rows, sep=";", decimal=",").encode("cp1252"),
    "quoted commas": lambda rows: as_text(rows, decimal=",").encode(),
    "BOM": lambda rows: as_text(rows, lineterminator="\r\n").encode("utf-8-sig"),
    "UTF-16": lambda rows: as_text(rows, sep="\t").encode("utf-16"),
    "empty rows": lambda rows: as_text(rows).replace("\n", "\n,,,\n\n").encode(),
    "title": lambda rows: b"Runs of May, by value\n\n" + as_text(rows).encode(),
    "sorted": lambda rows: as_text(rows.sort_values("value")).encode(),
    "columns": lambda rows: as_text(rows.assign(note="ok").iloc[:, ::-1]).encode(),
    "cut by a kill": lambda rows: as_text(rows).encode() + b"1,31,0.5,0.",
}


@pytest.mark.parametrize("how", SAVED)
def test_a_record_that_a_spreadsheet_has_saved_gives_the_same_search(path, how):
    path.write_bytes(SAVED[how](table(FROZEN)))
    assert going_on_from(path) == going_on_from(FROZEN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2", 'no line names the columns "x0" and "value"'),
        ("x0,value\n1,2\nhigh,2", "line 3 is not a result .*high"),
        ("x0;value\n0.5;1,234", "'1,234' in line 2 may be a decimal mark"),
        ("x0,value\n0,5,1,25", "line 2 has 4 cells under 2 names"),
        ("x0,value,value\n1,2,3", '2 columns "value"'),
        ("x0,value,problem\n1,2,p3-00000000", "record format 3; upgrade"),
        ("x0,x1,value\n1,2,3", "has 2 parameters, and this problem has 1"),
    ],
)
def test_a_record_that_cannot_be_read_says_why(path, text, message):
    path.write_text(text)
    with pytest.raises(ValueError, match=message):
        minimize(pytest.fail, [(0, 9)], earlier=path)
