"""Random generators on their way to the workers, whose copies must not draw the same noise.

The first worker goes on from the generator's state, as a plain run would. Every other gets a seed
that follows from that state, so a seeded script still repeats.
"""

from __future__ import annotations

import hashlib
import pickle
import random
from typing import Any

import numpy as np

_KINDS = np.random.Generator, np.random.RandomState, np.random.SeedSequence, random.Random
_GLOBAL: list[Any] = [random.random, np.random.random]  # methods of the modules' own generators
# In the run, by id. Workers do not move a generator on, so it may go out in one state many times.
_sent: dict[int, tuple[Any, bytes, int]] = {}
_received: dict[int, Any] = {}  # in a worker, by their ids in the run
_worker = 0


def is_a_generator(thing: object) -> bool:
    return type(thing) in _KINDS or issubclass(type(thing), np.random.BitGenerator)


def reduced(generator: Any) -> tuple[Any, ...]:
    """Return what pickle needs to make a worker's own. Call it once for each call of `minimize`."""
    for i, method in enumerate(_GLOBAL):
        if generator is method.__self__:
            return _global, (i,)
    return _own, _ticket(generator)


def _ticket(generator: Any) -> tuple[int, bytes, int]:
    key, state = id(generator), pickle.dumps(generator)
    _, before, calls = _sent.get(key, (None, b"", 0))
    call = calls if state == before else 0
    _sent[key] = generator, state, call + 1  # while we hold it, no other takes its id
    return key, state, call


def global_states() -> list[tuple[int, bytes, int]]:
    return [_ticket(method.__self__) for method in _GLOBAL]


def take_global_states(tickets: list[tuple[int, bytes, int]]) -> None:
    """Do this after the imports, as a module may seed them alike in every worker."""
    python, numpy = (_own(*each) for each in tickets)
    random.setstate(python.getstate())
    np.random.set_state(numpy.get_state(legacy=False))  # noqa: NPY002


def become_worker(number: int) -> None:
    global _worker
    _worker = number


def _global(i: int) -> Any:
    return _GLOBAL[i].__self__


def _own(key: int, state: bytes, call: int) -> Any:
    if key not in _received:
        generator = pickle.loads(state)
        seed = np.random.SeedSequence([*hashlib.sha256(state).digest(), call, _worker])
        _received[key] = _seeded(generator, seed) if call or _worker else generator
    return _received[key]


def _seeded(like: Any, seed: np.random.SeedSequence) -> Any:
    if isinstance(like, np.random.Generator):
        return np.random.Generator(_seeded(like.bit_generator, seed))
    if isinstance(like, np.random.RandomState):
        return np.random.RandomState(np.random.MT19937(seed))
    if isinstance(like, random.Random):
        return random.Random(seed.generate_state(8).tobytes())
    if isinstance(like, np.random.SeedSequence):  # it stays the same seed, with other children
        spawned = int(seed.generate_state(1)[0]) // 2
        state: Any = {**like.state, "n_children_spawned": spawned}
        return np.random.SeedSequence(**state)
    return type(like)(seed)
