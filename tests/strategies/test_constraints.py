import numpy as np
import pytest
from helpers import BOX, at_least, drive, every_strategy, future_of, sphere
from hypothesis import given, settings
from hypothesis import strategies as st

from sspcx import Evaluation, Optimizer, minimize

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
    optimizer = Optimizer([(0, 9)], seed=0, equality_tolerance=1e-4)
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


@pytest.mark.parametrize("seed", range(4))
def test_a_run_goes_on_when_it_reaches_the_only_points_with_values(seed):
    optimizer = Optimizer([(-5, 5)] * 10, budget=400, target=23.7, seed=seed)
    solve(optimizer, lambda x: np.where(outside(x) > 0, np.inf, total(x)), 1, inequalities=outside)
    assert optimizer.result.message == "target reached"


@pytest.mark.parametrize("seed", range(6))
def test_exponential_constraints_in_generous_bounds(seed):
    def walls(x):
        return np.exp(x[:, :2]) - x[:, 1:]

    space = {"bounds": [(0, 100), (0, 100), (0, 10)], "x0": [0, 1.05, 2.9]}
    optimizer = Optimizer(**space, budget=400, target=0.51817, seed=seed)
    result = solve(optimizer, lambda x: x @ [-0.8, 0, 0.2], 1, inequalities=walls)
    assert (result.success, result.fun) == (True, pytest.approx(0.5182, abs=1e-4))


def test_more_equalities_than_parameters():
    def curve(p):
        return p[..., :1] * np.exp(-p[..., 1:2] * np.linspace(0, 2, 16)) + p[..., 2:]

    truth = np.array([2, 1.3, 0.5])
    optimizer = Optimizer([(0, 5)] * 3, budget=200, target=4, seed=0)
    result = solve(optimizer, total, 1, equalities=lambda p: curve(p) - curve(truth))
    assert (result.success, result.x) == (True, pytest.approx(truth, abs=1e-2))


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    dim=st.integers(1, 4),
    counts=st.tuples(st.integers(0, 40), st.integers(0, 40)),
    rank=st.integers(0, 4),
    bend=st.sampled_from([0, 0.3]),
    whole=st.integers(0, 4),
    is_consistent=st.booleans(),
)
def test_no_count_or_rank_of_constraints_does_harm(dim, counts, rank, bend, whole, is_consistent):
    rng = np.random.default_rng(0)
    rows = [rng.normal(size=(dim, rank)) @ rng.normal(size=(rank, count)) for count in counts]
    shifts = [rng.normal(size=count) * (not is_consistent) for count in counts]

    def values(side):
        return lambda x: (x - 1 + bend * (x - 1) ** 2) @ rows[side] + shifts[side]

    optimizer = Optimizer([(-2, 2)] * dim, integrality=np.arange(dim) < whole, budget=30, seed=0)
    result = solve(optimizer, total, 1, inequalities=values(0), equalities=values(1))
    assert (result.nfev, np.abs(result.x).max() <= 2) == (30, True)


@pytest.mark.parametrize("count", [4, 5])
def test_a_redundant_balance_costs_nothing(count):
    balances = np.vstack([np.kron(np.eye(2), np.ones(3)), np.kron(np.ones(2), np.eye(3))])[:count]
    amounts = np.array([30, 40, 20, 25, 25])[:count]
    optimizer = Optimizer([(0, 40)] * 6, budget=60, seed=0)
    result = solve(
        optimizer,
        lambda x: x @ [2, 3, 1, 5, 4, 8] + total(x**2) / 10,
        1,
        equalities=lambda x: x @ balances.T - amounts,
    )
    assert (result.success, result.fun) == (True, pytest.approx(349.1667, abs=0.01))


@pytest.mark.parametrize("amount", [1, 5e6, 5e9])
@pytest.mark.parametrize("seed", range(3))
def test_a_budget_is_split_whatever_its_size(amount, seed):
    heights, widths = np.linspace(1, 3, 8), np.linspace(0.3, 0.05, 8)
    space = {"bounds": [(0, amount)] * 8, "x0": np.full(8, amount / 8)}
    result = solve(
        Optimizer(**space, budget=300, target=-10.412671 + 1e-4, seed=seed),
        lambda x: np.expm1(-x / amount / widths) @ heights,
        1,
        equalities=lambda x: total(x) - amount,
    )
    assert result.message == "target reached"


@pytest.mark.parametrize("total", [1e-3, 1e-4, 1e-9])
@pytest.mark.parametrize("start", ["bounds", "guess", "generous bounds", "small values"])
def test_an_equality_in_small_units_is_met(total, start):
    unit = 1 if start == "small values" else total
    options = {
        "bounds": [(0, (1000 if start == "generous bounds" else 5) * unit)] * 2,
        "x0": np.array([0.8, 0.4]) * unit if start == "guess" else None,
    }

    def lengths(x):
        return Evaluation(np.square(x / unit).sum(), equalities=[(x.sum() / unit - 1) * total])

    result = minimize(lengths, **options, budget=150, seed=0)
    assert (result.success, result.x.sum() / unit) == (True, pytest.approx(1, abs=1e-3))
    assert result.fun == pytest.approx(0.5, abs=0.01)


def test_the_default_tolerance_follows_the_size_of_the_terms():
    for slope, miss, is_met in [(1, 9e-5, True), (1e-3, 9e-5, False), (1e-3, 9e-8, True)]:
        optimizer = Optimizer([(0, 9)])
        for x in (7, 5, 2 + miss / slope):
            optimizer.tell([x], 0, equalities=[slope * (x - 2)])
        assert optimizer.result.success is is_met


def test_a_front_meets_an_equality_in_small_units():
    def lengths(x):
        return Evaluation(np.square(1e4 * x), equalities=[x.sum() - 1e-4])

    front = minimize(lengths, [(0, 5e-4)] * 2, objectives=2, budget=150, seed=0).front
    assert (len(front.x) > 5, front.x.sum(axis=1)) == (True, pytest.approx(1e-4, rel=1e-3))


def test_a_file_with_the_tolerance_that_was_the_default_resumes_and_keeps_it(tmp_path):
    def fun(x):
        return Evaluation(x[0], equalities=[1e-6 * x[0]])

    options = {"bounds": [(1, 9)], "checkpoint": tmp_path / "run.json", "seed": 0}
    minimize(fun, **options, budget=5, equality_tolerance=1e-4)
    result = minimize(fun, **options, budget=40)
    assert (result.nfev, result.fun, result.success) == (40, 1, True)


def test_each_equality_may_have_its_own_tolerance(tmp_path):
    Optimizer([(0, 9)], equality_tolerance=[1, 1e-9]).save(tmp_path / "run.json")
    optimizer = Optimizer.load(tmp_path / "run.json")
    with pytest.raises(ValueError, match="equality_tolerance=.* 2 numbers for 3 equalities"):
        optimizer.tell([1], 1, equalities=[0, 0, 0])
    optimizer.tell([[1], [2]], [1, 2], equalities=[[0, 2e-9], [-0.9, 1e-9]])
    assert (optimizer.result.fun, optimizer.result.nfev) == (2, 2)
    for wrong in (0, -1, np.nan, [[1]], "1"):
        with pytest.raises((TypeError, ValueError), match="equality_tolerance=.* above 0"):
            Optimizer(BOX, equality_tolerance=wrong)


@pytest.mark.parametrize("how", ["0 or 1", "-1 or 1", "violation", "no value"])
def test_a_border_that_is_only_passed_or_failed(how):
    def fails(x):
        return (x - 1.1) @ [0.6, 0, -0.48, 0.64, 0] > -1

    told = {
        "0 or 1": {"inequalities": lambda x: 1.0 * fails(x)},
        "-1 or 1": {"inequalities": lambda x: 2.0 * fails(x) - 1},
        "violation": {"violations": fails},
    }.get(how, {})
    fun = sphere if told else lambda x: np.where(fails(x), np.nan, sphere(x))
    optimizers = (Optimizer([(-5, 5)] * 5, budget=500, target=1.001, seed=s) for s in range(3))
    assert at_least(2, (solve(each, fun, 1, **told).fun <= 1.001 for each in optimizers))


@pytest.mark.parametrize("bounds", [None, [(0, 1)] * 2])
@pytest.mark.parametrize("keep_feasible", [False, True])
def test_a_zero_in_the_guess_does_not_loosen_a_small_equality(bounds, keep_feasible):
    total = {"type": "eq", "fun": lambda x: x.sum() - 1e-6, "keep_feasible": keep_feasible}
    result = minimize(lambda x: x @ x, bounds, x0=[1e-6, 0], constraints=total, budget=300, seed=0)
    assert (result.success, result.x.sum()) == (True, pytest.approx(1e-6, rel=0.01))
