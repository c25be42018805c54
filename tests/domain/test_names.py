"""Names, scales, choices and signs are the user's, wherever a point or a value shows."""

import enum
import math
import pickle
from collections import namedtuple
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, both_strategies, sphere, two_bowls
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint, curve_fit

from sspcx import Choice, Classic, Evaluation, Integer, Optimizer, Real, minimize

pytestmark = pytest.mark.filterwarnings("error")
SPACE = {
    "rate": Real(1e-6, 1, log=True),
    "width": Integer(1, 4096, log=True),
    "share": Real(0, 1, step=0.1),
    "metal": Choice(["iron", "tin", None]),
    "offset": (-5, 5),
}
BEST = {"rate": 1e-3, "width": 64, "share": 0.3, "metal": "tin", "offset": 2.0}
PLAIN = {"a": (-5, 5), "b": (-5, 5)}


def loss(p):
    logs = math.log10(p["rate"] / 1e-3) ** 2 + math.log2(p["width"] / 64) ** 2
    return logs + 20 * (p["share"] - 0.3) ** 2 + (p["metal"] != "tin") + (p["offset"] - 2) ** 2


def run(optimizer, steps, fun=loss):
    asked = []
    for _ in range(steps):
        asked += (points := optimizer.ask(3))
        optimizer.tell(points, [*map(fun, points)])
    return asked


def test_the_optimum_is_found_in_the_users_terms():
    result = minimize(loss, SPACE, budget=400, seed=0)
    assert result.params == BEST | {
        "rate": pytest.approx(1e-3, 0.01),
        "offset": pytest.approx(2, 0.01),
    }
    assert result.fun == loss(result.params)
    assert result.x.tolist() == [result.params["rate"], 64, 0.3, 1, result.params["offset"]]


@both_strategies
def test_asked_values_have_their_types_and_scales(strategy):
    points = Optimizer(SPACE, strategy=strategy, seed=0).ask(400)
    assert {tuple(map(type, p.values())) for p in points} == {
        (float, int, float, kind, float) for kind in (str, type(None))
    }
    assert {p["share"] for p in points} == {k / 10 for k in range(11)}
    assert 0.35 < np.mean([p["rate"] < 1e-3 for p in points]) < 0.65
    assert 0.35 < np.mean([p["width"] < 64 for p in points]) < 0.65


@both_strategies
def test_names_and_signs_do_not_change_the_search(strategy):
    options = {"budget": 60, "seed": 0, "strategy": strategy}
    plain, seen = minimize(sphere, BOX, **options), []
    named = minimize(
        lambda p: {"gain": -sphere([*p.values()])},
        dict(zip("abcd", BOX, strict=True)),
        objectives=["gain"],
        maximize=True,
        callback=lambda result: seen.append((result.params["a"], result.fun)),
        **options,
    )
    assert (named.x.tolist(), named.fun) == (plain.x.tolist(), -plain.fun)
    assert named.history == tuple((now, -value) for now, value in plain.history)
    assert seen[-1] == (named.x[0], named.fun)


def test_a_target_and_a_failure_when_maximising():
    optimizer = Optimizer(PLAIN, maximize=True, target=5)
    assert (optimizer.result.fun, optimizer.result.params) == (-math.inf, None)
    optimizer.tell(optimizer.ask(3), [4, -math.inf, math.nan])
    assert (optimizer.done, optimizer.result.fun, optimizer.result.nfail) == (False, 4, 2)
    optimizer.tell({"b": 1, "a": 2}, 5)
    assert (optimizer.done, optimizer.result.params) == (True, {"a": 2, "b": 1})


def test_a_front_with_mixed_signs():
    def trade(p):
        cost, loss = two_bowls([*p.values()])
        return {"gain": -loss, "cost": cost}

    options = {"budget": 80, "seed": 0}
    plain = minimize(two_bowls, BOX[:2], objectives=2, reference=[2, 3], **options)
    options |= {"objectives": ["cost", "gain"], "maximize": [False, True]}
    named = minimize(trade, PLAIN, reference={"gain": -3, "cost": 2}, **options)
    assert named.front.fun.tolist() == (plain.front.fun * [1, -1]).tolist()
    assert [[*p.values()] for p in named.front.params] == plain.front.x.tolist()
    assert f"fun={{'cost': {named.fun[0]}, 'gain': {named.fun[1]}}}" in repr(named)
    met = minimize(trade, PLAIN, target={"gain": -0.1}, **options)
    assert (met.message, met.fun[1] >= -0.1) == ("target reached", True)


def test_parameters_in_a_list_give_arrays():
    result = minimize(
        lambda x: loss(
            dict(zip(SPACE, x, strict=True)) | {"metal": ["iron", "tin", None][int(x[3])]}
        ),
        [*SPACE.values()],
        x0=[1e-3, 64, 0.3, 1, 2],
        budget=5,
    )
    assert (result.x.tolist(), result.fun, result.params) == ([1e-3, 64, 0.3, 1, 2], 0, None)


def test_a_guess_a_start_range_and_flags_go_by_name():
    space = SPACE | {"count": (0.5, 9), "free": (None, None)}
    guess = BEST | {"count": 3, "free": 700.0}
    options = {"init_bounds": {"rate": (1e-4, 1e-2)}, "integrality": {"count": True}}
    first, *others = Optimizer(space, x0=guess, seed=0, **options).ask(12)
    assert first == guess
    assert all(1e-4 <= p["rate"] <= 1.0001e-2 and p["count"] in range(1, 10) for p in others)


@pytest.mark.parametrize("kept", [False, True])
def test_constraints_see_the_users_values(kept):
    """The least of a + b with a·b >= 4 and a >= 4b is 5, at (4, 1)."""
    space = {
        "a": Real(0.01, 100, log=True),
        "b": Real(0.25, 10, step=0.25),
        "c": Choice(["x", "y"]),
    }
    product = NonlinearConstraint(lambda p: p["a"] * p["b"], 4, np.inf, keep_feasible=kept)
    ratio = LinearConstraint([1, -4, 0], 0, np.inf, keep_feasible=kept)

    def cost(p):
        assert not kept or (p["a"] * p["b"] >= 4 and p["a"] >= 4 * p["b"])
        return p["a"] + p["b"]

    result = minimize(cost, space, constraints=[product, ratio], budget=50, seed=0)
    assert (result.params["b"], result.fun) == (1, pytest.approx(5, rel=1e-3))


def test_steps_that_sum_to_one():
    space = {name: Real(0.05, 0.9, step=0.05) for name in "abc"}
    whole = LinearConstraint([1, 1, 1], 1, 1, keep_feasible=True)
    points = Optimizer(space, constraints=whole, seed=0).ask(60)
    assert {round(sum(p.values()), 12) for p in points} == {1}
    assert len({tuple(p.values()) for p in points}) == 60


def test_error_bars_are_in_the_users_units(rng):
    def decay(t, size, rate):
        return size * np.exp(-rate * t)

    t = np.linspace(0, 4000, 30)
    y = decay(t, 50, 1e-3) + rng.standard_normal(30)
    space = {"size": (1, 100), "rate": Real(1e-6, 1, log=True)}
    result = minimize(
        lambda p: Evaluation(residuals=decay(t, **p) - y),
        space,
        budget=150,
        covariance=True,
        seed=0,
    )
    best, covariance = curve_fit(decay, t, y, [50, 1e-3])
    assert result.x == pytest.approx(best, rel=1e-5)
    assert result.covariance == pytest.approx(covariance, rel=1e-2)
    assert f"± {result.stderr[0]:.2g}, 'rate': 0.00" in str(result)


def test_on_workers_and_in_batches():
    options = {"bounds": SPACE, "budget": 6, "seed": 0}
    with ProcessPoolExecutor(1) as executor:
        remote = minimize(loss, executor=executor, **options)
    assert remote.params == minimize(loss, **options).params
    by_rows = minimize(lambda batch: [p["offset"] for p in batch], vectorized=True, **options)
    assert by_rows.params == minimize(lambda b: b["offset"], vectorized=True, **options).params


@both_strategies
def test_they_survive_a_checkpoint_and_a_pickle(strategy, tmp_path):
    space = SPACE | {"shape": Choice([(8, 8), [8], 8, 8.0, True, "8", -math.inf])}
    optimizer = Optimizer(space, objectives="score", maximize=True, strategy=strategy, seed=0)
    run(optimizer, 9)
    optimizer.ask(2)
    optimizer.save(tmp_path / "run.json")
    twins = Optimizer.load(tmp_path / "run.json"), pickle.loads(pickle.dumps(optimizer)), optimizer
    assert len({repr((each.pending, run(each, 9), each.result)) for each in twins}) == 1


class Colour(enum.Enum):
    RED = 1


def test_choices_that_are_code(tmp_path):
    def space():
        return {"f": Choice([np.sin, lambda x: -2, lambda x: 3, Colour.RED, object()])}

    def cost(p):
        return p["f"](1) if callable(p["f"]) else 0

    files = {"checkpoint": tmp_path / "run.json", "record": tmp_path / "runs.csv"}
    minimize(cost, space(), budget=2, **files)
    assert minimize(cost, space(), budget=5, **files).params["f"](1) == -2
    assert minimize(pytest.fail, space(), earlier=files["record"], target=-2).params["f"](1) == -2
    with pytest.raises(ValueError, match=r"bounds\['f'\] has the choice sin.* minimize"):
        Optimizer.load(files["checkpoint"])
    optimizer = Optimizer({"f": Choice([np.sin, Colour.RED])})
    with pytest.raises(ValueError, match="has the choice sin.* pickle"):
        optimizer.save(tmp_path / "other.json")
    assert {p["f"] for p in pickle.loads(pickle.dumps(optimizer)).ask(2)} == {np.sin, Colour.RED}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"maximize": True}, "maximize=False"),
        ({"objectives": ["cost"]}, "objectives=1"),
        ({"bounds": {"b": (1, 5), "a": (1, 5)}}, r"names in bounds=\['a', 'b'\]"),
        ({"bounds": {"a": Real(1, 5, log=True), "b": (1, 5)}}, "bounds="),
    ],
)
def test_a_checkpoint_in_other_terms_is_refused(change, message, tmp_path):
    options = {"bounds": {"a": (1, 5), "b": (1, 5)}, "checkpoint": tmp_path / "run.json"}
    minimize(lambda p: 1, budget=2, **options)
    with pytest.raises(ValueError, match=f"another problem: it has {message}"):
        minimize(pytest.fail, **options | change)


ROWS = pd.DataFrame([BEST | {"metal": None, "offset": 0.0}, BEST], index=[7, 3]).assign(
    note="fine", value=[5.0, 0.5]
)


@pytest.mark.parametrize(
    "arguments",
    [
        (ROWS,),
        (ROWS.iloc[:, ::-1], ROWS.value),
        (ROWS.to_dict("list"),),
        (ROWS.to_dict("records"), [5, 0.5]),
        (ROWS.to_records(),),
        (ROWS.astype(str).to_dict("records"),),
        (ROWS.loc[3],),
        (BEST, 0.5),
        ([1e-3, 64, 0.3, 1, 2], 0.5),
    ],
)
def test_every_form_of_a_table(arguments):
    optimizer = Optimizer(SPACE)
    optimizer.tell(*arguments)
    earlier = arguments if len(arguments) > 1 else arguments[0]
    for result in (optimizer.result, minimize(pytest.fail, SPACE, earlier=earlier, target=1)):
        assert (result.params, result.fun) == (BEST, 0.5)


def test_values_go_by_their_names():
    optimizer = Optimizer(PLAIN, objectives=["y", "z"])
    optimizer.tell({"a": 1, "b": 1}, namedtuple("Pair", "z y")(9, 1))
    optimizer.tell(optimizer.ask(2), [{"y": 0, "z": 0, "failed": True}, math.nan])
    assert (optimizer.result.front.fun.tolist(), optimizer.result.nfail) == ([[1, 9]], 2)


def test_a_table_may_be_empty_and_its_marks_are_heeded():
    optimizer = Optimizer(SPACE)
    optimizer.tell(ROWS[:0])
    optimizer.tell([])
    optimizer.tell(ROWS.assign(failed=[False, True]), ROWS.value)
    optimizer.tell(ROWS.assign(Violation=[None, 2]))
    optimizer.tell(ROWS.assign(g0=[-1, 2]))
    assert (optimizer.result.nfev, optimizer.result.fun) == (6, 5)


@pytest.mark.parametrize("name", ["rate", "width", "share"])
@pytest.mark.parametrize("value", [-1, 1e9])
def test_a_value_beyond_a_parameters_range_is_not_the_result(name, value):
    optimizer = Optimizer(SPACE)
    optimizer.tell(BEST | {name: value}, 0)
    assert (optimizer.result.x, optimizer.result.nfail) == (None, 0)
    assert "no evaluation" in optimizer.result.message


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.floats(1e-30, 1e30), st.floats(1, 1e9), st.floats(0, 1), st.integers(0, 3))
def test_a_number_leads_back_to_its_coordinate(low, ratio, share, kind):
    parameter = [
        Real(low, low * ratio, log=True),
        Real(low, low * ratio, step=low / 3),
        Real(low, low * ratio, step=low / 4, log=True),
        Integer(int(ratio) // 7 + 1, int(ratio) + 1, log=True),
    ][kind]
    first, last = map(parameter.coordinate, parameter.bounds)
    assert (parameter.number(first), parameter.number(last)) == parameter.bounds
    number = parameter.number(first + share * (last - first))
    assert parameter.low <= number <= parameter.high
    assert parameter.number(parameter.coordinate(number)) == number


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(0, 1, log=True), r"low=0.0, .*log=True.* above 0"),
        (lambda: Integer(-3, 9, log=True), "low=-3, .* above 0"),
        (lambda: Real(1, None, log=True), "finite high"),
        (lambda: Real(2, 1), "low <= high"),
        (lambda: Real(0, 1, step=0), "step above 0"),
        (lambda: Integer(0.5, 3), "low=0.5 is not a whole number"),
        (lambda: Choice("abc"), "values='abc' is not a sequence"),
        (lambda: Choice([]), r"values=\[\] is not 1 to"),
        (lambda: Choice(["a", "b", "a"]), "'a' twice"),
        (lambda: Optimizer({}), "bounds is empty"),
        (lambda: Optimizer({1: (0, 1)}), "1 for a name"),
        (lambda: Optimizer({"a": ["x", "y"]}), r"bounds\['a'\]=\['x', 'y'\] .*Choice"),
        (lambda: Optimizer({"a": (2, 1)}), r"bounds\['a'\]=\(2, 1\)"),
        (lambda: Optimizer({"value": (0, 1)}), 'the name "value"'),
        (lambda: Optimizer(PLAIN, objectives=["a"]), 'the name "a"'),
        (lambda: Optimizer(PLAIN, objectives=["c", "c"]), 'the name "c" twice'),
        (lambda: Optimizer(PLAIN, objectives=2, maximize=[True]), r"maximize=\[True\] has 1"),
        (lambda: Optimizer(PLAIN, maximize="yes"), "maximize='yes' is not a flag"),
        (lambda: Optimizer(PLAIN, x0={"a": 1, "B": 1}), "unknown name 'B', and lacks 'b'"),
        (lambda: Optimizer(BOX, x0={"a": 1}), "bounds has none"),
        (lambda: Optimizer(SPACE, x0=BEST | {"metal": "gold"}), r"x0\['metal'\]='gold'"),
        (lambda: Optimizer(SPACE, x0=BEST | {"rate": 0}), r"x0\['rate'\]=0 is not a value"),
        (lambda: Optimizer(SPACE, x0=BEST | {"share": 0.33}), r"x0\['share'\]=0.33"),
        (lambda: Optimizer(SPACE, init_bounds={"rate": (0, 1)}), r"init_bounds\['rate'\]"),
        (lambda: Optimizer(SPACE, init_bounds={"metal": ["tin"]}), "is of a Choice"),
        (lambda: Optimizer({"n": Choice([8, 16])}, constraints=LinearConstraint([1], 0, 9)), "'n'"),
        (lambda: Optimizer({"v": Choice(["3.1", "3.10"])}).tell({"v": 3.1}, 0), "is 3.1"),
        (lambda: minimize(lambda p: {"y": 1}, PLAIN), r"pass objectives=\['y'\]"),
        (lambda: minimize(lambda p: {"y": 1, "violation": 3}, PLAIN, objectives="y"), "Evaluation"),
        (lambda: Optimizer(SPACE, integrality=True), r"bounds\['rate'\].* has a flag too"),
        (lambda: minimize(lambda p: {"cots": 1}, PLAIN, objectives="cost"), 'lacks "cost"'),
        (lambda: minimize(lambda p: Evaluation(residuals=[1]), PLAIN, maximize=True), "maximize="),
        (lambda: Optimizer(PLAIN, objectives=["c", "d"], strategy=Classic()), "objectives"),
    ],
)
def test_a_fault_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((BEST | {"rte": 1}, 1), "unknown name 'rte'"),
        ((ROWS, ROWS.value.sort_values()), "another order"),
        ((ROWS.drop(columns="width"),), 'lacks "width"'),
        ((ROWS.drop(columns="value"),), 'lacks "value"'),
        ((ROWS.assign(metal=["tin", "gold"]),), "row 1 .*\"metal\" is 'gold'.*'iron', 'tin'"),
        (([BEST, {"rate": 1}], [1, 2]), 'row 1 .*"width" is None'),
        ((ROWS.assign(value=[1, "n.d."]),), "row 1 .*'n.d.'"),
    ],
)
def test_a_faulty_tell_changes_nothing(arguments, message):
    optimizer = Optimizer(SPACE)
    with pytest.raises(ValueError, match=message):
        optimizer.tell(*arguments)
    assert optimizer.result.nfev == 0
