"""A trend run: many small dips on one large bowl are only noise to a regression.

A normal `Cloud` goes in stages. Each gathers results, fits a quadratic to them and to the earlier
ones that still lie in the cloud, and moves to its bottom. The cloud shrinks for as long as the
trend stands out from the dips. Then it keeps its width, and the bottom grows surer with each stage.

A `Trend` run asks for the cloud's points. It takes turns with narrow local runs `AtTheBottom`,
which find the bottom of the dip that the trend points to. One comes now and then once the cloud has
stopped shrinking, and one when the trial's time is up.

Most real problems have no such trend, so all this is a `TrendTrial`, which outlasts those runs. It
ends after one stage if that shows no trend, and after a few if it sets no record.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.held import OF_A_CLOUD, ResultTable
from sspcx._engine.population import Member
from sspcx._engine.proposals import Batch, Kind, Origin, Proposal, Proposer, Request
from sspcx._numerics.linalg import fitting
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.controller import Event
from sspcx._strategies.adaptive.runs.base import AdaptiveRun, Setup
from sspcx._strategies.adaptive.runs.local import Local, is_barren
from sspcx._strategies.adaptive.stopping import is_a_gain, is_running_out, room_for_long_runs
from sspcx._strategies.allowance import is_coarse
from sspcx._surrogates.covariance import FULL_MATRIX_LIMIT, Covariance
from sspcx._surrogates.quadratic import Quadratic
from sspcx._surrogates.response_surface import Surface, count_terms, fit_surface
from sspcx._trust_region.subproblem import Bounds, solve_in_bounds

_MOST_COUPLED = 50  # coordinates: a full quadratic takes D⁴ operations for each result
_NARROWEST = 1e-13  # of the start range
_FLATTEST = 1e-3  # of the largest curvature
_MOST_STAGES, _MOST_NUMBERS = 100, 400_000  # it keeps the results of so many, and no more in all
_SHAPED = 10  # results a coordinate, at least, that show the shape of another release's cloud


def stage_size(dim: int, is_dense: bool) -> int:
    return max(count_terms(dim, is_dense), tuning.Trend.least_stage * dim)


def interquartile_range(values: list[float]) -> float:
    ordered = sorted(values)
    return ordered[3 * len(values) // 4] - ordered[len(values) // 4]


class Cloud:
    centre: Stored[Array]
    _scale: Stored[Array]
    covariance: Stored[Covariance]  # of the points, so its volume counts
    is_dense: Stored[bool]  # its Hessian; or else that is diagonal
    length: Stored[int]  # of a stage, as a multiple of the shortest
    stages: Stored[int] = 0  # so far
    fresh: Stored[int] = 0  # the results that were asked in this one, and have a value
    _misses: Stored[int] = 0  # and those that have failed, or are infeasible
    _since: Stored[int] = 0  # when it began
    kept: Stored[int] = 0  # the results from before it
    _rows: list[Array]  # each a point and its value

    def __init__(
        self, space: Space, is_dense: bool = True, length: int = 1, scale: Array | None = None
    ) -> None:
        """Its range is `scale` wide, or else the start range."""
        self._space, self._rows = space, []
        self._scale = space.scale if scale is None else scale
        self.centre, self.covariance = space.middle, Covariance(self._scale, space.ordered)
        self.is_dense, self.length = is_dense, length

    @property
    def stage(self) -> int:
        """The least number of results in one."""
        return self.length * stage_size(self._space.dim, self.is_dense)

    @property
    def _table(self) -> Stored[ResultTable]:
        dim = self._space.dim
        return ResultTable(OF_A_CLOUD, np.insert(np.reshape(self._rows, (-1, dim + 1)), dim, 0, 1))

    @_table.setter
    def _table(self, table: ResultTable) -> None:
        self._rows = list(np.delete(table.rows, self._space.dim, axis=1))

    def restored(self) -> None:
        self.covariance.rescale(self._scale)

    def place(
        self, centre: Array, deviation: float, now: int, shape: Covariance | None = None
    ) -> None:
        """Set it up for its first stage."""
        self.centre, self._since, dim = centre, now, self._space.dim
        if shape:
            self.covariance.take_shape_of(shape)
        self.covariance.stretch(np.eye(dim), np.full(dim, deviation))

    def take_over(self, table: Array, now: int) -> None:
        """Take the rows of another release's cloud. If they bear a fit, lie as the latest do.

        The stage then ends with the next result, as that fit knows the centre better than they do.
        """
        dim = self._space.dim
        self._table, self._since, self.fresh = ResultTable(OF_A_CLOUD, table), now, len(table)
        if self.is_due:
            latest = table[
                -max(self.stage, _SHAPED * dim, int(tuning.Trend.growth * len(table) / 2)) :, :dim
            ]
            self.covariance = Covariance(self._scale, self._space.ordered)
            self.place(
                latest.mean(axis=0), self.covariance.take_shape_from(latest) or _FLATTEST, now
            )
            self.stages, self.kept = 1, len(table) - self.stage

    @property
    def width(self) -> float:
        """The largest deviation of a coordinate, as a share of its range."""
        return float(np.linalg.norm(self.covariance.colouring / self._scale, axis=0).max())

    def points(self, z: Array) -> Array:
        """Map normal draws onto it. They bounce off the bounds, where many would say little."""
        points = self.centre + self.covariance.colour(z)
        return 2 * self._space.clip(points) - points

    def add(self, member: Member, asked: int) -> None:
        """Take a result. One that was asked in an earlier stage does not count towards this."""
        if member.is_valid and math.isfinite(member.value):
            self._rows.append(np.append(member.x, member.value))
            self.fresh += asked >= self._since
            del self._rows[: -2 * self._capacity]  # in case none is ever fresh
        else:
            self._misses += 1

    def forget(self) -> None:
        self._rows, self.kept = [], 0

    @property
    def _capacity(self) -> int:
        return min(_MOST_STAGES * self.stage, _MOST_NUMBERS // (self._space.dim + 1))

    @property
    def is_obstructed(self) -> bool:
        """Whether failures or constraints are in the way, which a fit cannot see."""
        dim, told = self._space.dim, len(self._rows) - self.kept + self._misses
        return self._misses > tuning.Trend.most_misses * told + dim + 2 or self._space.n_fixed > 0

    @property
    def is_due(self) -> bool:
        """Whether the stage is complete."""
        dim = self._space.dim
        has_enough = len(self._rows) >= 2 * count_terms(dim, self.is_dense) + 4 * dim
        return has_enough and self.fresh >= max(self.stage, tuning.Trend.growth * self.kept)

    @property
    def spread(self) -> float:
        """The interquartile range of this stage's values."""
        return interquartile_range([float(row[-1]) for row in self._rows[self.kept :]])

    def follow(self, signal: float, now: int, least_signal: float = 0.0) -> Surface | None:
        """End a stage, and return its fit if it has one. The width aims at that `signal`.

        The signal is the variance that the trend explains ÷ the rest. The caller may know better
        than the fit that there is a `least_signal`.
        """
        self.stages += 1
        self._since, self.fresh, self._misses = now, 0, 0
        with fitting():
            rows = np.array(self._rows)
            z = self.covariance.whiten(rows[:, :-1] - self.centre)
            fit = fit_surface(z, rows[:, -1], _weights(z), self.is_dense)
            if not (fit and self._move(fit, signal / max(fit.signal, least_signal, 1e-9))):
                return None
            is_near = (
                _weights(self.covariance.whiten(rows[:, :-1] - self.centre))
                > tuning.Trend.least_weight
            )
            self._rows = list(rows[is_near][-self._capacity :])
            self.kept = len(self._rows)
            return fit
        return None

    def _move(self, fit: Surface, lack: float) -> bool:
        """Go to the fit's bottom and take on its shape, or return False if that may not be asked.

        `lack` is the signal that it aims at ÷ the one that it has.
        """
        space, covariance = self._space, self.covariance
        gradient, _, curvatures, axes = fit.quadratic
        # A curvature that is lost in its error must not send the centre far.
        least = max(fit.curvature_error, _FLATTEST * np.abs(curvatures).max())
        curvatures = np.maximum(curvatures, least)
        bowl = Quadratic(gradient, (axes * curvatures).dot(axes.T), curvatures, axes)
        bounds = Bounds(covariance.colouring, space.lower - self.centre, space.upper - self.centre)
        step = solve_in_bounds(bowl, math.sqrt(space.dim), bounds)
        bottom = space.clip(self.centre + covariance.colour(step))
        if not (np.isfinite(step).all() and space.admits(space.snap(bottom))):
            return False
        self.centre = bottom

        # If the dips keep their depth, the signal goes with the fourth power of the width.
        width = min(max(lack**0.25, tuning.Trend.least_factor), tuning.Trend.most_factor)
        factors = width * (curvatures / np.exp(np.log(curvatures).mean())) ** -tuning.Trend.shaping
        # It must cover where the bottom may be, and not die away on a slope.
        factors = np.maximum(
            factors, np.minimum(tuning.Trend.errors * fit.slope_error / curvatures, 1)
        )
        factors = np.maximum(factors, np.minimum(np.abs(step.dot(axes)), tuning.Trend.most_factor))
        lengths = np.linalg.norm(covariance.colour(axes.T) / self._scale, axis=1)
        covariance.stretch(axes, np.minimum(factors, tuning.Trend.widest / lengths))
        return True


class TrendTrial:
    cloud: Stored[Cloud]
    is_open: Stored[bool] = False
    wants_local: Stored[bool] = False  # a run from the cloud's centre, even once it is closed
    _count: Stored[int] = 0  # of the trials so far
    _widenings: Stored[int] = 0  # of the start range
    _start: Stored[int] = 0
    _deadline: Stored[int] = 0
    _next_local: Stored[float] = 0.0
    _record: Stored[Member | None] = None

    def __init__(self, space: Space) -> None:
        self._dim, self.cloud = space.dim, Cloud(space)
        is_ordered = not (len(space.choices) or is_coarse(space) or space.size == 1)
        self._suits_the_space = is_ordered and space.dim <= FULL_MATRIX_LIMIT

    @property
    def _length(self) -> int:
        """That of the next trial's stages, as a multiple of the shortest."""
        return int(2 ** min(self._count, tuning.Trend.most_doublings))

    def _cost(self, is_dense: bool) -> int:
        """Return the evaluations that the next trial gets to set a record."""
        return tuning.Trend.stages * self._length * stage_size(self._dim, is_dense)

    def fits(self, room: float) -> bool:
        """Say whether a trial suits the space, and so much room in the budget."""
        return self._suits_the_space and self._cost(is_dense=False) <= tuning.Trend.share * room

    def begin(self, space: Space, now: int, room: float, best: Member | None) -> None:
        most = max(self._cost(is_dense=False), tuning.Trend.share_if_full * room)
        is_dense, length = self._dim <= _MOST_COUPLED and self._cost(True) <= most, self._length
        self.is_open, self._count, self._record, self._widenings = True, self._count + 1, best, 0
        self._begin_a_cloud(space, is_dense, length, now)

    def take_over(self, table: Array, run: AdaptiveRun) -> None:
        """Go on with another release's cloud, as a trial that is as old as its rows are many."""
        room = room_for_long_runs(run.tally, self._dim) + 2 * len(table)
        self.begin(run.space, run.now, room if self.fits(room) else math.inf, run.tally.best)
        self.cloud.take_over(table, run.now)
        self._start = run.now - len(table)

    def _begin_a_cloud(self, space: Space, is_dense: bool, length: int, now: int) -> None:
        lower, upper = _widened(space, self._widenings)
        self.cloud = Cloud(space, is_dense, length, upper - lower)
        self.cloud.place(lower + (upper - lower) / 2, tuning.Trend.first_deviation, now)
        self._start = self._next_local = now
        self._deadline = now + tuning.Trend.stages * self.cloud.stage

    def _widen_or_close(self, space: Space, now: int) -> None:
        """Try a wider range if there is one: one that was guessed from x0 may hold few dips."""
        narrow, wide = (np.ptp(_widened(space, self._widenings + i), axis=0) for i in (0, 1))
        if self._widenings == tuning.Trend.most_widenings or (wide < 2 * narrow).all():
            self.close(wants_local=False)
        else:
            self._widenings += 1
            self._begin_a_cloud(space, self.cloud.is_dense, self.cloud.length, now)

    def end_a_stage(self, space: Space, now: int, best: Member | None) -> None:
        fit = self.cloud.follow(tuning.Trend.signal, now)
        self._credit(now, best)
        if self.cloud.stages == 1 and not (fit and fit.signal >= tuning.Trend.signal):
            self._widen_or_close(space, now)
        elif fit is None or self.cloud.width < _NARROWEST:
            self.close(wants_local=True)
        else:
            is_holding = fit.signal < tuning.Trend.holding and now >= self._next_local
            self.wants_local = is_holding or now >= self._deadline

    def end_a_local_run(self, now: int, best: Member | None) -> None:
        self._credit(now, best)
        self.wants_local, self._next_local = (
            False,
            self._start + tuning.Trend.spacing * (now - self._start),
        )
        if now >= self._deadline:
            self.close(wants_local=False)

    def close(self, wants_local: bool) -> None:
        self.is_open, self.wants_local = False, wants_local
        self.cloud.forget()

    def _credit(self, now: int, best: Member | None) -> None:
        """Give a trial that has set a record as long again as it has lasted."""
        if best and is_a_gain(best, self._record):
            self._record = best
            self._deadline = now + max(tuning.Trend.stages * self.cloud.stage, now - self._start)


class Trend(AdaptiveRun):
    def __init__(self, setup: Setup, trial: TrendTrial) -> None:
        super().__init__(setup)
        self._trial = trial

    def begin(self) -> None:
        """Open a trial, unless one is open. The best point alone is the population."""
        trial, best = self._trial, self.tally.best
        if not trial.is_open:
            room = room_for_long_runs(self.tally, self.space.dim)
            trial.begin(self.space, self.now, room, best)
        self.population_size = 1  # so that the cloud sees every result
        if best:
            self.population.add(best)

    def proposers(self, can_breed: bool) -> Iterable[Proposer | None]:
        return () if self._trial.cloud.fresh else (self._centre,)

    def _centre(self, request: Request) -> Proposal | None:
        """Propose it once a stage: it is far better than the points around it."""
        x = self.space.snap(self._trial.cloud.centre)
        is_due = self._trial.cloud.stages and request.is_new(x)
        return self.proposal(x, Kind.NEWCOMER) if is_due else None

    def fill(self, count: int) -> Batch:
        z = self.draws.normals((count, self.space.dim))
        return self.as_newcomers(self._trial.cloud.points(z))

    def learn(self, child: Member, origin: Origin) -> Event | None:
        trial = self._trial
        trial.cloud.add(child, origin.asked)
        if trial.cloud.is_obstructed or is_running_out(self.tally, self.space.dim):
            trial.close(wants_local=trial.cloud.stages > 0)
        elif trial.cloud.is_due:
            trial.end_a_stage(self.space, self.now, self.tally.best)
        return None if trial.is_open and not trial.wants_local else Event.FINISHED


class AtTheBottom(Local):
    def __init__(self, setup: Setup, trial: TrendTrial) -> None:
        super().__init__(setup)
        self._trial = trial

    def begin(self) -> None:
        self.covariance.take_shape_of(self._trial.cloud.covariance)

    def fill(self, count: int) -> Batch:
        if is_barren(self):
            return super().fill(count)
        z = self.draws.normals((count, self.space.dim))
        return self.as_newcomers(self._trial.cloud.points(tuning.Trend.narrow * z))


def _widened(space: Space, times: int) -> tuple[Array, Array]:
    return space.region(space.middle, tuning.Trend.widening**times)


def _weights(z: Array) -> Array:
    """Return weights that fall beyond the shell in which most whitened points lie."""
    dim = z.shape[1]
    beyond = np.maximum(np.square(z).sum(axis=1) / (dim + math.sqrt(2 * dim)), 1)
    weights: Array = beyond ** -math.sqrt(0.4 * dim)
    return weights
