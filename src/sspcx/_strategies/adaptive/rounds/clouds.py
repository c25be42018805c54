"""The clouds of many workers, for which each round is one step of Newton's method.

Steps and children learn from one result at a time, so beyond a few at once they gain little. A
large round is therefore shared out:

| the first cloud | starts where the first round has been, and so sees the whole trend |
| a sweep, and then scouts | have the workers that it cannot use; a scout is a narrow cloud |
| the present run | has the rest, and gets the best results of the others |

A cloud that has converged, or has no hope of the record, makes way for a scout in another basin.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from sspcx._domain.space import Space
from sspcx._domain.types import Stored
from sspcx._engine.held import OF_ANY_RUN
from sspcx._engine.population import Member, points_of
from sspcx._engine.proposals import Kind, Origin, Proposal, Request
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.cloud import MOST_COUPLED, NARROWEST, Cloud, suits_a_quadratic
from sspcx._strategies.adaptive.rounds.sweep import Sweep
from sspcx._strategies.adaptive.rounds.workers import Workers
from sspcx._strategies.adaptive.runs.base import AdaptiveRun
from sspcx._strategies.adaptive.runs.cataclysm import Cataclysm
from sspcx._strategies.adaptive.runs.local import Local
from sspcx._strategies.adaptive.stopping import LAST_DIGITS
from sspcx._surrogates.response_surface import count_terms

_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples deal the turns out evenly
_AT_THE_CENTRE = 2  # turns that are offered to it, of which a round is sure to have one
_FEWEST = 3  # results, for a stage


class Turns(NamedTuple):
    """Of one round."""

    first: float
    spare: float  # for the sweep, or all scouts


class Clouds:
    clouds: Stored[list[Cloud]]  # the first, and then the scouts
    _sweep: Stored[Sweep]
    _behind: Stored[float] = 0.0  # the share of the first one's latest stages that were, fading
    _lowest: Stored[float] = math.inf  # of the median values of its stages
    _idle: Stored[int] = 0  # its stages since that

    def __init__(self, space: Space, workers: Workers) -> None:
        self._space, self._workers = space, workers
        self._terms, self._suit = count_terms(space.dim, True), suits_a_quadratic(space)
        self._fewest = max(tuning.Rounds.fewest, tuning.Rounds.fewest_each * space.dim)
        self.clear()

    def clear(self) -> None:
        self.clouds, self._sweep, self._behind = [], Sweep(), 0.0

    def new_clouds(self, kind: type[Cloud]) -> Cloud:
        return kind(self._space, role=OF_ANY_RUN)

    def serve(self, run: AdaptiveRun) -> bool:
        """Say whether they have turns beside a run.

        Long runs can use any number of workers, and a cataclysm a fair number. Residuals and
        constraints have models of their own, for which scattered steps measure the slopes.
        """
        workers = self._workers
        are_many = max(workers.batch, workers.count / tuning.Rounds.in_flight) >= self._fewest
        has_room = isinstance(run, Local) or (isinstance(run, Cataclysm) and self.clouds[1:])
        if not (are_many and self._suit and has_room):
            return False
        is_plain = run.trust_region and run.trust_region.is_plain and not run.space.feasible
        return bool(is_plain and run.tally.best)

    def _turns(self) -> Turns:
        numbers, workers = tuning.Rounds, self._workers.count
        most = numbers.most + (numbers.if_behind - numbers.most) * self._behind
        first = min(max(numbers.first * self._terms, numbers.least * workers), most * workers)
        return Turns(first, numbers.spare * (workers - first))

    def propose(self, run: AdaptiveRun, request: Request) -> Proposal | None:
        """Propose a point, unless the turn is the run's, or the workers have just become few."""
        if not self.clouds or 2 * (request.count + request.in_flight) < self._fewest:
            return None
        (first, spare), scouts = self._turns(), len(self.clouds) - 1
        number, turn = 0, (run.tally.made + request.turn) * _GOLDEN % 1 * self._workers.count
        if turn >= first:
            if turn < first + spare and self._sweep.is_under_way:
                return run.proposal(self._sweep.point(run, request, spare), Kind.SWEEP)
            if turn >= first + spare or not scouts:
                return None
            before, turn = divmod(turn - first, spare / scouts)
            number = min(1 + int(before), scouts)
        cloud = self.clouds[number]
        x = run.space.snap(cloud.centre)
        if turn >= _AT_THE_CENTRE or not request.is_new(x):
            x = run.space.snap(cloud.points(run.draws.normals((run.space.dim,))))
        proposal = run.proposal(x, Kind.CLOUD)
        proposal.origin.number = number
        return proposal

    def take(self, member: Member, origin: Origin) -> None:
        if origin.kind is Kind.SWEEP:
            self._sweep.take(member)
        elif origin.kind is Kind.CLOUD and origin.number < len(self.clouds):
            cloud = self.clouds[origin.number]
            if cloud.stages or origin.asked >= cloud.since:  # or else it is of the one before
                cloud.add(member, origin.asked)
        elif origin.kind in (Kind.STEP, Kind.CHILD) and self._lacks_results:
            self.clouds[0].add(member, asked=-math.inf)

    @property
    def _lacks_results(self) -> bool:
        """Whether the first cloud has too few of its own for a fit."""
        return bool(self.clouds) and self._turns().first < tuning.Rounds.fed * self._terms

    def is_due(self, run: AdaptiveRun) -> bool:
        """Say whether a stage has results enough. The rest may come late, or never."""
        if not self.serve(run):
            return False
        if not self.clouds:
            return run.is_full
        return self.clouds[0].fresh >= max(tuning.Rounds.quorum * self._turns().first, _FEWEST)

    def end_a_stage(self, run: AdaptiveRun) -> None:
        numbers = tuning.Rounds
        self._sweep.end_a_stage(run.space.scale)
        if not self.clouds:
            self.clouds = [self._over_the_run(run)]
            if self._turns().spare >= tuning.Sweep.least * run.space.dim and not run.setup.noisy:
                self._sweep.begin(run.tally.best)
        elif self._has_strayed():
            self.clouds[0] = self._over_the_run(run)
        has_lost = self._is_behind(self.clouds[0], run, numbers.close)
        self._behind += numbers.fading * (has_lost - self._behind)
        going = [cloud if self._goes_on(cloud, run) else None for cloud in self.clouds]
        spare = 0 if self._sweep.is_under_way else self._turns().spare
        count = 1 + min(int(spare / (numbers.scout * self._terms)), numbers.most_scouts)
        going = [*going, *[None] * count][:count]
        if not going[0]:
            self._lowest, self._idle = math.inf, 0
        self.clouds = [cloud or self._scout(run, going[0]) for cloud in going]

    def _has_strayed(self) -> bool:
        """Note the first cloud's stage, and say whether it has long made no progress."""
        values = self.clouds[0].values.tolist() or [math.inf]
        median, lowest = values[len(values) // 2], self._lowest
        self._lowest, self._idle = min(median, lowest), 0 if median < lowest else self._idle + 1
        return self._idle >= tuning.Rounds.patience

    def _over_the_run(self, run: AdaptiveRun) -> Cloud:
        """Return a first cloud, which has the run's latest results for its first stage."""
        self._lowest, self._idle = math.inf, 0
        assert run.trust_region
        latest = run.trust_region.latest(max(int(self._workers.count), run.population_size))
        cloud = self._new_cloud(run)
        cloud.place_over(points_of(latest := latest or [*run.members]), now=0)
        for member in latest:
            cloud.add(member, asked=0)
        return cloud

    def _new_cloud(self, run: AdaptiveRun, share: float = 1) -> Cloud:
        """Return one whose range is this share of the run's."""
        return Cloud(run.space, run.space.dim <= MOST_COUPLED, share * run.space.scale, OF_ANY_RUN)

    def _is_behind(self, cloud: Cloud, run: AdaptiveRun, spreads: float) -> bool:
        """Say whether its best is worse than the record by so many times its own spread."""
        values, best = cloud.values.tolist(), run.tally.best
        if not (values and best):
            return True
        return bool(values[0] - best.value > spreads * (values[len(values) // 2] - values[0]))

    def _goes_on(self, cloud: Cloud, run: AdaptiveRun) -> bool:
        """End its stage, unless it has converged or is hopeless."""
        if cloud.fresh < _FEWEST:
            return True
        values, best = cloud.values.tolist(), run.tally.best
        assert best
        if not values or (cloud.stages and self._is_behind(cloud, run, tuning.Rounds.hopeless)):
            return False
        if values[-1] - values[0] <= LAST_DIGITS * max(abs(values[0]), run.tally.gained):
            return False
        is_second = cloud is not self.clouds[0] and values[0] > best.value
        cloud.follow(run.now)
        # A scout that is on its way to a record of another's has found nothing new.
        return cloud.width >= NARROWEST and not (is_second and cloud.covers(best.x))

    def _scout(self, run: AdaptiveRun, first: Cloud | None) -> Cloud:
        """Start one in a dip near the first cloud's centre, or else anywhere."""
        numbers, space = tuning.Rounds, run.space
        cloud = self._new_cloud(run, numbers.scout_range)
        if first and first.width > numbers.near_width and run.draws.uniform() < numbers.near:
            offset = first.covariance.colour(numbers.offset * run.draws.normals((space.dim,)))
            width = numbers.narrow * first.covariance.volume() * first.scale[0] / cloud.scale[0]
            cloud.place(space.clip(first.centre + offset), width, run.now, first.covariance)
        else:
            cloud.place(run.spread(run.rng.random(space.dim)), numbers.scout_width, run.now)
        return cloud
