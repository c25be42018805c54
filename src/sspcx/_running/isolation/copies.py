"""The run's copies of the values in modules.

A value goes as a pickle, and values that share an object go in one. Code, and whatever holds
something that cannot be pickled, goes part by part, for the object that a worker's import makes.
"""

from __future__ import annotations

import hashlib
import logging
from argparse import Namespace
from collections import Counter
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from sspcx._running.isolation.pickling import Pickling


@dataclass(eq=False, repr=False)
class Bundle:
    """Values that are pickled together. A worker takes all of them, or none."""

    pickled: bytes = b""  # a list
    uses: int = 0  # the places that may yet need it: data can be large, so it is let go


@dataclass(eq=False, repr=False)
class Copy:
    label: str  # what it is. Only an object with the same one can take its parts
    parts: dict[Any, Copy] | None = None
    digest: bytes | None = None  # if it can be pickled
    bundle: Bundle = field(default_factory=Bundle)
    index: int = 0  # in that


def label_of(value: Any) -> str:
    if (code := _code_of(value)) is None:
        has_a_file = "filename" in dir(value)  # as a mapped array, an archive or an HDF5 file has
        return type(value).__qualname__ + (f" of {value.filename}" if has_a_file else "")
    line = code.__code__.co_firstlineno if isinstance(code, FunctionType) else ""
    return f"{type(value).__qualname__} {code.__module__}.{code.__qualname__} {line}".strip()


def parts_of(owner: Any) -> dict[Any, Any]:
    if isinstance(owner, dict):
        return {key: each for key, each in owner.items() if type(key) in (str, int)}
    if isinstance(owner, list | tuple):
        return dict(enumerate(owner))
    parts: dict[Any, Any] = {
        name: each
        for name, each in getattr(owner, "__dict__", {}).items()
        if not name.startswith("__") or isinstance(each, FunctionType)
    }
    if isinstance(owner, FunctionType):
        parts |= {"__defaults__": owner.__defaults__, "__kwdefaults__": owner.__kwdefaults__}
        for i, cell in enumerate(owner.__closure__ or ()):
            with suppress(ValueError):  # it is empty
                parts[i] = cell.cell_contents
    return parts if (inner := _wrapped(owner)) is None else parts | {"__wrapped__": inner}


def fingerprint(value: Any, pickling: Pickling) -> tuple[bytes | None, list[Any]]:
    """Return the digest of a value's pickle, or None if it has none; and what can change in it."""
    if isinstance(value, np.memmap):  # it may be larger than the memory
        return None, []
    try:
        pickled, contents = pickling.dump(value, _is_imported)
    except Exception:
        return None, []
    return hashlib.sha256(pickled).digest(), [*filter(_can_change, contents)]


def _is_imported(code: Any) -> bool:
    """A worker has its own of such code, and a second by value would not be that one."""
    is_local_function = isinstance(code, FunctionType) and "<" in code.__qualname__
    return code.__module__ not in ("__main__", "builtins") and not is_local_function


def _wrapped(value: Any) -> Any:
    """Return what a decorator has wrapped, or None."""
    if isinstance(value, staticmethod | classmethod | property):
        return value.fget if isinstance(value, property) else value.__func__
    return getattr(value, "__dict__", {}).get("__wrapped__") if callable(value) else None


def _code_of(value: Any) -> Any:
    """Return the class or function that a value is, or else wraps."""
    while not isinstance(value, type | FunctionType | None):
        value = _wrapped(value)
    return value


def _can_change(thing: Any) -> bool:
    if isinstance(thing, dict | list | set | bytearray | np.ndarray):
        return True
    goes_by_name = isinstance(thing, type | FunctionType | ModuleType | Enum | logging.Logger)
    return not (goes_by_name or isinstance(thing, np.ufunc)) and hasattr(thing, "__dict__")


class Copier:
    """`own` has the names of the user's modules. It does not look into objects of any other."""

    def __init__(self, pickling: Pickling, own: Container[str]) -> None:
        self._pickling, self._own = pickling, own
        self._copies: dict[int, tuple[Any, Copy]] = {}  # by id, so that one object stays one
        self._holders: dict[int, tuple[Any, Copy]] = {}  # of the objects in them, by id
        self._uses: Counter[Copy] = Counter()
        self._members: dict[Bundle, list[tuple[Any, Copy]]] = {}

    def of_the_job(self, value: Any, contents: list[Any]) -> Copy:
        self._add_to_a_bundle(value, copy := Copy("job"), [*filter(_can_change, contents)])
        return copy

    def of_a_module(self, values: dict[str, Any]) -> Copy:
        return Copy("module", self._of_each(values))

    def seal(self) -> None:
        """Pickle the bundles, once all copies are made."""
        for bundle, members in self._members.items():
            bundle.pickled, _ = self._pickling.dump([value for value, _ in members])
            for index, (_, copy) in enumerate(members):
                copy.index, bundle.uses = index, bundle.uses + self._uses[copy]

    def _of_each(self, parts: dict[Any, Any]) -> dict[Any, Copy]:
        copies = {}
        for key, value in parts.items():
            with suppress(Exception):  # a proxy may raise at any question
                copies[key] = self._of(value)
        self._uses.update(copies.values())
        return copies

    def _of(self, value: Any) -> Copy:
        if id(value) in self._copies:
            return self._copies[id(value)][1]
        copy, code = Copy(label_of(value)), _code_of(value)
        self._copies[id(value)] = value, copy
        copy.digest, contents = fingerprint(value, self._pickling)
        is_imported = code is not None and code.__module__ != "__main__"
        if copy.digest:
            self._add_to_a_bundle(value, copy, [] if is_imported else contents)
        if is_imported or not copy.digest:
            parts = parts_of(value)
            if not self._is_open(value):
                parts = {key: parts[key] for key in parts.keys() & {"__wrapped__"}}
            copy.parts = self._of_each(parts)
        return copy

    def _is_open(self, value: Any) -> bool:
        if isinstance(value, FunctionType):  # a library's wrapper has taken the `__module__`
            return value.__globals__.get("__name__") in self._own
        kind = value if isinstance(value, type) else type(value)
        is_plain = isinstance(value, dict | list | tuple | Namespace | SimpleNamespace)
        return is_plain or kind.__module__ in self._own

    def _add_to_a_bundle(self, value: Any, copy: Copy, contents: list[Any]) -> None:
        self._members[copy.bundle] = [(value, copy)]
        for thing in contents:
            _, holder = self._holders.setdefault(id(thing), (thing, copy))
            if holder.bundle is not copy.bundle:
                moved = self._members.pop(copy.bundle)
                self._members[holder.bundle] += moved
                for _, each in moved:
                    each.bundle = holder.bundle
