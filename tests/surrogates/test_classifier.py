"""The feasibility classifier, and constraints as columns."""

import numpy as np
import pytest
from kernels import (
    INF,
    NAN,
    close,
    results_of,
)
from scipy.optimize import minimize

from sspcx._domain.least_distance import least_distance
from sspcx._surrogates.classifier import separating_plane
from sspcx._surrogates.results import are_flags, modelled_constraints, uncensored


def test_the_least_distance_is_that_of_scipy(rng):
    rows = rng.normal(size=(12, 3)) + np.array([4, 0, 0])
    conditions = {"type": "ineq", "fun": lambda w: rows @ w - 1}
    expected = minimize(lambda w: w @ w, [9, 0, 0], constraints=conditions, tol=1e-12).x
    assert least_distance(rows) == close(expected, 1e-5)
    assert least_distance(np.array([[1.0], [-1]])) is None


def test_the_plane_lies_between_the_sides_and_nearer_to_those_that_passed():
    """With rows of length 1, the widest margin is w = (√2, 0), and the caution adds 0.3."""
    plane = separating_plane(np.array([[-2.0], [-1], [1], [2]]), np.array([0, 0, 1, 1], bool))
    assert (plane.constants, plane.gradients) == (close([0.3 / np.sqrt(2)]), close([[1]]))


def test_a_curved_boundary_is_followed_by_its_nearest_points():
    offsets = np.arange(-15.0, 15)[:, None]
    plane = separating_plane(offsets, (offsets[:, 0] > 1) | (offsets[:, 0] < -7))
    assert plane.at(np.zeros(1)) < 0 < plane.at(np.full(1, 2))


@pytest.mark.parametrize(
    "has_failed", [np.arange(60) % 2 == 1, np.arange(60) == 59], ids=["all over", "one"]
)
def test_failures_that_show_no_side_give_no_plane(has_failed):
    assert separating_plane(np.arange(-30.0, 30)[:, None], has_failed) is None


def test_a_violation_alone_is_the_one_constraint():
    violations = np.array([0, 2, INF])
    assert results_of(np.eye(3), violations=violations).modelled == close([[0], [2], [NAN]])
    assert results_of(np.eye(3), 0, [[4, 5, 6]], violations).modelled == close([[4], [5], [6]])
    assert modelled_constraints(np.empty(0), 3.0) == close([3])


def test_flags_and_censored_columns():
    columns = np.array([[0, 1, 1], [0, 1, 2], [-1, 0, 1], [-1, -1, -1]], dtype=float).T
    assert are_flags(columns).tolist() == [True, False, False, False]
    assert uncensored(columns)[:2] == close([[NAN, NAN, -1, -1], [1, 1, 0, -1]])
