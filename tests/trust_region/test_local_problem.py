"""From results to a step and its prediction, on functions that the fit reproduces."""

import itertools

import numpy as np
import pytest
from kernels import (
    INF,
    close,
    merit_of,
    results_of,
)

from sspcx._domain.space import Space
from sspcx._surrogates.covariance import Covariance
from sspcx._surrogates.local_fit import LocalFit
from sspcx._surrogates.taylor import Hyperparameters
from sspcx._trust_region.local_problem import LocalProblem
from sspcx._trust_region.merit import Merit


def problem_at(x, value, constraints=(), merit=None, fails=None, **space):
    """Return the problem around x, with results on a pattern around it."""
    pattern = [[0, 0], *itertools.product([-1, -0.3, 0.4, 1], repeat=2)]
    points, merit = x + np.array(pattern, dtype=float), merit or Merit()
    told, residuals = np.array([value(point) for point in points]), None
    if told.ndim == 2:
        told, residuals = np.square(told).sum(axis=1), told
    columns = np.array([[each(point) for each in constraints] for point in points])
    violations = np.maximum(merit.beyond(columns), 0).sum(axis=1)
    if fails:
        told[fails(points)] = violations[fails(points)] = INF
    results = results_of(points, told, columns.T, violations, residuals)
    fit = LocalFit.around(
        results, 0, Covariance(np.array([2.0, 2]), np.arange(2)), Hyperparameters(1e-7)
    )
    return LocalProblem(results, merit, Space(**{"bounds": [(-9, 9)] * 2} | space), 0, fit)


def bowl(x):
    return (x[0] - 2.3) ** 2 + (x[1] - x[0]) ** 2


def solved(problem, radius=99):
    return problem.fit.point(problem.solve(radius))


def test_the_step_and_what_is_predicted_of_it():
    problem = problem_at([1, 0], bowl)
    prediction = problem.prediction(problem.solve(99))
    assert solved(problem) == close([2.3, 2.3], 1e-3)
    assert (prediction.merit, prediction.reduction) == (close(2.69), close(2.69, 1e-3))
    assert prediction.length == close(np.hypot(1.3, 2.3) / 2, 1e-3)
    assert (problem.is_free(99), problem.restoring_step(99)) == (True, None)


@pytest.mark.parametrize("space", [{"bounds": [(-9, 2), (-9, 9)]}, {"integrality": [True, False]}])
def test_the_rest_is_solved_for_again_at_a_bound_or_a_whole_number(space):
    assert solved(problem_at([1, 0], bowl, **space)) == close([2, 2], 1e-3)


def test_curved_residuals_are_followed():
    problem = problem_at([0, 0], lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]])
    assert solved(problem) == close([1, 1], 1e-2)


@pytest.mark.parametrize(("limit", "expected"), [(1.5, 1.5), (5, 2.3)])
def test_an_inequality_counts_only_if_it_is_in_the_way(limit, expected):
    problem = problem_at([1, 0], bowl, [lambda x: x[0] - limit], merit_of([1]))
    assert solved(problem, 9) == close([expected] * 2, 1e-3)
    assert problem.is_free(9) == (limit == 5)


def test_an_equality_is_met():
    problem = problem_at([1, 0], bowl, [lambda x: x[0] - 3], merit_of([1], n_equalities=1))
    assert solved(problem, 9) == close([3, 3], 1e-3)


@pytest.mark.parametrize(
    ("penalty", "raised", "merit", "reduction"), [(9, 9, 37, 33), (1, 1.5, 7, 3), (0, INF, 4, 4)]
)
def test_the_penalty_rises_until_a_step_towards_feasibility_pays(penalty, raised, merit, reduction):
    """The step from x₀ = 1 to 3 raises the value from 1 by 3, and lowers the excess from 4 to 0."""
    problem = problem_at(
        [1, 0], lambda x: 1.5 * x[0] - 0.5, [lambda x: 3 - x[0]], merit_of([2], penalty=penalty)
    )
    prediction = problem.prediction(problem.fit.step_to(np.array([3.0, 0])))
    assert [prediction.penalty, prediction.merit, prediction.reduction] == close(
        [raised, merit, reduction], 1e-3
    )


@pytest.mark.parametrize(("miss", "is_near"), [(0.02, True), (0.2, False)])
def test_a_centre_that_is_all_but_feasible_is_restored(miss, is_near):
    problem = problem_at([1, 0], bowl, [lambda x: x[0] - 1 + miss], merit_of([1]))
    step = problem.restoring_step(10)
    assert (step is not None) == is_near
    if is_near:
        assert 1 - 5 * miss < problem.fit.point(step)[0] <= 1 - miss + 1e-6


def test_a_move_off_a_bound_takes_the_others_along_as_far_as_a_constraint_needs():
    problem = problem_at([1, 0], bowl, [lambda x: x[0] + 2 * x[1] - 1], merit_of([1]))
    assert problem.nearest_with(1, 0.1) == close([0.8, 0.1], 1e-6)
    assert problem.nearest_with(1, -0.1) == close([1, -0.1], 1e-6)


def test_a_step_slides_along_a_region_that_fails():
    x = solved(problem_at([1, 0], bowl, fails=lambda points: points[:, 0] > 1.9), 9)
    assert (1.3 < x[0] < 2, x[1]) == (True, close(x[0], 0.05))
