"""The two layers in which a search is stored: its results, and its working state.

A part is an object whose class has fields that are marked `Lasting` or `Stored`.

- The results have each `Lasting` field under its key, whichever part it is in. A key that a file
  lacks leaves its field as constructed. Any result in a `Stored` field goes there too, as one of
  the `held_results` or `held_tables`, and leaves its index behind.
- The working state has the `Stored` fields under their own names, part within part. It carries a
  digest of all those names and types and of the release, and only code with that digest reads it.
- A part in a field that is marked `Apart` has all its fields in the working state.

A part is read into the object that the constructors have made, and all else is made anew. If a part
may be of several classes, or is one of a list, its owner makes it with `new_<field>(kind)`.
"""

from __future__ import annotations

import hashlib
import inspect
import json
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from types import NoneType
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

from sspcx._domain.release import RELEASE
from sspcx._domain.types import APART, Lasting
from sspcx._storage.codec import Data, alternatives, require_keys, shape_of, term

# Each is for the data that has these keys.
_SHELVES = {"held_results": {"x", "value", "violation"}, "held_tables": {"role", "rows"}}


class _Field(NamedTuple):
    name: str
    hint: Any
    key: str | None  # among the results
    parts: tuple[type, ...]  # the classes that it is declared to hold, if it holds a part
    is_apart: bool


class _Read(NamedTuple):
    """The working state of a part, read but not yet put in."""

    kind: type
    values: Data


@cache
def _fields(kind: Any) -> list[_Field]:
    """Return them in the order in which they are read, which has the lasting ones first."""
    hints = get_type_hints(kind, include_extras=True)
    for name, each in inspect.getmembers(kind, lambda each: isinstance(each, property)):
        hints[name] = get_type_hints(each.fget, include_extras=True)["return"]
    fields = []
    for name, marked in hints.items():
        if get_origin(marked) is Annotated:
            hint, mark = get_args(marked)
            key = mark.key if isinstance(mark, Lasting) else None
            fields.append(_Field(name, hint, key, _parts_among(hint), mark == APART))
    return sorted(fields, key=lambda field: field.key is None)


def _parts_among(hint: Any) -> tuple[type, ...]:
    """Among parts, a class with nothing to store is one too."""
    hint = get_args(hint)[0] if get_origin(hint) is list else hint
    kinds: list[Any] = [each for each in alternatives(hint) if isinstance(each, type)]
    are_parts = any(map(_fields, kinds))
    return tuple(each for each in kinds if are_parts and each is not NoneType)


def _with_subclasses(kinds: Any) -> Iterator[type]:
    for kind in kinds:
        yield kind
        yield from _with_subclasses(kind.__subclasses__())


@cache
def digest_of(root: Any) -> str:
    """Return the name of the code that can read what it has stored of a part or of a value."""
    shapes, waiting = {}, [root]
    for kind in waiting:
        if kind.__name__ not in shapes:
            fields = _fields(kind)
            shapes[kind.__name__] = [
                [name, [each.__name__ for each in parts] or shape_of(hint)]
                for name, hint, _, parts, _ in fields
            ]
            waiting += _with_subclasses(part for field in fields for part in field.parts)
    described = [RELEASE, shapes if _fields(root) else shape_of(root)]
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:12]


def save(root: Any, results: Data) -> Data:
    """Return both layers as JSON data, which no later step changes. `results` has the problem."""
    results = results | {shelf: [] for shelf in _SHELVES}
    fields = _saved(root, results)
    return {"results": results, "working": {"code": digest_of(root.__class__), "fields": fields}}


def _saved(part: Any, results: Data | None) -> Data:
    working: Data = {"class": type(part).__name__}
    for name, hint, key, parts, is_apart in _fields(part.__class__):
        value = getattr(part, name)
        if is_apart:
            working[name] = _saved(value, None)
        elif key and results is not None:
            results[key] = term(hint).write(value)
        elif parts and isinstance(value, list):
            working[name] = [_saved(each, results) for each in value]
        elif parts:
            working[name] = None if value is None else _saved(value, results)
        else:
            working[name] = _shelved(term(hint).write(value), results)
    return working


def _shelved(data: Any, results: Data | None) -> Any:
    if results is None:
        return data
    if type(data) is list:
        return [_shelved(item, results) for item in data]
    if type(data) is not dict or "float64" in data:
        return data
    for shelf, keys in _SHELVES.items():
        if keys <= data.keys():
            results[shelf].append(data)
            return {shelf: len(results[shelf]) - 1}
    return {name: _shelved(item, results) for name, item in data.items()}


def _unshelved(data: Any, results: Data) -> Any:
    if type(data) is list:
        return [_unshelved(item, results) for item in data]
    if type(data) is not dict or "float64" in data:
        return data
    for shelf in _SHELVES.keys() & data.keys():
        return results[shelf][int(data[shelf])]
    return {name: _unshelved(item, results) for name, item in data.items()}


def restore(root: Any, state: Data) -> bool:
    """Put the results into a new part, and the working state if all of it fits. Say if it does."""
    results, working, read = state["results"], state.get("working"), None
    with suppress(LookupError, TypeError, ValueError, AttributeError):
        if working and working["code"] == digest_of(root.__class__):
            read = _read((type(root),), working["fields"], results)
    _put(root, results, read)
    return read is not None


def _read(declared: tuple[type, ...], data: Data, results: Data | None) -> _Read:
    kind = {each.__name__: each for each in _with_subclasses(declared)}[data["class"]]
    fields = [field for field in _fields(kind) if results is None or not field.key]
    require_keys(kind, ["class", *(field.name for field in fields)], data)
    values: Data = {}
    for name, hint, _, parts, is_apart in fields:
        if is_apart:
            values[name] = _read(parts, data[name], None)
        elif parts and get_origin(hint) is list:
            values[name] = [_read(parts, each, results) for each in data[name]]
        elif parts:
            values[name] = None if data[name] is None else _read(parts, data[name], results)
        else:
            values[name] = term(hint).read(_unshelved(data[name], results or {}))
    return _Read(kind, values)


def _put(part: Any, results: Data, read: _Read | None) -> None:
    for name, hint, key, parts, is_apart in _fields(part.__class__):
        own = read.values.get(name) if read else None
        if key in results:
            setattr(part, name, term(hint).read(results[key]))
        elif read and name in read.values and not (parts and own):
            setattr(part, name, own)
        elif parts and get_origin(hint) is list:
            setattr(part, name, [getattr(part, f"new_{name}")(each.kind) for each in own or ()])
            for inner, each in zip(getattr(part, name), own or (), strict=True):
                _put(inner, results, each)
        elif parts:
            if own and (make := getattr(part, f"new_{name}", None)):
                setattr(part, name, make(own.kind))
            if (inner := getattr(part, name, None)) is not None:
                _put(inner, {} if is_apart else results, own)
    if hasattr(part, "restored"):
        part.restored()
