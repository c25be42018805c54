"""The way between a search and JSON data, by the types that its classes declare.

| declared | stored as |
| a class with `Stored` fields, called a part | those fields, under their names less a leading _ |
| one of several parts | the same, with the name of its class as "class" |
| a dataclass or named tuple | all its fields |
| an array, or a list of floats or of equal rows | its shape, and little-endian doubles in base64 |
| a list, a tuple, a dict | a list; for a dict, of its pairs |

A part is read into the object that the constructors have made, and all else is made anew. No class
is looked up by a name in the data, so a file can run no code. The data means the same after a JSON
formatter has been at it: 1.0 may come back as 1, and a number that a double cannot hold is text.
"""

from __future__ import annotations

import inspect
import math
import operator
from collections.abc import Callable, Iterable
from enum import Enum
from functools import cache, partial, reduce
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.terms.points import Parameter
from sspcx._domain.types import Array, Fixed, Flags
from sspcx._storage.bulk import LARGE, Doubles
from sspcx._storage.parameters import read_parameter, write_parameter

# What a migration puts for a field that an earlier release lacked: it stays as it is constructed.
FRESH = "fresh"


class Term(NamedTuple):
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


def save(part: Any) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, (name, hint) in _stored_fields(part.__class__).items():
        value, kinds = getattr(part, name), _parts_among(hint)
        data[key] = (None if value is None else save(value)) if kinds else term(hint).write(value)
        if len(kinds) > 1:
            data[key]["class"] = type(value).__name__
    return data


def restore(part: Any, data: dict[str, Any], beside: Iterable[str] = ("class",)) -> None:
    """`beside` are keys that the data may have, and that are not the part's."""
    declared = _stored_fields(part.__class__)
    _require_keys(type(part), declared, data.keys() - beside)
    for key, (name, hint) in declared.items():
        kinds = _parts_among(hint)
        if data[key] == FRESH:
            continue
        if not kinds or data[key] is None:
            setattr(part, name, None if kinds else term(hint).read(data[key]))
            continue
        if len(kinds) > 1:  # such a part is made from its owner
            _require_keys(type(part), kinds, kinds.keys() | {data[key]["class"]})
            setattr(part, name, kinds[data[key]["class"]](part))
        if (inner := getattr(part, name)) is not None:
            restore(inner, data[key])
    if hasattr(part, "restored"):
        part.restored()


def _require_keys(kind: type, declared: Iterable[str], found: Iterable[str]) -> None:
    if odd := sorted(set(declared) ^ set(found)):
        raise ValueError(
            f"the stored {kind.__name__} does not match this release in {odd}; open it with the "
            "version of sspcx that wrote it"
        )


@cache
def _stored_fields(kind: Any) -> dict[str, tuple[str, Any]]:
    """Return the attribute and the type under each key, in the order in which they are read."""
    hints = get_type_hints(kind, include_extras=True)
    for name, each in inspect.getmembers(kind, lambda each: isinstance(each, property)):
        hints[name] = get_type_hints(each.fget, include_extras=True)["return"]
    return {
        name.lstrip("_"): (name, get_args(hint)[0])
        for name, hint in hints.items()
        if get_origin(hint) is Annotated
    }


def _alternatives(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


@cache
def _parts_among(hint: Any) -> dict[str, type]:
    """Among parts, a class with nothing to store is one too."""
    kinds = [each for each in _alternatives(hint) if isinstance(each, type) and each not in _PLAIN]
    return {each.__name__: each for each in kinds} if any(map(_stored_fields, kinds)) else {}


@cache
def term(hint: Any) -> Term:
    """Return how a value of any type but a part is written and read."""
    if hint in _PLAIN:
        return _PLAIN[hint]
    origin, items = get_origin(hint), get_args(hint)
    if NoneType in (kinds := _alternatives(hint)):
        write, read = term(reduce(operator.or_, (k for k in kinds if k is not NoneType)))
        return Term(
            lambda value: None if value is None else write(value),
            lambda data: None if data is None else read(data),
        )
    if origin is list:
        write, read = term(items[0])
        return Term(lambda value: [*map(write, value)], lambda data: [*map(read, data)])
    if origin is tuple:
        writes, reads = zip(*map(term, items), strict=True)
        return Term(
            lambda value: [*map(operator.call, writes, value)],
            lambda data: tuple(map(operator.call, reads, data)),
        )
    if origin is dict:
        write, read = term(list[tuple[items]])  # type: ignore[valid-type]
        return Term(lambda value: write(value.items()), lambda data: dict(read(data)))
    if issubclass(hint, Enum):
        return Term(lambda value: value.name.lower(), lambda data: hint[data.upper()])
    return _record(hint)


def _record(kind: Any) -> Term:
    hints = get_type_hints(kind)
    terms = {name: term(hints[name]) for name in kind.__match_args__}

    def read(data: dict[str, Any]) -> Any:
        _require_keys(kind, terms, data)
        values = [each.read(data[name]) for name, each in terms.items()]
        for value in values:
            if isinstance(value, np.ndarray) and issubclass(kind, tuple):
                value.setflags(write=False)  # a user may be handed it
        return kind(*values)

    return Term(lambda value: {n: each.write(getattr(value, n)) for n, each in terms.items()}, read)


def _write_array(array: ArrayLike, is_fixed: bool = False) -> dict[str, Any]:
    numbers = np.asarray(array, float)
    if numbers.size < LARGE:
        return {"shape": list(numbers.shape), "float64": Doubles(numbers).text().decode()}
    return {"shape": [*numbers.shape], "float64": Doubles(numbers if is_fixed else numbers.copy())}


def _read_array(data: dict[str, Any], is_fixed: bool = False) -> Array:
    doubles = data["float64"]
    numbers = (doubles if isinstance(doubles, Doubles) else Doubles.of(doubles)).numbers
    return numbers.astype(float, copy=not is_fixed).reshape([*map(int, data["shape"])])


def _write_generator(rng: np.random.Generator) -> dict[str, Any]:
    state = rng.bit_generator.state
    return {
        "state": str(state["state"]["state"]),
        "increment": str(state["state"]["inc"]),
        "half_word": state["uinteger"] if state["has_uint32"] else None,
    }


def _read_generator(data: dict[str, Any]) -> np.random.Generator:
    bits = np.random.PCG64(0)
    bits.state = {
        "bit_generator": "PCG64",
        "state": {"state": int(data["state"]), "inc": int(data["increment"])},
        "has_uint32": int(data["half_word"] is not None),
        "uinteger": int(data["half_word"] or 0),
    }
    return np.random.Generator(bits)


ARRAY = Term(_write_array, _read_array)
WHOLE = Term(lambda number: operator.index(number) if abs(number) < 2**53 else str(number), int)
REAL = Term(lambda number: float(number) if math.isfinite(number) else str(number), float)
_PLAIN: dict[Any, Term] = {
    NoneType: Term(lambda _: None, lambda _: None),
    bool: Term(bool, bool),
    str: Term(str, str),
    int: WHOLE,
    float: REAL,
    float | tuple[float, ...]: Term(
        lambda value: [*map(REAL.write, value)] if isinstance(value, tuple) else REAL.write(value),
        lambda data: tuple(map(float, data)) if isinstance(data, list) else float(data),
    ),
    Array: ARRAY,
    Fixed: Term(partial(_write_array, is_fixed=True), partial(_read_array, is_fixed=True)),
    Flags: Term(_write_array, lambda data: _read_array(data) > 0),
    list[float]: Term(_write_array, lambda data: _read_array(data).tolist()),
    list[Array]: Term(_write_array, lambda data: list(_read_array(data))),
    Parameter: Term(write_parameter, read_parameter),
    np.random.Generator: Term(_write_generator, _read_generator),
}
