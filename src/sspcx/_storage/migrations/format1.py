"""Checkpoint format 1, and its tickets: the attributes of the classes of release 0.1."""

from __future__ import annotations

import base64
import hashlib
import json
from typing import Any

import numpy as np

from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind, Note, Origin, Proposal
from sspcx._storage.migrations.format2 import is_set_aside
from sspcx._strategies.adaptive.phases.breeding import ChildDraw
from sspcx._strategies.adaptive.stopping import CrawlMark, StallMark

Data = dict[str, Any]


def digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def decode(value: Any) -> Any:
    """Read JSON data, in which a dict with one `$` key stands for what JSON lacks."""
    match value:
        case {"$floats": text}:
            return np.frombuffer(base64.b64decode(text), "<f8").astype(float).tobytes()
        case {"$array": [shape, data]}:
            return np.frombuffer(decode(data)).reshape(shape).copy()
        case {"$member": fields}:
            return member(*decode(fields))
        case {"$float": text}:
            return float(text)
        case list():
            return tuple(decode(item) for item in value)
        case dict():
            return {key: decode(item) for key, item in value.items()}
    return value


def member(violation: float, value: float, tiebreak: int, data: bytes) -> Member:
    return Member(violation, value, tiebreak, np.frombuffer(data), is_set_aside(violation))


def origin(old: tuple[int, Any]) -> Origin:
    """The note was None for a newcomer, and empty for a child that had none."""
    run, note = old
    if not note:
        return Origin(run, 0, Kind.NEWCOMER if note is None else Kind.CHILD)
    draw, violation, value, asked = note
    return Origin(run, asked, Kind.CHILD, Note(violation, value, np.frombuffer(draw)))


def _proposals(old: Any) -> list[Proposal]:
    return [Proposal(np.frombuffer(data), origin(made)) for data, made in old]


def optimizer_state(old: Data) -> Data:
    """Return a decoded state in the terms of the present schema."""
    strategy = old["strategy"]
    description = {"name": strategy["name"], **strategy["settings"]}
    if strategy["name"] == "Classic":
        description["own_plans"] = list(strategy["own_plans"])
    best = old["search"]["best"]  # the one improvement that is still known
    is_feasible = best is not None and not best.violation
    return {
        "problem": {**old["arguments"], "levels": None, "noisy": False},
        "strategy": description,
        "search": search_state(old["search"]),
        "pending": _proposals(old["pending"]),
        "outstanding": old["outstanding"],
        "tried": "",
        "constraints": None,
        "history": [{"evaluations": -best.tiebreak, "value": best.value}] if is_feasible else [],
    }


def search_state(old: Data) -> Data:
    generator = old["draws"]["generator"]
    random = {
        **old["draws"],
        "state": generator["state"]["state"],
        "increment": generator["state"]["inc"],
        "half_word": generator["uinteger"] if generator["has_uint32"] else None,
    }
    members, total, swaps = (old["population"][key] for key in ("members", "sum", "swaps"))
    population = {"members": members, "sum": {"total": total, "swaps": swaps}}
    state = {
        **old,
        "population": population,
        "spares": _proposals(old["spares"]),
        "random": random,
        "estimate": None,
    }
    return {**state, **_adaptive_state(old)} if "phase" in old else state


def _adaptive_state(old: Data) -> Data:
    stall, crawl = old["watch"]["stall_mark"], old["watch"]["crawl_mark"]
    marks = {"stall_mark": stall and StallMark(*stall), "crawl_mark": crawl and CrawlMark(*crawl)}
    phase = {
        **{key: old[key] for key in ("elite_changes", "boost", "reviewed", "pinned")},
        "name": old["phase"],
        "centre": np.frombuffer(old["centre"]),
        "lessons": [
            ChildDraw(child, np.frombuffer(draw), lag) for child, draw, lag in old["lessons"]
        ],
    }
    return {"watch": {**old["watch"], **marks}, "phase": phase, "start": None, "model": None}
