"""`pytest --shift-seeds 7` runs the tests on other random numbers, to expose lucky seeds."""

import numpy as np
import pytest

from sspcx._numerics.linalg import broken_fits

broken_fits.are_raised = True


def pytest_addoption(parser):
    parser.addoption("--shift-seeds", type=int, default=0, help="mix this into every seed")


def pytest_configure(config):
    config.addinivalue_line("markers", "exact: depends on the very numbers that a seed gives")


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
