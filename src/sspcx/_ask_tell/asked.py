"""Which point a result belongs to, and which points may still be asked."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress, islice
from typing import Annotated, Any

import numpy as np

from sspcx._ask_tell.among import are_among, chosen_among
from sspcx._ask_tell.pending import OldPoints, Pending, Tried
from sspcx._domain.checks import frozen
from sspcx._domain.outcome import Outcome
from sspcx._domain.terms.points import PointTerms
from sspcx._domain.told import require_finite
from sspcx._domain.types import Array, Flags, Indices, Lasting, Stored
from sspcx._engine.proposals import Batch, Kind, Origin, Proposal, Request
from sspcx._engine.search import Search
from sspcx._strategies.classic import ClassicSearch
from sspcx._strategies.noise.measurements import Measurements

_TRIED_SETTINGS, _TRIED_POINTS = 50_000, 512  # remembered in a discrete space, and in any other
_RECENT = 64  # pending points that a changed one is compared with


class Asked:
    _pending: Stored[Pending]
    _tried: Tried | None = None
    _old: Stored[OldPoints]
    # Asked less told, whether or not the points match.
    outstanding: Annotated[int, Lasting("outstanding")] = 0

    def __init__(
        self,
        search: Search,
        measurements: Measurements,
        terms: PointTerms,
        may_repeat: bool,
    ) -> None:
        self._search, self._space, self._may_repeat = search, search.space, may_repeat
        self._measurements = measurements
        self._pending, self._old = Pending(), OldPoints(search.space, terms)
        self._running = Pending()  # the rows of a table that had no value yet
        if not may_repeat:
            self._tried = Tried(_TRIED_SETTINGS if search.space.grid else _TRIED_POINTS)
            search.know_the_tried(self._tried.__contains__)

    @property
    def _tried_in_hex(self) -> Annotated[str, Lasting("tried")]:
        return self._tried.in_hex() if self._tried else ""

    @_tried_in_hex.setter
    def _tried_in_hex(self, text: str) -> None:
        if self._tried is not None:
            self._tried.add_hex(text)

    @property
    def _running_points(self) -> Annotated[list[Array], Lasting("running")]:
        return [each.x for each in self._running.proposals]

    @_running_points.setter
    def _running_points(self, points: list[Array]) -> None:
        self._running = Pending()
        self._running.add(np.array(points), [Origin(0, 0)] * len(points))

    def ask(self, count: int, probes: Iterable[tuple[int, Array]] | None = None) -> Array:
        """Return so many points: any `probes` of error bars first, and then the search's."""
        search, space = self._search, self._space
        chosen = self._next_probes(probes, count) if probes else []
        must_repeat = self._may_repeat or len(self._tried or ()) >= space.size
        request = self._request(count - len(chosen))
        request.is_unused = self._is_new if not must_repeat else None
        if must_repeat and request.running and space.grid:  # others are making those already
            request.is_unused = lambda x: space.expand(x) not in self._running
        request.is_pending = self._is_pending if must_repeat or not space.grid else None
        request.awaits_a_look = self._awaits_a_look
        batch = (self._after_old if self._old else search.propose)(request).after(chosen)
        points = self._space.expand(batch.points)
        self._pending.add(points, batch.origins)
        self.outstanding += count
        return points

    def _awaits_a_look(self) -> bool:
        twins = map(self._measurements.twin_of, self._running_here()[-_RECENT:])
        return self._pending.has_a_look() or any(each is not None for each in twins)

    def _request(self, count: int) -> Request:
        admits, running = self._space.admits if self._space.feasible else None, self._running_here()
        request = Request(count, self.outstanding, admits=admits, running=len(running))
        request.pending = lambda: [*running[-_RECENT:], *self._in_flight()]
        return request

    def ask_among(self, count: int, points: Array) -> Indices:
        """Return which of some points of the space are to be asked: so many, or all left."""
        space, old, measurements = self._space, self._old, self._measurements
        candidates = space.snap(space.reduce(points))
        out = np.vstack([space.reduce(self.pending()), self._running_here()])
        rows = np.flatnonzero(~are_among(candidates, out, space))
        candidates = candidates[rows]
        told = np.vstack([measurements.points, *old.recent])
        are_told = are_among(candidates, told, space)

        def is_told(i: int) -> bool:
            return are_told[i] or not self._is_new(candidates[i])

        free = (i for i in range(len(rows)) if measurements.is_noisy or not is_told(i))
        if not any(space.admits(candidates[i]) for i in free):
            return rows[:0]
        request = self._request(count)
        request.awaits_a_look = lambda: True  # so it makes none: they may be no candidates
        self._leave_the_old_numbers()
        chosen = [*chosen_among(candidates, is_told, measurements.is_noisy, self._search, request)]
        indices = np.array([i for i, _ in chosen], dtype=np.intp)
        self._pending.add(points[rows[indices]], [origin for _, origin in chosen])
        self.outstanding += len(chosen)
        for x in candidates[indices]:
            old.add_exactly(x)
        return rows[indices]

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
        self._leave_the_old_numbers()
        if old.may_be_rounded and request.is_unused:
            request.is_rounded, request.key = True, old.key
        batch = search.propose(request)
        if is_classic and not request.is_unused and any(x in old for x in batch.points):
            self._branch()
            request.is_unused = self._is_new
            batch = search.propose(request)
        return batch

    def _leave_the_old_numbers(self) -> None:
        if self._old.are_news and not isinstance(self._search, ClassicSearch):
            self._branch()
        self._old.are_news = False

    def _branch(self) -> None:
        self._search.draws.branch(self._search.tally.told + len(self._running))

    def _is_new(self, x: Array) -> bool:
        return not (self._is_pending(x) or x in (self._tried or ()) or x in self._old)

    def _is_pending(self, x: Array) -> bool:
        return (x := self._space.expand(x)) in self._pending or x in self._running

    def running(self) -> Array:
        return np.reshape(self._running_points, (-1, self._space.full_dim))

    def _running_here(self) -> Array:
        """Return the free coordinates of those within the bounds."""
        if not self._running:
            return np.empty((0, self._space.dim))
        return self._space.reduce((points := self.running())[self._space.holds(points)])

    def wait_for(self, points: Array, are_all: bool = False) -> None:
        """Note the rows of a table that have no value yet, unless they are known to be out."""
        points = points[[key is None for key in self._roundings(points, self._pending)]]
        new = points[[key is None for key in self._roundings(points, self._running)]]
        self._running_points = [*points] if are_all else [*self._running_points, *new]
        self.note_old(new)
        self._search.tally.made += int(self._space.holds(new).sum())  # they are part of the opening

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
            keys = self._roundings(points[outside], self._pending)
            for i, key in zip(outside, keys, strict=True):
                points[i] = points[i] if key is None else np.frombuffer(key)
        return points

    def _roundings(self, points: Array, known: Pending) -> list[bytes | None]:
        scale = np.abs(self._space.expand(self._search.space.scale))  # of a fixed one, its size
        count = max(4 * self.outstanding, _RECENT) if known is self._pending else len(known)
        return known.roundings(points, scale, count) if len(points) else []

    def _take_from(self, known: Pending, points: Array, origins: list[Origin | None]) -> Flags:
        """Fill in the origins of those that are known, or nearly. Say which have one by now."""
        strangers = [i for i, origin in enumerate(origins) if origin is None]
        for i, key in zip(strangers, self._roundings(points[strangers], known), strict=True):
            origins[i] = None if key is None else known.take(key)
        return np.array([origin is not None for origin in origins], dtype=bool)

    def match(self, points: Array, outcomes: list[Outcome]) -> tuple[list[Origin | None], Any]:
        """Return how each point was made, or None if it was never asked; and which are inside."""
        origins, count = self._pending.pop(points, check=require_finite), len(points)
        are_inside: Any = [True] * count
        if None not in origins and not self._space.has_fixed:  # most are ours, and need no checks
            self._note_tried(outcome.x for outcome in outcomes)
        else:
            were_asked = self._take_from(self._pending, points, origins)
            dialled = self._dialled(points)
            are_ours = self._take_from(self._pending, dialled, origins)
            are_known = self._take_from(self._running, dialled, [*origins])
            count -= int(np.count_nonzero(are_known & ~are_ours))
            # As many as are still out were changed on their way, as by a repair.
            changed = np.flatnonzero(~are_known)[: max(self.outstanding - are_ours.sum(), 0)]
            for i in changed.tolist():
                origins[i] = self._likely_origin(points[i])
            are_inside = self.place(points, outcomes, were_asked)
            answered = dialled[are_known & self._space.holds(dialled, were_asked)]
            self._note_tried(self._space.snap(self._space.reduce(answered)))
        if self._old.may_be_rounded and any(origins):
            self._old.forget_the_rounding()
        if None in origins:
            self.note_old(points[[origin is None for origin in origins]])
        self.outstanding = max(self.outstanding - count, 0)
        return origins, are_inside

    def _dialled(self, points: Array) -> Array:
        """Return the points with each reading between steps as the step that it was set to."""
        space, dialled = self._space, points.copy()
        own = space.reduce(points)
        is_near = space.is_discrete & (np.abs((snapped := space.snap(own)) - own) < 0.5)
        dialled[:, space.free] = np.where(is_near, snapped, own)
        return dialled

    def place(self, points: Array, outcomes: list[Outcome], were_asked: Any = False) -> Flags:
        """Give results the search's coordinates, and say which are inside. The rest keep all."""
        space, are_inside = self._space, self._space.holds(points, were_asked)
        placed = space.as_measured(space.reduce(points[are_inside]))
        for outcome, x in zip(compress(outcomes, are_inside), placed, strict=True):
            outcome.x = frozen(x)
        self._note_tried(self._settings(points))
        return are_inside

    def _settings(self, points: Array) -> Array:
        """Return the points of the space that some stand for: those within a quarter of a step."""
        space = self._space
        own = space.reduce(points[space.holds(self._dialled(points))])
        snapped = space.snap(own)
        doubled = 2 * (own - snapped) * space.is_discrete  # both ways, as one may leave the bounds
        is_near = (space.snap(snapped + doubled) == space.snap(snapped - doubled)).all(axis=1)
        return np.compress(is_near, snapped, axis=0)

    def note_old(self, points: Array) -> None:
        for x in self._settings(points):
            self._old.add(x)

    def _note_tried(self, points: Iterable[Array]) -> None:
        if self._tried is not None:
            for x in points:
                self._tried.add(x)

    def _likely_origin(self, x: Array) -> Origin:
        """Take a changed point for the nearest asked one, or a model would never hear of it."""
        run, space = self._search.run, self._search.space
        if recent := self._pending.latest(min(4 * self.outstanding, _RECENT)):
            offsets = space.reduce(np.array([each.x for each in recent]) - x) / space.scale
            origin = recent[int(np.abs(offsets).max(axis=1).argmin())].origin
            if origin.kind not in (Kind.CHILD, Kind.NEWCOMER) and origin.run >= run.number:
                return origin
        return run.origin(Kind.CHILD)
