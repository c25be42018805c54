"""Checks of the lines of a results file, so that a wrong value is named where it stands."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from sspcx._domain.checks import brief

Check = Callable[[Any], bool]


def _whole(least: int, most: float = math.inf) -> Check:
    return lambda value: type(value) is int and least <= value <= most


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and not math.isnan(value)


def _list_of(check: Check) -> Check:
    return lambda value: isinstance(value, list) and bool(value) and all(map(check, value))


_DIM: Check = lambda value: type(value) is int and value in (2, 10, 30, 50)  # noqa: E731
_SETTINGS: dict[str, Check] = {
    "strategy": lambda value: value in ("paper", "classic", "default"),
    "options": lambda value: isinstance(value, dict),
    "bounds": lambda value: isinstance(value, bool),
    "budget": _whole(1),
    "seed": _whole(0),
    "release": lambda value: isinstance(value, str),
}
_TIMING: dict[str, Check] = {
    "dim": _DIM,
    "evaluations": _whole(1),
    "t0": lambda value: _is_number(value) and value > 0,
    "t1": _is_number,
    "t2": _is_number,
}
_GROUP: dict[str, Check] = {
    "kind": lambda value: value == "runs",
    "dim": _DIM,
    "function": _whole(1, 25),
    "first": _whole(0),
    "size": _whole(1),
    "marks": _list_of(_whole(1)),
    "runs": _list_of(lambda value: isinstance(value, dict)),
}
_RUN: dict[str, Check] = {
    "errors": _list_of(_is_number),
    "success": lambda value: value is None or _whole(1)(value),
}


def _checked(data: Any, checks: dict[str, Check]) -> dict[str, Any]:
    if not isinstance(data, dict):
        raise ValueError(f"{brief(data)} is not a record")
    for name, check in checks.items():
        if not check(data[name]):
            raise ValueError(f"{name}={brief(data[name])} is not valid")
    return data


def checked_settings(settings: Any) -> dict[str, Any]:
    return _checked(settings, _SETTINGS)


def checked_record(record: Any) -> dict[str, Any]:
    if _checked(record, {})["kind"] == "timing":
        return _checked(record, _TIMING)
    group = _checked(record, _GROUP)
    lengths = [len(_checked(run, _RUN)["errors"]) for run in group["runs"]]
    if len(lengths) != group["size"] or set(lengths) != {len(group["marks"])}:
        raise ValueError("the runs do not match the group")
    return group
