"""An objective's exception reaches the user whole."""

import pickle
import subprocess
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from helpers import BOX
from objectives import SolverError, solve

from sspcx import minimize
from sspcx._running.exceptions import make_picklable


class NoMesh(FileNotFoundError):
    def __init__(self, *, name):
        super().__init__(2, "no mesh", name)


class Diverged(ValueError):
    def __init__(self, step):
        super().__init__(f"diverged at step {step}")


@pytest.mark.parametrize(
    "error",
    [
        SolverError(3, "bad mesh"),
        NoMesh(name="wing.msh"),
        Diverged(7),
        ExceptionGroup("two", [Diverged(7), KeyError("k")]),
        UnicodeDecodeError("utf-8", b"\xff", 0, 1, "bad"),
        subprocess.CalledProcessError(1, "solver", stderr=b"no licence"),
    ],
    ids=lambda error: type(error).__name__,
)
def test_any_exception_can_be_pickled(error):
    make_picklable(error)
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), repr(copy)) == (type(error), str(error), repr(error))
    assert vars(copy).keys() == vars(error).keys()


def test_its_traceback_and_causes_go_with_it_as_far_as_they_can():
    class Local(Exception):
        pass

    with pytest.raises(SolverError) as caught:
        solve(0)
    error = caught.value
    error.__cause__, error.__context__ = Diverged(7), Local()
    error.__cause__.__cause__ = error
    make_picklable(error)
    copy = pickle.loads(pickle.dumps(error))
    assert traceback.extract_tb(copy.__traceback__)[-1].name == "solve"
    assert (str(copy.__cause__), copy.__context__) == ("diverged at step 7", None)


@pytest.mark.parametrize("is_isolated", [False, True])
def test_one_with_two_arguments_comes_from_another_process(is_isolated):
    with ProcessPoolExecutor(1) as executor:
        how = {"isolate": True} if is_isolated else {"executor": executor}
        with pytest.raises(SolverError, match="^solver failed with 3: bad mesh$") as caught:
            minimize(solve, BOX, budget=3, **how)
        assert (caught.value.code, "in solve" in str(caught.value.__cause__)) == (3, True)
        assert minimize(solve, BOX, budget=3, catch=SolverError, **how).nfail == 3


@pytest.mark.parametrize(
    "how",
    [
        {"capture_output": True},
        {"stderr": subprocess.PIPE, "text": True},
        {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT},
    ],
    ids=str,
)
def test_the_reason_has_a_programs_last_line(how, tmp_path):
    script = "import sys; sys.exit('meshing' + '\\nmesh too' + ' large\\n')  # " + "long " * 300

    def fun(x):
        subprocess.run([sys.executable, "-c", script], check=True, **how)

    minimize(fun, BOX, budget=1, catch=subprocess.CalledProcessError, record=tmp_path / "r.csv")
    (reason,) = pd.read_csv(tmp_path / "r.csv").reason
    program = Path(sys.executable).name
    assert reason == f"raised CalledProcessError: {program} exited with status 1: mesh too large"


def wrapped(error):
    outer = RuntimeError(f"no luck: {error}")
    outer.__cause__ = error
    return outer


@pytest.mark.parametrize(
    "command",
    [
        ["/opt/bin/solver", "--key", "SECRET"],
        [Path("bin/solver"), "SECRET"],
        [b"solver", b"SECRET"],
        "./solver --key=SECRET",
        "KEY='SECRET SECRET' solver|tee SECRET",
        ["KEY=SECRET solver SECRET"],
        r'"C:\Program Files\solver" SECRET',
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "make",
    [
        lambda command: subprocess.CalledProcessError(3, command, b"SECRET", b""),
        lambda command: subprocess.TimeoutExpired(command, 5),
        lambda command: wrapped(subprocess.CalledProcessError(3, command)),
        lambda command: ExceptionGroup("runs", [subprocess.CalledProcessError(3, command)]),
    ],
    ids=["failed", "late", "wrapped", "group"],
)
def test_a_command_line_is_neither_stored_nor_logged(command, make, tmp_path, caplog):
    def fun(x):
        raise make(command)

    minimize(fun, BOX, budget=1, catch=Exception, record=tmp_path / "r.csv")
    for text in ((tmp_path / "r.csv").read_text(), caplog.text):
        assert "SECRET" not in text
        assert ": solver exited with status 3" in text or ": solver took longer than 5 s" in text
