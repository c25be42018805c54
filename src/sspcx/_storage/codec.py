"""The terms that schemas are written in, and the way between their values and JSON data.

A schema is a `Term`, a dict of schemas, or a list of one schema for any number of such items.
The data means the same after a JSON formatter has been at it: 1.0 may come back as 1, and a number
that a double cannot hold is written as text.
"""

from __future__ import annotations

import base64
import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sspcx._domain.checks import Array


class Term(NamedTuple):
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


def encode(schema: Any, value: Any) -> Any:
    if isinstance(schema, Term):
        return schema.write(value)
    if isinstance(schema, list):
        return [encode(schema[0], item) for item in value]
    return {key: encode(part, value[key]) for key, part in schema.items()}


def decode(schema: Any, data: Any) -> Any:
    if isinstance(schema, Term):
        return schema.read(data)
    if isinstance(schema, list):
        return [decode(schema[0], item) for item in data]
    return {key: decode(part, data[key]) for key, part in schema.items()}


def _as_term(schema: Any) -> Term:
    return (
        schema
        if isinstance(schema, Term)
        else Term(partial(encode, schema), partial(decode, schema))
    )


def optional(schema: Any) -> Term:
    """A value or null."""
    write, read = _as_term(schema)
    return Term(
        lambda value: None if value is None else write(value),
        lambda data: None if data is None else read(data),
    )


def record(kind: Any, /, **fields: Any) -> Term:
    """An instance of `kind`, whose fields are stored in their order under these names."""

    terms = [
        (key, name, _as_term(fields[key]))
        for key, name in zip(fields, kind.__match_args__, strict=True)
    ]
    return Term(
        lambda value: {key: term.write(getattr(value, name)) for key, name, term in terms},
        lambda data: kind(*[term.read(data[key]) for key, _, term in terms]),
    )


def one_of(**schemas: dict[str, Any]) -> Term:
    """A dict whose "name" says which of these schemas the rest of it has."""
    return Term(
        lambda value: {"name": value["name"], **encode(schemas[value["name"]], value)},
        lambda data: {"name": data["name"], **decode(schemas[data["name"]], data)},
    )


def _write_array(array: Array) -> dict[str, Any]:
    text = base64.b64encode(np.asarray(array, "<f8").tobytes()).decode()
    return {"shape": list(array.shape), "float64": text}


def _read_array(data: dict[str, Any]) -> Array:
    numbers = np.frombuffer(base64.b64decode(data["float64"]), "<f8")
    array = numbers.astype(float).reshape([*map(int, data["shape"])])
    array.setflags(write=False)
    return array


def _write_whole(number: int) -> int | str:
    return operator.index(number) if abs(number) < 2**53 else str(number)


TEXT, FLAG = Term(str, str), Term(bool, bool)
WHOLE = Term(_write_whole, int)
REAL = Term(lambda number: float(number) if math.isfinite(number) else str(number), float)
REAL_OR_ROW = Term(
    lambda value: [*map(REAL.write, value)] if isinstance(value, tuple) else REAL.write(value),
    lambda data: tuple(map(float, data)) if isinstance(data, list) else float(data),
)
ARRAY = Term(_write_array, _read_array)  # little-endian, in base64
