"""A short name for a function or an object that has no name of its own, from what it is made of."""

from __future__ import annotations

import dis
import zlib
from collections.abc import Iterator
from contextlib import suppress
from enum import IntEnum
from functools import partial
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

_DEPTH, _ITEMS = 4, 1000  # of objects within objects, and of a collection


class Detail(IntEnum):
    """Each adds to the one before, and is more likely to differ when a script is run again."""

    WORDS = 0  # the names, constants and operators in its code
    SETTINGS = 1  # the numbers, texts and functions that it holds
    DATA = 2  # the arrays, lists and dicts, which a run may change
    BYTECODE = 3  # which is another in each version of Python


def fingerprint(value: Any, detail: Detail) -> str:
    return f"{zlib.crc32(ascii(_traits(value, detail, _DEPTH)).encode()):08x}"


def is_a_function(value: Any) -> bool:
    """Any other object may keep a state, which changes as it is used."""
    return isinstance(value, FunctionType | partial)


def fingerprints(value: Any) -> list[str]:
    """Return several, the most lasting first. An object has one for each of its attributes."""
    words, *others = (fingerprint(value, detail) for detail in Detail)
    owner = value.__self__ if isinstance(value, MethodType) else value
    attributes = {} if is_a_function(value) else getattr(owner, "__dict__", {})
    each = (fingerprint((words, *item), Detail.DATA) for item in [*attributes.items()][:_ITEMS])
    return [words, *each, *others]


def _traits(value: Any, detail: Detail, depth: int) -> Any:
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        return str(value)
    own: list[Any] = [str(getattr(value, "__name__", type(value).__name__))]
    code = value.__code__ if isinstance(value, FunctionType) else None
    if code:
        own += [sorted({*_words(code)}), code.co_code if detail >= Detail.BYTECODE else None]
    if isinstance(value, np.ndarray) and detail >= Detail.DATA:
        own.append(value.ravel()[:_ITEMS].astype(str).tolist())
    if depth and detail >= Detail.SETTINGS:
        own += [_traits(each, detail, depth - 1) for each in _parts(value, detail)[:_ITEMS]]
    return own


def _words(code: CodeType) -> Iterator[str]:
    """Yield what all versions of Python agree on."""
    yield from code.co_names
    for each in dis.get_instructions(code):
        if isinstance(each.argval, CodeType):
            yield from _words(each.argval)
        elif each.opname.endswith(("_CONST", "SMALL_INT", "COMPARE_OP")):
            yield from [repr(each.argval)] if isinstance(each.argval, int | float | str) else ()
        elif each.opname in ("BINARY_OP", "UNARY_NEGATIVE") and each.argrepr != "[]":
            yield each.argrepr


def _parts(value: Any, detail: Detail) -> list[Any]:
    match value:
        case FunctionType():
            parts = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
            for cell in value.__closure__ or ():
                with suppress(ValueError):  # it may be empty
                    parts.append(cell.cell_contents)
            return parts
        case partial():
            return [value.func, *value.args, *sorted(value.keywords.items())]
        case MethodType():
            return [value.__func__, value.__self__]
        case tuple():
            return [*value]
        case list() | dict():
            items = value.items() if isinstance(value, dict) else value
            return [*items] if detail >= Detail.DATA else []
    is_named = hasattr(value, "__name__")  # as a module or a class is
    return [] if is_named else [*getattr(value, "__dict__", {}).values()]
