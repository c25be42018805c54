"""A result counts where it was measured, and a row that has no value yet is pending."""

import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from helpers import both_strategies, two_bowls, upgraded

from sspcx import Choice, Evaluation, Integer, Optimizer, Real, minimize

pytestmark = pytest.mark.filterwarnings("error")
DIALS = {"T": Real(40, 120, step=5), "t": Real(5, 60, step=5), "eq": (0.5, 3)}
YIELD = {"objectives": ["y"], "maximize": True, "seed": 0}


def run(table):
    return 90 * np.exp(
        -((table["T"] - 93) ** 2) / 2500 - (table.t - 21) ** 2 / 1200 - (table["eq"] - 1) ** 2 / 3
    )


def history(rng, count=40):
    old = pd.DataFrame(rng.uniform([40, 5, 0.5], [120, 60, 3], (count, 3)), columns=[*DIALS])
    return old.round(1).assign(y=run)


def go_on(optimizer, batches=2):
    asked = []
    for _ in range(batches):
        asked.append(pd.DataFrame(optimizer.ask(4)).assign(y=run))
        optimizer.tell(asked[-1])
    return pd.concat(asked)


@pytest.mark.parametrize(
    ("parameter", "reading"),
    [
        (Real(40, 120, step=5), 55.3),
        (Real(0.1, 0.9, step=0.05), 0.333),
        (Real(1, 100, step=1, log=True), 7.25),
        (Integer(1, 100, log=True), 7.25),
        (Integer(40, 120), 55.5),
    ],
)
@both_strategies
def test_a_reading_between_steps_is_the_result_to_the_digit(parameter, reading, strategy):
    optimizer = Optimizer({"a": parameter}, strategy=strategy, seed=0)
    optimizer.tell({"a": reading}, -1)
    for _ in range(12):
        (point,) = optimizer.ask(1)
        steps = (point["a"] - parameter.low) / parameter.step
        assert steps == pytest.approx(round(steps), abs=1e-9)
        optimizer.tell(point, abs(point["a"] - reading))
    for each in (optimizer, pickle.loads(pickle.dumps(optimizer)), upgraded(optimizer)):
        assert (each.result.params, each.result.nfail) == ({"a": reading}, 0)


def test_rows_between_steps_guide_the_search(rng):
    optimizer = Optimizer(DIALS, **YIELD)
    optimizer.tell(history(rng))
    asked = go_on(optimizer, 3)
    assert (asked.y.max() > 85, (asked[["T", "t"]] % 5).any(axis=None)) == (True, False)


@pytest.mark.parametrize("options", [{}, {"noisy": True}, {"covariance": True}], ids=str)
def test_no_probe_or_repeat_of_such_a_row_leaves_the_steps(options):
    def misfit(x):
        assert x[0] % 1 == 0
        return Evaluation(residuals=[x[0] - 2.5, x[1] - 1, 0.1])

    earlier = [[2.5, 1]], Evaluation(residuals=[[0, 0, 0.1]])
    space = [Integer(0, 9), (-5, 5)]
    with pytest.warns(match="not be measured") if "covariance" in options else nullcontext():
        result = minimize(misfit, space, earlier=earlier, budget=250, seed=0, **options)
    assert result.x.tolist() == [2.5, 1]


def test_a_reading_answers_the_setting_that_was_asked():
    optimizer = Optimizer({"T": Real(40, 65, step=5)}, noisy=False, seed=0)
    dials = []
    for _ in range(6):
        dials.append(optimizer.ask(1)[0]["T"])
        optimizer.tell({"T": dials[-1] + (1.7 if dials[-1] < 65 else -1.7)}, dials[-1])
    assert (sorted(dials), optimizer.pending) == ([*range(40, 66, 5)], [])


@pytest.mark.parametrize(("reading", "is_tried"), [(80.3, True), (39, True), (82, False)])
def test_a_reading_just_beyond_the_last_step_has_tried_it(reading, is_tried):
    optimizer = Optimizer([Real(40, 80, step=5)], noisy=False, seed=0)
    optimizer.tell([reading], 0)
    assert (len(optimizer.ask(1, among=[[40], [80]])), optimizer.result.x) == (1, None)
    with pytest.raises(ValueError, match="no point") if is_tried else nullcontext():
        optimizer.ask(1, among=[[40], [80]])


def test_two_readings_near_one_step_are_no_sign_of_noise():
    optimizer = Optimizer([Integer(0, 9)])
    optimizer.tell([[3.1], [2.9]], [1, 2])
    assert optimizer.result.fun_stderr is None


@pytest.mark.parametrize("change", [{"T": (70, 70)}, {"T": (60, 62), "eq": (1.2, 1.21)}], ids=str)
def test_rows_outside_the_bounds_guide_the_search_and_are_not_its_result(change, rng, tmp_path):
    optimizer = Optimizer(DIALS | {"t": (5, 60)} | change, **YIELD)
    old = history(rng, 60).query("T != 70")
    optimizer.tell(old)
    assert "within the bounds" in optimizer.result.message
    optimizer.save(tmp_path / "run.json")
    asked = go_on(optimizer, 3)
    assert go_on(Optimizer.load(tmp_path / "run.json"), 3).equals(asked)
    result = optimizer.result
    assert (result.fun, result.nfail, result.nfev) == (asked.y.max(), 0, len(old) + 12)
    assert result.params["t"] == pytest.approx(21, abs=5)


def test_plates_at_other_temperatures_give_the_first_well_and_predictions(rng):
    optimizer = Optimizer(DIALS | {"T": (70, 70)}, **YIELD)
    optimizer.tell(history(rng, 80).query("T != 70"))
    for each in (upgraded(optimizer), optimizer):
        best = run(pd.DataFrame({"T": [70], "t": 21, "eq": 1}))[0]
        assert run(pd.DataFrame(each.ask(1)))[0] > 0.85 * best
    points = pd.DataFrame({"T": [70, 93], "t": 20, "eq": 1})
    assert optimizer.predict(points)[0] == pytest.approx(run(points), rel=0.1)


def test_a_prediction_for_a_fixed_parameter_that_never_varied_is_refused(rng):
    optimizer = Optimizer([(0, 1), (2, 2)], seed=0)
    optimizer.tell(points := optimizer.ask(9), points[:, 0])
    with pytest.raises(ValueError, match=r"points\[0\] has another value of the fixed"):
        optimizer.predict([0.5, 3])


def test_a_front_whose_first_replicates_agreed_and_later_ones_did_not():
    optimizer = Optimizer([(0, 9)], objectives=2)
    optimizer.tell([[1], [1], [2], [3], [3]], [[1, 5], [1, 5], [2, 4], [3, 3], [3.1, 2.9]])
    assert optimizer.result.fun_stderr.shape == (2,)


def test_a_front_has_no_row_from_outside(rng):
    optimizer, old = (
        Optimizer([(2, 5), (0, 0), (-5, 5)], objectives=2, seed=0),
        rng.normal(size=(400, 3)),
    )
    optimizer.tell(old, [*map(two_bowls, old)])
    optimizer.tell(new := optimizer.ask(4), [*map(two_bowls, new)])
    optimizer.tell(more := optimizer.ask(4), [*map(two_bowls, more)])
    assert {*map(tuple, optimizer.result.front.x)} <= {*map(tuple, [*new, *more])}


@both_strategies
def test_a_constraint_need_not_be_defined_beyond_the_bounds(strategy):
    root = {"type": "ineq", "fun": lambda x: x[0] ** 0.5 - 1 if x[0] >= 0 else 1 / 0}
    options = {"constraints": root, "strategy": strategy, "seed": 0}
    Optimizer([(0, 4)], **options).tell([[-1], [2]], [0, 1])
    result = minimize(lambda x: x[0], [(0, 4)], earlier=([[-1], [1]], [0, 1]), budget=2, **options)
    assert result.x.tolist() == [1]


# Rows that have no value yet.

SMALL = {"T": Real(20, 60, step=20), "base": Choice([*"WXYZ"])}
TABLE = pd.DataFrame({"T": [20, 40, 60, 20, 40], "base": [*"WXYZW"], "y": [1, 2, None, None, None]})


@pytest.mark.parametrize(
    "tell",
    [
        lambda optimizer: optimizer.tell(TABLE),
        lambda optimizer: optimizer.tell(TABLE.to_dict("records")),
        lambda optimizer: optimizer.tell(TABLE[["T", "base"]], TABLE["y"]),
        lambda optimizer: optimizer.tell(TABLE[["T", "base"]], TABLE[["y"]]),
    ],
)
@both_strategies
def test_a_row_with_no_value_is_pending(tell, strategy, tmp_path):
    optimizer = Optimizer(SMALL, **YIELD, strategy=strategy, noisy=False)
    with pytest.warns(UserWarning, match="3 row.* no value, first row 2.* still running") as caught:
        tell(optimizer)
    optimizer.save(tmp_path / "run.json")
    optimizer, waiting = Optimizer.load(tmp_path / "run.json"), TABLE[2:].drop(columns="y")
    assert (len(caught), optimizer.pending) == (1, waiting.to_dict("records"))
    assert (optimizer.result.nfev, optimizer.result.nfail) == (2, 0)
    asked = pd.DataFrame(optimizer.ask(7))
    assert not pd.concat([TABLE, asked]).duplicated([*SMALL]).any()
    optimizer.tell(pd.concat([waiting.assign(y=[7, None, None]), asked]).assign(failed=0))
    assert (len(optimizer.pending), optimizer.result.fun, optimizer.result.nfev) == (9, 7, 3)


def test_nor_is_it_asked_again_under_noise():
    optimizer = Optimizer(SMALL, **YIELD, noisy=True)
    optimizer.tell(TABLE.assign(failed=0))
    waiting = optimizer.pending
    for _ in range(10):
        optimizer.tell(batch := optimizer.ask(4), [1, 2, 3, 4])
        assert not any(point in waiting for point in batch)


def test_a_mark_or_a_broken_limit_or_an_array_says_that_it_has_failed():
    optimizer = Optimizer(SMALL, **YIELD)
    optimizer.tell(TABLE.assign(failed=[0, 0, 1, 0, 0], g0=[0, 0, 0, 2, None]))
    assert (optimizer.result.nfail, len(optimizer.pending)) == (2, 1)
    optimizer = Optimizer(SMALL, **YIELD)
    optimizer.tell(TABLE, TABLE.y.to_numpy())
    assert (optimizer.result.nfail, optimizer.pending) == (3, [])


@pytest.mark.parametrize("count", [0, 8, 30])
def test_the_next_batch_keeps_away_though_nothing_has_come_back(count, rng):
    table, space = history(rng, count).assign(failed=0), dict.fromkeys(DIALS, (0.5, 120))
    for _ in range(3):
        optimizer = Optimizer(space, **YIELD, noisy=False)
        optimizer.tell(table)
        table = pd.concat([table, pd.DataFrame(optimizer.ask(2))])
    points = table[[*DIALS]].to_numpy()[count:]
    assert np.linalg.norm(points[:, None] - points, axis=2)[np.triu_indices(6, 1)].min() > 0.01


def test_minimize_leaves_pending_rows_to_those_who_are_running_them(tmp_path):
    calls, options = [], {"checkpoint": tmp_path / "run.json", "noisy": False, **YIELD}
    for budget in (3, 7):
        earlier = TABLE.assign(failed=0)
        minimize(lambda p: calls.append(p) or 0, SMALL, earlier=earlier, budget=budget, **options)
    assert len(pd.concat([TABLE, pd.DataFrame(calls)]).drop_duplicates([*SMALL])) == 12
    earlier.loc[4, "y"] = 9
    assert minimize(lambda p: 0, SMALL, earlier=earlier, budget=8, **options).fun == 9
