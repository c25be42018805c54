"""Which points are out, and which have been told: what an ask must not repeat."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from hashlib import blake2b
from itertools import islice
from typing import Any

import numpy as np

from sspcx._checks import Array
from sspcx._engine.records import Origin, Proposal

_REMEMBERED = 1024
_DIGEST = 8  # bytes


def _latest(entries: dict[bytes, Any], count: int) -> dict[bytes, Any]:
    """Keep memory flat: once there are twice `count` entries, keep the latest `count`."""
    if len(entries) <= 2 * count:
        return entries
    return dict(islice(entries.items(), len(entries) - count, None))


class Pending:
    """The points asked and not yet told. A forgotten one is told as one that was never asked."""

    def __init__(self, proposals: Iterable[Proposal] = ()) -> None:
        self._origins: dict[bytes, list[Origin]] = {}  # by the point's bytes, oldest first
        for proposal in proposals:
            self._origins.setdefault(proposal.x.tobytes(), []).append(proposal.origin)

    def add(self, points: Array, origins: list[Origin]) -> None:
        if len(self._origins) > _REMEMBERED:
            self._origins = _latest(self._origins, _REMEMBERED)
        for i, origin in enumerate(origins):
            key = points[i].tobytes()
            if key not in self._origins:
                self._origins[key] = [origin]
            elif len(self._origins[key]) < _REMEMBERED:
                self._origins[key].append(origin)

    def pop(self, points: Array, check: Callable[[Array], None]) -> list[Origin | None]:
        """Take points out, and return their origins.

        One that is not pending has None. If there is any, `check` sees the points before all else.
        """
        keys = [points[i].tobytes() for i in range(len(points))]
        for key in keys:
            if key not in self._origins:
                check(points)
                break
        origins: list[Origin | None] = []
        for key in keys:
            twins = self._origins.pop(key, None)
            if twins and len(twins) > 1:
                self._origins[key] = twins[1:]
            origins.append(twins[0] if twins else None)
        return origins

    def latest(self, count: int) -> list[Proposal]:
        entries = islice(reversed(self._origins.items()), count)
        return [Proposal(np.frombuffer(key), twins[-1]) for key, twins in entries]

    def __contains__(self, x: Array) -> bool:
        return x.tobytes() in self._origins

    def __iter__(self) -> Iterator[Proposal]:
        for key, twins in self._origins.items():
            yield from (Proposal(np.frombuffer(key), origin) for origin in twins)


class Tried:
    """Digests of at least the latest `count` points told."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._digests: dict[bytes, None] = {}

    def add(self, x: Array) -> None:
        self._digests = _latest(self._digests, self._count)
        self._digests[blake2b(x.tobytes(), digest_size=_DIGEST).digest()] = None

    def __contains__(self, x: Array) -> bool:
        return blake2b(x.tobytes(), digest_size=_DIGEST).digest() in self._digests

    def __len__(self) -> int:
        return len(self._digests)

    def state(self) -> str:
        return b"".join(self._digests).hex()

    def restore(self, state: str) -> None:
        data = bytes.fromhex(state)
        self._digests = {data[i : i + _DIGEST]: None for i in range(0, len(data), _DIGEST)}
