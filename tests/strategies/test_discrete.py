import numpy as np
import pytest
from helpers import drive, each_ask, every_strategy, sphere

from sspcx import Optimizer, minimize

pytestmark = pytest.mark.filterwarnings("error")


@every_strategy
@pytest.mark.parametrize("batch", [1, 7])
def test_no_setting_is_repeated_while_another_is_untried(strategy, batch):
    flags = {"integrality": [1, 1, 0, 1], "categorical": [0, 0, 1, 0], "noisy": False}
    optimizer = Optimizer([(-2.5, 2.5), (0, 6), (3, 6), (1, 1)], **flags, strategy=strategy, seed=0)
    asked = []
    while len(asked) < 150:
        points = optimizer.ask(batch)
        optimizer.tell(points, sphere(points))
        asked += map(tuple, points.tolist())
    every = {(a, b, c, 1) for a in range(-2, 3) for b in range(7) for c in range(3, 7)}
    assert set(asked[:140]) == set(asked) == every


@every_strategy
def test_a_mixed_problem(strategy):
    costs = np.array([3, 1, 4, 0, 5, 9, 2])

    def fun(x):
        return sphere(x[:2]) + (x[2] - 17) ** 2 / 9 + abs(x[3] + 3) + costs[int(x[4])]

    bounds = [(-5, 5), (-5, 5), (0, 40), (None, None), (0, 6)]
    flags = {"integrality": [0, 0, 1, 1, 0], "categorical": [0, 0, 0, 0, 1]}
    result = minimize(fun, bounds, **flags, budget=5000, target=1e-3, strategy=strategy, seed=0)
    assert (result.x[2:].tolist(), result.message) == ([17, -3, 3], "target reached")


def test_the_search_remembers_what_each_choice_gave():
    def best(seed):
        costs = np.random.default_rng(seed).random((3, 30))
        costs -= costs.min(axis=1, keepdims=True)
        options = {"categorical": True, "budget": 150, "target": 0, "seed": seed}
        return minimize(
            lambda x: costs[range(3), x.astype(int)].sum(), [(0, 29)] * 3, **options
        ).fun

    assert np.mean([best(seed) for seed in range(6)]) < 0.04


@every_strategy
def test_a_category_has_no_order(strategy):
    distances = []
    for seed in range(40):
        optimizer = Optimizer([(0, 99), (0, 1)], categorical=[1, 0], strategy=strategy, seed=seed)
        points = np.column_stack([np.full(20, 50), np.linspace(0, 1, 20)])
        optimizer.tell(points, sphere(points))
        distances += [abs(x[0] - 50) for x in each_ask(optimizer, 6) if x[0] != 50]
    assert np.mean(distances) == pytest.approx(25, abs=6)


def test_wide_integers_are_stepped_through_by_the_model():
    optimum = np.array([123_456, -7_654, 999])
    options = {"integrality": True, "budget": 150, "target": 0, "seed": 0}
    assert minimize(lambda x: ((x - optimum) ** 2).sum(), [(-1e6, 1e6)] * 3, **options).fun == 0


def test_more_dimensions_than_the_model_takes():
    optimizer = Optimizer([(0, 3)] * 120, integrality=True, categorical=np.arange(120) < 9, seed=0)
    points = drive(optimizer, steps=150)
    assert (points == points.round()).all()
    assert optimizer.result.fun < 0.7 * np.median(sphere(points[:50]))


def test_a_told_point_between_two_values_is_neither():
    optimizer = Optimizer([(0, 2)], integrality=[True], seed=0)
    optimizer.tell([[1.4], [2 - 1e-9]], [0, 5])
    assert (optimizer.result.x.tolist(), optimizer.result.fun) == ([1.4], 0)
    assert sorted(optimizer.ask(2).ravel()) == [0, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"integrality": [True] * 3}, r"integrality=.* is not 2 flag"),
        ({"categorical": [0, 2]}, "categorical=.* not the indices"),
        ({"integrality": "ab"}, "integrality='ab'"),
        ({"integrality": True, "bounds": [(0.2, 0.8)] * 2}, r"bounds\[0\]=.* no whole number"),
        ({"categorical": True, "bounds": [(0, None)] * 2}, "over 1,000,000 choices"),
        ({"integrality": [0, 1], "x0": [0.5, 0.5]}, r"x0\[1\]=0.5 is not a whole number"),
        ({"noisy": "yes"}, "noisy='yes' is not a flag"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Optimizer(**{"bounds": [(0, 5)] * 2, **arguments})
