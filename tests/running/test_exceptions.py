"""An objective's exception reaches the user whole."""

import pickle
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
import pytest
from helpers import BOX

from sspcx import minimize
from sspcx._running.exceptions import make_picklable


class SolverError(Exception):
    def __init__(self, code, log):
        super().__init__(f"solver failed with {code}: {log}")
        self.code, self.lock = code, threading.Lock()


class NoMesh(FileNotFoundError):
    def __init__(self, *, name):
        super().__init__(2, "no mesh", name)


class Diverged(ValueError):
    def __init__(self, step):
        super().__init__(f"diverged at step {step}")


def solve(x):
    raise SolverError(3, "bad mesh")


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
    assert reason.startswith("raised CalledProcessError(1, ")
    assert reason.endswith(": mesh too large")
