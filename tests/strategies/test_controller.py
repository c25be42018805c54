"""These events give that run."""

from itertools import groupby, product

import numpy as np
import pytest
from helpers import each_ask, rastrigin, search_of

from sspcx import Optimizer
from sspcx._strategies.adaptive import controller
from sspcx._strategies.adaptive.controller import Event, Outlook, Response, RunKind, Situation
from sspcx._strategies.adaptive.schedule import RUNS


def after(event, facts="", last=RunKind.LOCAL):
    """Return the name of the next run if the present one is over, and else of the response."""
    situation = Situation(**{each: True for each in facts.split() if each in Situation._fields})
    outlook = Outlook(
        last, **{each: True for each in facts.split() if each not in Situation._fields}
    )
    response = controller.respond(Event[event], situation)
    return (controller.next_run(outlook) if response is Response.NEXT_RUN else response).name


@pytest.mark.parametrize(
    ("event", "facts", "expected"),
    [
        ("CONVERGED", "needs_a_check", "CHECK"),
        ("PAUSED", "needs_a_check", "CHECK"),
        ("BEHIND", "needs_a_check", "CHECK"),
        ("FINISHED", "needs_a_check", "IN_A_GAP"),
        ("CONVERGED", "needs_a_check is_interim trend_is_open", "TREND"),
        ("CONVERGED", "is_probing", "GO_ON"),
        ("FINISHED", "is_probing", "GO_ON"),
        ("ENDED_ELSEWHERE", "is_probing", "IN_A_GAP"),
        ("LEVEL", "is_probing", "COVER_THE_PLATEAU"),
        ("LUCKY", "", "AVERAGE"),
        ("NO_BOTTOM", "", "STOP_AVERAGING"),
        ("NO_BOTTOM", "has_found_nothing", "GO_ON"),
        ("CHECK_ENDED", "has_found_nothing is_to_average_again check_was_final", "AVERAGE"),
        ("READY_TO_CONVERGE", "has_found_nothing", "CONVERGE"),
        ("MUTANTS_RAN_DRY", "", "CONVERGE"),
        ("MUTANTS_RAN_DRY", "has_found_nothing", "IN_A_GAP"),
        ("WRONG_SCALE", "", "FOCUS"),
        ("RECORD_ELSEWHERE", "is_probing", "FOCUS"),
        ("CHECK_GAINED", "", "FOCUS_AND_FIND_SCALES"),
        ("CHECK_GAINED", "is_on_first_pause", "SEE_IT_THROUGH"),
        ("CHECK_GAINED", "is_on_first_pause has_residuals", "FOCUS_AND_FIND_SCALES"),
        ("CHECK_STRANDED", "is_on_first_pause", "FOCUS_AND_FIND_SCALES"),
        ("CHECK_ENDED", "has_found_nothing", "GO_ON"),
        ("CHECK_ENDED", "has_residuals", "GO_ON"),
        ("CHECK_ENDED", "has_found_nothing has_residuals", "IN_A_GAP"),
        ("CHECK_ENDED", "check_was_final was_first best_is_new", "CATACLYSM"),
    ],
)
def test_what_an_event_leads_to(event, facts, expected):
    assert after(event, facts) == expected


@pytest.mark.parametrize(
    ("last", "facts", "expected"),
    [
        ("LOCAL", "was_first best_is_new local_runs_are_quick", "LOCAL"),
        ("IN_A_GAP", "is_early best_is_new", "CATACLYSM"),
        ("WIDE", "best_is_new best_is_parked", "CATACLYSM"),
        ("CATACLYSM", "best_is_new trend_fits", "CATACLYSM"),
        ("IN_A_GAP", "best_is_new wide_run_fits", "WIDE"),
        ("TREND", "trend_is_open trend_wants_a_local_run best_is_parked", "AT_THE_BOTTOM"),
        ("AT_THE_BOTTOM", "trend_is_open best_is_parked", "TREND"),
        ("IN_A_GAP", "is_early best_is_parked", "IN_A_GAP"),
        ("IN_A_GAP", "is_early best_is_parked parked_has_waited", "RESUMED"),
        ("IN_A_GAP", "is_early best_is_parked is_running_out", "RESUMED"),
        ("IN_A_GAP", "best_is_parked trend_fits", "RESUMED"),
        ("RESUMED", "best_is_parked trend_fits wide_run_fits", "TREND"),
        ("CATACLYSM", "is_early trend_fits wide_run_fits", "IN_A_GAP"),
        ("WIDE", "local_runs_are_owed trend_fits wide_run_fits", "IN_A_GAP"),
    ],
)
def test_which_run_comes_next(last, facts, expected):
    assert after("FINISHED", facts, RunKind[last]) == expected


def test_every_kind_of_run_can_be_chosen_and_begun():
    outlooks = product(RunKind, *[(False, True)] * (len(Outlook._fields) - 1))
    assert {controller.next_run(Outlook(*each)) for each in outlooks} == {*RunKind} == {*RUNS}


def test_no_run_begins_but_by_the_controller(monkeypatch):
    def silent(event, situation):
        return Response.GO_ON

    def runs():
        optimizer = Optimizer([(-1e3, 1e3)] * 2, x0=[300, 1e-7], budget=900, seed=0)
        for number, x in enumerate(each_ask(optimizer, 800)):
            optimizer.tell(x, rastrigin(x))
            if number == 20:
                optimizer.tell(far := np.array([1.0, 1]), rastrigin(far))
            yield search_of(optimizer).run

    assert len([*groupby(runs())]) > 3
    monkeypatch.setattr(controller, "respond", silent)
    assert len([*groupby(runs())]) == 1


def test_the_space_of_a_problem_never_changes():
    limit = {"type": "ineq", "fun": lambda x: 100 - x[0], "keep_feasible": True}
    optimizer = Optimizer([(-1e3, 1e3)] * 2, x0=[2, 1e-7], constraints=limit, seed=0)
    spaces = optimizer._ledger.problem.space, optimizer._ledger.space, search_of(optimizer).space
    before, scales = [dict(vars(each)) for each in spaces], set()
    for x in each_ask(optimizer, 400):
        optimizer.tell(x, rastrigin(x))
        scales.add(tuple(search_of(optimizer).space.scale))
    assert (len(scales) > 1, spaces[0].scale.tolist(), spaces[0].feasible) == (
        True,
        [2e3] * 2,
        None,
    )
    for space, old in zip(spaces, before, strict=True):
        assert all(value is old[name] for name, value in vars(space).items())
