"""Making a module that a worker has just imported like the run's."""

from __future__ import annotations

import pickle
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from sspcx._domain.constraints import Misuse
from sspcx._running.isolation.copies import (
    Bundle,
    Copy,
    can_change,
    label_of,
    parts_of,
    snapshot,
)
from sspcx._running.isolation.per_process import PerProcess
from sspcx._running.isolation.pickling import Pickling

_DEPTH = 5  # to which a value is searched for parts that belong to one process
_MISSING = object()


class _Slot(NamedTuple):
    module: ModuleType
    name: str  # as in model.SOLVER.tolerance
    owner: Any
    key: Any
    ours: Any
    theirs: Copy


class Updater:
    """`run` is the id of the run's process, and `fetch` gets a large bundle from there."""

    def __init__(self, pickling: Pickling, run: int, fetch: Callable[[int], bytes]) -> None:
        self._pickling, self._per_process, self._fetch = pickling, PerProcess(run), fetch
        self._seen: dict[tuple[int, Copy], Any] = {}  # it holds the owners, to keep their ids
        self._loaded: dict[Bundle, list[Any]] = {}
        self._unchanged: dict[Bundle, list[_Slot]] = defaultdict(list)  # as far as is known

    def load(self, copy: Copy) -> Any:
        if (bundle := copy.bundle) not in self._loaded:
            pickled = bundle.pickled if bundle.number is None else self._fetch(bundle.number)
            self._loaded[bundle], bundle.pickled = pickle.loads(pickled), b""
        return self._loaded[bundle][copy.index]

    def update(self, module: ModuleType, copy: Copy) -> None:
        for slot in [*self._slots(module, module.__name__, module, copy)]:
            digest, _, contents = snapshot(slot.ours, self._pickling)
            bundle, is_changed = slot.theirs.bundle, digest != slot.theirs.digest
            if is_changed or any(map(can_change, contents)):
                self._unchanged[bundle].append(slot)
            if is_changed or bundle in self._loaded:
                for home, name, owner, key, ours, theirs in self._unchanged.pop(bundle, ()):
                    with _refusing(name):
                        self._put(owner, key, ours, self.load(theirs), home)

    def _slots(self, module: ModuleType, path: str, owner: Any, copy: Copy) -> Iterator[_Slot]:
        """Yield those that can take a value of the run. Refuse a change that cannot be sent."""
        if (id(owner), copy) in self._seen or not copy.parts:
            return
        self._seen[id(owner), copy] = owner
        parts = vars(module) if owner is module else parts_of(owner)
        for key, theirs in copy.parts.items():
            ours, name = parts.get(key, _MISSING), f"{path}.{key}"
            with _refusing(name):
                if theirs.parts is not None and theirs.label == label_of(ours):
                    yield from self._slots(module, name, ours, theirs)
                elif theirs.digest:
                    yield _Slot(module, name, owner, key, ours, theirs)
                elif not _is_an_entry_of_a_cache(owner, ours):
                    raise pickle.PicklingError(f"a {theirs.label} cannot be pickled")

    def _put(self, owner: Any, key: Any, ours: Any, theirs: Any, module: ModuleType) -> None:
        """Take the run's value, but keep what each process makes for itself."""
        if self._per_process.is_the_same(ours, theirs, module):
            return
        if _is_a_librarys_memory(ours) and np.shape(theirs) == ours.shape:
            ours[...] = theirs
        elif self._holds_its_own(ours, theirs, module, _DEPTH):
            parts, target = parts_of(ours), [*ours] if isinstance(ours, tuple) else ours
            for name, each in parts_of(theirs).items():
                self._put(target, name, parts.get(name, _MISSING), each, module)
            if isinstance(ours, tuple):
                _set(owner, key, tuple.__new__(type(ours), target))
        else:
            _set(owner, key, theirs)

    def _holds_its_own(self, ours: Any, theirs: Any, module: ModuleType, depth: int) -> bool:
        if not depth or ours is theirs or type(ours) is not type(theirs):
            return False
        if isinstance(ours, list | tuple) and len(ours) != len(theirs):
            return False
        a, b = parts_of(ours), parts_of(theirs)
        return any(
            self._per_process.is_the_same(a[key], b[key], module)
            or self._holds_its_own(a[key], b[key], module, depth - 1)
            for key in a.keys() & b.keys()
        )


@contextmanager
def _refusing(name: str) -> Iterator[None]:
    try:
        yield
    except Misuse:
        raise
    except Exception as error:
        raise Misuse(
            f"{name} has been changed since its import, and cannot be sent to another process "
            f"({error}), as isolate=True needs; set it inside fun, or in its module"
        ) from error


def _set(owner: Any, key: Any, value: Any) -> None:
    if isinstance(owner, dict | list):
        owner[key] = value
    elif isinstance(owner, FunctionType) and isinstance(key, int):
        (owner.__closure__ or ())[key].cell_contents = value
    elif isinstance(owner, type | FunctionType):
        setattr(owner, key, value)
    else:
        vars(owner)[key] = value


def _is_a_librarys_memory(array: Any) -> bool:
    """Compiled code reads such an array, as it does a common block of Fortran."""
    is_lent = type(array) is np.ndarray and not isinstance(array.base, np.ndarray | None)
    return bool(is_lent and array.flags.writeable)


def _is_an_entry_of_a_cache(owner: Any, ours: Any) -> bool:
    """Say whether a value is an entry of a cache.

    The worker then opens a file or a connection of its own, as the run has.
    """
    if isinstance(owner, dict | list):
        return ours is None or ours is _MISSING
    return ours is _MISSING and not isinstance(owner, ModuleType)
