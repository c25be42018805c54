import json
import os
import pickle
import shutil
import subprocess

import numpy as np
import pytest
from helpers import (
    BOX,
    DATA,
    both_strategies,
    drive,
    future_of,
    kind_of_run,
    lost_results,
    rastrigin,
    run_of,
)

from sspcx import Adaptive, Classic, Optimizer, plans


@pytest.fixture
def path(tmp_path):
    optimizer = Optimizer(BOX, seed=0)
    drive(optimizer, steps=30)
    optimizer.save(tmp_path / "run.json")
    return tmp_path / "run.json"


@both_strategies
def test_resuming_anywhere_equals_the_unbroken_run(strategy, path):
    options = {"x0": [0, 2, 0], "budget": 2400, "strategy": strategy, "seed": 0}
    unbroken, resumed = (Optimizer([(-5, 5), (2, 2), (None, 5)], **options) for _ in range(2))
    for step in range(800):
        points = unbroken.ask(3)
        assert resumed.ask(3).tolist() == points.tolist()
        values = np.where(points[:, 0] > 4, np.nan, rastrigin(points))
        for optimizer in (unbroken, resumed):
            optimizer.tell(points[1:], values[1:])
        if step < 20 or step % 19 == 0:
            resumed.save(path)
            resumed = Optimizer.load(path)
        assert resumed.pending.tolist() == unbroken.pending.tolist()
        for optimizer in (unbroken, resumed):
            optimizer.tell(points[0], values[0])
    assert run_of(resumed).number > 0
    assert future_of(resumed) == future_of(unbroken)


@both_strategies
def test_a_pickle_is_the_checkpoints_data_and_names_no_private_module(strategy, path):
    optimizer = Optimizer(BOX, strategy=strategy, seed=0)
    drive(optimizer, steps=40)
    optimizer.ask(3)
    optimizer.save(path)
    packed, stored = optimizer.__getstate__(), json.loads(path.read_bytes())
    assert (packed["version"], packed["state"]) == (5, stored["state"])
    pickled = pickle.dumps([optimizer, strategy, optimizer.result, plans.update_plan])
    assert b"sspcx._" not in pickled
    assert future_of(pickle.loads(pickled)[0]) == future_of(optimizer)


def test_a_wide_phase_that_was_cut_short_resumes_as_it_was():
    optimizer = Optimizer(BOX[:2], budget=1500, strategy=Adaptive(model=False), seed=0)
    while kind_of_run(optimizer) != "wide":
        drive(optimizer, steps=1)
        assert not optimizer.done
    points = np.random.default_rng(0).uniform(-5, 5, (200, 2))
    optimizer.tell(points, rastrigin(points))
    twin = pickle.loads(pickle.dumps(optimizer))
    assert drive(twin, steps=100).tolist() == drive(optimizer, steps=100).tolist()


def test_a_pickle_from_a_later_release_is_refused():
    packed = {**Optimizer(BOX).__getstate__(), "version": 6}
    with pytest.raises(ValueError, match="version 6.* upgrade"):
        Optimizer.__new__(Optimizer).__setstate__(packed)


def as_doubles(text):
    """Rewrite JSON as jq does: every number passes through a double, and 1.0 becomes 1."""

    def number(digits):
        return int(float(digits)) if float(digits).is_integer() else float(digits)

    return json.dumps(json.loads(text, parse_int=number, parse_float=number), sort_keys=True)


def as_floats(text):
    """Rewrite JSON as a tool does that knows only doubles, and writes 50 as 50.0."""
    return json.dumps(json.loads(text, parse_int=float))


def through_jq(text):
    if not shutil.which("jq"):
        pytest.skip("jq is not installed")
    return subprocess.check_output(["jq", "-S", "."], input=text, text=True)


@both_strategies
@pytest.mark.parametrize("formatter", [as_doubles, as_floats, through_jq])
def test_a_formatted_file_opens(strategy, formatter, path):
    optimizer = Optimizer(BOX, target=-1e22, strategy=strategy, seed=2**70 + 1)
    drive(optimizer, steps=30)
    optimizer.tell(optimizer.ask(3), [-0.0, 3.0, np.nan])
    optimizer.save(path)
    path.write_text(formatter(path.read_text()))
    assert future_of(Optimizer.load(path)) == future_of(optimizer)


@pytest.mark.parametrize("formatter", [str, as_doubles, through_jq])
def test_large_arrays_are_plain_json_too(formatter, path):
    optimizer, times = Optimizer(BOX, seed=0), np.linspace(0, 1, 12_000)
    for x in optimizer.ask(3):
        optimizer.tell(x, residuals=np.polyval(x, times) - 1)
    optimizer.save(path)
    state = json.loads(path.read_text())["state"]
    path.write_text(formatter(path.read_text()))
    assert pickle.loads(pickle.dumps(Optimizer.load(path).__getstate__()))["state"] == state
    text = path.read_text()
    middle = text.index("A", len(text) // 2 + 5000)
    path.write_text(f"{text[:middle]}B{text[middle + 1 :]}")
    with pytest.raises(ValueError, match="checksum is wrong"):
        Optimizer.load(path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: b"", "not an sspcx checkpoint"),
        (lambda data: b"\x80\x04K\x01.", "not an sspcx checkpoint"),
        (lambda data: data.replace(b'"version": 5', b'"version": "5"'), "not an sspcx checkpoint"),
        (lambda data: b"[1, 2]", "not an sspcx checkpoint"),
        (lambda data: b'{"format": "other", "version": 1}', "not an sspcx checkpoint"),
        (lambda data: data.replace(b'"version": 5', b'"version": 6'), "version 6.* upgrade"),
        (lambda data: data.replace(b'"evaluations": 60', b'"evaluations": 61'), "checksum"),
    ],
)
def test_a_bad_file_is_refused_and_left_alone(path, damage, message):
    data = damage(path.read_bytes())
    path.write_bytes(data)
    with pytest.raises(ValueError, match=f"run.json.*{message}"):
        Optimizer.load(path)
    assert path.read_bytes() == data


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor_opens(path, encoding):
    expected = future_of(Optimizer.load(path))
    text = json.dumps(json.loads(path.read_bytes()), indent=2, sort_keys=True)
    path.write_text(text, encoding=encoding, newline="\r\n")
    assert future_of(Optimizer.load(path)) == expected


def test_a_failed_write_keeps_the_old_file(path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        Optimizer(BOX).save(path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [before]


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        Optimizer.load(tmp_path / "none.json")
    with pytest.raises(FileNotFoundError, match="folder that does not exist"):
        Optimizer(BOX).save(tmp_path / "none" / "run.json")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        Optimizer(BOX).save(tmp_path)


def test_own_plans_must_be_passed_again(path):
    strategy = Classic(10, selection=lambda state: state.rng.permutation(10)[:3])
    optimizer = Optimizer(BOX, strategy=strategy, seed=0)
    drive(optimizer, steps=30)
    optimizer.save(path)
    for wrong in (None, Classic(10), Classic(10, update=plans.update_plan)):
        with pytest.raises(ValueError, match="your own selection plan; pass that strategy"):
            Optimizer.load(path, strategy=wrong)
    assert future_of(Optimizer.load(path, strategy=strategy)) == future_of(optimizer)


@pytest.mark.parametrize("name", ["mixed", "noisy", "classic"])
def test_version_2_opens_whole_and_goes_on(name, path):
    frozen = DATA / f"v2/checkpoint-{name}.json"
    optimizer = Optimizer.load(frozen)
    assert lost_results(frozen, path) == 0
    assert (optimizer.result.nfev, len(optimizer.pending)) == (150 if name == "noisy" else 40, 3)
    drive(optimizer, violation=lambda x: np.zeros(len(x)))
    assert optimizer.result.message == "budget spent"


def test_a_pickle_of_version_2_opens_whole():
    optimizer = pickle.loads((DATA / "v2/optimizer.pkl").read_bytes())
    twin = Optimizer.load(DATA / "v2/checkpoint-mixed.json")
    assert optimizer.__getstate__() == twin.__getstate__()
