"""From checkpoint format 2 to format 3, which has more fields."""

from __future__ import annotations

from typing import Any

Data = dict[str, Any]

_OBJECTIVES = {"objectives": 1, "reference": None}
_PROBLEM = {**_OBJECTIVES, "targets": None, "start_is_guessed": False, "equality_tolerance": None}
_LEDGER: Data = {
    **dict.fromkeys(("told_at_best", "marked"), None),
    **dict.fromkeys(("n_residuals", "earlier", "failures"), 0),
    "notes": {
        "has_earlier": False,
        "record_run": None,
        "given_counts": None,
        "suspects": [],
        "longest": 0.0,
    },
}


def next_state(state: Data) -> Data:
    """Format 3's flags for tiny violations are left out: format 4 goes by the violations again."""
    search = state["search"] | {"unasked": 0, "scrutiny": None}
    if "phase" in search:
        search |= {"is_near": False, "is_focused": False, "waiting": []}
        search |= {"phase": _phase(search["phase"]), "model": _model(search["model"])}
    state = state | {"search": search}
    if "problem" not in state:
        return state | _OBJECTIVES | {"noisy": state["estimator"] is not None}
    gained_at = state["history"][-1]["evaluations"] if state["history"] else 0
    return state | _LEDGER | {"problem": state["problem"] | _PROBLEM, "gained_at": gained_at}


def _model(old: Data | None) -> Data | None:
    if old is None:
        return None
    stepper, screen = (
        part and part | {"archive": {"rows": part["archive"], "residuals": None}}
        for part in (old["stepper"], old["screen"])
    )
    overview = screen and screen | {"logarithms": None}
    return old | {"stepper": stepper, "large_stepper": None, "overview": overview, "misses": 0}


def _phase(old: Data) -> Data:
    if old["name"] == "averaging":  # it kept only the mean difference of two repeats
        return old | {"values": [], "differences": [old["noise"]] * int(old["pairs"])}
    return old | {"is_probing": False, "bad_looks": 0, "lines": None}
