"""The local phase as later runs begin it: in a gap, at the bottom of a trend, or after parking."""

from __future__ import annotations

from sspcx._engine.population import as_outcome
from sspcx._engine.proposals import Batch
from sspcx._strategies.adaptive.phases.base import Ending
from sspcx._strategies.adaptive.phases.local import Local
from sspcx._strategies.adaptive.schedule import AT_THE_BOTTOM, IN_A_GAP, RESUMED
from sspcx._strategies.adaptive.state import AdaptiveState

_CANDIDATES = 10  # for a start: with more, the farthest would be in a corner
_SPREAD = 0.45  # the share of the start range around it: more would find the same wide basin again
_NARROW = 0.05  # of the cloud's width, to stay in the dip at its centre


def _is_barren(search: AdaptiveState) -> bool:
    """Say whether a whole population's worth of points has failed where the run has begun."""
    return not search.members and search.evaluations - search.stopping.start > search.local_size


class InAGap(Local):
    name = IN_A_GAP

    def begin_run(self) -> None:
        super().begin_run()
        search = self.search
        search.basins.choose_start(self.spread(search.rng.random((_CANDIDATES, search.space.dim))))

    def fill(self, count: int) -> Batch:
        search, space, batch = self.search, self.search.space, super().fill(count)
        if not (self._is_level() or _is_barren(search)):
            lower, upper = space.region(search.basins.start, _SPREAD)
            near = lower + search.rng.random(batch.points.shape) * (upper - lower)
            batch.points[:, space.ordered] = near[:, space.ordered]
        return batch

    def review(self, lag: int) -> Ending | None:
        search = self.search
        is_known = self._may_leave_early and search.basins.is_known(search.members[0])
        return Ending.CONVERGED if is_known else super().review(lag)


class AtTheBottom(Local):
    name = AT_THE_BOTTOM

    def begin_run(self) -> None:
        super().begin_run()
        self.search.covariance.take_shape_of(self.search.trial.cloud.covariance)

    def fill(self, count: int) -> Batch:
        search = self.search
        if _is_barren(search):
            return super().fill(count)
        z = search.draws.normals((count, search.space.dim))
        return search.as_newcomers(search.trial.cloud.points(_NARROW * z))

    def review(self, lag: int) -> Ending | None:
        """A check would be wasted on a point that the trend may yet better."""
        ending = super().review(lag)
        is_interim = ending is Ending.CONVERGED and self.search.trial.is_open
        return Ending.SETTLED if is_interim else ending


class Resumed(Local):
    name = RESUMED

    def begin_run(self) -> None:
        super().begin_run()
        search, parking = self.search, self.search.parking
        search.covariance.take_shape_of(parking.covariance)
        search.stopping.patience = parking.patience
        for member in parking.take(search.best):
            search.take_in(member, as_outcome(member))
