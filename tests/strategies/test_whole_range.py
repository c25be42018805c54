"""The models that see further than a step: of the whole range, and of each axis."""

import numpy as np
import pytest
from helpers import BOX, drive, each_ask, rastrigin, run_of, search_of, sphere

from sspcx import Adaptive, Optimizer, minimize
from sspcx._domain.outcome import Outcome
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind, Request
from sspcx._strategies.acquisition import acquire

pytestmark = pytest.mark.filterwarnings("error")


def member(x, value):
    return Member(0.0, value, 0, np.array(x, dtype=float))


def surrogate_of(fun, points, is_acquired=True):
    """Return one that has learnt these results, and the run of its search."""
    search = search_of(Optimizer([(0, 1)] * len(points[0]), seed=0))
    for x in points:
        search.global_surrogate.learn(
            search.run, member(x, fun(x)), Outcome(x, fun(x)), is_acquired
        )
    return search.global_surrogate, search.run


def test_it_learns_which_coordinates_matter():
    surrogate, _ = surrogate_of(
        lambda x: np.sin(5 * x[2] * x[0]), np.random.default_rng(0).random((40, 4))
    )
    relevances = np.exp(surrogate._logarithms[:4])
    assert relevances[[0, 2]].min() > 3 * relevances[[1, 3]].max()


def test_acquisition_goes_where_the_results_point_to():
    points = np.random.default_rng(0).random((40, 2))
    surrogate, run = surrogate_of(lambda x: np.square(x - 0.7).sum(), points)
    fit, bases = surrogate._fitted(run.space, run.rng)
    x = acquire(fit.judge(1.5, np.ravel), bases, run, Request(1))
    assert x == pytest.approx([0.7, 0.7], abs=0.1)


@pytest.mark.parametrize(
    ("options", "told", "expected"),
    [
        ({"bounds": BOX}, {}, True),
        ({"bounds": BOX}, {"inequalities": [-1]}, False),
        ({"x0": [3.0] * 4}, {}, False),
        ({"bounds": BOX, "integrality": True}, {"inequalities": [-1]}, True),
    ],
)
def test_where_there_is_acquisition(options, told, expected):
    optimizer = Optimizer(**options, seed=0)
    kinds = set()
    for x in each_ask(optimizer, 12):
        kinds |= {each.origin.kind for each in optimizer._ledger._asked._pending.proposals}
        optimizer.tell(x, sphere(x), **told)
    assert (Kind.ACQUISITION in kinds) == expected


def test_a_converged_run_does_not_crowd_out_the_rest():
    rng = np.random.default_rng(0)
    points = [*rng.random((10, 2)), *rng.normal(0.5, 1e-5, (300, 2))]
    surrogate, _ = surrogate_of(np.sum, points, is_acquired=False)
    assert len(surrogate._archive) <= 11


def test_a_better_valley_in_a_corner_is_found_early():
    def two_valleys(x):
        return min(np.square(x - 0.5).sum(), 1.5 * np.square(x - 0.97).sum() - 0.3)

    found = [minimize(two_valleys, [(0, 1)] * 2, budget=20, seed=s).fun < -0.15 for s in range(40)]
    assert sum(found) >= 14  # 27 are usual, and 4 with steps alone


def test_rugged_parameters_that_act_independently_are_solved_one_by_one():
    options = {"budget": 2000, "target": 1e-6}
    ends = [minimize(rastrigin, [(-5, 5)] * 5, seed=s, **options).fun for s in range(5)]
    assert np.median(ends) <= 1e-6


@pytest.mark.parametrize("model", [True, False])
def test_a_run_on_a_sharp_ridge_is_not_ended_while_it_gains(model):
    matrix = np.random.default_rng(0).normal(size=(4, 4)) + 3 * np.eye(4)
    ends = []
    for seed in range(3):
        optimizer = Optimizer([(-100, 100)] * 4, strategy=Adaptive(model=model), seed=seed)
        while run_of(optimizer).number == 0:
            drive(optimizer, lambda x: np.abs((x - 40) @ matrix).max(axis=1), steps=1)
        ends.append(optimizer.result.fun)
    assert np.median(ends) < 1e-9
