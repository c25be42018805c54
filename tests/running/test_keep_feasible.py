"""No point is asked outside a constraint that is kept, whatever else the problem has."""

import csv
import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from helpers import both_strategies, posix_only, rastrigin, sphere, two_bowls
from objectives import dies, hangs
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

from sspcx import Adaptive, Classic, Evaluation, minimize
from sspcx._domain.feasible import region

INF, BOX = np.inf, [(-5, 5)] * 3


def linear(rows, lower=-INF, upper=INF, kept=True):
    return LinearConstraint(rows, lower, upper, keep_feasible=kept)


def nonlinear(function, lower=-INF, upper=INF, kept=True):
    return NonlinearConstraint(function, lower, upper, keep_feasible=kept)


def in_the_ball(x):
    return x @ x <= 1


def raises_outside(x):
    return -1.0 if in_the_ball(x) else 1 / 0


class Watched:
    """An objective that keeps its points."""

    def __init__(self, function=sphere):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.extend(np.atleast_2d(x))
        return self.function(x)


ON_THE_BALL = [3**-0.5] * 3
KINDS = {  # the constraint, the user's own test of it, and the optimum of `sphere`
    "linear": (linear([1, 1, 1], upper=1.5), lambda x: sum(x) <= 1.5, [0.5] * 3),
    "sparse": (linear(csr_array([[1.0, 1, 0]]), upper=0), lambda x: x[0] <= -x[1], [0, 0, 1.1]),
    "bounds": (Bounds(-1, [0, 1, 2], True), lambda x: (x <= [0, 1, 2]).all(), [0, 1, 1.1]),
    "equality": (
        linear([[1, 1, 1], [2, 2, 2]], [6, 12], [6, 12]),
        lambda x: abs(sum(x) - 6) < 1e-13,
        [2] * 3,
    ),
    "ball": (nonlinear(lambda x: x @ x, upper=1), in_the_ball, ON_THE_BALL),
    "dict": (
        {"type": "ineq", "fun": lambda x: 1 - x @ x, "keep_feasible": True},
        in_the_ball,
        ON_THE_BALL,
    ),
    "sphere": (nonlinear(lambda x: x @ x, 12, 12), lambda x: abs(x @ x - 12) < 1e-4, [2] * 3),
    "flag": (nonlinear(in_the_ball, 0.5), in_the_ball, ON_THE_BALL),
    "censored": (nonlinear(lambda x: max(x @ x - 1, 0), upper=0), in_the_ball, ON_THE_BALL),
    "nan": (nonlinear(lambda x: np.sqrt(1 - x @ x), 0), in_the_ball, ON_THE_BALL),
    "raises": (nonlinear(raises_outside, upper=0), in_the_ball, ON_THE_BALL),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_kept_and_solved(kind):
    (constraint, is_inside, optimum), fun = KINDS[kind], Watched()
    result = minimize(fun, BOX, constraints=constraint, budget=70, seed=0)
    assert all(map(is_inside, fun.points))
    assert len(fun.points) == result.nfev == 70 and result.nfail == 0
    assert result.x == pytest.approx(optimum, abs=0.01)


_TURNS = itertools.count()
SETTINGS = {
    "restarts": (rastrigin, {"budget": 500}),
    "ranks": (rastrigin, {"strategy": Adaptive(model=False), "budget": 700}),
    "Classic": (rastrigin, {"strategy": Classic(10), "budget": 700}),
    "a plateau": (lambda x: 1.0, {}),
    "a guess": (sphere, {"bounds": None, "x0": [0.6, 0.8, 0], "budget": 200}),
    "noise": (lambda x: sphere(x) + np.sin(next(_TURNS) ** 2), {"noisy": True}),
    "a front": (two_bowls, {"objectives": 2}),
    "error bars": (lambda x: Evaluation(residuals=[*x - 2, *x**2]), {"covariance": True}),
    "own rows": (lambda x: Evaluation(sphere(x), [x[0] - 0.2], [x[1] - 0.3]), {}),
    "failures": (lambda x: sphere(x) if x[0] < 0.3 else np.nan, {}),
    "an integer": (sphere, {"integrality": [True, False, False], "budget": 20}),
    "a choice": (sphere, {"categorical": [True, False, False], "budget": 20}),
    "a fixed one": (sphere, {"bounds": [(0.1, 0.1), (-5, 5), (-5, 5)]}),
    "workers": (sphere, {"workers": 4}),
    "vectorized": (sphere, {"vectorized": True}),
}


@pytest.mark.filterwarnings("ignore:the error bars")
@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("kind", ["ball", "sum"])
def test_it_holds_beside(setting, kind):
    constraint, is_inside, _ = KINDS["ball"]
    if kind == "sum":
        constraint, is_inside = linear([1, 1, 1], 1.4, 1.4), lambda x: abs(sum(x) - 1.4) < 1e-13
    function, arguments = SETTINGS[setting]
    fun, arguments = Watched(function), {"bounds": BOX, "budget": 60} | arguments
    result = minimize(fun, constraints=constraint, seed=0, **arguments)
    assert all(map(is_inside, fun.points))
    assert result.success and is_inside(result.x)


def test_the_convergence_check_moves_along_the_boundary():
    fun = Watched(lambda x: abs(x[0] - x[1]) + 3 * abs(x[1] - x[2]) - sum(x))
    result = minimize(fun, BOX, constraints=KINDS["linear"][0], budget=1200, seed=0)
    assert result.is_examined and result.x == pytest.approx([0.5] * 3, abs=1e-4)


def test_fractions_that_sum_to_at_most_one():
    result = minimize(
        mixture, [(0, 1)] * 6, constraints=linear(np.ones(6), upper=1), budget=300, seed=0
    )
    assert result.fun == pytest.approx(-4.21733, abs=1e-4)


@pytest.mark.parametrize("lower", [-INF, 30])
def test_over_a_hundred_parameters(lower):
    weights = np.linspace(1, 10, 110)
    fun = Watched(lambda x: weights @ (x - 1) ** 2)
    limit = linear(np.ones(110), lower, 30)
    result = minimize(fun, [(-5, 5)] * 110, constraints=limit, budget=450, seed=0)
    assert np.sum(fun.points, axis=1).max() < 30 + 1e-11
    assert result.fun == pytest.approx(80**2 / (1 / weights).sum(), rel=1e-3)


def test_whole_numbers_with_an_equality():
    def stamps(x):
        assert (x == np.rint(x)).all() and (x >= 0).all()
        return x @ [3, 5, 7, 11]

    fun = Watched()
    arguments = {"constraints": nonlinear(stamps, 101, 101), "integrality": True}
    minimize(fun, [(0, 40)] * 4, budget=30, seed=0, noisy=False, **arguments)
    assert {*map(stamps, fun.points)} == {101} and len(np.unique(fun.points, axis=0)) == 30


def test_a_few_feasible_settings_are_each_tried_before_any_is_repeated():
    fun, arguments = Watched(), {"constraints": linear([1, 1, 1], 2, 2), "integrality": True}
    minimize(fun, [(0, 4)] * 3, budget=10, seed=0, **arguments)
    assert len(np.unique(fun.points[:6], axis=0)) == 6 and {*map(sum, fun.points)} == {2}


def test_the_flag_is_set_row_by_row():
    fun, limits = Watched(), nonlinear(lambda x: x[:2], upper=[0, 0], kept=[False, True])
    result = minimize(fun, BOX, constraints=limits, budget=80, seed=0)
    assert list(np.max(fun.points, axis=0)[:2] > 0) == [True, False]
    assert result.x == pytest.approx([0, 0, 1.1], abs=0.01)
    assert result.inequalities == pytest.approx(result.x[:2])


def test_the_result_and_the_record_have_all_rows_in_order(tmp_path):
    limits = [linear([1, 0, 0], upper=0), {"type": "ineq", "fun": lambda x: 7 - x[1]}]
    arguments = {"constraints": limits, "record": tmp_path / "runs.csv", "budget": 40, "seed": 0}
    result = minimize(lambda x: Evaluation(sphere(x), [x[2] - 9]), BOX, **arguments)
    assert result.inequalities == pytest.approx(result.x[[2, 0, 1]] - [9, 0, 7])
    for row in csv.DictReader((tmp_path / "runs.csv").open()):
        assert float(row["cg0"]) == float(row["x0"]) <= 0


@both_strategies
def test_a_guess_outside_is_moved_in_with_a_warning(strategy):
    fun, limit = Watched(), KINDS["linear"][0]
    with pytest.warns(UserWarning, match=r"x0=\[2.0, 2.0, 2.0\] is outside"):
        minimize(fun, BOX, x0=[2, 2, 2], constraints=limit, strategy=strategy, budget=3)
    assert fun.points[0] == pytest.approx([0.5] * 3)


@pytest.mark.filterwarnings("error")
def test_a_guess_on_the_boundary_stays_and_nothing_is_warned_of():
    fun, limits = Watched(), [linear(np.ones(10), 1, 1), linear(np.eye(10)[0], upper=0.1)]
    minimize(fun, [(0, 1)] * 10, x0=[0.1] * 10, constraints=limits, budget=40, seed=0)
    assert list(fun.points[0]) == [0.1] * 10


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ([linear([1, 0, 0], upper=4), linear([1, 1, 1], 16)], r"constraints\[1\] is missed by"),
        (nonlinear(lambda x: x @ x, upper=-1), r"constraints\[0\] is missed by 1"),
        (nonlinear(lambda x: x[7], upper=0), r"constraints\[0\] raises IndexError"),
        (nonlinear(lambda x: np.nan, upper=0), r"constraints\[0\] returns NaN"),
        (nonlinear(lambda x: x, upper=[0, 0]), r"has 3 value\(s\) for 2 pairs"),
        (nonlinear(lambda x: x, upper=[0, 0, 0], kept=[True, False]), "one flag, or one for each"),
        (linear([np.nan, 0, 0], upper=0), "is not finite"),
    ],
)
def test_constraints_that_cannot_be_kept_are_refused_first(
    constraints, message, tmp_path, monkeypatch
):
    monkeypatch.setattr(region, "_SECONDS", 0.1)
    fun = Watched()
    with pytest.raises(ValueError, match=message):
        minimize(fun, BOX, constraints=constraints, budget=5, record=tmp_path / "runs.csv")
    assert not fun.points and not any(tmp_path.iterdir())


def test_the_error_names_the_row_that_cannot_be_met(monkeypatch):
    monkeypatch.setattr(region, "_MOST_STARTS", 50)
    limits = [linear([1, 1, 1], upper=-3), linear(np.eye(3), [0, -9, 6])]
    with pytest.raises(ValueError, match=r"\], constraints\[1\] is missed by \S+ in row 2; check"):
        minimize(sphere, BOX, constraints=limits)


@pytest.mark.parametrize(
    ("function", "bounds"),
    [
        (lambda x: (np.diff(x) > 0).all(), [(0, 1)] * 12),
        (lambda x: (np.diff(x) < 0).all(), [(0, 1)] * 12),
        (lambda x: x.sum() < 1, [(0, 1)] * 12),
        (lambda x: np.count_nonzero(x) < 3, [(0, 1)] * 12),
        (lambda x: 1.5 - np.square(x - 5).sum(), [(-1e7, 1e7)] * 3),
    ],
    ids=["rising", "falling", "fractions", "sparse", "wide bounds"],
)
def test_a_tiny_region_is_found(function, bounds):
    result = minimize(sphere, bounds, constraints=nonlinear(function, 0.5), budget=1)
    assert function(result.x) >= 0.5


def test_an_equality_in_small_units_is_kept():
    volume = nonlinear(np.prod, 1e-9, 1e-9)
    result = minimize(np.sum, [(1e-4, 1e-2)] * 3, constraints=volume, budget=60, seed=0)
    assert (result.x.prod(), result.fun) == pytest.approx((1e-9, 3e-3), rel=0.01, abs=0)


def test_equalities_that_leave_one_point():
    fun = Watched(lambda x: Evaluation(residuals=x - 1))
    minimize(fun, BOX, constraints=linear(np.eye(3), 2, 2), budget=6, seed=0)
    assert np.array(fun.points) == pytest.approx(2)


def test_a_constraint_that_fails_now_and_then_loses_no_result(rng):
    def flaky(x):
        return x @ x if rng.random() < 0.9 else 1 / 0

    fun = Watched()
    result = minimize(fun, BOX, constraints=nonlinear(flaky, upper=1), budget=80, seed=0)
    assert all(map(in_the_ball, fun.points)) and result.nfail == 0
    assert result.fun == min(map(sphere, fun.points))


def test_old_results_outside_are_learnt_from_and_are_not_the_result(rng):
    fun, points = Watched(), rng.uniform(-2, 2, (30, 3))
    arguments = {"constraints": KINDS["ball"][0], "earlier": (points, sphere(points))}
    result = minimize(fun, BOX, budget=40, seed=0, **arguments)
    assert all(map(in_the_ball, fun.points))
    assert result.x == pytest.approx(ON_THE_BALL, abs=0.01)


def test_a_kept_constraint_is_not_sent_to_a_process():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        result = minimize(np.sum, BOX, constraints=KINDS["ball"][0], executor=pool, budget=12)
    assert result.success and result.nfail == 0


def test_error_bars_under_an_equality_are_those_of_the_eliminated_fit(rng):
    design = rng.standard_normal((30, 3))
    data = design @ [0.5, 0.3, 0.2] + rng.normal(0, 0.05, 30)
    result = minimize(
        lambda x: Evaluation(residuals=design @ x - data),
        [(0, 1)] * 3,
        constraints=linear([1, 1, 1], 1, 1),
        covariance=True,
        budget=60,
        seed=0,
    )
    moves = np.array([[1, 0], [0, 1], [-1, -1]])
    inverse = np.linalg.inv((design @ moves).T @ (design @ moves))
    assert result.covariance == pytest.approx(result.fun / 28 * moves @ inverse @ moves.T, rel=1e-4)


def test_error_bars_on_an_inequality_are_as_if_it_were_not_there(rng):
    design = rng.standard_normal((30, 3))
    with pytest.warns(UserWarning, match="ignore an inequality"):
        result = minimize(
            lambda x: Evaluation(residuals=design @ (x - 1)),
            BOX,
            constraints=KINDS["linear"][0],
            covariance=True,
            budget=60,
            seed=0,
        )
    expected = result.fun / 27 * np.linalg.inv(design.T @ design)
    assert result.covariance == pytest.approx(expected, rel=1e-4)


@pytest.mark.usefixtures("few_saves")
def test_a_resumed_run_needs_them_again_and_goes_on_as_one_run(tmp_path):
    whole, parts = Watched(), Watched()
    arguments = {"bounds": BOX, "constraints": KINDS["sphere"][0], "budget": 110, "seed": 0}
    minimize(whole, **arguments)
    arguments["checkpoint"] = tmp_path / "run.json"
    for _ in range(10):
        minimize(parts, callback=lambda result: result.nfev % 11 == 0, **arguments)
        for other in (), nonlinear(lambda x: x @ x, 12, 12, kept=False):
            with pytest.raises(ValueError, match="has 0 rows with keep_feasible=True, and had 1"):
                minimize(parts, **arguments | {"constraints": other})
    without_rechecks = dict.fromkeys(map(tuple, parts.points))
    assert [*dict.fromkeys(map(tuple, whole.points))] == [*without_rechecks]


def test_the_flag_may_be_set_on_resuming(tmp_path):
    fun, arguments = Watched(), {"bounds": BOX, "seed": 0, "checkpoint": tmp_path / "run.json"}
    minimize(sphere, constraints=linear([1, 1, 1], upper=1.5, kept=False), budget=12, **arguments)
    result = minimize(fun, constraints=KINDS["linear"][0], budget=80, **arguments)
    assert np.sum(fun.points, axis=1).max() <= 1.5
    assert result.x == pytest.approx([0.5] * 3, abs=0.01)


# Without the flag, a constraint's value outlives the evaluation that fails beyond it.


def mixture(x):
    if x.sum() > 1:
        raise ValueError("the fractions exceed 1")
    return -np.sqrt(x + 0.01) @ [3, 2, 1.5, 1, 0.5, 0.25] - 0.3 * np.sqrt(1.01 - x.sum())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "limit", [linear(np.ones(6), upper=1, kept=False), nonlinear(np.sum, upper=1, kept=False)]
)
def test_an_exception_does_not_lose_the_constraints(limit, seed):
    arguments = {"constraints": limit, "catch": ValueError, "budget": 300, "seed": seed}
    result = minimize(mixture, [(0, 1)] * 6, target=-4.21724, **arguments)
    assert result.fun == pytest.approx(-4.21733, abs=1e-4)


@posix_only
@pytest.mark.parametrize(
    ("fun", "how"),
    [
        (hangs, {"timeout": 0.05}),
        (hangs, {"timeout": 0.3, "isolate": True}),
        (dies, {"isolate": True}),
        (dies, {"executor": True}),
    ],
)
@pytest.mark.parametrize("second", [np.sum, None], ids=["cheap", "it fails too"])
def test_nor_does_a_timeout_or_a_dead_worker(fun, how, second, tmp_path):
    limits = [nonlinear(second or fun, upper=1, kept=False), linear([1, 0, 0], 1, kept=False)]
    arguments = {"constraints": limits, "record": tmp_path / "runs.csv", "x0": [-1, 2, 3]}
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        how = how | {"executor": pool} if "executor" in how else how
        assert minimize(fun, BOX, budget=1, **arguments, **how).nfail == 1
    (row,) = csv.DictReader((tmp_path / "runs.csv").open())
    assert row["failed"] and float(row["cg1"]) == 2
    assert row["cg0"] in (("3.0", "3") if second else ("", "nan"))
