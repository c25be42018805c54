"""The subproblem, on known cases and against its optimality conditions and scipy."""

from contextlib import suppress

import numpy as np
import pytest
from kernels import (
    INF,
    NAN,
    Known,
    close,
)
from scipy.optimize import minimize, nnls

from sspcx._surrogates.quadratic import Quadratic
from sspcx._trust_region.gauss_newton import gauss_newton
from sspcx._trust_region.radius import RadiusRule
from sspcx._trust_region.subproblem import Bounds, solve_in_ball, solve_in_bounds

ROOT = np.sqrt(0.75)


def quadratic(gradient, hessian):
    return Quadratic.of(np.array(gradient, dtype=float), np.array(hessian, dtype=float))


def box(lower, upper):
    return Bounds(np.eye(len(lower)), np.array(lower, dtype=float), np.array(upper, dtype=float))


@pytest.mark.parametrize(
    ("eigenvalues", "radius", "expected"),
    [([2, 4], 9, [-3, -2]), ([0, 0], 5, [-3, -4]), ([-1, -1], 10, [-6, -8])],
)
def test_known_minimisers_in_a_ball(eigenvalues, radius, expected):
    assert solve_in_ball(quadratic([6, 8], np.diag(eigenvalues)), radius) == close([expected])


@pytest.mark.parametrize("radius", [1, 3])
def test_the_hard_case(radius):
    hard, across = quadratic([0, 1], np.diag([-1, 1])), np.sqrt(radius**2 - 0.25)
    steps = sorted(solve_in_ball(hard, radius), key=lambda step: step[0])
    assert np.array(steps) == close([[-across, -0.5], [across, -0.5]])
    assert hard.at(steps[0]) == close(-0.25 - radius**2 / 2)


@pytest.mark.parametrize(
    ("lower", "upper", "expected"),
    [(0, 9, [ROOT, -0.5]), (-9, 0, [-ROOT, -0.5]), (-0.1, 0.5, [0.5, -ROOT])],
)
def test_the_hard_case_goes_where_the_bounds_leave_most_room(lower, upper, expected):
    step = solve_in_bounds(quadratic([0, 1], np.diag([-1, 1])), 1, box([lower, -9], [upper, 9]))
    assert step == close(expected)


def test_a_curvature_that_is_rounding_is_no_hard_case():
    assert solve_in_ball(quadratic([0, 1], np.diag([-1e-14, 100])), 1) == close([[0, -0.01]])


@pytest.mark.parametrize("slope", [1, 1e-3, 1e-8, 1e-13, 0])
def test_the_conditions_of_a_global_minimiser_in_a_ball(rng, slope):
    """(H + λI)s = −g, with H + λI positive semidefinite, and λ = 0 unless |s| = Δ."""
    for trial in range(60):
        known, radius = Known(rng, 1 + trial % 5, convex=trial % 2), 10 ** rng.uniform(-2, 2)
        eigenvalues, vectors = np.linalg.eigh(known.hessian)
        known.gradient -= (1 - slope) * (known.gradient @ vectors[:, 0]) * vectors[:, 0]
        for step in solve_in_ball(quadratic(known.gradient, known.hessian), radius):
            multiplier = -step @ known.slope(step) / radius**2
            assert known.slope(step) + multiplier * step == close(0 * step, 1e-6)
            assert multiplier >= max(0, -eigenvalues[0]) - 1e-6
            assert np.linalg.norm(step) <= radius * (1 + 1e-9)


def test_a_bound_is_released_again():
    convex = quadratic([2, 2], [[1, 2], [2, 5]])
    step = solve_in_bounds(convex, 10, box([-1, -1], [1, 1]))
    assert (step, convex.at(step)) == (close([-1, 0]), close(-1.5))


def test_a_coordinate_that_seems_pressed_against_its_bound_may_leave_it():
    step = solve_in_bounds(quadratic([1, 4], [[2, 1], [1, 1]]), 99, box([0, -9], [9, 9]))
    assert step == close([3, -7])


def random_bounds(rng, dim):
    axes = np.eye(dim) + rng.normal(size=(dim, dim)) / 3
    lower, upper = rng.random((2, dim)) * (rng.random((2, dim)) < 0.8) * [[-1], [1]]
    return Bounds(axes / np.linalg.norm(axes, axis=0), lower, upper)


def slack(step, radius, bounds):
    moves = step @ bounds.axes
    return np.array([*moves - bounds.lower, *bounds.upper - moves, radius**2 - step @ step])


def test_convex_problems_meet_the_optimality_conditions(rng):
    """The gradient is a sum of the active constraints' normals, with no negative weight."""
    for trial in range(200):
        dim, radius = 1 + trial % 6, 10 ** rng.uniform(-1, 0.5)
        known, bounds = Known(rng, dim), random_bounds(rng, dim)
        known.gradient *= 4
        step = solve_in_bounds(quadratic(known.gradient, known.hessian), radius, bounds)
        normals = np.column_stack([bounds.axes, -bounds.axes, -step])
        slacks = slack(step, radius, bounds)
        assert slacks.min() > -1e-8
        assert nnls(normals * (slacks < 1e-8), known.slope(step))[1] < 1e-6


@pytest.mark.parametrize("n_equalities", [0, 2])
def test_further_linear_constraints_many_of_which_meet_at_the_centre(rng, n_equalities):
    for _ in range(40):
        known, normals = Known(rng, 5, convex=True), rng.standard_normal((5, 8))
        normals[:, -1] = normals[:, 0]
        normals /= np.linalg.norm(normals, axis=0)
        room = rng.random(8) * (rng.random(8) < 0.4) * (np.arange(8) >= n_equalities)
        lower = np.append(-np.ones(5), np.where(np.arange(8) < n_equalities, 0, -9))
        bounds = Bounds(np.hstack([np.eye(5), normals]), lower, np.append(np.ones(5), room))
        step = solve_in_bounds(quadratic(known.gradient, known.hessian), 1.5, bounds)
        moves = step @ bounds.axes
        slacks = np.concatenate([moves - lower, bounds.upper - moves, [1.5 - np.linalg.norm(step)]])
        inwards = np.column_stack([bounds.axes, -bounds.axes, -step]) * (slacks < 1e-8)
        assert slacks.min() > -1e-8
        assert nnls(inwards, known.slope(step))[1] < 1e-6  # the Karush-Kuhn-Tucker conditions


def test_other_problems_keep_to_the_bounds_and_are_mostly_as_low_as_scipy(rng):
    as_low = 0
    for trial in range(60):
        dim, radius = 1 + trial % 6, 10 ** rng.uniform(-1, 0.5)
        known, bounds = Known(rng, dim, convex=False), random_bounds(rng, dim)
        step = solve_in_bounds(quadratic(known.gradient, known.hessian), radius, bounds)
        assert (slack(step, radius, bounds).min() > -1e-8, known(step) <= known.constant) == (
            True,
            True,
        )
        conditions = {"type": "ineq", "fun": slack, "args": (radius, bounds)}
        as_low += known(step) < minimize(known, 0 * step, constraints=conditions).fun + 1e-4
    assert as_low >= 50


@pytest.mark.parametrize(("fixed", "free"), [(0, 5), (3, 4), (20, 5 * np.sqrt(0.1))])
def test_a_fixed_coordinate_takes_its_part_of_the_radius(fixed, free):
    step = solve_in_bounds(quadratic([1, -1], np.zeros((2, 2))), 5, box([fixed, -9], [fixed, 9]))
    assert step == close([fixed, free])


def test_a_fixed_coordinate_does_not_drag_another_across_its_bound():
    bounds = Bounds(np.array([[1, 0.6], [0, 0.8]]), np.array([2.0, -1]), np.array([2, 0.5]))
    assert solve_in_bounds(quadratic([0, 0], np.eye(2)), 9, bounds) @ bounds.axes == close([2, 0.5])


@pytest.mark.parametrize("bad", [NAN, INF, -INF])
def test_it_ends_whatever_the_bounds_are(bad):
    for lower, upper in [([0.5, -1], [bad, 1]), ([bad, -1], [-0.5, 1])]:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            assert len(solve_in_bounds(quadratic([1, 1], np.eye(2)), 1, box(lower, upper))) == 2


def rosenbrock(step):
    x, y = step[0] - 0.5, step[1] + 0.25
    return np.array([2 * (y - x * x), 1 - x]), np.array([[-4 * x, -1], [2, 0]])


@pytest.mark.parametrize("radius", [0.5, 1.2, 9])
def test_gauss_newton_follows_a_bent_valley_as_far_as_scipy(radius):
    def total(step):
        return np.square(rosenbrock(step)[0]).sum()

    step = gauss_newton(rosenbrock, np.zeros(2), radius, box([-9, -9], [9, 9]))
    conditions = {"type": "ineq", "fun": lambda s: radius**2 - s @ s}
    assert total(step) == close(minimize(total, step, constraints=conditions).fun, 5e-3)
    assert np.linalg.norm(step) <= radius + 1e-8


@pytest.mark.parametrize(
    ("length", "ratio", "expected"),
    [(8, 0.8, 24), (1, 0.8, 9), (8, 0.5, 8), (1, 0.5, 6), (8, 0, 4), (1, -1, 1), (20, NAN, 5)],
)
def test_the_radius(length, ratio, expected):
    rule = RadiusRule(growth=3, kept=0.9, kept_if_fair=0.6, shrinking=0.5, floor=0.2)
    assert rule.resized(10, length, ratio) == close(expected)
