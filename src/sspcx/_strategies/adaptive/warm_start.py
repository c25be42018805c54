"""The warm start: the state of a run, worked out from results that it did not ask for.

They may be random points, another optimizer's, or those of our own earlier batches in any order.
A run goes on from the best. If that has converged, the search does what follows a run: a cataclysm,
and then runs in other basins. So a new search for each batch does much as one search would have.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.rounding import Rounding
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Flags, Stored
from sspcx._engine.draws import Draws
from sspcx._engine.held import Ranked
from sspcx._engine.population import Member, points_of
from sspcx._engine.proposals import Origin
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.controller import Event, RunKind
from sspcx._strategies.adaptive.runs.base import AdaptiveRun
from sspcx._strategies.adaptive.runs.cataclysm import Cataclysm
from sspcx._strategies.adaptive.runs.local import Local
from sspcx._strategies.adaptive.stopping import LAST_DIGITS, gap
from sspcx._strategies.archive import MOST_RESIDUALS_KEPT, well_apart
from sspcx._strategies.settings import Negligible
from sspcx._surrogates.local_fit import sample_size

if TYPE_CHECKING:
    from sspcx._strategies.adaptive.search import AdaptiveSearch

_KEPT = 250  # of the best results, and as many of the latest, once four times as many are waiting


class WarmStart:
    """Results wait here until the next point is asked or told, to be judged as a whole."""

    _waiting: Stored[list[Ranked]]  # in the order told

    def __init__(self) -> None:
        self._waiting = []

    @property
    def is_due(self) -> bool:
        return bool(self._waiting)

    def add(self, member: Member, outcome: Outcome, space: Space) -> None:
        results, kept = self._waiting, _KEPT
        results.append((member, outcome))
        if outcome.residuals is not None:
            kept = min(kept, max(MOST_RESIDUALS_KEPT // len(outcome.residuals), space.dim + 2))
        if len(results) >= 4 * kept:
            ranked = sorted(results, key=itemgetter(0))
            best = {
                member
                for member, _ in well_apart(ranked, kept, space.scale, tuning.WarmStart.apart)
            }
            self._waiting = [each for each in results[:-kept] if each[0] in best] + results[-kept:]

    def apply_to(self, search: AdaptiveSearch) -> None:
        old, self._waiting = OldResults(self._waiting, search.space), []
        if search.run.members or old.best.caveat or old.are_narrow:
            _join_the_run(old, search)
            return
        search.check.cancel()  # they are no sign that this run has stalled
        _begin_the_run(old, search)
        if search.tally.evaluations or search.run.setup.noisy or search.is_on_the_whole_range:
            return
        has_converged = _have_converged(old, search.run)
        # They may have closed in on a bound that is gone.
        if (has_converged or old.have_closed_in) and (sides := old.untried_sides()):
            search.ask_first(sides)
        elif has_converged:
            _move_on(old, search)


def _join_the_run(old: OldResults, search: AdaptiveSearch) -> None:
    """Give it a few. A cluster would blind the model, and many members leave no room to explore."""
    space = search.space
    chosen = well_apart(
        old.ranked,
        sample_size(space.dim),
        space.scale,
        tuning.WarmStart.apart,
        tuning.Stopping.close,
    )
    for result in reversed(chosen):
        search.run.add_to_model(*result)
    _enrol(chosen[: search.run.setup.local_size // 3], search)


def _begin_the_run(old: OldResults, search: AdaptiveSearch) -> None:
    replay(old.told, search)
    _enrol(
        well_apart(
            old.ranked, search.run.setup.local_size, search.space.scale, tuning.WarmStart.apart
        ),
        search,
    )


def replay(told: list[Ranked], search: AdaptiveSearch) -> None:
    """Begin a run's models with old results, and adapt them as if they had chosen those."""
    if region := search.run.trust_region:
        region.replay(told)
    if search.global_surrogate:
        search.global_surrogate.tune(search.space, tuning.Acquisition.tunings_for_old)


def _enrol(results: list[Ranked], search: AdaptiveSearch) -> None:
    for member, _ in results:
        if member not in search.run.members:
            search.enrol(member, search.run.origin())


def _have_converged(old: OldResults, run: AdaptiveRun) -> bool:
    """Say so if the best three are as one, and the model has no more to offer or keeps failing."""
    best, region, few = old.best, run.region_in_use, run.space.dim + 2
    if best.violation or len(old.ranked) <= tuning.WarmStart.fair_trial * few:
        return False
    last_digit = 0.0 if run.space.grid else old.last_digit
    if not (math.isfinite(best.value) and (last_digit or old.have_closed_in)):
        return False
    if (is_in_vain := old.tries_in_vain >= tuning.WarmStart.in_vain * few) or not region:
        return is_in_vain
    step = region.propose(0, lambda x: True, Draws(np.random.default_rng(0)))
    if step is None or step.prediction is None:
        return step is None
    least = max(Negligible().beside(best.value), LAST_DIGITS * run.tally.gained, last_digit)
    is_rounded_away = (np.abs(step.x - best.x) < old.resolution / 2).all()
    return bool(step.prediction.reduction <= least or is_rounded_away)


def _move_on(old: OldResults, search: AdaptiveSearch) -> None:
    """Begin the run that would be under way, had these results been the search's own."""
    schedule, mutants, dim = search.schedule, old.mutants(), search.space.dim
    ended, was_near = search.run, search.start_range.is_near
    if len(mutants) >= tuning.Cataclysm.patience * dim:
        schedule.mutated = old.best
    search.report(Event.ENDED_ELSEWHERE)
    schedule.parking.park(ended, was_near, idle=ended.review_size)
    if isinstance(run := search.run, Cataclysm):
        run.patience -= len(mutants)
        for member in mutants:
            search.enrol(member, Origin(run.number, 0))
        return
    for basin in old.other_basins():
        if not (basin.have_closed_in or _is_hopeless(basin, old, dim)):
            schedule.basins.add_start(basin.best.x)  # which a run in a gap then fills around
            if isinstance(run, Local):
                run.is_focused = schedule.kind is RunKind.LOCAL
            _begin_the_run(basin, search)
            return
        schedule.basins.add_end(basin.best)


def _is_hopeless(basin: OldResults, old: OldResults, dim: int) -> bool:
    """Say whether its best results differ by far less than they are behind."""
    if len(basin.ranked) <= tuning.WarmStart.fair_trial * (dim + 2):
        return False
    return gap(basin.best, basin.ranked[dim + 2][0]) < tuning.Stopping.hope * gap(
        old.best, basin.best
    )


class OldResults:
    """What a set of results shows by itself: where it has closed in, and its basins."""

    def __init__(self, results: list[Ranked], space: Space) -> None:
        self._space, self.told = space, results  # in the order told; `ranked` has the best first
        self._numbers = np.array(sorted(range(len(results)), key=lambda i: results[i][0]))
        self.ranked = [results[i] for i in self._numbers]
        self._points, self.best = points_of(member for member, _ in self.ranked), self.ranked[0][0]
        rounding = Rounding(points_of(member for member, _ in results))
        self.resolution = rounding.unit(self.best.x, space.scale)
        self._close = np.maximum(tuning.Stopping.close * space.scale, 2 * self.resolution)

    def _distances(self, x: Array, points: Array) -> Array:
        with np.errstate(over="ignore"):
            distances: Array = np.linalg.norm((points - x) / self._space.scale, axis=1)
        return distances

    def _offsets(self) -> Array:
        """Return the moves from the best, in units of what counts as close."""
        offsets: Array = np.abs(self._points - self.best.x)
        with np.errstate(over="ignore"):
            return np.where(self._space.is_discrete, 2 * (offsets > 0), offsets / self._close)

    @property
    def have_closed_in(self) -> bool:
        return len(self.ranked) > 2 and bool((self._offsets()[:3] <= 1).all())

    def _ties(self) -> Flags:
        return np.array([member.standing == self.best.standing for member, _ in self.ranked])

    @property
    def last_digit(self) -> float:
        """If the best three tie, as rounded values do, the gap to the next value; and else 0."""
        count = int(self._ties().sum())
        size = gap(self.best, self.ranked[count][0]) if 2 < count < len(self.ranked) else 0.0
        return size if size < math.inf else 0.0

    @property
    def tries_in_vain(self) -> int:
        """How many tie with the best, or are close to it and were told later."""
        is_close = (self._offsets() <= 1).all(axis=1)
        return int(np.count_nonzero(self._ties() | (is_close & (self._numbers > self._numbers[0]))))

    @property
    def are_narrow(self) -> bool:
        """Whether they look like a search of fewer parameters, or in tighter bounds."""
        space, x = self._space, self.best.x
        near = self._distances(x, self._points).argsort(kind="stable")[: sample_size(space.dim)]
        is_held = (self._points[near] == x).all(axis=0)
        is_free = ~space.is_discrete & (space.room_at(x) > 0)
        if np.count_nonzero(is_held & is_free) > space.n_fixed:
            return True
        sides = self._sides(self._points, self._close, 2 * self._close)
        return self.have_closed_in and next(sides, None) is not None

    def untried_sides(self) -> list[Array]:
        """Return a point on each side of the best, along the axes, that has no result nearby."""
        scale, distances = self._space.scale, self._distances(self.best.x, self._points)
        move = np.maximum(tuning.WarmStart.beside * scale, self._close)
        is_near = distances <= tuning.WarmStart.near * (move / scale).max()
        least = np.maximum(tuning.WarmStart.hair * scale, self.resolution / 2)
        return [*self._sides(self._points[is_near], least, move)]

    def _sides(self, points: Array, least: Array, move: Array) -> Iterator[Array]:
        """Move the best along each axis on which no point is `least` beyond it, if it may."""
        space, x = self._space, self.best.x
        for sign in (-1, 1):
            is_untried = (sign * (points - x)).max(axis=0) < least
            moved = space.clip(x + sign * move)
            for axis in np.flatnonzero(is_untried & ~space.is_discrete & (abs(moved - x) > least)):
                if space.admits(side := np.where(np.arange(space.dim) == axis, moved, x)):
                    yield side

    def mutants(self) -> list[Member]:
        """Return those that differ from the best in one coordinate."""
        return [self.ranked[i][0] for i in np.flatnonzero((self._offsets() > 1).sum(axis=1) == 1)]

    def other_basins(self) -> Iterator[OldResults]:
        """Yield the results around each start but the best, the better starts first.

        By multi-level single linkage (Rinnooy Kan and Timmer 1987), a result is a start if no
        better one lies within a critical distance, which shrinks as results are added.
        """
        dim, count = self._space.dim, len(self.ranked)
        volume = math.lgamma(1 + dim / 2) + math.log(
            tuning.WarmStart.sigma * math.log(count) / count
        )
        critical = math.exp(volume / dim) / math.sqrt(math.pi)
        for rank, (member, _) in enumerate(self.ranked):
            near = np.flatnonzero(self._distances(member.x, self._points) < critical)
            if rank and near[0] == rank and member.value < math.inf:
                in_order = near[self._numbers[near].argsort()]
                yield OldResults([self.ranked[i] for i in in_order], self._space)
