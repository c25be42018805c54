"""Keeping BLAS to one thread while a model is fitted.

The matrices are too small to gain from threads. Worse, OpenBLAS's threads wait by spinning, so when
the user's evaluations have the cores, a fit takes up to a hundred times as long. NumPy and SciPy
each bring an OpenBLAS and no way to set it, so its own functions are looked up here. With any
other BLAS, nothing is changed.
"""

from __future__ import annotations

import ctypes
import importlib
import itertools
import threading
from contextlib import suppress
from functools import cache
from typing import Any

_USERS = ("numpy.linalg._umath_linalg", "scipy.linalg.cython_blas")  # linked to each BLAS


@cache
def _switches() -> list[tuple[Any, Any]]:
    """Return the functions that get and set the number of threads."""
    found = []
    for module, prefix, suffix in itertools.product(_USERS, ("scipy_", ""), ("64_", "")):
        with suppress(ImportError, OSError, AttributeError):
            library = ctypes.PyDLL(importlib.import_module(module).__file__)
            get, put = (
                library[f"{prefix}openblas_{v}_num_threads{suffix}"] for v in ("get", "set")
            )
            found.append((get, put))
    return found


class _OneThread:
    """A context that several threads may be in at once. The last to leave undoes it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._before = [(put, count) for get, put in _switches() if (count := get()) > 1]
                for put, _ in self._before:
                    put(1)
            self._inside += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                for put, count in self._before:
                    put(count)


ONE_THREAD = _OneThread()
