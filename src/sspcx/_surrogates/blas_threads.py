"""Keeping BLAS to one thread while a model is fitted.

The matrices are too small to gain from threads. Worse, OpenBLAS's threads wait by spinning, so when
the user's evaluations have the cores, a fit takes up to a hundred times as long.

OpenBLAS has one count for the whole process. threadpoolctl gives it to the first thread that sets
it, and ignores all others until that thread lets go. So we let go at once, and leave alone a count
that somebody has claimed.
"""

from __future__ import annotations

import ctypes
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple


class _Count(NamedTuple):
    """Of a library's threads."""

    path: str
    thread: int | None  # None if all threads share it


def _is_shared(library: Any) -> bool:
    return bool(library.internal_api != "mkl" and vars(library).get("threading_layer") != "openmp")


@lru_cache(maxsize=1)
def _libraries(n_modules: int) -> dict[str, Any]:
    """Look again after any import, which may have loaded another."""
    import scipy.linalg  # noqa: F401 - it brings a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    for library in libraries:  # keep the GIL, so that no other thread meets our brief claim
        library.dynlib = ctypes.PyDLL(library.filepath)
    return {library.filepath: library for library in libraries}


def _set(library: Any, number: int) -> None:
    library.set_num_threads(number)
    if library.internal_api == "openblas":
        library.clear_controlling_thread()


def _claimant(library: Any) -> threading.Thread | None:
    """Return the thread whose limit is in force. threadpoolctl has no public way to ask."""
    return getattr(getattr(library, "_SHARED_STATE", None), "controlling_thread", None)


class _OneThread:
    """A context that several threads may be in at once. The last to leave undoes it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entered: dict[int, list[dict[_Count, Any]]] = {}  # by thread, the innermost last
        self._inside: Counter[_Count] = Counter()
        self._owed: dict[_Count, int] = {}  # the numbers to put back
        self._runs = 0

    def __enter__(self) -> None:
        me = threading.get_ident()
        libraries = {
            _Count(path, None if _is_shared(library) else me): library
            for path, library in _libraries(len(sys.modules)).items()
        }
        with self._lock:
            self._entered.setdefault(me, []).append(libraries)
            # One claim covers every OpenBLAS, and lowering the first lets go of it.
            claimed = {count for count, library in libraries.items() if _claimant(library)}
            for count, library in libraries.items():
                self._inside[count] += 1
                if self._inside[count] == 1:
                    self._lower(count, library, count in claimed)

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            for count, library in self._entered[threading.get_ident()].pop().items():
                self._inside[count] -= 1
                self._put_back(count, library)

    def _lower(self, count: _Count, library: Any, is_claimed: bool) -> None:
        if (found := library.get_num_threads()) != 1:
            is_meant = is_claimed or count not in self._owed  # and not left by a race
            _set(library, 1)
            if is_meant and library.get_num_threads() == 1:
                self._owed[count] = found

    def _put_back(self, count: _Count, library: Any) -> None:
        if self._inside[count] or count not in self._owed:
            return
        claimant = _claimant(library)
        if claimant not in (None, threading.current_thread()) and claimant.is_alive():
            return  # its limit may end by putting back our 1, so the debt stands
        if claimant is None and library.get_num_threads() != self._owed[count]:
            _set(library, self._owed[count])
        if claimant or count.thread or not self._runs:
            del self._owed[count]

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Remember the counts throughout: a limit that begins during another puts back that one."""
        with self._lock:
            self._runs += 1
            for path, library in _libraries(len(sys.modules)).items():
                if _is_shared(library) and (found := library.get_num_threads()) != 1:
                    self._owed[_Count(path, None)] = found
        try:
            yield
        finally:
            with self._lock:
                self._runs -= 1
                for count in [each for each in self._owed if each.thread is None]:
                    self._put_back(count, _libraries(len(sys.modules))[count.path])


ONE_THREAD = _OneThread()
