import numpy as np
import pytest
from probing import drive

from sspcx._probes.scales import ScaleSearch

pytestmark = pytest.mark.filterwarnings("error")
TIMES = np.linspace(-5, 5, 60)


def searched(fun, moves, has_residuals=False, have_failed=False):
    """Return the lengths of the moves that suit a function around 0, and the probes it took."""
    x, moves = np.zeros(len(moves)), np.array(moves, float)
    box = np.outer([-np.inf, np.inf], np.ones(len(x)))
    search = ScaleSearch(x, np.atleast_1d(fun(x)), has_residuals, box, moves, have_failed)
    _, points = drive(search.measure(), fun, has_residuals, any_point=-2 * moves)
    return search.factors() * moves, len(points)


def test_right_scales_are_kept():
    lengths, count = searched(lambda x: sum((x - 1) ** 2), [0.1] * 5)
    assert (lengths.tolist(), count) == ([0.1] * 5, 1)
    lengths, count = searched(lambda x: np.exp(x) - 2, [0.1] * 5, has_residuals=True)
    assert (lengths.tolist(), count) == ([0.1] * 5, 6)


def test_a_steep_residual_gets_the_move_that_changes_it_by_three_tenths():
    lengths, count = searched(lambda x: [1e6 * x[0] - 3, x[1] - 4], [1, 1], has_residuals=True)
    assert (lengths, count) == (pytest.approx([1.5e-6, 1]), 5)


@pytest.mark.parametrize("power", [2, 4])
def test_a_steep_value(power):
    lengths, count = searched(lambda x: 1 + (1e5 * x[0]) ** power + x[1], [1, 0.1])
    assert (lengths, count) == (pytest.approx([0.3 ** (1 / power) / 1e5, 0.1], rel=0.01), 6)


@pytest.mark.parametrize("has_residuals", [True, False])
@pytest.mark.parametrize("noise", [0, 1e-4])
def test_a_narrow_feature_is_found(has_residuals, noise):
    def misfit(x):
        residuals = np.exp(-np.square(TIMES - x[0])) - np.exp(-np.square(TIMES - 0.5)) + x[1]
        residuals += rng.normal(0, noise, 60)
        return residuals if has_residuals else residuals @ residuals

    rng = np.random.default_rng(0)
    (centre, base), _ = searched(misfit, [1e7, 0.05], has_residuals)
    assert (0.003 < centre < 1, base) == (True, 0.05)


def test_noise_and_ripples_are_no_narrow_feature():
    rng = np.random.default_rng(0)

    def rippled(x):
        return 1 + x.sum() + 0.03 * np.sin(1e5 * (x[0] * TIMES + x[1] * TIMES**2))

    for fun in (rippled, lambda x: 1 + x.sum() + rng.normal(0, 0.03, 60)):
        assert searched(fun, [0.1, 0.05], has_residuals=True)[0].tolist() == [0.1, 0.05]


def test_scales_that_have_failed_may_grow_while_the_change_keeps_in_proportion():
    def fun(x):
        return np.array([1e-8 * x[0] - 1, 1e-6 * np.tanh(x[1] / 1e4)])

    assert searched(fun, [1, 1], has_residuals=True)[0].tolist() == [1, 1]
    assert searched(fun, [1, 1], True, have_failed=True)[0] == pytest.approx([3e7, 1e3])


@pytest.mark.parametrize("fun", [np.sum, lambda x: 0.0, lambda x: x @ x - 0.01 * x.sum()])
def test_a_value_of_zero_shrinks_no_scale_to_nothing(fun):
    assert (searched(fun, [0.1, 0.1])[0] > 1e-3).all()
