import numpy as np
import pytest
from probing import drive

from sspcx._probes.differences import Differences
from sspcx._probes.jacobian import measure_jacobian
from sspcx._trust_region.linearised import first_reach, linearised_step, solve_linear

JACOBIAN, FREE = np.array([[1e-9, 0], [0, 2e9], [0, 0]]), np.full(2, np.inf)
RESIDUALS, EXACT = np.array([-3.0, 4, 12]), np.zeros((2, 2))


def test_the_gauss_newton_step_in_any_units():
    step, reduction = solve_linear(RESIDUALS, JACOBIAN, EXACT, -FREE, FREE)
    assert (step, reduction) == (pytest.approx([3e9, -2e-9], rel=1e-9, abs=0), pytest.approx(25))


def test_bounds_hold_it_exactly():
    step, reduction = solve_linear(
        RESIDUALS, JACOBIAN, EXACT, np.array([-1, 0]), np.array([1e9, 1])
    )
    assert (step.tolist(), reduction) == ([1e9, 0], pytest.approx(5))


def test_an_ill_conditioned_jacobian():
    jacobian = np.vander(np.linspace(1960, 2020, 30), 4)
    residuals = -jacobian @ [1e-3, -2, 3, 4]
    _, reduction = solve_linear(
        residuals, jacobian, np.zeros((4, 4)), *np.outer([-1, 1], [np.inf] * 4)
    )
    assert reduction == pytest.approx(residuals @ residuals, rel=1e-12)


def test_a_direction_that_is_only_error_is_not_followed():
    jacobian, residuals = np.array([[1, 1], [0, 1e-9]]), np.array([0, 1.0])
    reductions = [
        solve_linear(residuals, jacobian, e * np.eye(2), -FREE, FREE)[1] for e in (0, 1e-4)
    ]
    assert reductions == pytest.approx([1, 0], abs=1e-5)


def test_a_step_from_differences_lands_on_the_bound():
    x, box = np.array([0.1, 0.1]), np.array([[-1, -np.inf], [0.3, np.inf]])
    differences = Differences(x, x - [5, 1], True, box, np.ones(2), np.full(2, 1e-13))
    drive(measure_jacobian(differences), lambda point: point - [5, 1], with_residuals=True)
    reach = first_reach(differences)
    assert reach == pytest.approx([10 * np.hypot(4.9, 0.9)] * 2)
    point, reduction = linearised_step(differences, x, differences.at_x, reach)
    assert (point[0], point[1], reduction) == (0.3, pytest.approx(1), pytest.approx(2.73))
    assert linearised_step(differences, point, point - [5, 1], reach)[1] < 1e-20


def test_axes_with_no_room_do_not_lead_the_step_uphill():
    rng = np.random.default_rng(0)
    for _ in range(300):
        jacobian, residuals = rng.normal(size=(8, 8)), rng.normal(size=8)
        reach, errors = np.repeat([0.02, 1e-14], 4), np.diag(np.repeat([1e-8, 1e4], 4))
        step, reduction = solve_linear(residuals, jacobian, errors, -reach, reach)
        after = residuals + jacobian @ step
        assert reduction == pytest.approx(residuals @ residuals - after @ after)
        assert (reduction > 0, step[4:].tolist()) == (True, [0] * 4)
