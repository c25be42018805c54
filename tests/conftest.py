"""`pytest --shift-seeds 7` runs the tests on other random numbers, to expose lucky seeds."""

import compileall
import gc
import os
import shutil
from pathlib import Path
from py_compile import PycInvalidationMode

os.environ.setdefault("OMP_NUM_THREADS", "1")  # one process a core; set before NumPy loads

import numpy as np
import pytest

from sspcx._numerics.linalg import broken_fits

broken_fits.are_raised = True
MEMORY = "/dev/shm"


def pytest_addoption(parser):
    parser.addoption("--shift-seeds", type=int, default=0, help="mix this into every seed")


def pytest_configure(config):
    config.addinivalue_line("markers", "exact: depends on the very numbers that a seed gives")
    if has_room_in_memory():  # thousands of checkpoints and commits would each wait for the disk
        os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", MEMORY)


def has_room_in_memory():
    """A container's is often small, or forbids the programs that tests put there."""
    return (
        os.access(MEMORY, os.W_OK)
        and shutil.disk_usage(MEMORY).free > 4e9
        and not os.statvfs(MEMORY).f_flag & os.ST_NOEXEC
    )


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Where Python writes no bytecode, each process that a test starts would compile sspcx anew."""
    for folder in ("src", "adapters"):
        path = Path(__file__).parent.parent / folder
        compileall.compile_dir(path, quiet=2, invalidation_mode=PycInvalidationMode.CHECKED_HASH)


def pytest_collection_finish():
    gc.freeze()  # or each full collection of garbage goes through all the libraries


@pytest.fixture(autouse=True)
def shifted_seeds(request, monkeypatch):
    shift, plain = request.config.getoption("--shift-seeds"), np.random.default_rng
    if shift and not request.node.get_closest_marker("exact"):

        def shifted(seed=None):
            is_number = isinstance(seed, int | np.integer | list)
            return plain([shift, *np.ravel(seed).tolist()] if is_number else seed)

        monkeypatch.setattr(np.random, "default_rng", shifted)


@pytest.fixture
def rng(shifted_seeds):
    return np.random.default_rng(0)
