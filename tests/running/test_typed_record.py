"""People type in the record and save it in other forms, and nothing of theirs is lost."""

import csv
import io
import shutil

import pandas as pd
import pytest
from helpers import DATA, sphere

from sspcx import Choice, Evaluation, Integer, Optimizer, Real, minimize

pytestmark = pytest.mark.filterwarnings("error")
BOX = [(-5, 5)] * 2
TEXTS = ["=A1", "007", "7", "1-2", "Mar 3", "TRUE", "NA", "", " a", "'q", 'é;"x",\ny', "水"]
SPACE = {
    "rate, 1/s": Real(1e-4, 1, log=True),
    "T": Integer(1, 9),
    "t": (0, 1),
    "=kind": Choice(TEXTS),
}
TERMS = {"bounds": SPACE, "objectives": ["yield"], "maximize": True, "seed": 0}


def gain(p):
    return 10 + p["rate, 1/s"] + p["T"] - p["t"] + TEXTS.index(p["=kind"])


def bowl(x):
    return 5 + sphere(x)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.csv"


def add(path, text):
    path.write_bytes(path.read_bytes() + text.encode())


def best_in(path, **options):
    return minimize(lambda x: 99, BOX, budget=1, earlier=path, **options).fun


def test_columns_have_the_users_names_units_and_signs(path):
    seen = []
    result = minimize(lambda p: seen.append(p) or gain(p), budget=30, record=path, **TERMS)
    rows = pd.read_csv(path)
    assert [*rows.columns[:8]] == [
        "run",
        "evaluation",
        *[*SPACE][:3],
        "'=kind",
        "yield",
        "violation",
    ]
    assert rows["rate, 1/s"].tolist() == pytest.approx([p["rate, 1/s"] for p in seen], 1e-9)
    assert (rows["T"].dtype, rows["yield"].tolist()) == (int, pytest.approx([*map(gain, seen)]))
    assert minimize(pytest.fail, earlier=path, target=10, **TERMS).params == result.params


@pytest.mark.parametrize("text", TEXTS)
def test_text_stays_text(path, text):
    space = {"kind": Choice(TEXTS)}
    minimize(lambda p: 1, space, x0={"kind": text}, budget=1, record=path)
    _, (_, _, cell, *_) = csv.reader(path.read_text("utf-8").splitlines())
    assert cell[0] in "'é水"
    optimizer = Optimizer(space)
    optimizer.tell(pd.read_csv(path))
    for result in (optimizer.result, minimize(pytest.fail, space, earlier=path, target=1)):
        assert result.params == {"kind": text}


@pytest.mark.parametrize(
    ("cell", "choice"),
    [
        ("E\u0301pice\u0301a ", "épicéa"),
        ("1,00E-03", 0.001),
        ("TRUE", True),
        ("", None),
        ("7", "007"),
    ],
)
def test_a_choice_as_a_typist_or_a_spreadsheet_spells_it(path, cell, choice):
    path.write_text(f"c;value\n{cell};1\n", "utf-8")
    space = {"c": Choice(["épicéa", 0.001, True, None, "007"])}
    assert minimize(pytest.fail, space, earlier=path, target=1).params == {"c": choice}


def test_the_frozen_record_with_names_opens(path):
    best = pd.read_csv(DATA / "v4/record.csv")["yield"].max()
    assert minimize(pytest.fail, earlier=DATA / "v4/record.csv", target=best, **TERMS).fun == best
    minimize(gain, budget=2, record=shutil.copy(DATA / "v4/record.csv", path), **TERMS)
    assert pd.read_csv(path).run.tolist() == [1] * 20 + [2] * 2


def test_a_record_without_names_serves_a_problem_with_them(path):
    old = minimize(bowl, [(-5, 5), (0, 2)], categorical=[0, 1], budget=9, record=path)
    space = {"a": (-5, 5), "b": Choice([2, 1, 0])}
    files = {"record": path, "earlier": path}
    result = minimize(lambda p: 99, space, objectives=["cost"], budget=2, **files)
    assert result.params == {"a": old.x[0], "b": 2 - old.x[1]}
    assert pd.read_csv(path).value.tolist()[9:] == [99, 99]


@pytest.mark.parametrize("name", ["run", "seconds", "problem", "g0", "ch12"])
def test_a_name_that_the_record_has_is_refused(path, name):
    with pytest.raises(ValueError, match=f'bounds has the name "{name}"'):
        minimize(pytest.fail, {name: (0, 1)}, record=path)
    assert not path.exists()


@pytest.mark.parametrize(
    "row", ["1,4,1,1,0.5\n", ",,1,1,0.5\r\n", "1,4,1,1,0.5,0,0,measured by hand,,"]
)
def test_a_typed_row_is_read_and_kept(path, row):
    minimize(bowl, BOX, budget=3, record=path)
    add(path, row)
    before = path.read_bytes()
    assert best_in(path) == best_in(path, record=path) == 0.5
    minimize(bowl, BOX, budget=1, record=path)
    assert (path.read_bytes().startswith(before), len(pd.read_csv(path))) == (True, 6)


@pytest.mark.parametrize(
    "row", ["1,4,1,1,0.5", '1,4,1,1,0.5,,1,"raised é', "1,4,1,1,0.5,0,0,,1,p1-a"]
)
def test_what_a_kill_may_have_cut_is_moved_aside(path, row):
    minimize(bowl, BOX, budget=3, record=path)
    for times in (1, 2):
        add(path, row)
        with pytest.warns(UserWarning, match="is not read; if it is whole, end it"):
            assert best_in(path) > 5
        with pytest.warns(UserWarning, match="moved to .*runs.csv.cut"):
            assert best_in(path, record=path) > 5
        assert path.with_name("runs.csv.cut").read_text("utf-8") == f"{row}\n" * times
    assert len(pd.read_csv(path)) == 5


@pytest.mark.parametrize("marks", ["0,1", "0,TRUE", ",x", "7.5,0", "inf,"])
def test_a_row_that_is_marked_is_not_the_result(path, marks):
    path.write_text(f"x0,x1,value,violation,failed\n1,1,0.1,{marks}\n2,2,3,0,0\n")
    assert best_in(path) == 3
    assert best_in(path, constraints={"type": "ineq", "fun": lambda x: 1}) == 3


def test_a_typed_row_needs_its_constraints_or_a_verdict(path):
    def limited(x):
        return Evaluation(bowl(x), [x[0] - 4])

    minimize(limited, BOX, budget=3, record=path, seed=0)
    add(path, ",,1,1,0.1\n,,2,2,0.5,0\n,,3,3,0.2,1,-1\n")
    with pytest.warns(UserWarning, match="line 5 has a value but not all its constraints"):
        assert minimize(limited, BOX, budget=3, earlier=path).fun == 0.5


FORMS = {
    "BOM": ("utf-8-sig", {"lineterminator": "\r\n"}),
    "semicolons": ("cp1252", {"sep": ";", "decimal": ","}),
    "UTF-16": ("utf-16", {"sep": "\t", "lineterminator": "\r\n"}),
    "quoted commas": ("utf-8", {"decimal": ","}),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_run_goes_on_in_the_form_that_a_spreadsheet_has_saved(path, form):
    def fun(p):  # its constraint needs a new column, after the file was saved
        return Evaluation(gain(p), [-1]) if is_working else float("nan")

    encoding, style = FORMS[form]
    options, is_working = {"record": path, "checkpoint": path.with_name("run.json"), **TERMS}, False
    minimize(fun, budget=5, **options)
    rows = pd.read_csv(path).assign(note="café").iloc[::-1, ::-1]
    title = "My runs" + style.get("lineterminator", "\n")
    text = title + rows.to_csv(index=False, float_format="%.9g", **style)
    path.write_bytes(text.rstrip().encode(encoding, "backslashreplace"))
    is_working = True
    result = minimize(fun, budget=40, **options)
    text = path.read_bytes().decode(encoding)
    assert text.startswith(title)
    assert text.count(style.get("lineterminator", "\n")) == 42
    style = {key: value for key, value in style.items() if key != "lineterminator"}
    rows = pd.read_csv(io.StringIO(text), skiprows=1, **style)
    assert (sorted(rows.evaluation), rows.note.count()) == ([*range(1, 41)], 5)
    assert (rows["yield"].max(), rows.g0.sum()) == (pytest.approx(result.fun), -35)
    assert minimize(pytest.fail, earlier=path, target=10, **TERMS).params == result.params


def test_it_may_be_saved_while_the_run_is_under_way(path):
    def save(result):
        if result.nfev == 3:
            path.write_text(pd.read_csv(path).to_csv(sep=";", decimal=",").rstrip(), "utf-16")

    result = minimize(bowl, BOX, budget=9, record=path, callback=save)
    rows = pd.read_csv(path, sep=";", decimal=",", encoding="utf-16")
    assert (len(rows), rows.value.min()) == (9, pytest.approx(result.fun))


def test_a_resume_takes_typed_rows_once_and_for_free(path):
    options = {"record": path, "checkpoint": path.with_name("run.json"), "seed": 0}
    minimize(bowl, BOX, budget=3, **options)
    stamp = path.read_text().split(",")[-1]
    add(path, f"1,4,1,1,0.5\n1,99,2,2,0.4,0,0,,,{stamp}2,1,3,3,0.3,0,0,,,{stamp}")
    for budget in (5, 7):
        result = minimize(bowl, BOX, budget=budget, **options)
        assert (result.fun, result.nfev, len(pd.read_csv(path))) == (0.3, budget, budget + 3)
    assert Optimizer.load(options["checkpoint"])._ledger.n_earlier == 3
    path.write_text(path.read_text().replace("3,3,0.3,", "3,3,30,"))
    assert minimize(bowl, BOX, budget=8, **options).fun == 0.4


def test_a_best_result_from_elsewhere_needs_no_row(path):
    options = {"record": path, "checkpoint": path.with_name("run.json"), "seed": 0}
    for budget in (40, 41):
        assert minimize(sphere, BOX, earlier=([1.1, 1.1], -1), budget=budget, **options).fun == -1


def test_a_note_may_have_several_lines_and_a_stray_comma_is_pointed_out(path, caplog):
    path.write_text('x0,x1,value,violation,note\n1,1,2,0,"one,\ntwo, 3"\n1,2,0,5\n')
    assert (best_in(path), "line 4 of the record" in caplog.text) == (2, True)


def test_a_table_of_ones_own_becomes_a_record(path):
    path.write_text("x1,who,x0,value\n1,me,2,0.5")
    assert best_in(path, record=path) == best_in(path) == 0.5
    assert pd.read_csv(path)[["x0", "x1", "who", "value"]].values[0].tolist() == [2, 1, "me", 0.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x0;x1;value\n1;1;1.250\n2;2;980\n", "'1.250' in line 2 may be a decimal mark.*\"value\""),
        ('x0,x1,value\n1,1,"2,502.0"\n', "line 2 .*\"value\" is '2,502.0'"),
        ("x0,x1,value,failed\n1,1,1,maybe\n", "line 2 .*\"failed\" is 'maybe'"),
        ("x0,x1,value,violation\n1,1,1,-2\n", "\"violation\" is '-2'"),
        ('x0,x1,value,note\n1,1,1,"3 inch\n2,2,0,\n', "line 2 opens a quote"),
        ('x0,x1,value,note\n1,1,1,"\n2,2,0,"\n', "line 2 opens a quote"),
        ("x0,x1,value,problem\n1,1\n", "line 2 has 2 cells"),
    ],
)
def test_what_is_unclear_is_refused_and_left_alone(path, text, message):
    path.write_text(text)
    with pytest.raises(ValueError, match=message):
        best_in(path, record=path)
    assert path.read_text() == text


@pytest.mark.parametrize("text", ["x0;x1;value\n1;0.5;1.250\n", "x0,x1,value\n1,1,1.250\n"])
def test_a_mark_that_other_cells_settle(path, text):
    path.write_text(text)
    assert best_in(path) == 1.25


@pytest.mark.parametrize("word", ["é", "Größe", "µ", "€", "a–b", "ÄÖÜ", "сталь", "钢"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_one_word_shows_the_encoding_and_rows_are_appended_in_it(path, word, encoding):
    mark, fits = "\ufeff" * encoding.endswith("be"), word.encode(encoding, "ignore")
    word = word if fits else "±"
    path.write_bytes(f"{mark}c;value\r\n{word};-1\r\n".encode(encoding))
    space = {"c": Choice([word, "ß"])}
    assert minimize(lambda p: 0, space, budget=1, earlier=path, record=path).params == {"c": word}
    assert ";ß;" in path.read_bytes().decode(encoding)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_character_that_a_kill_has_cut_does_not_change_the_encoding(path, encoding):
    space = {"c": Choice(["Größe", "Öl"]), "x": (0, 1)}
    best = minimize(lambda p: p["x"], space, budget=5, seed=0, record=path).fun
    path.write_bytes((path.read_text("utf-8") + "1,6,Ö").encode(encoding)[:-1])
    with pytest.warns(UserWarning, match="moved to"):
        assert minimize(lambda p: 9, space, budget=2, earlier=path, record=path).fun == best
    assert set(pd.read_csv(path, encoding=encoding).c) == {"Größe", "Öl"}


def test_utf_16_with_no_byte_order_mark_is_refused_by_name(path):
    path.write_bytes("x0,x1,value\n1,1,1\n".encode("utf-16-le"))
    with pytest.raises(ValueError, match="no byte order mark; save it as CSV in UTF-8"):
        best_in(path)
