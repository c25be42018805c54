"""`sspcx.plot` draws what the user would look for, in the user's terms."""

import io
import math
import shutil
import subprocess
import sys

import matplotlib.style
import numpy as np
import pandas as pd
import pytest
from helpers import BOX, DATA, sphere, two_bowls

from sspcx import Choice, Classic, Evaluation, Integer, Optimizer, Real, minimize, plot
from sspcx.__main__ import main
from sspcx._domain.result import with_error
from sspcx._picture import panels, reading

pytestmark = pytest.mark.filterwarnings("error")
BOUNDS = {
    "rate, $": Real(1e-5, 1, log=True),
    "idle": (0, 1),
    "layers": Integer(1, 8),
    "batch": Choice([128, 16, 32]),
}
TERMS = {"objectives": "accuracy", "maximize": True, "seed": 0}
QUICK = {"strategy": Classic(30), "seed": 0}


def train(p):
    accuracy = 0.9 - 0.05 * math.log10(p["rate, $"] / 1e-3) ** 2 - 0.01 / p["layers"]
    return np.nan if p["idle"] > 0.8 else Evaluation(accuracy, [p["layers"] - 6])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.csv"


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    path = tmp_path_factory.mktemp("tuned") / "runs.csv"
    return path, minimize(train, BOUNDS, budget=60, record=path, **TERMS | QUICK)


def drawn(source):
    figure = plot(source)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def titled(figure, start):
    (axes,) = [each for each in figure.axes if each.get_title("left").startswith(start)]
    return axes


def texts(figure):
    return [text.get_text() for axes in figure.axes for text in axes.texts]


def test_a_record_has_the_users_names_scales_and_signs(tuned):
    path, result = tuned
    figure, rows = drawn(path), pd.read_csv(path)
    counts = f"{result.nfail} failed, {(rows.violation > 0).sum()} infeasible"
    assert figure.get_suptitle().endswith(f"{counts}, highest accuracy {result.fun:.6g}")
    line = titled(figure, "Has it converged?").lines[-1]
    assert [*zip(*line.get_data(), strict=True)] == [*result.history, (60, result.fun)]
    assert titled(figure, "Which").get_yticklabels()[0].get_text() == r"rate, \$"
    slices = {each.get_xlabel().split(" (best")[0]: each for each in figure.axes[4:]}
    scales = {name: each.get_xscale() for name, each in slices.items()}
    assert scales == {r"rate, \$": "log"} | dict.fromkeys(["idle", "layers", "batch"], "linear")
    assert [each.get_text() for each in slices["batch"].get_xticklabels()] == ["16", "32", "128"]
    assert slices["idle"].lines[-1].get_xdata().tolist() == pytest.approx(
        rows.idle[rows.failed == 1].tolist()
    )


def test_a_record_that_a_spreadsheet_has_changed(tuned, path):
    rows = pd.read_csv(tuned[0]).sort_values("accuracy")
    rows.insert(3, "my notes", "fine")
    rows[rows.columns[::-1]].to_csv(path, sep=";", decimal=",", index=False, encoding="utf-16")
    ours, theirs = map(reading.read, (tuned[0], path))
    assert [(c.name, c.role) for c in theirs.parameters] == [
        (c.name, c.role) for c in ours.parameters
    ]
    assert theirs.losses == pytest.approx(ours.losses, nan_ok=True)
    rows[rows.evaluation > 1].to_csv(path, index=False)
    with pytest.warns(UserWarning, match="lacks the first row"):
        reading.read(path)


def test_typed_rows_stand_where_they_were_typed(path):
    path.write_text("x0,value\n1,7\n2,8\n")
    minimize(lambda x: 1, BOX[:1], budget=2, record=path, earlier=path)
    path.write_text(path.read_text() + ",,3,9\n")
    minimize(lambda x: 2, BOX[:1], budget=1, record=path, earlier=path)
    assert reading.read(path).losses[:, 0].tolist() == [7, 8, 1, 1, 9, 2]


def test_while_nothing_is_feasible_it_shows_the_violation(path):
    def fun(x):
        return Evaluation(0, [x[0] - 1.6e9])

    result = minimize(fun, [(1.7e9, 1.7e9 + 10)], budget=9, record=path)
    line = titled(drawn(path), "Nothing is feasible").lines[0]
    assert line.get_ydata()[-1] == result.violation
    assert panels.number(1.7e9 + 3.25, beside=10) == "1700000003.25"


def test_a_record_is_drawn_while_it_grows_and_is_left_alone(path):
    def fun(x):
        titles.append(drawn(path).get_suptitle())
        return np.nan if len(titles) == 1 else 2.5

    titles = []
    minimize(fun, BOX[:1], budget=3, record=path)
    assert titles == [
        "runs.csv",
        "runs.csv: 1 evaluations, 1 failed",
        "runs.csv: 2 evaluations, 1 failed, least value 2.5",
    ]
    path.write_text(text := path.read_text() + "1,4,0.3,-1")
    assert (len(reading.read(path).runs), path.read_text()) == (3, text)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_front_has_its_signs(path, count):
    def fun(x):
        return [sphere(x - i) * (-1) ** i for i in range(count)]

    flags = [i % 2 == 1 for i in range(count)]
    result = minimize(fun, BOX[:2], budget=30, objectives=count, maximize=flags, record=path)
    for figure in map(drawn, (path, result)):
        axes = titled(figure, f"The front: {len(result.front.x)} point")
        if count < 4:
            points = sorted(axes.collections[0].get_offsets().tolist())
            assert points == sorted(result.front.fun[:, :2].tolist())


def test_of_many_parameters_those_that_matter_or_fail_get_a_panel(path, rng):
    points = rng.random((3000, 50))
    rows = pd.DataFrame(points).add_prefix("x")
    rows["value"] = np.where(points[:, 44] > 0.9, np.nan, (points[:, 7] - 0.3) ** 2)
    rows.assign(failed=rows.value.isna()).to_csv(path, index=False)
    figure = plot(path)
    assert len(titled(figure, "Which").get_xticklabels()) == 50
    assert len(titled(figure, "Where").get_xticklabels()) == 50
    names = [each.get_xlabel().split()[0] for each in figure.axes[5:]]
    assert (names[0], "x44" in names, len(names)) == ("x7", True, 7)


@pytest.mark.parametrize(
    "values", [[-np.inf, 1, 2], [0, 1e-300, 1.7e308], [np.inf, -5, -5], [3, 3, 3]], ids=str
)
def test_extreme_values(path, values):
    cycle = iter(values * 4)
    result = minimize(lambda x: next(cycle), BOX[:2], budget=12, record=path, **QUICK)
    assert drawn(path).get_suptitle().endswith(f"least value {min(values):g}")
    assert titled(drawn(result), "Best so far").get_title("left").endswith(f"{min(values):g}")


def test_the_distance_from_a_front():
    axes, losses = panels.Picture("", 3).add_subplot(), np.array([[4.0, 4], [0, 2], [2, 0]])
    panels.draw_gap(axes, np.array([1, 2, 5]), losses, losses[1:], 9)
    assert np.array(axes.lines[0].get_data()).tolist() == [[1, 2, 5, 9], [2, 0.5, 0, 0]]
    assert axes.get_xlabel().endswith("no gain in the last 4")


def test_a_result_shows_what_it_holds(tuned):
    figure = drawn(result := tuned[1])
    assert titled(figure, "Best so far").get_ylabel() == "accuracy"
    assert f"batch = {result.params['batch']}" in texts(figure)[0]
    assert titled(figure, "Its constraints").collections[1].get_offsets()[0, 1] <= 0
    assert figure._repr_png_().startswith(b"\x89PNG")

    def misfit(x):
        return Evaluation(residuals=x[0] - np.array([1.0, 2, 3]))

    figure = drawn(minimize(misfit, BOX[:1], budget=30, covariance=True))
    assert texts(figure)[-1] == "x0 = 2 ± 0.58"
    assert titled(figure, "Its residuals").lines[0].get_ydata() == pytest.approx([1, 0, -1])


@pytest.mark.parametrize("objectives", [1, 2])
def test_a_result_with_nothing_in_it(objectives):
    assert {*texts(drawn(Optimizer(BOX, objectives=objectives).result))} == {
        "no feasible result yet"
    }


@pytest.mark.parametrize(("version", "title"), [(3, "least value"), (4, "highest yield")])
def test_the_frozen_records(version, title):
    assert title in plot(DATA / f"v{version}/record.csv").get_suptitle()


def test_bad_sources(path):
    with pytest.raises(TypeError, match="source=.*pass a Result"):
        plot(Optimizer(BOX))
    with pytest.raises(FileNotFoundError, match="source='.*runs.csv' is not a file"):
        plot(path)
    for text in (
        "",
        "a,b\nlow,high\n",
        "value\n1\n",
        "x0,value\n1,high\n",
        "x0,value\n1,2\n#REF!,3\n",
    ):
        path.write_text(text)
        with pytest.raises(ValueError, match="source='.*runs.csv' cannot be read"):
            plot(path)


def test_the_command(path, capsys, monkeypatch):
    minimize(two_bowls, BOX, budget=5, objectives=2, record=path)
    monkeypatch.setitem(sys.modules, "optproblems", None)  # it needs no other extra
    main(["plot", str(path)])
    assert capsys.readouterr().out == f"{path.with_suffix('.png')}\n"
    assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    record = shutil.copy(path, path.with_suffix(".svg"))
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for arguments, message in (([record, "-o", record], "record itself"), ([path], "sspcx[plot]")):
        with pytest.raises(SystemExit, match="2"):
            main(["plot", *map(str, arguments)])
        assert message in capsys.readouterr().err


def test_pyplot_is_left_alone():
    script = """
import sys, sspcx
assert "matplotlib" not in sys.modules
sspcx.plot(sspcx.Optimizer([(0, 1)]).result)
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("budget", [40, 700])
def test_under_noise_it_shows_the_result_and_not_the_luckiest_draw(path, budget):
    rng = np.random.default_rng(0)

    def fun(p):
        return 3 - math.log10(p["rate"] / 0.01) ** 2 - p["t"] ** 2 + rng.normal(0, 0.3)

    space = {"rate": Real(1e-4, 1, log=True), "t": (-1, 2)}
    result = minimize(fun, space, budget=budget, record=path, **TERMS)
    record, shown = reading.read(path), with_error(result.fun, result.fun_stderr)
    assert [each.numbers[record.best.rows[0]] for each in record.parameters] == pytest.approx(
        result.x
    )
    assert shown in plot(path).get_suptitle()
    assert shown in " ".join(
        axes.get_title("left") + axes.get_title() for axes in plot(result).axes
    )


LAB = """Trials of May
no.;date;heat;flour;note;yield
;;°C;;;%
1;2026-05-01;30;rye;;31,5
2;2026-05-01;52;wheat;smelt odd;90
3;2026-05-02;70;rye;;62
4;2026-05-02;25;wheat;;10
5;2026-05-03;45;rye;;
Total;;222;;;193,5
"""


def test_a_table_of_ones_own(path, capsys):
    path.write_text(LAB, "utf-8")
    assert [each.name for each in reading.read(path).parameters] == ["heat", "flour"]
    start = "runs.csv: 4 evaluations, 1 pending"
    assert drawn(path).get_suptitle() == f"{start}, yield from 10 to 90"
    assert plot(path, maximize=True).get_suptitle() == f"{start}, highest yield 90"
    table = pd.read_csv(path, sep=";", skiprows=1)
    figure = plot(table, objectives="heat", maximize=False)
    assert figure.get_suptitle() == "table: 5 evaluations, least heat 25"
    main(["plot", str(path), "--objectives", "yield", "--maximize"])
    assert path.with_suffix(".png").exists()


@pytest.mark.parametrize(
    "change",
    [
        {"constraints": {"type": "ineq", "fun": lambda x: x[0] - 2}},
        {"constraints": ()},
        {"bounds": [(2, 5), (-5, 5)]},
        {"seed": 1},
    ],
    ids=["tighter", "looser", "bounds", "seed"],
)
def test_the_best_is_the_latest_runs_result(path, change):
    wall = {"type": "ineq", "fun": lambda x: x[1] - 2}
    options = {"bounds": BOX[:2], "constraints": wall, "seed": 0, "record": path}
    minimize(sphere, budget=25, **options)
    result = minimize(sphere, budget=2, earlier=path, **options | change)
    record = reading.read(path)
    best = [each.numbers[record.best.rows[0]] for each in record.parameters]
    assert [*best, record.best.losses.item()] == pytest.approx([*result.x, result.fun], rel=1e-8)


@pytest.mark.parametrize("objectives", [1, 2])
def test_it_may_be_an_earlier_row_that_the_record_lacks(path, objectives):
    space = {"a": (0, 9), "c": Choice(["rye", "a b/c"])}
    earlier = [{"a": 1.25, "c": "a b/c"}, {"a": 2, "c": "rye"}], np.outer([-1, 5], [1] * objectives)
    minimize(
        lambda p: [p["a"]] * objectives,
        space,
        objectives=objectives,
        budget=4,
        earlier=earlier,
        record=path,
    )
    record = reading.read(path)
    (a, c), (row,) = record.parameters, record.best.rows
    assert (a.numbers[row], c.labels[int(c.numbers[row])]) == (1.25, "a b/c")
    assert "4 evaluations, the best 1 of earlier=" in drawn(path).get_suptitle()


def test_no_column_is_passed_over_for_its_percent_signs_or_even_steps():
    table = pd.DataFrame({"hours": range(1, 9), "pH": np.sin(range(8)), "yield": "85%"})
    with pytest.raises(ValueError, match="\"yield\" is '85%'"):
        plot(table)
    assert len(reading.read(table.assign(**{"yield": 85})).parameters) == 2


def test_unnamed_choices_show_their_values(path):
    minimize(lambda x: x[0], [Choice([64, 16, 32])], budget=3, record=path)
    assert reading.read(path).parameters[0].labels == ["16", "32", "64"]


def test_last_digits_are_no_gain(path):
    values = iter([82_290, 82_289, 82_289 - 1.5e-11, 82_290])
    result = minimize(lambda x: next(values), BOX, budget=4, record=path)
    for source in (path, result):
        assert titled(plot(source), "Is it still").get_xlabel().endswith("no gain in the last 2")


def test_the_lines_show_on_a_dark_style(tuned):
    with matplotlib.style.context("dark_background"):
        assert titled(plot(tuned[0]), "Has it converged?").lines[-1].get_color() == "white"
        assert titled(plot(tuned[1]), "Best so far").lines[0].get_color() == "white"
