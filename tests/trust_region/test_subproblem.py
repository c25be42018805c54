"""The subproblem."""

import numpy as np
import pytest

from sspcx._surrogates.quadratic import Quadratic
from sspcx._trust_region.subproblem import Bounds, solve_in_ball, solve_in_bounds


@pytest.mark.parametrize(
    ("sizes", "radius", "expected"),
    [([2, 4], 9, [-3, -2]), ([0, 0], 5, [-3, -4]), ([-1, -1], 10, [-6, -8])],
)
def test_the_least_point_in_a_ball(sizes, radius, expected):
    quadratic = Quadratic.of(np.array([6.0, 8.0]), np.diag(sizes).astype(float))
    assert solve_in_ball(quadratic, radius) == pytest.approx(expected, rel=0.02)


def test_a_coordinate_that_crosses_a_bound_is_held_and_the_rest_solved_again():
    quadratic = Quadratic.of(np.array([-4.0, 0]), np.array([[2.0, 1], [1, 2]]))
    bounds = Bounds(np.eye(2), np.array([-9.0, -9]), np.array([1.0, 9]))
    assert solve_in_bounds(quadratic, 9, bounds) == pytest.approx([1, -0.5])
