"""Which point a result belongs to, and which points may still be asked."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import Annotated, Any

import numpy as np

from sspcx._ask_tell.pending import OldPoints, Pending, Tried
from sspcx._domain.checks import frozen
from sspcx._domain.outcome import Outcome
from sspcx._domain.terms.points import PointTerms
from sspcx._domain.told import require_finite
from sspcx._domain.types import Array, Lasting, Stored
from sspcx._engine.proposals import Batch, Kind, Origin, Proposal, Request
from sspcx._engine.search import Search
from sspcx._strategies.classic import ClassicSearch

_TRIED_SETTINGS, _TRIED_POINTS = 50_000, 512  # remembered in a discrete space, and in any other
_RECENT = 64  # pending points that a changed one is compared with


class Asked:
    _pending: Stored[Pending]
    _tried: Tried | None = None
    _old: Stored[OldPoints]
    # Asked less told, whether or not the points match.
    outstanding: Annotated[int, Lasting("outstanding")] = 0

    def __init__(
        self, search: Search, terms: PointTerms, may_repeat: bool, aims_precisely: bool
    ) -> None:
        """Unless a search `aims_precisely`, it hardly ever comes to a real point twice."""
        self._search, self._space, self._may_repeat = search, search.space, may_repeat
        self._pending, self._old = Pending(), OldPoints(search.space, terms)
        if not may_repeat and (search.space.grid or aims_precisely):
            self._tried = Tried(_TRIED_SETTINGS if search.space.grid else _TRIED_POINTS)
            search.know_the_tried(self._tried.__contains__)

    @property
    def _tried_in_hex(self) -> Annotated[str, Lasting("tried")]:
        return self._tried.in_hex() if self._tried else ""

    @_tried_in_hex.setter
    def _tried_in_hex(self, text: str) -> None:
        if self._tried is not None:
            self._tried.add_hex(text)

    def ask(self, count: int, probes: Iterable[tuple[int, Array]] | None = None) -> Array:
        """Return so many points: any `probes` of error bars first, and then the search's."""
        search, space = self._search, self._space
        chosen = self._next_probes(probes, count) if probes else []
        must_repeat = self._may_repeat or len(self._tried or ()) >= space.size
        request = Request(
            count - len(chosen), self.outstanding, None if must_repeat else self._is_new
        )
        request.is_pending = self._is_pending if must_repeat or not space.grid else None
        request.admits = space.admits if space.feasible else None
        request.pending, request.awaits_a_look = self._in_flight, self._pending.has_a_look
        batch = (self._after_old if self._old else search.propose)(request).after(chosen)
        points = self._space.expand(batch.points)
        self._pending.add(points, batch.origins)
        self.outstanding += count
        return points

    def _next_probes(self, probes: Iterable[tuple[int, Array]], count: int) -> list[Proposal]:
        origin = self._search.run.origin(Kind.DIFFERENCE)
        wanted = ((number, x) for number, x in probes if not self._is_pending(x))
        return [Proposal(x, replace(origin, number=number)) for number, x in islice(wanted, count)]

    def _after_old(self, request: Request) -> Batch:
        """Propose points that repeat none of the old results.

        Old results may be of the same seed, whose random numbers would make them again. The paper's
        procedure keeps its numbers until they do.
        """
        search, old, is_classic = self._search, self._old, isinstance(self._search, ClassicSearch)
        search.drop_spares(old.__contains__)
        if old.are_news and not is_classic:
            search.draws.branch(search.tally.told)
        old.are_news = False
        if old.may_be_rounded and request.is_unused:
            request.is_rounded, request.key = True, old.key
        batch = search.propose(request)
        if is_classic and not request.is_unused and any(x in old for x in batch.points):
            search.draws.branch(search.tally.told)
            request.is_unused = self._is_new
            batch = search.propose(request)
        return batch

    def _is_new(self, x: Array) -> bool:
        return not (self._is_pending(x) or x in (self._tried or ()) or x in self._old)

    def _is_pending(self, x: Array) -> bool:
        return self._space.expand(x) in self._pending

    def pending(self) -> Array:
        return np.reshape([each.x for each in self._pending.proposals], (-1, self._space.full_dim))

    def _in_flight(self) -> list[Array]:
        latest = self._pending.latest(min(self.outstanding, _RECENT))
        return [self._space.reduce(each.x) for each in reversed(latest)]

    def is_a_repeat(self, x: Array) -> bool:
        latest = self._pending.latest(min(self.outstanding, _RECENT))
        return any(each.origin.kind is Kind.REPEAT and (each.x == x).all() for each in latest)

    def were_asked(self, points: Array) -> list[bool]:
        return [x in self._pending for x in points]

    def unrounded(self, points: Array) -> Array:
        """Put back the points that were asked, where a rounding has taken them outside."""
        space, points = self._space, points.copy()
        outside = [i for i, x in enumerate(points) if not space.admits(space.snap(space.reduce(x)))]
        if outside:
            for i, key in zip(outside, self._roundings(points[outside]), strict=True):
                points[i] = points[i] if key is None else np.frombuffer(key)
        return points

    def _roundings(self, points: Array) -> list[bytes | None]:
        scale = np.abs(self._space.expand(self._search.space.scale))  # of a fixed one, its size
        return self._pending.roundings(points, scale, max(4 * self.outstanding, _RECENT))

    def match(
        self, points: Array, outcomes: list[Outcome]
    ) -> tuple[list[Origin | None], list[int]]:
        """Return how each point was made, or None if it was never asked; and which lie outside."""
        origins = self._pending.pop(points, check=require_finite)
        if strangers := [i for i, origin in enumerate(origins) if origin is None]:
            for i, key in zip(strangers, self._roundings(points[strangers]), strict=True):
                origins[i] = None if key is None else self._pending.take(key)
        outside: list[int] = []
        if strangers or self._space.has_fixed:  # most points are ours, and need no checks
            were_asked = np.array([origin is not None for origin in origins], dtype=bool)
            # As many as are still out were changed on their way, as by a repair.
            for i in np.flatnonzero(~were_asked)[: max(self.outstanding - were_asked.sum(), 0)]:
                origins[i] = self._likely_origin(points[i])
            outside = self.place(points, outcomes, were_asked)
        else:
            self._note_tried(outcomes)
        if self._old.may_be_rounded and any(origins):
            self._old.forget_the_rounding()
        if strangers:
            old = {i for i, origin in enumerate(origins) if origin is None} - {*outside}
            self.note_old(outcomes[i] for i in sorted(old))
        self.outstanding = max(self.outstanding - len(outcomes), 0)
        return origins, outside

    def place(self, points: Array, outcomes: list[Outcome], were_asked: Any) -> list[int]:
        """Put told points into the search's space. Return which lay outside it, and so failed."""
        placed = self._space.snap(self._space.reduce(points))
        holds = self._space.holds(points, were_asked)
        for outcome, x, is_inside in zip(outcomes, placed, holds, strict=True):
            outcome.x = frozen(x)
            if not is_inside:
                outcome.value = outcome.violation = math.inf
                outcome.constraints = outcome.residuals = None
        self._note_tried([outcomes[i] for i in np.flatnonzero(holds)])
        return [int(i) for i in np.flatnonzero(~holds)]

    def note_old(self, outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            self._old.add(outcome.x)

    def _note_tried(self, outcomes: list[Outcome]) -> None:
        if self._tried is not None:
            for outcome in outcomes:
                self._tried.add(outcome.x)

    def _likely_origin(self, x: Array) -> Origin:
        """Take a changed point for the nearest asked one, or a model would never hear of it."""
        run, space = self._search.run, self._search.space
        if recent := self._pending.latest(min(4 * self.outstanding, _RECENT)):
            offsets = space.reduce(np.array([each.x for each in recent]) - x) / space.scale
            origin = recent[int(np.abs(offsets).max(axis=1).argmin())].origin
            if origin.kind not in (Kind.CHILD, Kind.NEWCOMER) and origin.run == run.number:
                return origin
        return run.origin(Kind.CHILD)
