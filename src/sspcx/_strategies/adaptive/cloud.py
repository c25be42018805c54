"""A normal cloud of points whose centre, shape and width follow the trend that its results show.

It goes in stages. Each gathers results, fits a quadratic to them and to the earlier ones that still
lie in the cloud, and moves to its bottom. The cloud shrinks for as long as the trend stands out
from the dips or the noise. Then it keeps its width, and the bottom grows surer with each stage.
"""

from __future__ import annotations

import math

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.held import OF_A_CLOUD, ResultTable
from sspcx._engine.population import Member
from sspcx._surrogates.covariance import Covariance
from sspcx._surrogates.linalg import fitting
from sspcx._surrogates.quadratic import Quadratic
from sspcx._surrogates.trend import TrendFit, count_terms, fit_trend
from sspcx._trust_region.subproblem import Bounds, solve_in_bounds

MOST_COUPLED = 50  # coordinates: a full quadratic takes D⁴ operations for each result
# Tuned on BBOB's f7, f15, f17 and f18, and on CEC-05's F10.
_SHAPING = 0.25  # a stage applies the Hessian to minus this power; ½ would make it round at once
_LEAST_FACTOR, _MOST_FACTOR = 0.5, 1.2  # on the width, in one stage
_ERRORS = 3  # the cloud shrinks to no less than so many standard errors of the bottom
_WIDEST = 0.3  # of its range, as a deviation in any direction
_FLATTEST = 1e-3  # of the largest curvature
_LEAST_WEIGHT = 0.1  # a result with less has been left behind
_LEAST_STAGE = 7  # results a coordinate
_GROWTH = 0.25  # a stage adds this share to the results at least, so they bear the cost of its fit
_MOST_STAGES, _MOST_NUMBERS = 100, 400_000  # it keeps the results of so many, and no more in all
_SHAPED = 10  # results a coordinate, at least, that show the shape of another release's cloud
_MOST_MISSES = 1 / 3  # of the results: with more, the optimum may lie where they begin


def stage_size(dim: int, is_full: bool) -> int:
    return max(count_terms(dim, is_full), _LEAST_STAGE * dim)


def interquartile_range(values: list[float]) -> float:
    ordered = sorted(values)
    return ordered[3 * len(values) // 4] - ordered[len(values) // 4]


class Cloud:
    centre: Stored[Array]
    _scale: Stored[Array]
    covariance: Stored[Covariance]  # of the points, so its volume counts
    is_full: Stored[bool]  # or else the quadratic is diagonal
    length: Stored[int]  # of a stage, as a multiple of the shortest
    stages: Stored[int] = 0  # so far
    fresh: Stored[int] = 0  # the results that were asked in this one, and have a value
    _misses: Stored[int] = 0  # and those that have failed, or are infeasible
    _since: Stored[int] = 0  # when it began
    kept: Stored[int] = 0  # the results from before it
    _rows: list[Array]  # each a point and its value

    def __init__(
        self, space: Space, is_full: bool = True, length: int = 1, scale: Array | None = None
    ) -> None:
        """Its range is `scale` wide, or else the start range."""
        self._space, self._rows = space, []
        self._scale = space.scale if scale is None else scale
        self.centre, self.covariance = space.middle, Covariance(self._scale, space.ordered)
        self.is_full, self.length = is_full, length

    @property
    def stage(self) -> int:
        """The least number of results in one."""
        return self.length * stage_size(self._space.dim, self.is_full)

    @property
    def _table(self) -> Stored[ResultTable]:
        dim = self._space.dim
        return ResultTable(OF_A_CLOUD, np.insert(np.reshape(self._rows, (-1, dim + 1)), dim, 0, 1))

    @_table.setter
    def _table(self, table: ResultTable) -> None:
        self._rows = list(np.delete(table.rows, self._space.dim, axis=1))

    def restored(self) -> None:
        self.covariance.rescale(self._scale)

    def place(self, centre: Array, deviation: float, shape: Covariance | None = None) -> None:
        """Set it up for its first stage."""
        self.centre, dim = centre, self._space.dim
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
            latest = table[-max(self.stage, _SHAPED * dim, int(_GROWTH * len(table) / 2)) :, :dim]
            self.covariance = Covariance(self._scale, self._space.ordered)
            self.place(latest.mean(axis=0), self.covariance.take_shape_from(latest) or _FLATTEST)
            self.stages, self.kept = 1, len(table) - self.stage

    @property
    def width(self) -> float:
        """The largest deviation of a coordinate, as a share of its range."""
        return float(np.linalg.norm(self.covariance.colouring / self._scale, axis=0).max())

    def points(self, z: Array) -> Array:
        """They bounce off the bounds, as many on one would say little of the trend."""
        points = self.centre + self.covariance.colour(z)
        return 2 * self._space.clip(points) - points

    def add(self, member: Member, asked: int) -> None:
        """A result that was asked in an earlier stage is of use, but does not end this one."""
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
        """A fit sees neither failures nor constraints."""
        dim, told = self._space.dim, len(self._rows) - self.kept + self._misses
        return self._misses > _MOST_MISSES * told + dim + 2 or self._space.n_fixed > 0

    @property
    def is_due(self) -> bool:
        """Whether the stage is complete."""
        dim = self._space.dim
        has_enough = len(self._rows) >= 2 * count_terms(dim, self.is_full) + 4 * dim
        return has_enough and self.fresh >= max(self.stage, _GROWTH * self.kept)

    @property
    def spread(self) -> float:
        """The interquartile range of this stage's values."""
        return interquartile_range([float(row[-1]) for row in self._rows[self.kept :]])

    def follow(self, signal: float, now: int, least_signal: float = 0.0) -> TrendFit | None:
        """End a stage, and return its fit if it has one. The width aims at that `signal`.

        The signal is the variance that the trend explains ÷ the rest. The caller may know better
        than the fit that there is a `least_signal`.
        """
        self.stages += 1
        self._since, self.fresh, self._misses = now, 0, 0
        with fitting():
            rows = np.array(self._rows)
            z = self.covariance.whiten(rows[:, :-1] - self.centre)
            fit = fit_trend(z, rows[:, -1], _weights(z), self.is_full)
            self._move(fit, signal / max(fit.signal, least_signal, 1e-9))
            is_near = _weights(self.covariance.whiten(rows[:, :-1] - self.centre)) > _LEAST_WEIGHT
            self._rows = list(rows[is_near][-self._capacity :])
            self.kept = len(self._rows)
            return fit
        return None

    def _move(self, fit: TrendFit, lack: float) -> None:
        """`lack` is the signal that it aims at ÷ the one that it has."""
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
            raise np.linalg.LinAlgError("the trend has no bottom that may be asked")
        self.centre = bottom

        # If the dips keep their depth, the signal goes with the fourth power of the width.
        width = min(max(lack**0.25, _LEAST_FACTOR), _MOST_FACTOR)
        factors = width * (curvatures / np.exp(np.log(curvatures).mean())) ** -_SHAPING
        # It must cover where the bottom may be, and not die away on a slope.
        factors = np.maximum(factors, np.minimum(_ERRORS * fit.slope_error / curvatures, 1))
        factors = np.maximum(factors, np.minimum(np.abs(step.dot(axes)), _MOST_FACTOR))
        lengths = np.linalg.norm(covariance.colour(axes.T) / self._scale, axis=1)
        covariance.stretch(axes, np.minimum(factors, _WIDEST / lengths))


def _weights(z: Array) -> Array:
    """They fall beyond the shell that most points lie in, which is thinner in more dimensions."""
    dim = z.shape[1]
    beyond = np.maximum(np.square(z).sum(axis=1) / (dim + math.sqrt(2 * dim)), 1)
    weights: Array = beyond ** -math.sqrt(0.4 * dim)
    return weights
