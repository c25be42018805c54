"""The run's copies of the values in modules.

A value goes as a pickle, and values that share an object go in one. Code, and whatever holds
something that cannot be pickled, goes part by part, for the object that a worker's import makes.
"""

from __future__ import annotations

import logging
from argparse import Namespace
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from functools import lru_cache
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from sspcx._running.isolation.per_process import is_scratch
from sspcx._running.isolation.pickling import Digest, Pickling
from sspcx._running.isolation.reach import Reach

_LARGE = 2**20  # bytes
_SEARCHED = 1000  # objects in a value, for a scratch folder
_MODULE = "a module's globals"


@dataclass(eq=False, repr=False)
class Bundle:
    """Values that are pickled together. A worker takes all of them, or none."""

    pickled: bytes = b""  # a list
    number: int | None = None  # of a large one, which a worker asks for only if it differs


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


def snapshot(value: Any, pickling: Pickling) -> tuple[bytes | None, int, list[Any]]:
    """Return the digest of a value's pickle, or None if it has none; its size; and its objects."""
    with suppress(Exception):
        if not isinstance(value, np.memmap):  # which may be larger than the memory
            contents = pickling.dump(value, digest := Digest(), _goes_by_name)
            return digest.hash.digest(), digest.size, contents
    return None, 0, []


def _goes_by_name(code: Any) -> bool:
    """Say whether code is sent to a worker by its name.

    A worker has its own of such code, and a second by value would not be that one.
    """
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


def can_change(thing: Any) -> bool:
    return _is_mutable(type(thing))  # type: ignore[arg-type]


@lru_cache
def _is_mutable(kind: type) -> bool:
    if issubclass(kind, type | FunctionType | ModuleType | Enum | logging.Logger | np.ufunc):
        return False  # these go by name
    return issubclass(kind, dict | list | set | bytearray | np.ndarray) or kind.__dictoffset__ != 0


class Copier:
    """`own` has the names of the user's modules. It does not look into objects of any other."""

    def __init__(self, pickling: Pickling, own: Container[str]) -> None:
        self._pickling, self._own = pickling, own
        self._copies: dict[int, tuple[Any, Copy]] = {}  # by id, so that one object stays one
        self._holders: dict[int, tuple[Any, Copy]] = {}  # of the objects in them, by id
        self._members: dict[Bundle, list[tuple[Any, Copy, int]]] = {}  # with their sizes
        self._wholes: list[Copy] = []  # those that have parts, the inner ones first
        self._transient: set[Copy] = set()  # what the objective may have made for one process
        self._functions: list[tuple[Any, FunctionType]] = []  # under the names that they have
        self._held: list[Any] = []  # by the job, and functions by any data

    def of_the_job(self, value: Any, contents: list[Any]) -> Copy:
        self._held += [each for each in contents if type(each) is str or self._is_own_code(each)]
        self._add_to_a_bundle(value, copy := Copy("job"), 0, contents)
        return copy

    def of_a_module(self, values: dict[str, Any]) -> Copy:
        self._take_parts(copy := Copy(_MODULE), values)
        return copy

    def seal(self, job: Copy) -> tuple[list[list[Any]], set[str]]:
        """Finish the copies. Return the large bundles, and what the objective imports late."""
        reach, pruned = Reach(self._held, self._functions, self._own), set[Copy]()
        large: list[list[Any]] = []
        for whole in self._wholes:
            assert whole.parts is not None
            has_lost_parts = self._prune(whole, whole.parts, reach)
            if has_lost_parts or not pruned.isdisjoint(whole.parts.values()):
                pruned.add(whole)
            elif whole.digest and whole in self._transient:
                whole.parts = None
        for bundle, members in self._members.items():
            values = [value for value, _, _ in members]
            for index, (_, copy, _) in enumerate(members):
                copy.index = index
            if bundle is job.bundle or sum(size for _, _, size in members) < _LARGE:
                bundle.pickled = self._pickling.dumps(values)
            else:
                bundle.number = len(large)
                large.append(values)
        return large, reach.imported

    def _prune(self, whole: Copy, parts: dict[Any, Copy], reach: Reach) -> bool:
        """Leave to the worker what a trial call has made for this process. Say if there is any."""
        opaque = {key for key, part in parts.items() if part in self._transient and not part.digest}
        resources = {key for key in opaque if "lock" not in parts[key].label.lower()}
        made: set[str] = set()
        for key, part in parts.items():
            if part in self._transient and key not in reach.set_by_the_script:
                made |= reach.assigned_with(key)
            elif part.label == "bool":  # it may say that a resource has been made ready
                made |= reach.assigned_with(key, using=resources)
        for key in opaque if whole.label == _MODULE else ():
            if key not in reach.mentioned and not parts[key].parts:
                del parts[key]
            elif key in reach.set_by_the_script:
                parts[key] = Copy(parts[key].label)  # with nothing to take, a worker refuses it
        left_out = (made - reach.set_by_the_script) & parts.keys()
        for key in left_out:
            del parts[key]
        return bool(left_out)

    def _take_parts(self, whole: Copy, parts: dict[Any, Any]) -> None:
        whole.parts = {}
        for key, value in parts.items():
            with suppress(Exception):  # a proxy may raise at any question
                whole.parts[key] = self._of(value)
                if self._is_own_code(value):
                    self._functions.append((key, value))
        self._wholes.append(whole)

    def _of(self, value: Any) -> Copy:
        if id(value) in self._copies:
            return self._copies[id(value)][1]
        copy, code = Copy(label_of(value)), _code_of(value)
        self._copies[id(value)] = value, copy
        copy.digest, size, contents = snapshot(value, self._pickling)
        is_imported = code is not None and code.__module__ != "__main__"
        if copy.digest:
            self._add_to_a_bundle(value, copy, size, [] if is_imported else contents)
        if not is_imported:
            self._held += filter(self._is_own_code, contents)
            if copy.digest and not any(map(is_scratch, [value, *contents[:_SEARCHED]])):
                return copy
            self._transient.add(copy)
        parts = parts_of(value)
        if not self._is_open(value):
            parts = {key: parts[key] for key in parts.keys() & {"__wrapped__"}}
        self._take_parts(copy, parts)
        return copy

    def _is_own_code(self, value: Any) -> bool:
        """Say whether a value is code of the user's own.

        A library's wrapper takes on the `__module__` of what it wraps, but not its globals.
        """
        if type(value) is not FunctionType:
            return False
        return (module := value.__globals__.get("__name__")) == "__main__" or module in self._own

    def _is_open(self, value: Any) -> bool:
        if isinstance(value, FunctionType):
            return self._is_own_code(value)
        kind = value if isinstance(value, type) else type(value)
        is_plain = isinstance(value, dict | list | tuple | Namespace | SimpleNamespace)
        return is_plain or kind.__module__ in self._own

    def _add_to_a_bundle(self, value: Any, copy: Copy, size: int, contents: list[Any]) -> None:
        self._members[copy.bundle] = [(value, copy, size)]
        for thing in filter(can_change, contents):
            _, holder = self._holders.setdefault(id(thing), (thing, copy))
            if holder.bundle is not copy.bundle:
                moved = self._members.pop(copy.bundle)
                self._members[holder.bundle] += moved
                for _, each, _ in moved:
                    each.bundle = holder.bundle
