"""Pickles between the run and a worker, which has not run the user's script.

The script's functions and classes go out by value, and the worker files them in its own
`__main__`. So they can be named from there on: in an answer, or to the objective's own `Pool`.
"""

from __future__ import annotations

import io
import multiprocessing
import pickle
import sys
from collections.abc import Callable
from functools import lru_cache
from importlib.machinery import ModuleSpec
from types import FunctionType
from typing import Any

from sspcx._domain.checks import brief
from sspcx._domain.extras import require_extra
from sspcx._running.evaluation import Job

_Cached: Any = type(lru_cache(print))  # which cloudpickle would send by its name alone
_filed: dict[str, Any] = {}  # in a worker: what it has of the script


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _pickler(file: io.BytesIO, goes_by_name: Callable[[Any], bool]) -> Any:
    """`goes_by_name` is asked of each function and class."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, thing: Any) -> Any:
            if isinstance(thing, (type, FunctionType, _Cached)) and goes_by_name(thing):
                return NotImplemented
            if isinstance(thing, _Cached) and thing.__module__ == "__main__":
                return _cached, (thing.__wrapped__, thing.cache_parameters())
            return super().reducer_override(thing)

    return Pickler(file)


def pack(job: Job) -> bytes:
    for module in ("cloudpickle", "psutil"):
        require_extra(module, "isolate")
    script, file = vars(sys.modules["__main__"]), io.BytesIO()
    names: dict[str, Any] = {}

    def note(thing: Any) -> bool:
        name = thing.__name__
        if thing.__module__ == "__main__" and script.get(name) is thing:
            names[name] = thing
        return False

    pickler = _pickler(file, note)
    try:
        pickler.dump(job)
    except Exception as error:
        raise TypeError(
            f"fun={brief(job.fun)} or a constraint cannot be sent to another process ({error}), as "
            "isolate=True needs; open files and connections inside it, and not before"
        ) from error
    # A process that the objective spawns finds the script by these.
    spec = script.get("__spec__")
    origin = {"__file__": script.get("__file__"), "__spec__": spec and ModuleSpec(spec.name, None)}
    pickler.dump((dict(names), origin, multiprocessing.get_start_method(allow_none=True)))
    return file.getvalue()


def unpack(parcel: bytes) -> Job:
    unpickler = pickle.Unpickler(io.BytesIO(parcel))
    job: Job = unpickler.load()
    names, origin, start_method = unpickler.load()
    _filed.update(names)
    vars(sys.modules["__main__"]).update(names, **origin)
    if start_method:
        multiprocessing.set_start_method(start_method, force=True)
    return job


def pack_reply(reply: object) -> bytes:
    file = io.BytesIO()
    _pickler(file, lambda thing: _filed.get(thing.__name__) is thing).dump(reply)
    return file.getvalue()
