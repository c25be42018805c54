"""The points that were asked and not yet told."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice

from sspcx._checks import Array
from sspcx._engine.records import Origin, Proposal

_REMEMBERED = 1024


class Pending:
    def __init__(self, proposals: Iterable[Proposal] = ()) -> None:
        self._by_point: dict[bytes, Proposal] = {}  # oldest first
        self.add(proposals)

    def add(self, proposals: Iterable[Proposal]) -> None:
        for proposal in proposals:
            self._by_point[proposal.x.tobytes()] = proposal

    def forget_oldest(self) -> None:
        """Keep memory flat. A forgotten point can still be told, as one that was never asked."""
        if len(self._by_point) > 2 * _REMEMBERED:
            forgotten = len(self._by_point) - _REMEMBERED
            self._by_point = dict(islice(self._by_point.items(), forgotten, None))

    def pop(self, x: Array) -> Origin | None:
        proposal = self._by_point.pop(x.tobytes(), None)
        return None if proposal is None else proposal.origin

    def __contains__(self, x: Array) -> bool:
        return x.tobytes() in self._by_point

    def __iter__(self) -> Iterator[Proposal]:
        return iter(self._by_point.values())
