"""The default strategy: the same four plans, choosing their own settings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sspcx._checks import MAX_NUMBERS, MAX_POPULATION, Array, fits_in_memory, whole_number
from sspcx._draws import Draws
from sspcx._metric import Metric
from sspcx._mutation import one_coordinate_mutants
from sspcx._pcx import pcx_steps, pcx_steps_stacked
from sspcx._population import Member, rows_of, stack
from sspcx._schedule import CATACLYSM, LOCAL, WIDE, Schedule
from sspcx._search import Note, Origin, Search
from sspcx._space import Space
from sspcx._state import State
from sspcx._stopping import Watch, has_converged
from sspcx.plans import replacement_plan

# Tuned on BBOB instances 1 to 5 and on CEC-05. benchmarks/ablation.py takes out one at a time.
_FIRST_SPREAD = 0.45  # the share of the start range that the first population covers
_REACH = 2.0  # where the bounds allow, each wide run starts this much wider than the last
_PARENTS = 6
_MEAN_CENTRIC = 0.8
_ELITE = 0.12  # M is the mean of this share of the population
_ALONG = 1.25  # ω_ξ ÷ ω_η
_LEAD = 0.33  # the mean of a local step, in units of D⃗
_LOCAL_WIDTH, _WIDE_WIDTHS = 0.87, (0.95, 0.6)  # c in ω_η = c/√D
_SUCCESS_RATE, _BOOST_RATE = 0.23, 0.2
_PINNED = 0.75  # the share of children that stay on the bounds which the whole elite lies on
_BLIND_REVIEWS = 12  # the most that the metric learns from one huge batch, or it would overshoot
_LARGEST_WIDE = 2000


@dataclass(frozen=True)
class Adaptive:
    """Steady-state PCX that chooses its population, steps, metric and restarts as it goes.

    Args:
        population_size: N in local search; by default 6 + 1.4·D, and at most 76. Wide runs start
            with more members and shrink to this.
    """

    population_size: int | None = None

    def __post_init__(self) -> None:
        if self.population_size is not None:
            size = whole_number("population_size", self.population_size, 3, MAX_POPULATION)
            object.__setattr__(self, "population_size", size)

    def _start(self, space: Space, budget: int | None, draws: Draws) -> Search:
        size = self.population_size or round(6 + 1.4 * min(space.dim, 50))
        fits_in_memory("population_size", size, space.dim)
        return _AdaptiveSearch(size, space, budget, draws)


def local_replacement_plan(state: State) -> Sequence[int]:
    """Return one rank, with a chance in proportion to it: the worse, the likelier."""
    return (int(math.sqrt(state._draws.uniform()) * state.population_size),)


class _AdaptiveSearch(Search):
    def __init__(self, size: int, space: Space, budget: int | None, draws: Draws) -> None:
        super().__init__(space, draws)
        self._local_size = size
        self.modality, self.n_parents = 1, min(_PARENTS, size)
        self.n_offspring, self.n_replaced = 2, 1
        self._review_size = int(4.5 + 1.1 * min(space.dim, 50))
        self._boost_rate = _BOOST_RATE / math.sqrt(space.dim)
        self._schedule = Schedule(space.dim, budget)
        self._watch = Watch(space.dim, None, crawls=0)
        self._unfinished: Member | None = None  # the best point of a run that was cut short
        self._begin_run()

    # The runs and their phases

    def _restart(self, run: int, settled: bool = True) -> None:
        if not settled:
            self._watch.crawls += 1
            if self.best == self.members[0]:
                self._unfinished = self.best
        self._schedule.advance(self.evaluations, self.best, settled)
        super()._restart(run)

    def _begin_run(self) -> None:
        self._metric = Metric(self._space.scale)
        self._watch = Watch(self._space.dim, self.best, self._watch.crawls)
        self._boost = 0.0  # the logarithm of a factor on ω
        self._centre = b""  # M
        self._elite_changes = 0
        self._enter(self._schedule.kind)
        self.population_size = self._wide_size() if self._phase == WIDE else self._local_size
        if self._phase == CATACLYSM and self.best:
            self._population.add(self.best)

    def _enter(self, phase: str) -> None:
        self._phase = phase
        self._stepping = phase != CATACLYSM
        self._replace = replacement_plan if phase == WIDE else local_replacement_plan
        # The children since the last review, each with its draw and how many results late it came.
        self._lessons: list[tuple[Member, bytes, int]] = []
        self._reviewed: Member | None = None  # the best member at the last review
        self._pinned: list[int] = []
        self.progress = 0.0

    def _wide_size(self) -> int:
        size = int(75 * (self._schedule.length / 1000) ** 0.7)
        return max(self._local_size, min(size, _LARGEST_WIDE, MAX_NUMBERS // 10 // self._space.dim))

    def _newcomers(self, count: int) -> Array:
        space = self._space
        if self._phase == CATACLYSM:
            return one_coordinate_mutants(self.members[0].x, count, space, self._draws)
        unit = self.rng.random((count, space.dim))
        middle = space.from_unit(np.full(space.dim, 0.5))
        lower, upper = space.region(middle, _REACH ** min(max(self._schedule.wide_runs - 1, 0), 10))
        points: Array = lower + unit * (upper - lower)
        # The first population lies close to x0 or the middle. Further points are asked for if
        # workers are many or evaluations fail, and either way they should cover the whole range.
        close = self._local_size - self._made
        if self._run == 0 and close > 0:
            centre = middle if space.x0 is None else space.reduce(space.x0)
            near = np.clip(space.region(centre.clip(lower, upper), _FIRST_SPREAD), lower, upper)
            points[:close] = near[0] + unit[:close] * (near[1] - near[0])
        return points

    # The generation plan

    def _generate(self, parents: Array) -> tuple[Array, list[Origin]]:
        """Apply equation 1 in whitened coordinates, with M the mean of the elite."""
        dim, draws, best = self._space.dim, self._draws, self._population.members[0]
        if self._phase == WIDE:
            first, last = _WIDE_WIDTHS
            width, lead = first * (last / first) ** self.progress * (1 + 0.3 / dim), 0.0
        else:
            width, lead = _LOCAL_WIDTH * (1 + 1 / dim) * math.exp(self._boost), _LEAD
        across = width / math.sqrt(dim)

        count = 2 if parents.ndim == 2 else 2 * len(parents)
        z = draws.normals(count * dim).reshape(count, dim)
        if parents.ndim == 2:
            steps = pcx_steps(self._metric.whiten(parents), z, _ALONG * across, across, lead)
        else:
            whitened = self._metric.whiten(parents.reshape(-1, dim)).reshape(parents.shape)
            broods = z.reshape(-1, 2, dim)
            steps = pcx_steps_stacked(whitened, broods, _ALONG * across, across, lead)
            steps = steps.reshape(count, dim)
        children = self._metric.colour(steps)
        bases = []
        origins: list[Origin] = []
        for draw in rows_of(z):
            bases.append(self._centre if draws.uniform() < _MEAN_CENTRIC else best.data)
            # A late child is judged against the best that it set out to beat, not a later one.
            origins.append((self._run, (draw, best.violation, best.value, self.evaluations)))
        children += np.ndarray((count, dim), buffer=b"".join(bases))
        if self._pinned:
            for child in children:
                if draws.uniform() < _PINNED:
                    child[self._pinned] = best.x[self._pinned]
        return children, origins

    def _elite_size(self) -> int:
        return int(1.7 + _ELITE * self.population_size)

    def _on_full(self) -> None:
        self._find_centre()

    def _elite(self) -> Array:
        members = self._population.members[: self._elite_size()]
        return stack([member.data for member in members], self._space.dim)

    def _find_centre(self) -> None:
        elite = self._elite()
        self._centre = (np.add.reduce(elite) / len(elite)).tobytes()
        self._elite_changes = 0

    def _find_pinned(self) -> list[int]:
        """Return the coordinates in which the elite is pressed against a bound.

        Steps off such a bound cost so much that they would hide what the other coordinates gain.
        """
        best = self.members[0].x
        on_bound = (best == self._space.lower) | (best == self._space.upper)
        if not np.count_nonzero(on_bound):
            return []
        return [int(i) for i in np.flatnonzero(on_bound & (self._elite() == best).all(axis=0))]

    # Learning from results

    def _receive(self, child: Member, note: Note) -> None:
        if self._phase == CATACLYSM:
            self._receive_mutant(child)
            return
        members = self._population.members
        if note is not None:
            draw, violation, value, asked = note or self._guess_note(child)
            self._lessons.append((child, draw, self.evaluations - asked))
            if self._phase == LOCAL:  # frequent successes mean that the population is too tight
                surplus = ((child.violation, child.value) < (violation, value)) - _SUCCESS_RATE
                boost = self._boost + self._boost_rate * surplus
                self._boost = 0.0 if boost < 0.0 else 2.0 if boost > 2.0 else boost

        elite = self._elite_size()
        last_of_elite = members[elite - 1]
        self._compete([child])
        if members[elite - 1] is not last_of_elite:
            self._elite_changes += 1
            if 8 * self._elite_changes >= elite:  # which keeps the cost of a step free of N
                self._find_centre()
        if self._phase == WIDE:
            self._anneal()
        if len(self._lessons) >= self._review_size * (2 if self._phase == WIDE else 1):
            self._review()

    def _guess_note(self, child: Member) -> tuple[bytes, float, float, int]:
        """Stand in for the note on a point that was changed after it was asked, or never asked."""
        step = self._metric.whiten(child.x - np.frombuffer(self._centre))
        return step.tobytes(), *self.members[0][:2], self.evaluations

    def _receive_mutant(self, mutant: Member) -> None:
        if mutant < self.members[-1]:
            self._population.swap(self.members[-1], mutant)
        start, patience = self._schedule.start, self._schedule.length
        found = -self.best.tiebreak if self.best else 0  # the evaluation that set the record
        if self.evaluations > min(max(found, start) + patience, start + 10 * patience):
            if found > start or self.best == self._unfinished:
                self._unfinished = None
                self._enter(LOCAL)
                self._find_centre()
            else:
                self._restart(self._run + 1)

    def _anneal(self) -> None:
        self.progress = min((self.evaluations - self._schedule.start) / self._schedule.length, 1.0)
        extra = (self._wide_size() - self._local_size) * (1 - self.progress)
        while self.population_size > self._local_size + extra:
            self._population.drop_worst()
            self.population_size -= 1
        if self.progress == 1:
            self._enter(LOCAL)
            self._find_centre()

    def _review(self) -> None:
        """Update the metric from the latest children, and end the run if it is over."""
        members, now, watch = self._population.members, self.evaluations, self._watch
        is_local = self._phase == LOCAL
        _, ranked_draws, lags = zip(*sorted(self._lessons), strict=True)
        watch.note_lags(lags)
        move = members[0].x - (self._reviewed or members[0]).x if is_local else None
        pace = (self._local_size / self.population_size) ** 0.3
        pace *= min(1, _BLIND_REVIEWS * self._review_size / watch.lag)
        self._metric.learn(stack(ranked_draws, self._space.dim), pace, move)
        self._lessons, self._reviewed = [], members[0]
        self._pinned = self._find_pinned() if is_local else []

        stalled = is_local and watch.has_stalled(members[0], now)
        if stalled or has_converged(members, self._space.scale):
            self._restart(self._run + 1)
        elif is_local and watch.is_crawling(members, now) and self._can_afford_a_restart():
            self._restart(self._run + 1, settled=False)

    def _can_afford_a_restart(self) -> bool:
        budget, now = self._schedule.budget, self.evaluations
        return budget is None or not 0 < budget - now < 3 * (now - self._schedule.start)

    # Checkpoints

    def state(self) -> dict[str, Any]:
        return {
            **super().state(),
            "schedule": vars(self._schedule),
            "watch": vars(self._watch),
            "metric": self._metric.state(),
            "phase": self._phase,
            "population_size": self.population_size,
            "unfinished": self._unfinished,
            "boost": self._boost,
            "centre": self._centre,
            "elite_changes": self._elite_changes,
            "lessons": self._lessons,
            "reviewed": self._reviewed,
            "pinned": self._pinned,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._enter(state["phase"])
        super().restore(state)
        self._schedule, self._watch = Schedule(**state["schedule"]), Watch(**state["watch"])
        self._metric.restore(state["metric"])
        self.population_size, self._unfinished = state["population_size"], state["unfinished"]
        self._boost, self._centre = state["boost"], state["centre"]
        self._elite_changes, self._reviewed = state["elite_changes"], state["reviewed"]
        self._lessons, self._pinned = list(state["lessons"]), list(state["pinned"])
