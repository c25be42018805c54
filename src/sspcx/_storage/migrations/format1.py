"""From checkpoint format 1, the attributes of the classes of release 0.1, to format 2."""

from __future__ import annotations

import base64
import hashlib
import json
from typing import Any

import numpy as np

from sspcx._engine.population import Member
from sspcx._storage.codec import ARRAY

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
            violation, value, tiebreak, x = decode(fields)
            return Member(violation, value, tiebreak, np.frombuffer(x))
        case {"$float": text}:
            return float(text)
        case list():
            return tuple(decode(item) for item in value)
        case dict():
            return {key: decode(item) for key, item in value.items()}
    return value


def _plain(value: Any) -> Any:
    """Write decoded values as format 2 does."""
    match value:
        case Member():
            return {k: _plain(getattr(value, k)) for k in ("violation", "value", "tiebreak", "x")}
        case bytes():
            return ARRAY.write(np.frombuffer(value))
        case np.ndarray():
            return ARRAY.write(value)
        case list() | tuple():
            return [*map(_plain, value)]
        case dict():
            return {key: _plain(part) for key, part in value.items()}
    return value


def _named(names: str, values: Any) -> Any:
    return values and dict(zip(names.split(), values, strict=True))


def origin(old: tuple[int, Any]) -> Any:
    """The note was None for a newcomer, and empty for a child that had none."""
    run, note = old[0], _named("draw violation value asked", old[1]) or None
    kind, asked = "newcomer" if old[1] is None else "child", note.pop("asked") if note else 0
    return _plain({"run": run, "asked": asked, "kind": kind, "note": note, "forecast": None})


def _proposals(old: Any) -> list[Data]:
    return [{"x": x, "origin": origin(made)} for x, made in old]


def next_state(content: Any) -> Any:
    return optimizer_state(decode(content))


def optimizer_state(old: Data) -> Any:
    best = old["search"]["best"]  # the one improvement that is still known
    is_feasible = best is not None and not best.violation
    own = {
        "problem": {**old["arguments"], "levels": None, "noisy": False},
        "pending": _proposals(old["pending"]),
        "outstanding": old["outstanding"],
        "tried": "",
        "constraints": None,
        "history": [{"evaluations": -best.tiebreak, "value": best.value}] if is_feasible else [],
    }
    return shared_state(own, old["strategy"], old["search"])


def shared_state(own: Data, strategy: Data, old: Data) -> Any:
    """Add what an optimizer and a replica both have."""
    generator, population = old["draws"]["generator"], old["population"]
    search = {key: old[key] for key in ("evaluations", "best", "run", "made", "progress")} | {
        "name": strategy["name"],
        "estimate": None,
        "spares": _proposals(old["spares"]),
        "population": {
            "members": population["members"],
            "sum": {"total": population["sum"], "swaps": population["swaps"]},
        },
        "random": {
            "state": generator["state"]["state"],
            "increment": generator["state"]["inc"],
            "half_word": generator["uinteger"] if generator["has_uint32"] else None,
            **{key: old["draws"][key] for key in ("uniforms", "normals")},
        },
    }
    description = {"name": strategy["name"], **strategy["settings"]}
    if strategy["name"] == "Classic":
        description["own_plans"] = strategy["own_plans"]
        search |= {"steps": old["steps"], "offspring": old["offspring"]}
    else:
        search |= _adaptive_state(old)
    return _plain({**own, "strategy": description, "search": search, "estimator": None})


def _adaptive_state(old: Data) -> Data:
    watch = old["watch"]
    return {
        "population_size": old["population_size"],
        "start": None,
        "model": None,
        "schedule": {k: v for k, v in old["schedule"].items() if k not in ("dim", "budget")},
        "metric": {key: old["metric"][key] for key in ("matrix", "inverse", "path")},
        "watch": {
            **{key: watch[key] for key in ("record", "crawls", "lag")},
            "stall_mark": _named("at best", watch["stall_mark"]),
            "crawl_mark": _named("at spread", watch["crawl_mark"]),
        },
        "phase": {
            **{key: old[key] for key in ("centre", "elite_changes", "boost", "reviewed", "pinned")},
            "name": old["phase"],
            "lessons": [_named("child draw lag", each) for each in old["lessons"]],
        },
    }
