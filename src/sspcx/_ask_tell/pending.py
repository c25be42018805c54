"""Which points are out, and which have been told: what an ask must not repeat."""

from __future__ import annotations

from collections.abc import Callable
from hashlib import blake2b
from itertools import islice
from typing import Annotated, Any

import numpy as np

from sspcx._domain.rounding import Rounding
from sspcx._domain.space import Space
from sspcx._domain.terms.points import PointTerms
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._engine.proposals import LOOKS, Origin, PlainProposals, Proposal

_REMEMBERED = 1024
_DIGEST = 8  # bytes
_ROUNDING, _DIGITS = 1e-3, 1e-5  # what rounding may change, of a coordinate's range and of its size
_TWINS = 64  # pending points that may be rounded to one
_DIGESTS, _NUMBERS = 50_000, 100_000  # that are remembered


def _latest(entries: dict[bytes, Any], count: int) -> dict[bytes, Any]:
    """Keep memory flat: once there are twice `count` entries, keep the latest `count`."""
    if len(entries) <= 2 * count:
        return entries
    return dict(islice(entries.items(), len(entries) - count, None))


class Pending:
    """The points asked and not yet told. A forgotten one is told as one that was never asked."""

    def __init__(self) -> None:
        self._origins: dict[bytes, list[Origin]] = {}  # by the point's bytes, oldest first

    @property
    def proposals(self) -> list[Proposal]:
        entries = self._origins.items()
        return [Proposal(np.frombuffer(key), origin) for key, twins in entries for origin in twins]

    @property
    def _plain(self) -> Annotated[PlainProposals, Lasting("pending")]:
        return PlainProposals.of(self.proposals)

    @_plain.setter
    def _plain(self, plain: PlainProposals) -> None:
        for each in plain.proposals():
            self._origins.setdefault(each.x.tobytes(), []).append(each.origin)

    @property
    def _whole_origins(self) -> Stored[list[list[Origin]]]:
        return [*self._origins.values()]

    @_whole_origins.setter
    def _whole_origins(self, origins: list[list[Origin]]) -> None:
        self._origins = dict(zip(self._origins, origins, strict=True))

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
        return [*map(self.take, keys)]

    def roundings(self, points: Array, scale: Array, count: int) -> list[bytes | None]:
        """Return the keys of those of the latest `count` that these points are roundings of."""
        from scipy.spatial import KDTree

        found: list[bytes | None] = [None] * len(points)
        keys = list(islice(reversed(self._origins), count))
        if not keys:
            return found
        asked = np.array([np.frombuffer(key) for key in keys])
        unit = _ROUNDING * scale + _DIGITS * np.abs(asked).max(axis=0) + 1e-300
        with np.errstate(over="ignore"):
            scaled = ((points - asked[0]) / unit).clip(-1e100, 1e100)
        _, nearest = KDTree((asked - asked[0]) / unit).query(
            scaled, range(1, min(len(keys), _TWINS) + 1), p=np.inf, distance_upper_bound=1
        )
        left = [len(self._origins[key]) for key in keys]
        for i in np.flatnonzero(nearest[:, 0] < len(keys)):
            if (j := next((j for j in nearest[i] if j < len(keys) and left[j]), None)) is not None:
                found[i], left[j] = keys[j], left[j] - 1
        return found

    def take(self, key: bytes) -> Origin | None:
        twins = self._origins.pop(key, None)
        if twins and len(twins) > 1:
            self._origins[key] = twins[1:]
        return twins[0] if twins else None

    def has_a_look(self) -> bool:
        return any(origin.kind in LOOKS for twins in self._origins.values() for origin in twins)

    def latest(self, count: int) -> list[Proposal]:
        entries = islice(reversed(self._origins.items()), count)
        return [Proposal(np.frombuffer(key), twins[-1]) for key, twins in entries]

    def __contains__(self, x: Array) -> bool:
        return x.tobytes() in self._origins

    def __len__(self) -> int:
        return len(self._origins)


def _digest(x: Array) -> bytes:
    return blake2b(x.tobytes(), digest_size=_DIGEST).digest()


class Tried:
    """Digests of at least the latest `count` points told."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._digests: dict[bytes, None] = {}

    def add(self, x: Array) -> None:
        self._digests = _latest(self._digests, self._count)
        self._digests[_digest(x)] = None

    def __contains__(self, x: Array) -> bool:
        return _digest(x) in self._digests

    def __len__(self) -> int:
        return len(self._digests)

    def in_hex(self) -> str:
        return b"".join(self._digests).hex()

    def add_hex(self, text: str) -> None:
        data = bytes.fromhex(text)
        self._digests |= {data[i : i + _DIGEST]: None for i in range(0, len(data), _DIGEST)}


class OldPoints:
    """The points that the search did not make, which no ask is to repeat.

    Until an asked point is told, one that would be rounded to any of them counts as that.
    """

    _rounded: Annotated[list[Array], Lasting("old_points")]
    are_news: Annotated[bool, Lasting("old_points_are_new")] = False  # nothing has been asked since

    def __init__(self, space: Space, terms: PointTerms) -> None:
        self._space, self._terms, self._scale = space, terms, space.scale
        self._exact, self._rounded = Tried(_DIGESTS), []
        self._cached: tuple[Rounding, set[bytes]] | None = None

    @property
    def _exact_in_hex(self) -> Annotated[str, Lasting("old_tried")]:
        return self._exact.in_hex()

    @_exact_in_hex.setter
    def _exact_in_hex(self, text: str) -> None:
        self._exact.add_hex(text)

    def __bool__(self) -> bool:
        return len(self._exact) > 0

    @property
    def may_be_rounded(self) -> bool:
        return bool(self._rounded)

    @property
    def recent(self) -> list[Array]:
        return self._rounded

    def add_exactly(self, x: Array) -> None:
        self._exact.add(x)

    def add(self, x: Array) -> None:
        self._exact.add(x)
        self._rounded.append(x)
        if len(self._rounded) > 2 * (most := _NUMBERS // len(x)):
            del self._rounded[:-most]
        self._cached, self.are_news = None, True

    def forget_the_rounding(self) -> None:
        self._rounded, self._cached = [], None

    def _as_typed(self, x: Array) -> tuple[Array, Array]:
        """Return the numbers that the user sees, and their scales."""
        space, numbers = self._space, self._terms.numbers(self._space.expand(x))
        return space.reduce(numbers), space.reduce(self._terms.slopes(numbers)) * self._scale

    def _as_rounded(self) -> tuple[Rounding, set[bytes]]:
        if self._cached is None:
            numbers, scales = self._as_typed(np.array(self._rounded))
            rounding = Rounding(numbers)
            self._cached = rounding, {x.tobytes() for x in rounding.rounded(numbers, scales)}
        return self._cached

    def key(self, x: Array) -> bytes:
        """Return what two points share if they would be rounded to one."""
        return self._as_rounded()[0].rounded(*self._as_typed(x)).tobytes()

    def __contains__(self, x: Array) -> bool:
        if self._rounded and self.key(x) in self._as_rounded()[1]:
            return True
        return bool(self) and x in self._exact
