"""Runs that release 0.4 has stopped at each stage open whole, as that release described them."""

import json
import shutil

import numpy as np
import pytest
from helpers import DATA, kind_of_run, lost_results, upgraded
from stages import FIT, LAMBDAS, PLANE, ROWS, STAGES, facts_of, fit, go_on, stopped_at

from sspcx import Optimizer, minimize

V4 = DATA / "v4"
FACTS = json.loads((V4 / "stages.json").read_text())


def copy_of(name, folder):
    return shutil.copy(V4 / f"stage-{name}", folder)


@pytest.mark.parametrize("stage", STAGES)
def test_it_has_all_that_it_had_and_goes_on(stage, tmp_path):
    optimizer, old = Optimizer.load(V4 / f"stage-{stage}.json"), FACTS[stage]
    near = {"fun": pytest.approx(old["fun"])} if stage == "averaging" else {}  # which is a fit
    assert facts_of(optimizer) == old | near
    assert lost_results(V4 / f"stage-{stage}.json", tmp_path / "again.json") == 0
    go_on(optimizer, stage, 40)
    assert optimizer.result.nfev == old["nfev"] + 43
    if stage in ("check", "scales"):
        assert optimizer.result.x == pytest.approx([8.94, 5110], rel=0.01)


@pytest.mark.parametrize("stage", ["wide", "trend", "averaging"])
def test_it_goes_on_in_the_kind_of_run_that_was_under_way(stage):
    for optimizer in Optimizer.load(V4 / f"stage-{stage}.json"), upgraded(stopped_at(stage)):
        optimizer.ask(1)
        assert kind_of_run(optimizer) == stage


def test_the_papers_procedure_goes_on_as_it_would_have():
    asked = go_on(Optimizer.load(V4 / "stage-paper.json"), "paper", 20)
    assert asked == pytest.approx(np.array(FACTS["next of the paper"]), rel=1e-12)


def test_a_finished_fit_has_its_error_bars(tmp_path):
    with pytest.warns(UserWarning, match="is finished|by an older release"):
        result = minimize(fit, **FIT, checkpoint=copy_of("bars.json", tmp_path))
    assert result.stderr == pytest.approx(FACTS["bars"], rel=1e-9)


@pytest.mark.filterwarnings("error")
def test_only_the_rows_that_were_added_to_earlier_are_taken(tmp_path):
    path, rows = copy_of("earlier.json", tmp_path), (np.vstack([ROWS[0], [4, 4]]), [*ROWS[1], -1])
    result = minimize(lambda x: x @ x, PLANE, budget=5, seed=0, earlier=rows, checkpoint=path)
    # One of the old rows lies outside the bounds, and was left out then.
    assert (result.fun, result.nfev, Optimizer.load(path)._ledger.n_earlier) == (-1, 5, 5)


def test_lambdas_that_have_no_marks_are_known_by_their_places(tmp_path):
    files = {"checkpoint": "lambdas.json", "record": "lambdas.csv"}
    files = {argument: copy_of(name, tmp_path) for argument, name in files.items()}
    result = minimize(lambda p: p["f"](p["x"]), LAMBDAS, budget=9, seed=0, **files)
    again = minimize(lambda p: 9, LAMBDAS, budget=1, earlier=files["record"])
    assert (result.nfev, again.fun) == (9, again.params["f"](again.params["x"]))
