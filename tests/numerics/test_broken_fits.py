"""A fit that breaks is counted and logged, and loses only its turn."""

import logging

import numpy as np
import pytest
from helpers import BOX, sphere

from sspcx import minimize
from sspcx._numerics.linalg import broken_fits


@pytest.fixture(autouse=True)
def singular_kernels(monkeypatch):
    def singular(matrix):
        raise np.linalg.LinAlgError("the kernel is singular")

    monkeypatch.setattr("sspcx._surrogates.regression.cholesky", singular)
    monkeypatch.setattr(broken_fits, "count", 0)


def test_in_the_tests_it_raises():
    with pytest.raises(np.linalg.LinAlgError):
        minimize(sphere, BOX, budget=30, seed=0)


def test_a_user_is_told_ever_more_seldom_and_the_search_goes_on(monkeypatch, caplog):
    monkeypatch.setattr(broken_fits, "are_raised", False)
    with caplog.at_level(logging.DEBUG, "sspcx"):
        result = minimize(sphere, BOX, budget=400, seed=0)
    warned = [each.getMessage() for each in caplog.records if each.levelno == logging.WARNING]
    assert [each.split("; ")[-1] for each in warned] == ["1 so far", "10 so far", "100 so far"]
    assert "the kernel is singular" in warned[0]
    assert sum(bool(each.exc_info) for each in caplog.records) == broken_fits.count
    assert result.fun < 0.1
