"""Nothing in a laboratory's own table is misread."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from sspcx import Choice, Evaluation, Integer, Optimizer, minimize
from sspcx._domain.terms.table import guarded, unguarded

pytestmark = pytest.mark.filterwarnings("error")
SPACE = {"heat": (20, 900), "pool": Choice(["mean", "max", "oak"])}
YIELD = {"objectives": ["yield"], "maximize": True}
ROWS = "1,30,mean,0.31\n2,52,max,0.9\n3,70,oak,0.62\n4,25,oak,0.1\n"
BEST = {"heat": 52, "pool": "max"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.csv"


def told(table, space=SPACE, **options):
    optimizer = Optimizer(space, **YIELD | options)
    optimizer.tell(table)
    return optimizer.result


@pytest.mark.parametrize(
    ("above", "below"),
    [
        (",°C,,%\n", ""),
        ("-,1/s,-,[-]\n", ",,,\n"),
        ("", "Total,177,,1.93\n"),
        ("", "Total:,177,oak,1.93\n"),
        ("", ",,Sum,1.93\n"),
        ("", ",,,1.93\n"),
        ("", "Average,44.25,oak,0.95\nMax,70,oak,0.99\n"),
        ("", "Total yield,44.25,oak,1.93\n"),
        ("", "Sum of runs,177,oak,1.9\n,44.3,oak,0.48\n"),
        ("no.,deg,kind,g/g\n", "\nExported on Monday,,,\n"),
    ],
)
def test_rows_of_units_notes_and_totals_are_left_out(path, above, below):
    path.write_text(f"id,heat,pool,yield\n{above}{ROWS}{below}", "utf-8")
    result = told(pd.read_csv(path))
    assert (result.params, result.nfev) == (BEST, 4)
    for _ in range(2):  # the second time, they are in the middle of a record
        files = {"earlier": path, "record": path}
        assert minimize(lambda p: 0, SPACE, budget=2, **files, **YIELD).params == BEST


RUNS = pd.DataFrame({"a": [30, 50, 45, 60], "b": [10, 20, 20, 30], "yield": [31, 41, 28, 34.7]})
SUMS = pd.DataFrame([RUNS.sum().round(), RUNS.mean().round(1)], ["Total", "Mean"])


@pytest.mark.parametrize(
    ("table", "count"),
    [
        (pd.concat([RUNS, SUMS]), 4),
        (pd.concat([RUNS, SUMS], ignore_index=True), 4),
        (pd.concat([RUNS, SUMS[:1], RUNS[2:]], ignore_index=True), 6),
        (pd.concat([RUNS, SUMS[:1].assign(note="Day 1 total")] * 2, ignore_index=True), 8),
        (pd.concat([RUNS[:2], RUNS[:2].mean().to_frame("Mean (n=2)").T, RUNS[2:]]), 4),
        (RUNS.assign(kind=["none", "total", "none", "total"]).iloc[:, ::-1], 4),
        (RUNS.assign(who=["Ann", "average", "Total RNA", "Max"]).iloc[:, ::-1], 4),
        (pd.concat([pd.DataFrame([["°C", "min", "450 nm"]], columns=[*RUNS]), RUNS]), 4),
    ],
)
def test_a_total_is_known_by_its_numbers(table, count):
    result = told(table, dict.fromkeys("ab", (0, 999)), noisy=False)
    assert (result.fun, result.nfev) == (41, count)


def test_a_few_numbers_may_add_up_by_chance_and_a_point_may_be_forgotten():
    assert told({"a": [1, 2, 3, 6], "yield": [10, 20, 30, 60]}, {"a": (0, 9)}).fun == 60
    with pytest.raises(ValueError, match="give each parameter a finite number"):
        told({"a": [1, 2, None], "yield": [10, 20, 90]}, {"a": (0, 9)})


def test_a_colleague_or_a_setting_is_no_label():
    table = pd.DataFrame({"who": ["Ann", "Ann", "Max"], "pad": ["mean", "sum", "mean"]})
    table = table.assign(heat=[30, 40, 52], pool="max").assign(**{"yield": [1, 2, 3]})
    assert told(table.drop(columns="pad")).params == BEST
    assert (
        told(table.drop(columns="who").assign(pad=["mean", "median", "mean"]).iloc[::2]).nfev == 2
    )
    with pytest.raises(ValueError, match="\"heat\" is 'max'"):
        told(table.drop(columns="pad").assign(heat=[30, "max", 52]))


@pytest.mark.parametrize("name", ["H0", "G0"])
def test_a_column_like_a_constraints_is_the_users_own(path, name):
    table = pd.DataFrame({"heat": [30, 52], "pool": "max", "yield": [1, 2], name: [0, 2.5]})
    assert (told(table).params, told(table).success) == (BEST, True)
    table.assign(g0=-1, h0=0).to_csv(path, index=False)
    fun = lambda p: Evaluation(0, [-3], [0])  # noqa: E731
    assert minimize(fun, SPACE, budget=1, earlier=path, record=path, **YIELD).params == BEST
    assert pd.read_csv(path)[name].count() == 2


@pytest.mark.parametrize("names", [["value0"], ["value0", "value1"], ["Value", "x0"]])
def test_a_parameter_may_be_named_like_a_value(path, names):
    space = dict.fromkeys(names, (1, 2))
    first = minimize(lambda p: -p[names[0]], space, budget=3, record=path)
    assert minimize(lambda p: 9, space, budget=1, earlier=path).params == first.params


def test_a_record_whose_parameter_was_overwritten_is_refused(path):
    path.write_text("value0,value,problem\n0.5,,p2-500642f8 linear:value0 min:value0\n")
    with pytest.raises(ValueError, match='values in place of the parameter "value0"'):
        minimize(pytest.fail, {"value0": (0, 1)}, earlier=path)


def by_size(sizes, **options):
    result = minimize(lambda x: abs(sizes[int(x[0])] - 32), [Choice(sizes)], budget=3, **options)
    return sizes[int(result.x[0])], result.fun


def test_unnamed_choices_keep_their_size(path):
    by_size([16, 32, 64], record=path)
    assert by_size([8, 16, 64, 32], earlier=pd.read_csv(path), target=0) == (32, 0)
    by_size([64, 8, 16, 32], earlier=path, record=path)
    assert by_size([32, 8, 16, 64], earlier=path, target=0) == (32, 0)
    with pytest.raises(ValueError, match="stands for 16, which is no choice now"):
        by_size([8, 32, 64], earlier=path)


def test_an_older_record_that_does_not_list_them_serves_only_its_own_problem(path):
    by_size([16, 32, 64], record=path)
    path.write_text(path.read_text().replace(" of:x0=16/32/64", ""))
    assert by_size([16, 32, 64], earlier=path, target=0) == (32, 0)
    with pytest.raises(ValueError, match='no row says what.* delete the column "problem"'):
        by_size([8, 16, 32, 64], earlier=path)
    assert by_size([16, 32, 64], earlier=pd.read_csv(path).drop(columns="problem"), seed=1)[1] == 0


@pytest.mark.parametrize(
    ("known", "cell", "is_it"),
    [
        ("2024031501", "2024031502", False),
        (2024031501, 2024031502, False),
        (2024031501.0, "2024031500", False),
        ("12345678901234567891", "12345678901234567892", False),
        (0.12345678912, 0.12345678919, False),
        ("2024031501", 2024031501.0, True),
        (1 / 3, "0.3333333333", True),
        (0.1 + 0.2, 0.3, True),
    ],
)
def test_a_choice_is_known_again_after_rounding_and_not_for_being_near(known, cell, is_it):
    assert Choice([known, "other"]).number_of(cell) == (0 if is_it else None)


TABLE = pd.DataFrame({"heat": [30.0, 52, 70], "y": [0.3, 0.1, 0.5], "g": [-1.0, 1, -1]})
POINTS, SORTED = TABLE[["heat"]], TABLE.sort_values("y")


@pytest.mark.parametrize("bounds", [{"heat": (20, 90)}, [(20, 90)]], ids=["names", "none"])
@pytest.mark.parametrize(
    "parts",
    [
        {"values": SORTED.y},
        {"residuals": SORTED[["y"]]},
        {"values": TABLE.y, "inequalities": SORTED[["g"]]},
        {"values": TABLE.y.to_numpy(), "equalities": SORTED.g},
    ],
    ids=lambda parts: [*parts][-1],
)
def test_indexes_in_different_orders_are_refused_on_every_path(bounds, parts):
    with pytest.raises(ValueError, match="has the index of points in another order"):
        Optimizer(bounds).tell(POINTS, **parts)
    returned = Evaluation(**{"value" if key == "values" else key: parts[key] for key in parts})
    with pytest.raises(ValueError, match="has the index of points in another order"):
        minimize(pytest.fail, bounds, earlier=(POINTS, returned))


def test_so_are_the_columns_of_one_dict():
    columns = {"heat": TABLE.heat, "value": SORTED.y}
    with pytest.raises(ValueError, match=r"points\['value'\] has the index of points\['heat'\]"):
        Optimizer({"heat": (20, 90)}).tell(columns)
    with pytest.raises(ValueError, match="in another order"):
        minimize(pytest.fail, {"heat": (20, 90)}, earlier=columns)


def test_a_mark_that_may_part_thousands_is_refused_everywhere(path):
    costs = pd.DataFrame({"cost": ["1,250", "900"]})
    for points, values in (([[1], [2]], costs), (pd.DataFrame({"x": [1, 2]}), costs.cost)):
        with pytest.raises(ValueError, match="'1,250' in row 0 may be a decimal mark"):
            Optimizer({"x": (0, 9)}, objectives="cost").tell(points, values)
    path.write_text("rpm\tvalue\n1.250\t3\n900\t5\n", "utf-16")
    with pytest.raises(ValueError, match="'1.250' in line 2 may be a decimal mark"):
        minimize(pytest.fail, {"rpm": (0, 5000)}, earlier=path)


def test_another_code_page_is_named_as_a_cause(path):
    path.write_text("k;value\nсталь;1\n", "cp1251")
    with pytest.raises(ValueError, match="save it in UTF-8"):
        minimize(pytest.fail, {"k": Choice(["сталь", "дуб"])}, earlier=path)


DAYS = np.array(["2020-01-01", "2021-01-01"], "M8[ns]")


@pytest.mark.parametrize(
    "values", [["auto", 1, 2], [(64,), (64, 64)], [True, 2, None], DAYS], ids=str
)
def test_a_batch_has_the_choices_themselves(values):
    seen = []
    space = {"c": Choice(values), "x": (0, 1)}
    minimize(lambda b: seen.extend(b["c"]) or b["x"], space, vectorized=True, budget=20, seed=0)
    assert {*map(repr, seen)} == {*map(repr, values)}


@pytest.mark.parametrize("values", [DAYS, DAYS.astype("M8[D]"), DAYS - DAYS[0]], ids=str)
def test_dates_come_back_through_pandas_and_a_record(values, path):
    optimizer = Optimizer({"c": Choice(values)})
    optimizer.tell(pd.DataFrame({"c": values, "value": [2, 1]}))
    minimize(lambda p: float(p["c"] != values[1]), {"c": Choice(values)}, budget=2, record=path)
    again = minimize(pytest.fail, {"c": Choice(values)}, earlier=path, target=0)
    assert repr(optimizer.result.params["c"]) == repr(again.params["c"]) == repr(values[1])


def test_names_with_an_apostrophe_come_back_through_pandas(path):
    terms = {"bounds": {"#layers": Integer(1, 5), "a;=b": (0, 1)}, "objectives": ["-logL"]}
    first = minimize(lambda p: p["a;=b"], budget=3, record=path, **terms)
    for table in (pd.read_csv(path), pd.read_csv(path).to_dict("records")):
        assert minimize(lambda p: 9, budget=1, earlier=table, **terms).fun == pytest.approx(
            first.fun
        )


@pytest.mark.parametrize("text", ["a;=1+1;", 'a;"=1', "a;'=1", "a,@b;+1", "=a;-b"])
def test_no_delimiter_parts_a_formula_from_a_text(path, text):
    assert unguarded(guarded(text)) == text
    space = {"c": Choice([text]), text: (0, 1)}
    minimize(lambda p: 1, space, budget=1, record=path)
    for delimiter in ",;":
        rows = csv.reader(io.StringIO(path.read_text()), delimiter=delimiter)
        assert not any(cell.startswith(tuple("=+-@")) for row in rows for cell in row)
    assert minimize(pytest.fail, space, earlier=path, target=1).params["c"] == text
