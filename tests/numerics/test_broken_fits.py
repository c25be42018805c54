"""A fit that breaks is counted and logged, and loses only its turn."""

import logging

import numpy as np
import pytest
from helpers import BOX, each_ask, sphere

from sspcx import Optimizer, minimize
from sspcx._numerics.linalg import broken_fits


@pytest.fixture
def singular_kernels(monkeypatch):
    def singular(matrix):
        raise np.linalg.LinAlgError("the kernel is singular")

    monkeypatch.setattr("sspcx._surrogates.regression.cholesky", singular)
    monkeypatch.setattr(broken_fits, "count", 0)


def test_in_the_tests_it_raises(singular_kernels):
    with pytest.raises(np.linalg.LinAlgError):
        minimize(sphere, BOX, budget=30, seed=0)


def test_a_user_is_told_ever_more_seldom_and_the_search_goes_on(
    singular_kernels, monkeypatch, caplog
):
    monkeypatch.setattr(broken_fits, "are_raised", False)
    with caplog.at_level(logging.DEBUG, "sspcx"):
        result = minimize(sphere, BOX, budget=400, seed=0)
    warned = [each.getMessage() for each in caplog.records if each.levelno == logging.WARNING]
    assert [each.split("; ")[-1] for each in warned] == ["1 so far", "10 so far", "100 so far"]
    assert "the kernel is singular" in warned[0]
    assert sum(bool(each.exc_info) for each in caplog.records) == broken_fits.count
    assert result.fun < 0.1


@pytest.mark.parametrize("dim", [3, 101])
@pytest.mark.parametrize("penalised", ["values", "inequalities", "equalities", "residuals"])
def test_the_largest_double_as_a_penalty_breaks_no_fit(penalised, dim, capfd):
    optimizer, largest = Optimizer([(-5, 5)] * dim, seed=0), np.finfo(float).max
    for x in each_ask(optimizer, 2 * dim + 60):
        told = {"values": sphere(x), penalised: [x[0] - 1] if x[1] < 0.5 else [largest]}
        if penalised == "residuals":
            told = {"residuals": (x - 1.1) ** 3 + (x[1] >= 0.5) * np.sqrt(largest / dim / 2)}
        optimizer.tell(x, **told)
    assert optimizer.result.x[1] < 0.5
    assert capfd.readouterr() == ("", "")  # LAPACK prints its complaints of a NaN
