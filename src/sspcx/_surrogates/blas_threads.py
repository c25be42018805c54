"""Keeping BLAS to one thread while a model is fitted.

The matrices are too small to gain from threads. Worse, OpenBLAS's threads wait by spinning, so when
the user's evaluations have the cores, a fit takes up to a hundred times as long.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401 - it brings a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _counts() -> list[int]:
    return [library.get_num_threads() for library in _libraries()]


class _OneThread:
    """A context that several threads may be in at once. The last to leave undoes it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._before: list[int] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._before = _counts()
                for library, count in zip(_libraries(), self._before, strict=True):
                    if count != 1:
                        library.set_num_threads(1)
            self._inside += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                for library, count in zip(_libraries(), self._before, strict=True):
                    # Any other count is one that somebody else has set meanwhile.
                    if count != 1 and library.get_num_threads() == 1:
                        library.set_num_threads(count)

    @contextmanager
    def undone_in_the_end(self) -> Iterator[None]:
        """An objective that sets the counts during a fit takes our 1 for the one to put back."""
        with self._lock:
            found = self._before if self._inside else _counts()
        try:
            yield
        finally:
            with self._lock:
                self._before = found
                for library, count in zip(_libraries(), found, strict=True):
                    library.set_num_threads(1 if self._inside else count)


ONE_THREAD = _OneThread()
