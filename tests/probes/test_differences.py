import math

import numpy as np
import pytest

from sspcx._probes.differences import Differences, resolution
from sspcx._probes.pairs import Pair, ResidualRule, ValueRule
from sspcx._probes.step_length import Trial, next_length

pytestmark = pytest.mark.filterwarnings("error")
TIMES, OPEN = np.linspace(-3, 3, 50), (-np.inf, np.inf)


def measured(fun, x, scale=2.0, box=OPEN, has_residuals=True):
    x = np.array(x, float)
    scale, box = np.full(len(x), scale), np.broadcast_to(np.transpose([box]), (2, len(x)))
    differences = Differences(
        x, np.atleast_1d(fun(x)), has_residuals, box, scale, resolution(x, scale)
    )
    differences.begin()
    differences.points = []
    while wanted := list(differences.wanted()):
        for number, point in wanted:
            assert (point.clip(*box) == point).all()
            differences.points.append(point)
            columns = np.atleast_1d(fun(point))
            differences.take(number, columns if np.isfinite(columns).all() else None)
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
    assert (errors < 1e-4).all() and (differences.errors() < 1e-2).all()
    assert (errors < 3 * differences.errors() + 1e-9).all()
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
    assert (errors < 0.15).all() and (errors < 2 * differences.errors() + 0.02).all()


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


def test_the_rule_for_one_value():
    rule = ValueRule(size=1, noise=1e-3, negligible=1e-6)
    verdicts = [rule.is_right(Pair(1, change, 9)) for change in (0.002, 0.004, 0.08, 0.1)]
    assert verdicts == [False, True, True, False]
    wanted = (0.003 * 0.09) ** 0.5
    assert rule.lengths([Pair(1, 100 * wanted, 9)]) == [pytest.approx(0.1)]
    assert rule.lengths([Pair(1, 100 * wanted, 0.1)]) == [pytest.approx(0.01)]


def test_the_rule_for_residuals():
    rule, ripple = ResidualRule(size=1, noise=1e-9, count=100), Pair(1e-6, 2e-3, 0.009)
    assert (rule.is_right(ripple), rule.is_right(Pair(1, 9e-8, 0))) == (True, False)
    assert rule.error(ripple, [ripple]) == pytest.approx(0.009**2 + 5e-7)
    assert rule.lengths([ripple]) == [pytest.approx(1.5e-3)]
    assert rule.error(ripple, [ripple, Pair(1, 3, 0.5)]) == math.inf
    assert rule.prefers(Pair(1, 3, 0.2), ripple, [ripple])
    assert not rule.prefers(Pair(1.5e-3, 3, 0.2), ripple, [ripple])
