"""`Optimizer(constraints=…)`"""

import pickle

import numpy as np
import pytest
from helpers import drive, every_strategy, future_of, sphere
from scipy.optimize import LinearConstraint, NonlinearConstraint

from sspcx import Optimizer

BOX = [(0, 1)] * 3
AT_MOST_1 = LinearConstraint(np.ones(3), ub=1, keep_feasible=True)
JUST_1 = LinearConstraint(np.ones(3), 1, 1, keep_feasible=True)
LEARNT = NonlinearConstraint(np.sum, -np.inf, 1)


@every_strategy
@pytest.mark.parametrize("limit", [AT_MOST_1, JUST_1])
def test_batches_stay_distinct_with_the_optimum_in_a_corner(strategy, limit):
    optimizer = Optimizer(BOX, constraints=limit, strategy=strategy, seed=0)
    for _ in range(12):
        points = optimizer.ask(16)
        assert len(np.unique(points, axis=0)) == 16 and points.sum(axis=1).max() < 1 + 1e-14
        optimizer.tell(points, -points @ [3, 2, 1])
    assert optimizer.result.x == pytest.approx([1, 0, 0], abs=1e-3)


def test_the_first_points_fill_the_region_and_not_its_boundary():
    sums = Optimizer([(0, 1)] * 3, constraints=AT_MOST_1, seed=0).ask(100).sum(axis=1)
    assert np.mean(sums < 0.99) > 0.5


def test_one_without_the_flag_is_worked_out_and_learnt():
    optimizer = Optimizer(BOX, constraints=LEARNT, budget=100, seed=0)
    assert drive(optimizer).sum(axis=1).max() > 1
    assert optimizer.result.x == pytest.approx([1 / 3] * 3, abs=0.01)


def test_told_rows_and_violations_stand_beside_them():
    optimizer = Optimizer(BOX, constraints=LEARNT)
    optimizer.tell([1, 1, 0], 5, violations=0.5)
    assert optimizer.result.violation == 1.5
    optimizer.tell([0.25, 0, 0], 5, inequalities=[-3])
    assert list(optimizer.result.inequalities) == [-3, -0.75]
    optimizer.tell([0, 0, 0], np.nan)
    optimizer.tell([0, 0, 0], 1, violations=0)
    assert optimizer.result.fun == 1
    with pytest.raises(ValueError, match="pass the same constraints every time"):
        optimizer.tell([0, 0, 0], 0)


def test_a_point_that_rounding_takes_outside_is_the_one_that_was_asked():
    optimizer = Optimizer(BOX, constraints=AT_MOST_1, budget=60, seed=0)
    while not optimizer.done:
        points = np.ceil(optimizer.ask() * 1e4) / 1e4
        optimizer.tell(points, sphere(points))
    result = optimizer.result
    assert result.success and 0.999 < result.x.sum() <= 1 and not len(optimizer.pending)


def test_a_point_outside_that_was_never_asked_is_infeasible():
    optimizer = Optimizer(BOX, constraints=AT_MOST_1)
    optimizer.tell([1, 1, 1], 0)
    assert optimizer.result.violation == 2


def test_a_constraint_that_raises_in_tell_changes_nothing():
    optimizer = Optimizer(BOX, constraints=NonlinearConstraint(lambda x: 1 / 0, 0, 1), seed=0)
    points = optimizer.ask()
    with pytest.raises(ZeroDivisionError):
        optimizer.tell(points, sphere(points))
    assert optimizer.result.nfev == 0 and np.array_equal(optimizer.pending, points)
    optimizer.tell(points, [np.nan] * len(points))
    assert optimizer.result.nfail == len(points)


@pytest.mark.parametrize("limit", [AT_MOST_1, JUST_1, LEARNT])
def test_a_file_needs_them_again_and_a_pickle_has_them(limit, tmp_path):
    optimizer, path = Optimizer(BOX, constraints=limit, seed=0), tmp_path / "run.json"
    drive(optimizer, steps=20)
    optimizer.ask()
    optimizer.save(path)
    assert future_of(Optimizer.load(path, constraints=limit)) == future_of(optimizer)
    assert future_of(pickle.loads(pickle.dumps(optimizer))) == future_of(optimizer)
    with pytest.raises(ValueError, match=r"constraints=\[\], and .* was saved with 1"):
        Optimizer.load(path)
    tighter = LinearConstraint(np.ones(3), limit.lb / 2, 0.5, keep_feasible=limit.keep_feasible)
    with pytest.raises(ValueError, match="is violated by its best point"):
        Optimizer.load(path, constraints=tighter)
