"""Steps under modelled constraints, on cases that are worked out by hand, and against scipy."""

import numpy as np
import pytest
from kernels import (
    INF,
    Known,
    close,
    quadratics,
)
from scipy.optimize import minimize

from sspcx._trust_region.constrained import ConstraintModels, constrained_step
from sspcx._trust_region.subproblem import Bounds

OPEN = Bounds(np.eye(2), np.full(2, -INF), np.full(2, INF))
DOWN = quadratics([0], [[-3, -4]])


def limits(models, lowest=-INF, highest=0.0, weights=1.0):
    return ConstraintModels(
        models, *(0 * models.constants + each for each in (lowest, highest, weights))
    )


def test_the_excess_and_the_distance():
    models = limits(
        quadratics([3, -5, -1], [[2, 0], [0, 0.5], [1, 1]]), [-INF, -1, -INF], [0, 1, 0], [2, 2, 7]
    )
    assert models.overshoots(np.zeros(2)) == close([6, -8, 0])
    assert (models.excess(np.zeros(2)), models.distance()) == (close(10), close(np.hypot(1.5, 8)))


def test_margins_are_half_the_error_and_keep_a_centre_that_is_inside():
    models = quadratics([5, -0.05, 5, 5], np.full((4, 2), 50), errors=[0.4, 0.4, 0.4, 9])
    narrower = limits(models, [-INF, -INF, -1, 1], [0, 0, 1, 2]).with_margins()
    assert narrower.highest == close([-0.2 - 1e-7, -0.05, 0.8 - 1e-7, 1.5], 1e-12)
    assert narrower.lowest[2:] == close([-0.8 + 1e-7, 1.5], 1e-12)


@pytest.mark.parametrize("unit", [1e-3, 1, 50])
@pytest.mark.parametrize(
    ("constant", "gradient", "curvature", "lowest", "expected"),
    [
        (-9, [1, 0], 0, -INF, [3, 4]),  # out of reach
        (-3, [0, 1], 0, -INF, [4, 3]),  # reached
        (3, [1, 0], 0, -INF, [-3, 4]),  # violated, and met
        (9, [1, 0], 0, -INF, [-4, 3]),  # violated, and 0.8 of the radius goes towards it
        (3, [0, 1], 0, 0, [4, -3]),  # an equality
        (-4, [0, 0], 2, -INF, [1.2, 1.6]),  # a circle
        (-4, [0, 0], 2, 0, [1.2, 1.6]),  # on a circle, from its middle, where there is no slope
    ],
)
def test_known_steps_in_any_unit(constant, gradient, curvature, lowest, expected, unit):
    models = quadratics([constant], [np.divide(gradient, unit)], curvature * np.eye(2) / unit**2)
    step = constrained_step(DOWN, limits(models, lowest, weights=7), 5 * unit, OPEN)
    assert step / unit == close(expected, 1e-3)


@pytest.mark.parametrize(
    ("gradient", "constant", "across"), [(0, -9, 0.866), (1, -0.1, -0.866), (-1, -0.1, 0.866)]
)
def test_the_hard_case(gradient, constant, across):
    hard = quadratics([0], [[0, 1]], np.diag([-1, 1]))
    step = constrained_step(hard, limits(quadratics([constant], [[gradient, 0]])), 1, OPEN)
    assert [step[0] if gradient else abs(step[0]), step[1]] == close([across, -0.5], 1e-3)
    assert hard.at(step) == close([-0.75], 1e-6)


def test_constraints_that_conflict_are_met_by_their_weights():
    models = limits(quadratics([1, 4], [[1, 0], [-1, 0]]), weights=[2, 1])
    assert constrained_step(None, models, 5, OPEN) == close([0, 0], 1e-4)
    assert constrained_step(None, models._replace(weights=np.array([1.0, 2])), 5, OPEN) == close(
        [3, 0], 1e-4
    )


@pytest.mark.parametrize(
    ("lower", "upper", "sign", "expected"),
    [([-9, -9], [1, 2], 1, [1, 2]), ([-1, -2], [9, 9], -1, [-1, -2]), ([2, -9], [2, 9], 1, [2, 5])],
)
def test_bounds_and_fixed_coordinates(lower, upper, sign, expected):
    bounds = Bounds(np.eye(2), np.array(lower, dtype=float), np.array(upper, dtype=float))
    value, far = quadratics([0], sign * DOWN.gradients), limits(quadratics([-99], [[1, 0]]))
    assert constrained_step(value, far, 5, bounds) == close(expected, 1e-4)


def test_equalities_that_repeat_each_other_or_a_fixed_coordinate_count_once():
    bounds = Bounds(np.eye(3), np.array([-9.0, -9, 0]), np.array([9.0, 9, 0]))
    models = limits(quadratics([0, 0, 0], [[1, -1, 0], [2, -2, 0], [0, 0, 1]]), lowest=0)
    step = constrained_step(quadratics([0], [[-1, 0, 1]]), models, 2, bounds)
    assert step == close([np.sqrt(2), np.sqrt(2), 0], 1e-4)


def test_convex_problems_are_solved_as_scipy_solves_them(rng):
    for _ in range(10):
        value, first, second = (Known(rng, 2) for _ in range(3))
        models = quadratics(
            [-0.3, -0.1], [first.gradient, second.gradient], [first.hessian, second.hessian]
        )
        own = quadratics([0], [5 * value.gradient], value.hessian)
        conditions = {"type": "ineq", "fun": lambda s, m=models: [*-m.at(s), 0.16 - s @ s]}
        least = minimize(lambda s, q=own: q.at(s)[0], [0, 0], constraints=conditions, tol=1e-10)
        assert own.at(constrained_step(own, limits(models), 0.4, OPEN)) == close([least.fun], 1e-5)
