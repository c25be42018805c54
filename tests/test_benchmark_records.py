"""A benchmark's result carries the code that made it, and a stale one is not reused in silence."""

import argparse
import shutil
import subprocess
from typing import NamedTuple

import pytest

from benchmarks import command, provenance, records
from benchmarks.provenance import Code

OLD, NEW = Code("aaaaaaa", "old source"), Code("bbbbbbb-dirty", "new source")


class Run(NamedTuple):
    optimizer: str
    seed: int


OURS, RIVAL = Run("sspcx, model=False", 0), Run("BOBYQA", 0)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "results.jsonl"


@pytest.fixture
def complete(path, monkeypatch):
    """Return a function that completes runs as some code, and gives the results and what ran."""

    def complete(code, *options, runs=(OURS, RIVAL), error=None):
        monkeypatch.setattr(provenance, "imported", lambda: code)
        parser, executed = argparse.ArgumentParser(), []
        records.add_options(parser, "unused")
        args = parser.parse_args(["--results", str(path), "--workers", "1", *options])

        def execute(run):
            if error:
                raise error
            executed.append(run)
            return run._asdict()

        return records.complete(args, runs, execute), executed

    return complete


def commits(results):
    return [result["commit"] for result in results]


def test_a_result_carries_its_code(complete, path):
    results, _ = complete(NEW)
    assert results == records.read(path)
    assert results[0] == {**OURS._asdict(), "commit": "bbbbbbb-dirty", "source": "new source"}


def test_another_commit_of_the_same_source_reuses_results(complete):
    complete(OLD)
    results, executed = complete(OLD._replace(commit="ccccccc"))
    assert (executed, commits(results)) == ([], [OLD.commit] * 2)


def test_a_stale_result_is_measured_again_and_a_rivals_is_kept(complete, path):
    complete(OLD)
    results, executed = complete(NEW)
    assert executed == [OURS]
    assert commits(results) == commits(records.read(path)) == [NEW.commit, OLD.commit]


@pytest.mark.parametrize(
    ("record", "is_stale"),
    [
        ({"sampler": "SSPCXSampler"}, True),
        ({"sampler": "TPESampler"}, False),
        ({"benchmark": "noise"}, True),
    ],
)
def test_with_no_digest_only_a_rivals_result_is_current(record, is_stale):
    assert records.is_stale(record) == is_stale


def test_a_stale_result_that_is_not_chosen_stays_out_of_the_table(complete, path, capsys):
    complete(OLD)
    results, _ = complete(NEW, runs=[RIVAL])
    assert [result["optimizer"] for result in results] == ["BOBYQA"]
    assert "Left out: 1 stale" in capsys.readouterr().out
    assert len(records.read(path)) == 2


def test_an_interruption_keeps_the_stale_result(complete, path):
    complete(OLD)
    with pytest.raises(KeyboardInterrupt):
        complete(NEW, error=KeyboardInterrupt)
    assert commits(records.read(path)) == [OLD.commit] * 2


def test_again_measures_rivals_too(complete):
    complete(OLD)
    assert complete(OLD, "--again")[1] == [OURS, RIVAL]


def test_a_report_runs_nothing_and_names_the_commits(complete, path, capsys):
    complete(OLD)
    before, _ = path.read_bytes(), capsys.readouterr()
    results, executed = complete(NEW, "--report", runs=[OURS, RIVAL, Run("sspcx", 1)])
    assert (len(results), executed, path.read_bytes()) == (2, [], before)
    printed = capsys.readouterr().out
    assert "another sspcx, by commit: aaaaaaa (1)" in printed
    assert "Not stored: 1 of the 3" in printed


def test_a_report_of_nothing_is_refused(complete):
    with pytest.raises(SystemExit, match="none of the chosen runs"):
        complete(NEW, "--report")


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_commit_and_the_digest_of_a_checkout(tmp_path, monkeypatch):
    root = tmp_path / "checkout"
    package = root / "src/sspcx"
    package.mkdir(parents=True)

    def git(*arguments):
        settings = ["-c", "user.name=a", "-c", "user.email=a@b.c", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", *settings, *arguments], cwd=root, text=True).strip()

    def commit(path):
        path.write_text("x = 1\n")
        git("add", ".")
        git("commit", "-m", "Add a file")
        return git("rev-parse", "--short=7", "HEAD")

    git("init")
    first, code = commit(package / "__init__.py"), provenance.identify([package])
    assert code.commit == first
    second = commit(root / "README.md")
    assert provenance.identify([package]) == (second, code.source)

    installed = shutil.copytree(package, root / "venv/site-packages/sspcx")
    assert provenance.identify([installed]) == ("unknown", code.source)
    monkeypatch.setattr(provenance, "_ROOT", root)
    assert provenance.identify([installed]) == (second, code.source)

    (package / "__init__.py").write_text("x = 2\n")
    changed = provenance.identify([package])
    assert changed.commit == f"{second}-dirty"
    assert changed.source != code.source


def test_the_command_lists_each_suite_on_a_line(capsys):
    command.print_suites()
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines] == list(command.SUITES)
    assert "bbob" in command.SUITES
