"""The `sspcx` command."""

import json
import math
import re
import shutil
import subprocess
import sys
import time

import pytest
from helpers import DATA, ROOT

import sspcx
from sspcx.__main__ import main
from sspcx.benchmark._protocol import Group, Settings, run_group
from sspcx.benchmark._report import no_worse, spread, success_figures
from sspcx.benchmark._results import ResultsFile
from sspcx.cec2005 import problem

SMALL = ["run", "--functions", "1,4", "17", "--dims", "2", "--runs", "6", "--budget", "300"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    main([*SMALL, "--workers", "2", "--output", str(folder)])
    return folder


def spoil(text, key, value):
    """Replace the value after the last `key`."""
    head, _, tail = text.rpartition(key)
    return head + key + re.sub(r"^[^,}]*", value, tail)


def refusal(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([str(argument) for argument in arguments])
    return capsys.readouterr().err


def test_the_report_has_every_part(finished):
    report = (finished / "report.md").read_text(encoding="utf-8")
    for part in ("Errors", "Evaluations to accuracy", "Normalised", "Complexity", "| F17 |"):
        assert part in report
    assert (finished / "convergence-d2.png").read_bytes().startswith(b"\x89PNG")


def test_the_report_in_the_docs_is_that_of_its_results(tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    published = ROOT / "docs/results/paper"
    shutil.copy(published / "results.jsonl", tmp_path)
    main(["report", str(tmp_path)])
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert report == (published / "report.md").read_text(encoding="utf-8")
    assert "| F3 | 0.1785 | 0.01992 | 0 | 0/25 | 0 | 25 | yes | yes | **no** |" in report


def test_a_killed_run_keeps_its_work_and_workers_do_not_matter(finished, tmp_path):
    arguments = [*SMALL, "--workers", "1", "--output", str(tmp_path)]
    with subprocess.Popen([sys.executable, "-m", "sspcx", *arguments]) as command:
        while command.poll() is None and not (tmp_path / "results.jsonl").exists():
            time.sleep(0.01)
        command.kill()
    kept = (tmp_path / "results.jsonl").read_text()
    main(arguments)
    assert (tmp_path / "results.jsonl").read_text().startswith(kept)
    assert ResultsFile.read(tmp_path).groups == ResultsFile.read(finished).groups


def test_more_runs_are_added_without_counting_any_twice(finished, tmp_path):
    shutil.copy(finished / "results.jsonl", tmp_path)
    main([*SMALL, "--functions", "1", "--runs", "8", "--output", str(tmp_path)])
    outcomes = ResultsFile.read(tmp_path).outcomes()[2]
    assert {f: len(outcome.successes) for f, outcome in outcomes.items()} == {1: 8, 4: 6, 17: 6}


@pytest.mark.parametrize(
    "change", [["--seed", "1"], ["--bounds"], ["--strategy", "default"], ["--modality", "2"]]
)
def test_other_settings_are_not_mixed_in(finished, change, capsys):
    before = (finished / "results.jsonl").read_bytes()
    assert "other settings" in refusal([*SMALL, *change, "--output", finished], capsys)
    assert (finished / "results.jsonl").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--functions", "26"], "pass 1 to 25"),
        (["--dims", "3"], "invalid choice"),
        (["--runs", "0"], "1 or more"),
        (["--strategy", "paper", "--modality", "2"], "use --strategy classic"),
        (["--modality", "200"], "modality=200"),
    ],
)
def test_bad_arguments(arguments, message, tmp_path, capsys):
    assert message in refusal(["run", *arguments, "--output", tmp_path / "new"], capsys)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_version_1_opens_whole(encoding, newline, tmp_path, capsys):
    text = (DATA / "v1/results.jsonl").read_text()
    (tmp_path / "results.jsonl").write_text(text, encoding=encoding, newline=newline)
    main(["report", str(tmp_path)])
    assert "Solved at least once: 1 of 2 (F1)" in capsys.readouterr().out
    results = ResultsFile.read(tmp_path)
    stored = [json.loads(line) for line in text.splitlines()[1:]]
    assert all(r in [*results.groups.values(), *results.timings.values()] for r in stored)
    assert "| paper | 916 | 1,000 | 1,030 |" in (tmp_path / "report.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-50], "damaged at line 4"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "upgrade sspcx"),
        (lambda text: text.replace('"version": 1', '"version": "1"'), "not an sspcx results file"),
        (lambda text: spoil(text, '"errors":[', "null"), "damaged at line 4 .*errors="),
        (lambda text: spoil(text, '"errors":[', '"1e3"'), "damaged at line 4 .*errors="),
        (lambda text: spoil(text, '"success":', '"no"'), "damaged at line 4 .*success="),
        (lambda text: "\n\n" + spoil(text, '"dim":', "null"), "damaged at line 6 .*dim=None"),
        (lambda text: spoil(text, '"budget": ', "null"), "damaged at line 1 .*budget=None"),
        (lambda text: spoil(text, '"t1":', "null"), "damaged at line [234] .*t1=None"),
        (lambda text: "a,b\n1,2\n", "not an sspcx results file"),
    ],
)
def test_a_bad_results_file(damage, message, tmp_path, capsys):
    (tmp_path / "results.jsonl").write_text(damage((DATA / "v1/results.jsonl").read_text()))
    assert re.search(message, refusal(["report", tmp_path], capsys))


def test_a_run_records_its_best_error_and_stops_at_1e_8():
    progress = []
    settings = Settings("paper", {}, bounds=False, budget=1000, seed=0, release="")
    record = run_group(settings, Group(10, 1, 0, 2), progress.append)
    assert sum(progress) == 20_000
    for run in record["runs"]:
        errors = dict(zip(record["marks"], run["errors"], strict=True))
        assert all((error <= 1e-6) == (n >= run["success"]) for n, error in errors.items())
        assert 1e-9 < errors[10_000] <= 1e-8


@pytest.mark.parametrize(
    ("number", "size", "modality"), [(1, 100, 1), (4, 100, 10), (8, 300, 1), (23, 300, 10)]
)
def test_table_1(number, size, modality):
    settings = Settings("paper", {}, bounds=False, budget=1, seed=0, release="")
    strategy = settings.optimizer(problem(number, 2), 10, 0)._ledger.strategy
    assert (strategy.population_size, strategy.modality) == (size, modality)


def test_statistics():
    assert spread(range(25, 0, -1)) == pytest.approx([1, 7, 13, 19, 25, 13, 7.3598], abs=1e-4)
    assert spread([4, math.inf, 2]) == pytest.approx([2, 4, 4, math.inf, math.inf, 3, 2**0.5])
    assert success_figures([100, 300, None, None]) == (0.5, 400)
    assert [no_worse(*pair) for pair in [(1e-8, 0), (101, 100), (102, 100)]] == [True, True, False]


def test_adaptive_has_two_names_and_report_takes_a_file(tmp_path, capsys):
    small = ["run", "--functions", "1", "--dims", "2", "--budget", "30", "--output", str(tmp_path)]
    main([*small, "--strategy", "adaptive"])
    stored = (tmp_path / "results.jsonl").read_bytes()
    main([*small, "--strategy", "default"])
    assert (tmp_path / "results.jsonl").read_bytes() == stored
    (tmp_path / "report.md").unlink()
    main(["report", str((tmp_path / "results.jsonl").rename(tmp_path / "other.txt"))])
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert ("`Adaptive()`" in report, "| median |" in report, "25th" in report) == (
        True,
        True,
        False,
    )
    with pytest.raises(SystemExit):
        main(["run", "--help"])
    assert "1-14" in capsys.readouterr().out


def test_the_results_of_an_earlier_release_go_on_and_say_so(tmp_path):
    stored = (DATA / "v1/results.jsonl").read_text()
    (tmp_path / "results.jsonl").write_text(stored)
    settings = json.loads(stored.splitlines()[0])["settings"]
    more = ["--functions", "2", "--dims", "2", "--runs", "1", "--budget", str(settings["budget"])]
    main(["run", *more, "--output", str(tmp_path)])
    assert (tmp_path / "results.jsonl").read_text().startswith(stored)
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert f"release 0.1.0 and {sspcx.__version__}," in report
