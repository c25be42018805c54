"""Checkpoint format 2, which lacks some fields of format 3.

Their values here are the same as JSON data and decoded, so format 1 is completed in the same way.
"""

from __future__ import annotations

from typing import Any

Data = dict[str, Any]

_SEARCH = {"unasked": 0, "scrutiny": None}
_ADAPTIVE = {"is_near": False, "is_focused": False, "waiting": []}
_PROBLEM = {"start_is_guessed": False, "equality_tolerance": None}
_NOTES: Data = {
    "has_earlier": False,
    "record_run": None,
    "given_counts": None,
    "suspects": [],
    "longest": 0.0,
}
_LEDGER = {"told_at_best": None, "earlier": 0, "failures": 0, "marked": None, "notes": _NOTES}


def completed(state: Data) -> Data:
    """Return the state of an optimizer or a replica, with the fields that came later."""
    search = state["search"] | _SEARCH
    if "phase" in search:
        search |= _ADAPTIVE | {"phase": _phase(search["phase"])}
    state = state | {"search": search}
    if "problem" in state:
        state |= {"problem": state["problem"] | _PROBLEM, **_LEDGER}
        state["gained_at"] = state["history"][-1]["evaluations"] if state["history"] else 0
    return state


def _phase(old: Data) -> Data:
    if old["name"] == "averaging":  # it kept only the mean difference of two repeats
        return old | {"values": [], "differences": [old["noise"]] * int(old["pairs"])}
    return old | {"is_probing": False, "bad_looks": 0}
