import math

import numpy as np
import pytest
from probing import differences_at, drive

from sspcx._probes.differences import resolution
from sspcx._probes.jacobian import measure_jacobian
from sspcx._probes.pairs import Pair, ResidualRule, RoughRule, ValueRule
from sspcx._probes.step_length import Trial, next_length
from sspcx._probes.uncertainty import column_errors, unscaled_covariance

pytestmark = pytest.mark.filterwarnings("error")
TIMES, OPEN = np.linspace(-3, 3, 50), (-np.inf, np.inf)


def measured(fun, x, scale=2.0, box=OPEN, has_residuals=True):
    differences = differences_at(fun, x, scale, box, has_residuals)
    stages = [measure_jacobian(differences)]
    stages = stages if has_residuals else [differences.begin(), differences.refine()]
    differences.points = [x for each in stages for x in drive(each, fun, has_residuals)[1]]
    assert all((x.clip(*differences.box) == x).all() for x in differences.points)
    return differences


def bell(x, origin=0.0):
    return x[0] * np.exp(-np.square(TIMES - (x[1] - origin)))


SLOPES = np.column_stack([bell([1, 0]), 2 * TIMES * bell([3, 0])])


@pytest.mark.parametrize(("origin", "scale"), [(0, 2), (0, 1e-6), (1e6, 2e6), (1e9, 2e9)])
def test_the_jacobian_is_right_whatever_the_scale(origin, scale):
    differences = measured(lambda x: bell(x, origin), [3, origin], scale)
    errors = np.linalg.norm(differences.jacobian() - SLOPES, axis=0) / np.linalg.norm(
        SLOPES, axis=0
    )
    assert (errors < 1e-4).all() and (column_errors(differences.errors()) < 1e-2).all()
    assert (errors < 3 * column_errors(differences.errors()) + 1e-9).all()
    assert not (differences.is_noisy or differences.plateaus().any())


def test_a_smooth_fit_takes_a_perturbation_and_a_pair_for_each_axis():
    differences = measured(lambda x: bell(x) - bell([3, 0.001]), [3, 0])
    assert len(differences.points) == 5
    # The second-order change, (2t² − 1)·h², catches up with the first, 2t·h, at h = 2 ÷ √3.
    assert differences.straight_lengths()[1] == pytest.approx(2 / 3**0.5, rel=1e-3)
    near, far = np.array([3, 1e-6]), np.array([3, 1e-4])
    assert (differences.holds_at(near), differences.holds_at(far)) == (True, False)
    assert (differences.surrounds(far), differences.surrounds(10 * far - [27, 0])) == (True, False)


@pytest.mark.parametrize("wall", ["bound", "failure"])
@pytest.mark.parametrize("side", [1, -1])
def test_beside_a_wall_it_goes_twice_the_other_way(wall, side):
    def parabola(x):
        return np.array([x[0] + 5 * x[0] ** 2, 0]) if side * x[0] >= 0 else np.array([np.nan])

    box = sorted([0, side * np.inf]) if wall == "bound" else OPEN
    assert measured(parabola, [0], box=box).jacobian() == pytest.approx(np.array([[1], [0]]))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda r, x, rng: r + rng.normal(0, 1e-3, 50),
        lambda r, x, rng: np.round(r, 2),
        lambda r, x, rng: r + 3e-3 * np.sin(1e5 * (x[0] + x[1] * TIMES)),
    ],
    ids=["noise", "rounding", "ripples"],
)
def test_it_measures_the_trend(spoil):
    rng = np.random.default_rng(0)
    differences = measured(
        lambda x: spoil(bell(x) - bell([3, 0]) + 0.03 * np.cos(9 * TIMES), x, rng), [3, 0]
    )
    errors = np.linalg.norm(differences.jacobian() - SLOPES, axis=0) / np.linalg.norm(
        SLOPES, axis=0
    )
    assert (errors < 0.15).all() and (errors < 2 * column_errors(differences.errors()) + 0.02).all()


def test_the_noise_of_the_residuals_and_of_their_sum():
    rng = np.random.default_rng(0)
    differences = measured(lambda x: x[0] + rng.normal(0, 0.01, 10_000), [2])
    assert (differences.is_noisy, differences.noise) == (True, pytest.approx(2**0.5, rel=0.03))
    assert differences.noise_of_the_value == pytest.approx(2 + 4 * 2**0.5, rel=0.05)


@pytest.mark.parametrize("width", [1e-6, 1, 1e4])
def test_one_value_finds_a_gain_at_any_scale(width):
    def well(x):
        return 2 - np.exp(-np.square(x[0] / width - 0.01))

    points = measured(well, [0], has_residuals=False).points
    assert min(map(well, points)) < well([0]) - 1e-13


def test_plateaus():
    def fun(x):
        return np.array([1 + x[0] ** 4, 1 + max(x[2] - 0.5, 0), 1 + x[3]])

    assert measured(fun, [0] * 4).plateaus().tolist() == [False, True, True, False]


def test_a_cliff_beside_the_point_is_no_noise():
    assert measured(lambda x: 1 + 1e9 * (x[0] > 1), [1], has_residuals=False).noise == 0


def test_resolution():
    found = resolution(np.array([0, 0.1, 5, 1e9]), np.ones(4))
    assert found == pytest.approx([1e-19, 1e-14, 1e-13, 2.0**-20], rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("short", "long", "power", "length"),
    [
        ([], [(1, 100)], 2, 0.1),
        ([], [(10, 1e6), (1, 1e3)], 1, 0.1),  # two trials show the power
        ([(1, 1e-3)], [], 1, 1e3),
        ([(1, 0.9)], [], 1, 3),
        ([(1, 0)], [], 1, 100),
        ([], [(1, math.inf)], 1, 0.01),
        ([], [(100, 7), (1, 7)], 1, 0.01),  # saturated
        ([(1, 1e-2)], [(1e3, 1e4)], 1, 10),
        ([(1, 0), (1e5, 0)], [(100, 5)], 1, 10),
        ([(1, 0.1)], [(3, 10)], 1, None),
    ],
)
def test_the_next_length(short, long, power, length):
    trials = ([Trial(*each) for each in side] for side in (short, long))
    assert next_length(*trials, 1, power) == pytest.approx(length)


def pair(length, change, curvature):
    return Pair(length, change, change / (1 + curvature), change * curvature / (1 + curvature))


def test_the_parts_of_a_pair():
    for moves in ([1, -1], [1, 2]):
        found = Pair.of(moves, [np.array([3 * move + 4 * move**2]) for move in moves])
        assert (found.first, found.second, found.is_one_sided) == (3, 4, moves[1] > 0)


def test_the_rule_for_one_value():
    rule = ValueRule(size=1, noise=1e-3, negligible=1e-6)
    verdicts = [rule.is_right(pair(1, change, 9)) for change in (0.002, 0.004, 0.08, 0.1)]
    assert verdicts == [False, True, True, False]
    wanted = (0.003 * 0.09) ** 0.5
    assert rule.next_length([pair(1, 100 * wanted, 9)]) == pytest.approx(0.1)
    assert rule.next_length([pair(1, 100 * wanted, 0.1)]) == pytest.approx(0.01)


def test_the_rule_for_smooth_residuals():
    rule, straight = ResidualRule(size=1, noise=1e-9, count=100), pair(1e-6, 2e-3, 0.009)
    assert (rule.is_right(straight), rule.is_right(pair(1, 9e-8, 0))) == (True, False)
    assert rule.error(straight) == pytest.approx(0.009**2 + 5e-7)
    assert rule.next_length([pair(1, 0.1, 0.1)]) == pytest.approx(1e-2)


def test_the_rule_for_rough_residuals_balances_noise_and_curvature():
    rule, curved = RoughRule(size=1, noise=1e-3, count=100), Pair(1, 1.25, 1, 0.25)
    assert rule.error(curved) == pytest.approx(0.5e-3 + 0.25**2, rel=1e-3)
    # The error, 0.5e-3 ÷ h + (h ÷ 4)², is least at h³ = 4e-3.
    assert rule.next_length([curved]) == pytest.approx(4e-3 ** (1 / 3), rel=1e-3)


@pytest.mark.parametrize(("noise", "box"), [(0, (0, np.inf)), (1e-5, OPEN)], ids=["bound", "noise"])
def test_parameters_that_act_alike_are_told_apart(noise, box):
    """Along the axes, the columns' errors are larger than their difference."""
    rng, times = np.random.default_rng(0), np.linspace(1, 1.02, 30)

    def misfit(x):
        return np.exp(np.polyval(x - start, times)) - 0.9 + noise * rng.normal(size=30)

    start = np.array([1, 1] if noise else [0, 1, 1])
    differences = measured(misfit, start, 20, box)
    inverse = np.linalg.pinv(np.vander(times, len(differences.x)))
    found = unscaled_covariance(differences.jacobian(), differences.errors())
    assert found.diagonal() == pytest.approx(np.square(inverse).sum(axis=1), rel=0.04)


@pytest.mark.parametrize("unit", [1e-9, 1e-24])
def test_a_parameter_in_tiny_units_is_no_plateau(unit):
    differences = measured(lambda x: 3 + x[0] * TIMES + x[1] * unit * TIMES**2, [1, 1])
    assert differences.jacobian()[:, 1] == pytest.approx(unit * TIMES**2, rel=1e-6, abs=0)


def test_a_stair_is_no_plateau():
    assert not measured(lambda x: 1 + np.floor(x[0]) * TIMES, [0.001], 90).plateaus().any()


def test_the_probes_of_a_fit_keep_the_sign_of_a_parameter():
    rng = np.random.default_rng(0)
    points = measured(lambda x: x[0] * TIMES + rng.normal(0, 0.01, 50), [0.02]).points
    assert (min(points) > 0, max(points) > 0.1) == (True, True)
