"""Keeping BLAS to one thread while a model is fitted.

The matrices are too small to gain from threads. Worse, OpenBLAS's threads wait by spinning, so when
the user's evaluations have the cores, a fit takes up to a hundred times as long.
"""

from __future__ import annotations

import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

_lock = threading.Lock()
_fits: Counter[object] = Counter()  # that are going on, for each count of threads
_owed: dict[object, int] = {}  # the numbers to put back


@lru_cache(maxsize=1)
def _libraries(n_modules: int) -> list[Any]:
    """Look again after any import, which may have loaded another."""
    import scipy.linalg  # noqa: F401 - it brings a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _key(library: Any) -> object:
    """MKL and OpenMP have a count for each thread. The others have one for the process."""
    is_own = library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"
    return library.filepath, is_own and threading.get_ident()


def _set(library: Any, number: int) -> bool:
    """Say whether it has worked: threadpoolctl ignores us while another thread has a limit."""
    library.set_num_threads(number)
    if library.internal_api == "openblas":  # or it would ignore that other thread
        library.clear_controlling_thread()
    return bool(library.get_num_threads() == number)


@contextmanager
def one_thread() -> Iterator[None]:
    """Several threads may be in it at once. The last to leave puts the count back."""
    libraries = {_key(each): each for each in _libraries(len(sys.modules))}
    with _lock:
        for key, library in libraries.items():
            _fits[key] += 1
            if (found := library.get_num_threads()) != 1 and _set(library, 1):
                _owed[key] = found
    try:
        yield
    finally:
        with _lock:
            for key, library in libraries.items():
                _fits[key] -= 1
                is_due = not _fits[key] and key in _owed and library.get_num_threads() == 1
                if is_due and _set(library, _owed[key]):
                    del _owed[key]


@contextmanager
def counts_restored() -> Iterator[None]:
    """Put BLAS's numbers of threads back at the end of a block.

    For objectives in threads: a limit that begins during a fit ends by putting back our 1.
    """
    found = [(each, each.get_num_threads()) for each in _libraries(len(sys.modules))]
    try:
        yield
    finally:
        with _lock:
            for library, number in found:
                is_changed = library.get_num_threads() != number
                if is_changed and number != 1 and _set(library, number):  # 1 may be a fit's
                    _owed.pop(_key(library), None)
