"""The local runs at the ends of a front."""

import pickle

import numpy as np
import pytest
from helpers import at_least, drive, search_of

from sspcx import Evaluation, Optimizer, minimize
from sspcx._strategies.pareto.ends import Subproblem

pytestmark = pytest.mark.filterwarnings("error")
INF, NAN = np.inf, np.nan
BOX = [(-5, 5)] * 6
CURVATURES = np.logspace(0, 4, 6)
CENTRES = np.array([[1, -2, 0.5, 3, -1, 2], [-3, 1, 2, -1, 0.5, -2], [2, 3, -3, 0, 2, 1]])


def ellipsoids(x, count=2):
    """Each is least, at 0, at its own centre, and they are steep in different coordinates."""
    return [np.square(x - CENTRES[i]).dot(np.roll(CURVATURES, 2 * i)) for i in range(count)]


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def test_a_subproblem_weighs_the_objectives_and_turns_limits_into_constraints():
    subproblem = Subproblem(*np.array([[1, 0.5], [10, 20], [INF, 22], [7, 4]]))
    # A point, its violation, 0 or inf for a failure, two objectives and a constraint.
    rows = np.array([[1, 0, 0, 13, 21, -1], [2, 3, 0, 11, 24, 3], [3, INF, INF, NAN, NAN, NAN]])
    expected = [[1, 0, 3.5, -1, -1], [2, 3.5, 3, 3, 2], [3, INF, INF, NAN, NAN]]
    np.testing.assert_array_equal(subproblem.rows(rows, 1), expected)


@pytest.mark.parametrize(("count", "batch"), [(2, 1), (2, 8), (3, 1)])
def test_each_end_is_reached_though_no_budget_is_told(count, batch):
    optimizer = Optimizer(BOX, objectives=count, seed=0)
    for _ in range(400 * count // batch):
        points = optimizer.ask(batch)
        optimizer.tell(points, [ellipsoids(x, count) for x in points])
    assert optimizer.result.front.fun.min(axis=0) == pytest.approx([0] * count, abs=1e-4)


def test_objectives_that_agree_are_minimised_as_one_would_be():
    def least(seed):
        options = {"objectives": 2, "budget": 600, "seed": seed}
        return minimize(lambda x: [rosenbrock(x)] * 2, BOX[:4], **options).fun.max()

    assert at_least(2, (least(seed) < 1e-8 for seed in range(4)))  # it has a local minimum too


def test_the_others_are_improved_at_an_end_that_is_only_weakly_optimal():
    def fun(x):
        return x[0], 1 - np.sqrt(x[0]) + np.square(x[1:] - 0.3).dot(CURVATURES[:4])

    front = minimize(fun, [(0, 1)] * 5, objectives=2, budget=400, seed=0).front.fun
    assert front[0] == pytest.approx([0, 1], abs=1e-3)


def test_an_end_stops_at_the_reference():
    def fun(x):
        told.append([np.square(x).sum(), np.square(x - 1).sum()])
        return told[-1]

    told = []
    minimize(fun, BOX[:4], objectives=2, reference=[INF, 1], budget=400, seed=0)
    first, second = np.transpose(told)
    assert first[second <= 1].min() == pytest.approx(1, abs=1e-3)
    assert np.mean(first[100:] < 0.5) < 0.03


def test_under_noise_the_ends_are_found_and_then_rest():
    def fun(x):
        return np.array([np.square(x).sum(), np.square(x - 2).sum()])

    rng, optimizer = np.random.default_rng(0), Optimizer(BOX[:4], objectives=2, seed=0)
    for _ in range(500):
        (x,) = optimizer.ask(1)
        optimizer.tell(x, fun(x) + rng.normal(0, 0.1, 2))
    assert np.min([*map(fun, optimizer.result.front.x)], axis=0).max() < 0.2
    assert sum(end.spent for end in search_of(optimizer).ends) < 250


def in_a_ball(x):
    """The front is a quarter of the unit circle, in the first two coordinates."""
    return Evaluation(x[:2], inequalities=np.square(x).sum() - 1)


def test_a_constrained_front_has_its_ends_and_its_middle():
    front = minimize(in_a_ball, [(-2, 3)] * 8, objectives=2, budget=500, seed=0).front.fun
    assert front.min(axis=0) == pytest.approx([-1, -1], abs=2e-3)
    assert front.sum(axis=1).min() == pytest.approx(-np.sqrt(2), abs=0.02)


def test_a_search_resumes_exactly_while_its_ends_press_walk_and_polish():
    def fun(points):
        return points[:, :2]

    def violation(points):
        return np.maximum(np.square(points).sum(axis=1) - 1, 0)

    unbroken, resumed = (Optimizer([(-2, 3)] * 3, objectives=2, seed=0) for _ in range(2))
    urgencies = set()
    for _ in range(40):
        expected = drive(unbroken, fun, 4, violation)
        assert drive(resumed, fun, 4, violation).tolist() == expected.tolist()
        resumed = pickle.loads(pickle.dumps(resumed))
        urgencies |= {end.urgency for end in search_of(resumed).ends}
    assert len(urgencies) == 3
