"""Several objectives, in the core."""

import pickle

import moocore
import numpy as np
import pandas as pd
import pytest
from helpers import BOX, drive, off_the_front, sphere, two_bowls, with_and_without_model

from sspcx import Adaptive, Classic, Evaluation, Optimizer, minimize

pytestmark = pytest.mark.filterwarnings("error")
RANKS = Adaptive(model=False)


def solve(fun=two_bowls, bounds=BOX, **options):
    return minimize(fun, bounds, **{"objectives": 2, "budget": 150, "seed": 0, **options})


@pytest.mark.parametrize(
    "options",
    [{}, {"workers": 8}, {"bounds": None, "x0": [9] * 4}, {"strategy": RANKS, "budget": 2500}],
    ids=["serial", "parallel", "no bounds", "ranks"],
)
def test_the_front_is_found_and_reported(options):
    told = []
    result = solve(lambda x: told.append(two_bowls(x)) or told[-1], **options)
    distance, gap = off_the_front(result.front.fun)
    assert (distance < 0.05, gap < 0.2) == (True, True)
    assert result.front.fun.tolist() == two_bowls(result.front.x).tolist()
    assert (result.success, result.fun.tolist()) == (True, two_bowls(result.x).tolist())
    assert result.fun == pytest.approx([0.25, 0.25], abs=0.15)
    assert result.history[-1][1] == tuple(np.min(told, axis=0))
    if len(told) <= 300:
        assert result.front.fun.tolist() == sorted(
            moocore.filter_dominated(np.array(told)).tolist()
        )


@with_and_without_model
def test_the_offset_and_scale_of_each_objective_do_not_matter(strategy):
    def coarse(x):  # so that adding the offset rounds nothing
        return np.round(two_bowls(x) * 2**20) / 2**20

    plain, moved = (
        Optimizer(BOX, objectives=2, budget=120, strategy=strategy, seed=0) for _ in "ab"
    )
    expected = drive(plain, coarse).tolist()
    assert (
        drive(moved, lambda x: coarse(x) * [2.0**-70, 2.0**9] + [0, -(2.0**25)]).tolist()
        == expected
    )


@pytest.mark.parametrize(
    "other", [lambda x: 3 * sphere(x), lambda x: 7], ids=["agrees", "constant"]
)
def test_a_front_of_one_point(other):
    result = solve(lambda x: [sphere(x), other(x)])
    assert (len(result.front.x), result.fun[0] < 1e-4) == (1, True)


@pytest.mark.parametrize("count", [3, 10])
def test_many_objectives(count):
    corners = np.random.default_rng(0).uniform(0, 1, (count, 4))
    result = solve(lambda x: np.square(x - corners).sum(axis=1), objectives=count, budget=250)
    assert np.median(np.abs(result.front.x - 0.5).max(axis=1)) < 0.7
    assert (len(result.front.x) > 30, result.fun.shape) == (True, (count,))


def test_a_large_front_is_thinned_evenly_and_keeps_its_ends():
    told = []
    options = {"strategy": Adaptive(40, model=False), "budget": 1500}
    result = solve(lambda x: told.append(x[0]) or [x[0], 1 - x[0]], [(0, 1)], **options)
    places = result.front.x[:, 0]
    assert (len(places), places[0], places[-1]) == (40, min(told), max(told))
    assert np.diff(places).max() < 2.5 / 40


def test_every_piece_of_a_broken_front_is_found():
    def zdt3(x):
        g = 1 + 9 * x[1:].mean()
        return x[0], g - np.sqrt(x[0] * g) - x[0] * np.sin(10 * np.pi * x[0])

    def pieces(seed):
        front = solve(zdt3, [(0, 1)] * 3, budget=900, strategy=RANKS, seed=seed).front
        return len(set(np.digitize(front.x[:, 0], [0.13, 0.33, 0.53, 0.73])))

    assert np.median([*map(pieces, range(3))]) == 5


@pytest.mark.parametrize(
    "limit",
    [
        lambda x: {"inequalities": [x[0] - x[1] + 1]},
        lambda x: {"equalities": [x[0] - x[1] + 1]},
        lambda x: {"equalities": [x[1] - x[0] ** 2 - 1]},
        lambda x: {"inequalities": [float(x[0] - x[1] > -1)]},
    ],
    ids=["inequality", "equality", "curved", "pass or fail"],
)
def test_constraints(limit):
    result = solve(lambda x: Evaluation(two_bowls(x), **limit(x)), BOX[:3], budget=150)
    for x in result.front.x:
        ((kind, (amount,)),) = limit(x).items()
        assert amount <= 0 if kind == "inequalities" else abs(amount) <= 1e-4
    assert (len(result.front.x) > 5, result.fun.sum() < 1.6) == (True, True)


def test_nothing_feasible_and_nothing_but_failures():
    result = solve(lambda x: Evaluation(two_bowls(x), [1 + sphere(x)]), budget=60)
    assert (result.success, result.front.x.shape, result.violation < 1.5) == (False, (0, 4), True)
    result = solve(lambda x: np.nan, budget=30)
    assert (result.x, result.fun.tolist(), result.nfail) == (None, [np.inf] * 2, 30)


@pytest.mark.parametrize("seed", range(2))
def test_points_stay_finite_at_the_least_of_a_constraint_that_is_never_met(seed):
    def fun(x):
        asked.append(x)
        return Evaluation(two_bowls(x), inequalities=1 + x @ x)

    asked = []
    solve(fun, [(-4, 5)] * 4, budget=250, seed=seed)
    assert np.isfinite(asked).all()


@pytest.mark.parametrize("seed", range(3))
def test_an_objective_that_is_minus_infinity_in_a_region(seed):
    result = solve(lambda x: np.where([x[0] > 0.9, False], -np.inf, two_bowls(x)), seed=seed)
    assert result.front.fun[0, 0] == -np.inf


def test_failures_and_the_largest_values():
    def fun(x):
        first, second = two_bowls(x)
        return [np.nan if x[0] > 1.2 else first, 1.7e308 if x[1] < -0.2 else second]

    assert off_the_front(solve(fun, budget=250).front.fun.clip(0, 9))[0] < 0.1


@with_and_without_model
def test_integers_and_categories_are_not_repeated(strategy):
    def fun(x):
        asked.append(tuple(x))
        return x[0] + (x[2] != 2), (9 - x[0]) ** 2 + abs(x[1] - 3) + (x[2] != 2)

    asked, space = [], {"integrality": [1, 1, 0], "categorical": [0, 0, 1]}
    result = solve(
        fun, [(0, 9), (0, 9), (0, 4)], strategy=strategy, budget=200, noisy=False, **space
    )
    assert result.front.x.tolist() == [[i, 3, 2] for i in range(10)]
    assert len(set(asked)) == 200


def test_under_noise_the_front_is_an_estimate():
    rng = np.random.default_rng(0)
    options = {"bounds": BOX[:2], "noisy": True, "budget": 400}
    front = solve(lambda x: two_bowls(x) + rng.normal(0, 0.1, 2), **options).front
    assert np.abs(np.median(front.fun - two_bowls(front.x))) < 0.06  # the luckiest are 0.15 low
    assert off_the_front(two_bowls(front.x))[0] < 0.25


def test_little_is_spent_beyond_the_reference():
    told = []
    result = solve(
        lambda x: told.append(two_bowls(x)) or told[-1], reference=[0.1, np.inf], budget=200
    )
    assert result.fun[0] <= 0.1
    assert np.mean(np.array(told)[100:, 0] < 0.12) > 0.4


def test_a_target_has_a_number_for_each_objective(capsys):
    result = solve(target=[0.1, 0.6], progress=True)
    assert (result.message, (result.fun <= [0.1, 0.6]).all()) == ("target reached", True)
    assert f"front of {len(result.front.x)}, least" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{}, {"noisy": True}, {"strategy": Adaptive(12)}], ids=str)
def test_an_exact_resume_and_no_duplicates_in_flight(options):
    unbroken, resumed = (Optimizer(BOX, objectives=2, seed=0, **options) for _ in range(2))
    for _ in range(14):
        points = unbroken.ask(7)
        assert resumed.ask(7).tolist() == points.tolist()
        assert "noisy" in options or len(np.unique(points, axis=0)) == 7
        values = np.where(points[:, :1] > 3, np.nan, two_bowls(points))
        for optimizer in (unbroken, resumed):
            optimizer.tell(points, values, inequalities=points[:, 1] - 0.8)
        resumed = pickle.loads(pickle.dumps(resumed))
    assert resumed.result.front.fun.tolist() == unbroken.result.front.fun.tolist()


def test_the_record_has_each_objective_and_starts_another_search(tmp_path):
    path = tmp_path / "runs.csv"
    first = solve(budget=60, record=path)
    rows = pd.read_csv(path)
    assert (
        rows[["value0", "value1"]].to_numpy().tolist()
        == two_bowls(rows.iloc[:, 2:6].to_numpy()).tolist()
    )
    again = solve(pytest.fail, earlier=path, target=first.fun, seed=1)
    assert (again.nfev, again.front.fun.tolist()) == (0, first.front.fun.tolist())
    with pytest.raises(ValueError, match=r"2 value\(s\) a point, and objectives=1"):
        minimize(sphere, BOX, earlier=path)


@pytest.mark.parametrize(
    ("objectives", "values"),
    [(2, [1, 2]), (2, np.ones((2, 3))), (2, np.ones(4)), (1, np.ones((2, 2)))],
)
def test_values_of_the_wrong_length_are_refused_and_change_nothing(objectives, values):
    optimizer = Optimizer(BOX, objectives=objectives, seed=0)
    points, before = optimizer.ask(2), optimizer.__getstate__()
    with pytest.raises(ValueError, match="objectives="):
        optimizer.tell(points, values)
    assert optimizer.__getstate__() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objectives": 0}, "objectives=0"),
        ({"strategy": Classic()}, "Classic is the paper's procedure for one objective"),
        ({"target": 1}, "target=1 is not 2 numbers"),
        ({"reference": [1, np.nan]}, "reference=.* is not 2 numbers"),
        ({"objectives": 1, "reference": [1]}, "reference=.* objectives=1"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        solve(pytest.fail, **options)


def test_a_resume_is_refused_if_any_point_of_the_front_violates_a_new_constraint(tmp_path):
    def below(limit):
        return {"constraints": {"type": "ineq", "fun": lambda x: limit - x[0]}, "budget": 80}

    front = solve(checkpoint=tmp_path / "run.json", **below(9)).front
    with pytest.raises(ValueError, match="violated by its best points"):
        solve(checkpoint=tmp_path / "run.json", **below(front.x[:, 0].max() - 1e-9))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("is_a_flag", [False, True], ids=["NaN", "a flag"])
def test_a_front_goes_up_to_a_region_that_fails_and_seldom_into_it(seed, is_a_flag):
    points = []

    def beam(x):
        points.append(x)
        values, is_beyond = [7.8 * x[0] * x[1], -17.5 * x[0] * x[1] ** 3], x.prod() > 21
        if is_a_flag:
            return Evaluation(values, [float(is_beyond)])
        return np.nan if is_beyond else values

    result = solve(beam, [(1, 5)] * 2, budget=120, seed=seed, noisy=False)
    assert (np.prod(points, axis=1) > 21).sum() < 18
    assert len(np.unique(np.round(points, 10), axis=0)) == 120
    assert result.front.x.prod(axis=1).max() > 20.5
