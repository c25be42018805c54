"""The results in checkpoint format 1, which had the attributes of the classes of release 0.1."""

from __future__ import annotations

import base64
import hashlib
import json
from typing import Any, NamedTuple

import numpy as np

from sspcx._domain.types import Array
from sspcx._storage.codec import ARRAY, Data
from sspcx._storage.older import format2


class OldMember(NamedTuple):
    violation: float
    value: float
    tiebreak: int
    x: bytes | Array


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
            return OldMember(*decode(fields))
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
        case OldMember():
            return _plain(value._asdict())
        case bytes():
            return ARRAY.write(np.frombuffer(value))
        case np.ndarray():
            return ARRAY.write(value)
        case list() | tuple():
            return [*map(_plain, value)]
        case dict():
            return {key: _plain(part) for key, part in value.items()}
    return value


def origin(old: tuple[int, Any]) -> Data:
    """Return an old origin as a plain one.

    The note was None for a newcomer, and empty for a child that had none.
    """
    run, note = old
    kind = "newcomer" if note is None else "child"
    return {"run": run, "asked": note[-1] if note else 0, "kind": kind}


def _proposals(old: Any) -> list[Data]:
    return [{"x": x, "origin": origin(made)} for x, made in old]


def optimizer_results(old: Data) -> Data:
    """Return the results of an optimizer. It takes decoded data."""
    best = old["search"]["best"]  # the one improvement that is still known
    is_feasible = best is not None and not best.violation
    own = {
        "problem": {**old["arguments"], "levels": None, "noisy": False},
        "pending": _proposals(old["pending"]),
        "outstanding": old["outstanding"],
        "history": [{"evaluations": -best.tiebreak, "value": best.value}] if is_feasible else [],
    }
    return format2.results(in_format_2(own, old["strategy"], old["search"]))


def in_format_2(own: Data, strategy: Data, old: Data) -> Any:
    """Add what an optimizer and a replica both have, as far as the reader of format 2 needs it."""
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
        description["model"] = True
        marks = old["schedule"]["mutated"], old["watch"]["record"], old["watch"]["stall_mark"]
        search |= {"model": None, "others": [marks, old["reviewed"], old["lessons"]]}
    return _plain({**own, "strategy": description, "search": search, "estimator": None})
