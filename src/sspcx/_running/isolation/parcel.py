"""What the run sends to a worker, which has not run the user's script.

The script's functions and classes go out by value, and the worker files them in its own
`__main__`. So they can be named from there on: in an answer, or to the objective's own `Pool`.
"""

from __future__ import annotations

import importlib
import multiprocessing
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec
from typing import Any, NamedTuple

from sspcx._domain.checks import brief, require_extra
from sspcx._running.evaluation import Job
from sspcx._running.isolation import generators
from sspcx._running.isolation.copies import Copier, Copy
from sspcx._running.isolation.modules import Restorer, globals_to_send
from sspcx._running.isolation.pickling import Digest, Pickling
from sspcx._running.isolation.settings import Settings
from sspcx._running.isolation.updates import Updater

_filed: dict[str, Any] = {}  # in a worker: what it has of the script
_pickling = cache(Pickling)  # a worker's


class Parcel(NamedTuple):
    """All that a worker needs to evaluate as the run would."""

    job: Copy  # with the names for `__main__`
    modules: dict[str, Copy]
    late_imports: list[str]
    settings: Settings
    generators: list[tuple[int, bytes, int]]
    argv: list[str]
    start_method: str | None
    run: int  # its process


Packed = tuple[bytes, Callable[[int], bytes]]  # a parcel, and large bundles for a worker that asks


def pack(job: Job) -> Packed:
    require_extra("cloudpickle", "isolate")
    script, pickling = vars(sys.modules["__main__"]), Pickling()
    # A process that the objective spawns finds the script by these.
    spec = script.get("__spec__")
    names = {"__file__": script.get("__file__"), "__spec__": spec and ModuleSpec(spec.name, None)}

    def note(thing: Any) -> bool:
        name = thing.__name__
        if thing.__module__ == "__main__" and script.get(name) is thing:
            names[name] = thing
        return False

    try:
        contents = pickling.dump(job, Digest(), note)
    except Exception as error:
        raise TypeError(
            f"fun={brief(job.fun)} or a constraint cannot be sent to another process ({error}), as "
            "isolate=True needs; open files and connections inside it, and not before"
        ) from error
    own, installed = globals_to_send()
    copier = Copier(pickling, own)
    copy = copier.of_the_job((job, names), contents)
    modules = {name: copier.of_a_module(each) for name, each in (own | installed).items()}
    large, imported = copier.seal(copy)
    parcel = Parcel(
        copy,
        modules,
        [name for name in own if {name, name.rpartition(".")[2]} & imported],
        Settings.of_the_run(pickling),
        generators.global_states(),
        sys.argv,
        multiprocessing.get_start_method(allow_none=True),
        os.getpid(),
    )
    # Pickle it here, once: Python 3.11 can crash if two threads pickle one new object at a time.
    return pickle.dumps(parcel), cache(lambda number: pickling.dumps(large[number]))


def unpack(
    pickled: bytes, number: int, send: Callable[[object], None], fetch: Callable[[int], bytes]
) -> Job:
    """Make this process the run's worker of that number. `send` and `fetch` reach the run."""
    parcel: Parcel = pickle.loads(pickled)
    sys.argv = parcel.argv
    generators.become_worker(number)
    updater = Updater(_pickling(), parcel.run, fetch)
    with Restorer(parcel.modules, updater).installing():
        loaded: tuple[Job, dict[str, Any]] = updater.load(parcel.job)
        for name in parcel.late_imports:  # the copies have what these do to other modules already
            with suppress(Exception):  # the objective meets that error, if it gets there
                importlib.import_module(name)
    job, names = loaded
    _filed.update(names)
    vars(sys.modules["__main__"]).update(names)
    if parcel.start_method:
        multiprocessing.set_start_method(parcel.start_method, force=True)
    parcel.settings.apply(send)  # after the imports, which may set things of their own
    generators.take_global_states(parcel.generators)
    return job


def pack_reply(reply: object) -> bytes:
    return _pickling().dumps(reply, lambda thing: _filed.get(thing.__name__) is thing)
