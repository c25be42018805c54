"""The record has the last word, and loses no row."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import both_strategies, sphere

from sspcx import Choice, Evaluation, Optimizer, minimize

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*is finished")
PLANE = [(-5, 5)] * 2


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.csv"


@pytest.fixture
def run(path):
    return partial(minimize, bounds=PLANE, seed=0, record=path, checkpoint=path.with_name("c.json"))


def with_a_slip(unit=1.0, objectives=1):
    calls = []

    def fun(x):
        calls.append(x)
        value = unit * (sphere(x) + 1) * (-1 if len(calls) == 7 else 1)
        return (value, unit * sphere(x + 1)) if objectives > 1 else value

    return fun


def edit(path, row, **cells):
    rows = pd.read_csv(path)
    for column, cell in cells.items():
        rows.loc[row, column] = cell
    rows.to_csv(path, index=False)


@pytest.mark.parametrize(
    ("unit", "options"),
    [(1, {}), (1e-9, {}), (1, {"objectives": 2}), (1, {"noisy": True})],
    ids=str,
)
@pytest.mark.parametrize("budget", [10, 30])
def test_a_corrected_slip_is_no_longer_the_result(run, path, unit, options, budget, caplog):
    fun = with_a_slip(unit, options.get("objectives", 1))
    run(fun, budget=10, **options)
    column = pd.read_csv(path).columns[4]
    edit(path, 6, **{column: abs(pd.read_csv(path)[column][6])})
    for _ in range(2):
        result = run(fun, budget=budget, **options)
        assert (np.min(result.history[-1][1]) >= 0, result.nfev) == (True, budget)
    assert caplog.text.count("starts warm") == 1
    assert pd.read_csv(path).evaluation.tolist() == [*range(1, budget + 1)]


@both_strategies
@pytest.mark.parametrize(
    "cells", [{"failed": 1}, {"violation": 2}, {"value": 77}, {"x0": 77}, {"value": None}], ids=str
)
def test_any_change_of_a_row_is_heeded(run, path, cells, strategy):
    run = partial(run, with_a_slip(), strategy=strategy, noisy=False)
    run(budget=10)
    edit(path, 6, **cells)
    result, others = run(budget=10), pd.read_csv(path).drop(index=6)
    assert result.history[-1] == (others.value.idxmin() + 1, pytest.approx(others.value.min()))
    assert (result.nfev, result.nfail) == (10, int("failed" in cells))


def test_a_row_that_is_marked_is_no_witness_of_the_objective(run, path):
    values = iter([5, -99])
    run(lambda x: next(values), budget=2)
    edit(path, 1, violation=1)
    assert run(lambda x: 5, budget=3).fun == 5


def test_a_corrected_constraint_is_heeded(run, path):
    run = partial(run, lambda x: Evaluation(sphere(x), [x[0] - 4]), noisy=False)
    before = run(budget=4)
    edit(path, pd.read_csv(path).query("violation == 0").value.idxmin(), g0=3)
    assert run(budget=4).fun > before.fun


def test_deleted_rows_are_counted_and_let_go(run, path):
    run = partial(run, with_a_slip())
    run(budget=10)
    pd.read_csv(path).drop(index=[5, 6]).to_csv(path, index=False)
    with pytest.warns(UserWarning, match="lacks 2 of the checkpoint's 10 .* its best was -"):
        assert run(budget=12).fun > 0
    assert run(budget=13).nfev == 13  # it is said once
    assert pd.read_csv(path).evaluation.tolist() == [1, 2, 3, 4, 5, *range(8, 14)]


def test_the_results_of_lost_rows_outlast_a_correction(run, path):
    run = partial(run, with_a_slip(), noisy=False)
    run(budget=20)
    rows = pd.read_csv(path)
    rows[:8].assign(value=rows.value[:8].abs()).to_csv(path, index=False)
    with pytest.warns(UserWarning, match="lacks 12 of the checkpoint's 20 .* the search has them"):
        result = run(budget=20)
    assert (result.fun, result.nfev) == (pytest.approx(rows.value.abs().min()), 20)


def test_earlier_rows_that_were_put_away_outlast_it_too(run, path):
    run = partial(run, with_a_slip())
    run(budget=10, earlier=([[4, 4]], [0.5]))
    edit(path, 6, failed=1)
    assert run(budget=12).fun == 0.5


@pytest.mark.parametrize("has_a_record", [True, False])
def test_a_correction_in_earlier_is_heeded(run, path, has_a_record):
    def limited(x):
        return Evaluation(sphere(x), [x[0] - 4.5])

    run, points = partial(run, limited, record=path if has_a_record else None), [[4, 4], [3, 3]]
    own = run(budget=9, earlier=(points, Evaluation([-9, 7.22], [-1, -1])), noisy=False)
    result = run(budget=9, earlier=(points, Evaluation([16.82, 7.22], [-1, -1])), noisy=False)
    assert (own.fun, 0 <= result.fun <= 7.22, result.nfev) == (-9, True, 9)
    assert run(budget=30, noisy=False).fun < 0.1


def test_another_table_stands_beside_the_first(run):
    run(sphere, budget=3, earlier=([[4, 4]], [-9]))
    for budget in (4, 5):
        assert run(sphere, budget=budget, earlier=([[3, 3]], [-1])).fun == -9
    assert run(sphere, budget=6, earlier=([[4, 4]], [17])).fun == -1


def test_a_table_whose_units_were_corrected_is_no_other(run):
    run(sphere, budget=3, earlier=([[4, 4], [3, 3]], [-9, -1]))
    assert run(sphere, budget=4, earlier=([[0.4, 4], [0.3, 3]], [-9, -1])).x.tolist() == [0.4, 4]


def test_two_values_that_have_changed_places_are_a_change(run, path):
    before = run(sphere, budget=2)
    pd.read_csv(path).assign(value=lambda rows: rows.value[::-1].tolist()).to_csv(path, index=False)
    assert (run(sphere, budget=2).x != before.x).any()


def test_a_new_record_loses_no_typed_row(run, path):
    run(sphere, budget=2)
    path.write_text(path.read_text() + ",,4,4,-9\n")
    run(sphere, budget=3)
    assert run(sphere, budget=4, record=path.with_name("next.csv")).fun == -9


def test_a_record_that_is_only_saved_again_goes_on_exactly(run, path):
    whole = run(sphere, budget=30, record=None, checkpoint=None)
    run(sphere, budget=30, callback=lambda result: result.nfev == 12)
    pd.read_csv(path).sort_values("value").to_csv(path, sep=";", decimal=",", float_format="%.15g")
    assert run(sphere, budget=30).history == whole.history


def test_a_checkpoint_with_no_digest_is_compared_with_its_results(run, path):
    fun, checkpoint = with_a_slip(), run.keywords["checkpoint"]
    run(fun, budget=12)  # which repeats the slip's point
    optimizer = Optimizer.load(checkpoint)
    optimizer._ledger.notes.record_digest = None
    optimizer.save(checkpoint)
    edit(path, 6, value=50)
    assert run(fun, budget=12).history[-1][1] > 0


SAVES = {
    "as it was": lambda rows: rows.to_csv(index=False),
    "semicolons": lambda rows: rows.iloc[::-1, ::-1].to_csv(sep=";", decimal=",", index=False),
    "filled down": lambda rows: pd.concat(
        [rows, rows[-1:].assign(evaluation=11, x=4.5, value=77)]
    ).to_csv(index=False),
}


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("when", [11, 25, 30], ids=["at once", "in the next call", "at the end"])
def test_rows_that_an_editor_has_lost_are_put_back(run, path, save, when):
    def editor(result):
        if result.nfev == 10:
            opened.append(pd.read_csv(path))
        if result.nfev == when:
            path.write_text(SAVES[save](opened[0]))

    def fun(p):  # a column is added after the editor has opened it
        seen.append(p)
        return Evaluation(p["x"] ** 2, [-1]) if len(seen) > 12 else np.nan

    opened, seen = [], []
    for budget in (20, 30):
        run(fun, bounds={"x": (-5, 5), "c": Choice(["a", "1.5"])}, budget=budget, callback=editor)
    style = {"sep": ";", "decimal": ","} if save == "semicolons" else {}
    rows = pd.read_csv(path, **style).query("x != 4.5").sort_values("evaluation")
    assert (rows.evaluation.tolist(), rows.g0.count()) == ([*range(1, 31)], 18)
    assert rows.value.dropna().tolist() == pytest.approx((rows.x[rows.failed == 0] ** 2).tolist())


def test_a_row_that_is_deleted_during_the_run_stays_so(run, path):
    def editor(result):
        if result.nfev == 9:
            pd.read_csv(path).drop(index=2).to_csv(path, index=False)

    run(sphere, budget=12, callback=editor)
    assert pd.read_csv(path).evaluation.tolist() == [1, 2, *range(4, 13)]
