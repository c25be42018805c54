"""cloudpickle, taught what it would get wrong between the run and a worker."""

from __future__ import annotations

import hashlib
import io
import pickle
from collections.abc import Callable
from functools import lru_cache
from types import FunctionType
from typing import Any

import numpy as np

from sspcx._running.isolation import generators

_Cached: Any = type(lru_cache(print))  # which cloudpickle would send by its name alone
_LARGEST_BASE = 2**26  # bytes: a view of a larger array goes as a copy


class Pickling:
    """Make one for each call of `minimize`, so that a generator goes out as one."""

    def __init__(self) -> None:
        import cloudpickle

        reduced: dict[int, Any] = {}

        class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
            goes_by_name: Callable[[Any], bool]

            def reducer_override(self, thing: Any) -> Any:
                if isinstance(thing, (type, FunctionType, _Cached)) and self.goes_by_name(thing):
                    return NotImplemented
                if isinstance(thing, _Cached) and thing.__module__ == "__main__":
                    return _cached, (thing.__wrapped__, thing.cache_parameters())
                if generators.is_a_generator(thing):
                    if id(thing) not in reduced:
                        reduced[id(thing)] = generators.reduced(thing)
                    return reduced[id(thing)]
                return _as_a_view(thing) or super().reducer_override(thing)

        self._pickler = Pickler

    def dump(self, thing: object, file: Any, goes_by_name: Callable[[Any], bool]) -> list[Any]:
        """Write a pickle, and return the objects in it. `goes_by_name` is asked of all code."""
        return [each for _, each in self._write(thing, file, goes_by_name).copy().values()]

    def dumps(self, thing: object, goes_by_name: Callable[[Any], bool] = lambda _: False) -> bytes:
        self._write(thing, file := io.BytesIO(), goes_by_name)
        return file.getvalue()

    def _write(self, thing: object, file: Any, goes_by_name: Callable[[Any], bool]) -> Any:
        """Return the pickler's memo."""
        pickler = self._pickler(file)
        pickler.goes_by_name = goes_by_name
        pickler.dump(thing)
        return pickler.memo


class Digest:
    """A file that keeps only the hash and the size of what is written to it."""

    def __init__(self) -> None:
        self.hash, self.size = hashlib.sha256(), 0

    def write(self, data: Any) -> None:
        view = pickle.PickleBuffer(data).raw()
        self.hash.update(view)
        self.size += view.nbytes


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _as_a_view(array: Any) -> tuple[Any, ...] | None:
    """What is written to a view must still reach its base."""
    if type(array) is not np.ndarray or type(base := array.base) is not np.ndarray:
        return None
    if base.dtype.hasobject or base.nbytes > _LARGEST_BASE or not (base.flags.forc and array.size):
        return None
    offset = array.ctypes.data - base.ctypes.data
    return _view, (base, array.shape, array.dtype, offset, array.strides)


def _view(base: Any, shape: tuple[int, ...], dtype: Any, offset: int, strides: Any) -> Any:
    return np.ndarray(shape, dtype, base.ravel("K").view(np.uint8), offset, strides)
