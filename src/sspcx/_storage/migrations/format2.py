"""Checkpoint format 2, which lacks some fields of format 3.

Their values here are the same as JSON data and decoded, so format 1 is completed in the same way.
"""

from __future__ import annotations

from typing import Any

from sspcx._storage.codec import ARRAY

Data = dict[str, Any]

_SEARCH = {"unasked": 0, "scrutiny": None}
_ADAPTIVE = {"is_near": False, "is_focused": False, "waiting": []}
_GOAL = {"objectives": 1, "reference": None}
_PROBLEM = {**_GOAL, "targets": None, "start_is_guessed": False, "equality_tolerance": None}
_NOTES: Data = {
    "has_earlier": False,
    "record_run": None,
    "given_counts": None,
    "suspects": [],
    "longest": 0.0,
}
_LEDGER = {
    "told_at_best": None,
    "n_residuals": 0,
    "earlier": 0,
    "failures": 0,
    "marked": None,
    "notes": _NOTES,
}


def is_set_aside(violation: Any) -> Any:
    """Until format 3, a tiny violation said so."""
    return (violation > 0) & (violation < 1e-100)


def _marked(data: Any) -> Any:
    """Add that field to each member in JSON data."""
    if isinstance(data, list):
        return [*map(_marked, data)]
    if not isinstance(data, dict):
        return data
    if "tiebreak" in data:
        return data | {"is_set_aside": is_set_aside(float(data["violation"]))}
    return {key: _marked(part) for key, part in data.items()}


def completed(state: Data) -> Data:
    """Return the state of an optimizer or a replica, with the fields that came later."""
    state = dict(_marked(state))
    search = state["search"] | _SEARCH
    if "phase" in search:
        search |= _ADAPTIVE | {"phase": _phase(search["phase"])}
        if model := search["model"]:
            dim = int(search["best"]["x"]["shape"][0]) if search["best"] else 0
            screen = _model(model.pop("screen"), dim)
            search["model"] = model | {
                "stepper": _model(model["stepper"], dim),
                "large_stepper": None,
                "overview": screen and screen | {"logarithms": None},
                "misses": 0,
            }
    state = state | {"search": search}
    if "problem" not in state:
        return state | _GOAL | {"noisy": state["estimator"] is not None}
    state |= {"problem": state["problem"] | _PROBLEM, **_LEDGER}
    state["gained_at"] = state["history"][-1]["evaluations"] if state["history"] else 0
    return state


def _model(old: Data | None, dim: int) -> Data | None:
    if old is None:
        return None
    violations = ARRAY.read(old["archive"])[:, dim]
    set_aside = ARRAY.write(is_set_aside(violations) & (dim > 0))
    return old | {"archive": {"rows": old["archive"], "set_aside": set_aside, "residuals": None}}


def _phase(old: Data) -> Data:
    if old["name"] == "averaging":  # it kept only the mean difference of two repeats
        return old | {"values": [], "differences": [old["noise"]] * int(old["pairs"])}
    return old | {"is_probing": False, "bad_looks": 0, "lines": None}
