import numpy as np
import pytest
from helpers import BOX, drive, every_strategy, future_of, sphere

from sspcx import Optimizer

pytestmark = pytest.mark.filterwarnings("error")


def solve(optimizer, fun, batch=None, **constraints):
    while not optimizer.done:
        x = optimizer.ask(batch)
        optimizer.tell(x, fun(x), **{name: each(x) for name, each in constraints.items()})
    return optimizer.result


def total(x):
    return x.sum(axis=1)


@pytest.mark.parametrize("batch", [1, 2, 8])
@pytest.mark.parametrize("seed", range(3))
def test_a_curved_equality(batch, seed):
    optimizer = Optimizer([(-2, 2)] * 4, budget=400, target=-1.9995, seed=seed)
    result = solve(optimizer, total, batch, equalities=lambda x: total(x**2) - 1)
    assert (result.success, result.fun) == (True, pytest.approx(-2, abs=1e-3))
    assert abs((result.x**2).sum() - 1) <= 1e-4


def test_an_equality_that_is_told_as_two_inequalities():
    def band(x):
        return np.column_stack([total(x**2) - 1.0001, 0.9999 - total(x**2)])

    optimizer = Optimizer([(-2, 2)] * 4, budget=600, target=-1.999, seed=0)
    assert solve(optimizer, total, inequalities=band).message == "target reached"


def outside(x):
    return np.linalg.norm(x - 3, axis=1) - 2


@every_strategy
@pytest.mark.parametrize("missing", [np.inf, np.nan])
@pytest.mark.parametrize("how", ["violations", "inequalities"])
def test_a_value_that_is_missing_wherever_a_constraint_is_violated(strategy, missing, how):
    told = outside if how == "inequalities" else lambda x: np.maximum(outside(x), 0)
    optimizer = Optimizer([(-5, 5)] * 10, budget=6000, target=25, strategy=strategy, seed=0)
    result = solve(optimizer, lambda x: np.where(outside(x) > 0, missing, total(x)), **{how: told})
    assert (result.success, result.message) == (True, "target reached")  # the least is 23.68


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize("clipped", [False, True])
def test_a_vertex_is_found_whatever_the_units(size, clipped):
    def walls(x):
        g = np.column_stack([2 - x[:, 0], size * (6 - x[:, 1] - x[:, 2]), x[:, 3] - 99])
        return np.maximum(g, 0) if clipped else g

    optimizer = Optimizer(BOX, budget=400 if clipped else 100, target=8.031, seed=0)
    assert solve(optimizer, sphere, inequalities=walls).x == pytest.approx([2, 3, 3, 1.1], abs=0.04)


def test_many_constraints():
    angles = np.linspace(0, 2 * np.pi, 3000)
    normals = np.array([np.cos(angles), np.sin(angles)])
    optimizer = Optimizer([(-5, 5)] * 2, budget=150, target=-1.414, seed=0)
    assert solve(optimizer, total, inequalities=lambda x: x @ normals - 1).fun <= -1.414


def test_the_result_is_the_best_feasible_point_and_violations_decide_what_that_is():
    optimizer = Optimizer([(0, 9)], seed=0)
    optimizer.tell([[1], [2]], [1, 2], inequalities=[[0.5], [0]], equalities=[[0], [2e-4]])
    assert (optimizer.result.success, optimizer.result.history) == (False, ())
    assert optimizer.result.violation == pytest.approx(1e-4)
    optimizer.tell([3], 3, inequalities=[-1], equalities=[-1e-4])
    optimizer.tell([4], -4, inequalities=[np.nan], equalities=[0])
    optimizer.tell([5], -5, 1, inequalities=[-1], equalities=[0])
    assert (optimizer.result.success, optimizer.result.fun) == (True, 3)
    optimizer.tell([6], -6, 0, inequalities=[7], equalities=[np.nan])
    assert optimizer.result.history == ((3, 3), (6, -6))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"inequalities": np.zeros((2, 3))}, "inequalities=.* has 3 a point, and earlier .* had 2"),
        ({}, "inequalities=None has 0 a point"),
        ({"inequalities": np.zeros((2, 2)), "equalities": [1, 2]}, "equalities=.* has 1 a point"),
        ({"inequalities": np.zeros((3, 2))}, r"shape \(3, 2\) for 2 point"),
        ({"inequalities": [[1, 2], [1]]}, "rows of unequal length"),
        ({"inequalities": [[1, 2], [1, None]]}, "not made of real numbers"),
        ({"inequalities": np.zeros((2, 10_001))}, "the limit is 10,000"),
    ],
)
def test_wrong_rows_are_refused_and_change_nothing(rows, message):
    optimizer = Optimizer(BOX, budget=20, seed=0)
    solve(optimizer, sphere, inequalities=lambda x: x[:, :2])
    points, before = optimizer.ask(2), optimizer.__getstate__()
    with pytest.raises((TypeError, ValueError), match=message):
        optimizer.tell(points, [1, 2], **rows)
    assert optimizer.__getstate__() == before
    optimizer.tell(points, [np.nan, np.inf])  # a failure needs no rows
    assert optimizer.result.nfev == 22


def test_a_refused_first_tell_does_not_fix_the_number_of_constraints():
    optimizer = Optimizer(BOX, seed=0)
    with pytest.raises(ValueError, match="not finite"):
        optimizer.tell([np.nan] * 4, 1, inequalities=[1, 2])
    assert future_of(optimizer) == future_of(Optimizer(BOX, seed=0))
    assert len(drive(optimizer, steps=2)) == 4


@pytest.mark.parametrize("how", ["violations", "inequalities"])
def test_a_constraint_that_is_out_of_the_way_costs_little(how):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]

    def valley(x):
        return np.abs((x - 1) @ rotation) ** 2.5 @ np.logspace(0, 5, 6)

    def cost(seed, **constraints):
        optimizer = Optimizer([(-5, 5)] * 6, budget=5000, target=1e-9, seed=seed)
        return solve(optimizer, valley, 1, **constraints).nfev

    wall = {how: lambda x: np.maximum(-1 - x[:, 0], 0 if how == "violations" else -np.inf)}
    assert sum(cost(seed, **wall) for seed in range(3)) < 1.4 * sum(map(cost, range(3)))


@pytest.mark.parametrize("seed", range(6))
def test_a_run_goes_on_when_it_reaches_the_only_points_with_values(seed):
    optimizer = Optimizer([(-5, 5)] * 10, budget=400, target=23.7, seed=seed)
    solve(optimizer, lambda x: np.where(outside(x) > 0, np.inf, total(x)), 1, inequalities=outside)
    assert optimizer.result.message == "target reached"
