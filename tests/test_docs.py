"""The examples and the snippets of the manual run, and its links lead somewhere."""

import re
import subprocess
import sys

import pytest
from forked import run_forked
from helpers import ROOT

PAGES = [
    ROOT / "README.md",
    ROOT / "DEVELOPERS.md",
    ROOT / "CHANGELOG.md",
    *sorted(ROOT.glob("docs/*.md")),
]
OPTIMA = {
    "calibrate": pytest.approx(2.9, abs=0.2),
    "plot_convergence": 0,
    "trade_off": pytest.approx(3.2, abs=0.25),
    "with_scikit_learn": pytest.approx(1, abs=0.02),
}
SNIPPETS = [
    pytest.param(code, id=f"{page.name}-{number}")
    for page in PAGES
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S))
]


def run(*arguments, folder):
    finished = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_finds_its_optimum(path, tmp_path):
    best = re.search(r"best value (\S+)", run(path, folder=tmp_path))
    assert float(best[1]) == OPTIMA.get(path.stem, pytest.approx(3, abs=0.05))
    assert len([*tmp_path.glob("*.png")]) == ("savefig" in path.read_text("utf-8"))


@pytest.mark.parametrize("code", SNIPPETS)
def test_a_snippet_runs_on_its_own(code, tmp_path):
    (tmp_path / "snippet.py").write_text(code, encoding="utf-8")
    status, printed, errors = run_forked(tmp_path / "snippet.py")
    assert status == 0, errors
    assert printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", prose):
        text = (page.parent / target if target else page).read_text("utf-8")
        headings = re.findall(r"^#+ (.*)", text, flags=re.M)
        assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
