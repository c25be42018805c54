"""Averaging, under noise: a cloud of points that stays wide enough for its ranks to mean something.

The population has closed in on lucky points, so it is left as it is. The cloud moves towards its
better points, and the mean of its path is the estimate of the optimum. That estimate is evaluated
again and again, which shows the noise, and the cloud is kept wide enough to stand out from it.

Once it has results enough, a quadratic through them steers it in place of the ranks. That averages
over all of them, and so can use a far wider cloud. With residuals, planes through those steer it.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import median_low

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.population import Member, points_of
from sspcx._engine.proposals import Batch, Kind, Origin, Proposal, Proposer, Request
from sspcx._numerics.condensing import condensed
from sspcx._numerics.linalg import fitting
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.controller import Event
from sspcx._strategies.adaptive.runs.base import AdaptiveRun, Setup
from sspcx._strategies.adaptive.runs.trend import Cloud, interquartile_range
from sspcx._surrogates.covariance import rank_weights
from sspcx._surrogates.planes import squared_noise, sum_of_squared_planes
from sspcx._trust_region.subproblem import Bounds, solve_in_bounds

_LARGEST = 1e307  # the difference of two larger values could overflow
_OUTLYING = 4  # times the median: a larger difference of two repeats counts as this
_SETTLED = 3  # reviews that another release's estimate counts for
_SHAPED = 4  # times the results between reviews: so many of another release's show its cloud
_UNKNOWN = 1e9  # times a range that was made up


class Averaging(AdaptiveRun):
    _start: Stored[int]
    _centre: Stored[Array]  # of the cloud
    _mean: Stored[Array]  # of the centre's path
    _radius: Stored[float] = 0.0  # in whitened coordinates
    _age: Stored[float] = 0.0  # the reviews that the mean is over
    _cloud: Stored[list[Member]]  # since the last review
    _last: Stored[Member | None] = None  # the latest repeat
    _values: Stored[list[float]]  # of the latest repeats
    _differences: Stored[list[float]]  # of the latest pairs of repeats
    _has_had_its_trial: Stored[bool] = False
    _trend: Stored[Cloud]
    _seeks_a_trend: Stored[bool] = False  # until failures or constraints get in the way

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._start = self.now
        self._centre = self._mean = setup.space.middle
        self._cloud, self._values, self._differences = [], [], []
        self._trend = Cloud(setup.space)

    @property
    def _follows_a_trend(self) -> bool:
        return self._seeks_a_trend and self._trend.stages > 0

    def on_full(self) -> Event | None:
        is_small = self.space.dim <= tuning.Averaging.most_coordinates
        self._seeks_a_trend = bool(self.setup.allowance) and is_small and not self.residual_model
        points = points_of(self.members)
        self._centre = self._mean = points[: len(points) // 2].mean(axis=0)
        radius = math.sqrt(np.square(self.covariance.whiten(points - self._mean)).mean())
        if (
            not self.residual_model
            and (estimate := self.setup.measurements.sample.best)
            and not self.number
        ):
            self._centre = self._mean = estimate.member.x
        if self.residual_model and radius:
            self._centre, self._radius = points[0], radius
            self._follow_the_planes(pace=1.0)
            self._mean = self._centre
        else:
            self._radius = max(
                radius, min(tuning.Averaging.first_widening * radius, tuning.Averaging.first_radius)
            )
        return None if self._radius else Event.FINISHED

    def take_over(self, cloud: Array, latest: list[Member], estimate: Array | None) -> None:
        """Go on from another release's `cloud` for a trend, and its run's results and estimate."""
        dim = self.space.dim
        self.on_full()
        counts = Counter(each.x.tobytes() for each in latest)
        single = points_of(each for each in latest if counts[each.x.tobytes()] == 1)
        points = cloud[:, :dim] if len(cloud) > dim + 1 else single
        points = points[-_SHAPED * self.review_size :]
        if len(points) > dim + 1:
            self._radius = self.covariance.take_shape_from(points) or self._radius
            self._centre = self._mean = points.mean(axis=0)
        for repeat in (each for each in latest if counts[each.x.tobytes()] > 1):
            self._look_at(repeat)
        if estimate is not None:
            self._mean, self._age = estimate, _SETTLED
        if self._seeks_a_trend and len(cloud):
            self._trend.take_over(cloud, self.now)

    def proposers(self, can_breed: bool) -> Iterable[Proposer | None]:
        return (self._repeat,)

    def _repeat(self, request: Request) -> Proposal | None:
        is_due = self.draws.uniform() < tuning.Averaging.repeats
        return self.proposal(self._mean, Kind.REPEAT) if is_due else None

    def fill(self, count: int) -> Batch:
        z = self.draws.normals((count, self.space.dim))
        if self._follows_a_trend:
            return self.as_newcomers(self._trend.points(z))
        steps = self._radius * self.covariance.colour(z)
        # Clipping would throw a point out of a narrow valley, so the other way is tried first.
        is_outside = (self.space.clip(self._centre + steps) != self._centre + steps).any(axis=1)
        return self.as_newcomers(self._centre + np.where(is_outside[:, None], -steps, steps))

    def learn(self, child: Member, origin: Origin) -> Event | None:
        if origin.asked < self._start:
            return None
        if origin.kind is Kind.REPEAT:
            self._look_at(child)
            return None
        if self._seeks_a_trend:
            self._add_to_the_trend(child, origin)
        if not self._follows_a_trend:
            self._cloud.append(child)
            share = (
                tuning.Averaging.review_of_planes
                if self.residual_model
                else tuning.Averaging.review
            )
            if len(self._cloud) < share * self.review_size:
                return None
            self._review(lag=self.now - origin.asked)
        is_due = self.now - self._start > max(
            tuning.Averaging.patience * self.space.dim, 10 * self._start
        )
        # A new run must first catch up with this one, so it needs a few times as long.
        is_due = is_due and self.tally.left >= 3 * (self.now - self.stopping.start)
        return Event.FINISHED if is_due or self._radius < 1e-14 else None  # mere rounding

    def review(self, origin: Origin) -> Event | None:
        """Under small noise, make way for the check once. A ridge can look like a bowl here."""
        measurements, trial = self.setup.measurements, tuning.Averaging.trial
        length = max(trial * self.space.dim**2, tuning.Averaging.least_trial)
        if self._has_had_its_trial or self.now - self._start < length:
            return None
        self._has_had_its_trial = True
        return Event.NO_BOTTOM if measurements.is_small else None

    def _add_to_the_trend(self, child: Member, origin: Origin) -> None:
        trend = self._trend
        trend.add(child, origin.asked)
        if trend.is_obstructed:
            self._seeks_a_trend = False
        elif trend.is_due:
            if not trend.stages:
                trend.place(self._centre, self._radius, self.now, self.covariance)
            signal = tuning.Averaging.trend_signal / math.sqrt(
                1 + trend.kept / (tuning.Averaging.ample * trend.stage)
            )
            fit = trend.follow(signal, self.now, self._signal_by_repeats())
            self._seeks_a_trend = fit is not None
            self._centre, self._age, self._cloud = trend.centre, 0, []  # a fit needs no averaging
            self._update_mean()

    def _signal_by_repeats(self) -> float:
        """Return the signal that repeats show. A fit takes its own misfit for noise as well."""
        noise = _typical_difference(self._differences, self._values) if self._differences else 0.0
        ratio = self._trend.spread / (tuning.Averaging.well_beyond * noise) if noise > 0 else 0.0
        return min(ratio, tuning.Averaging.most_beyond) ** 2 - 1

    def _look_at(self, repeat: Member) -> None:
        if not abs(repeat.value) < _LARGEST:
            return
        if self._last and (repeat.x == self._last.x).all():
            self._differences = [*self._differences, abs(repeat.value - self._last.value)][
                -tuning.Averaging.pairs :
            ]
        self._last = repeat
        if repeat.is_valid:
            self._values = [*self._values, repeat.value][-tuning.Averaging.pairs :]

    def _review(self, lag: int) -> None:
        cloud, self._cloud = sorted(self._cloud), []
        # Results that come late were all drawn around one centre, and together would overshoot.
        pace = min(1, 2 * len(cloud) / max(lag, 1))
        if self.residual_model:
            self._follow_the_planes(pace)
        else:
            self._follow_the_ranks(cloud, pace)
            self._resize(cloud, pace)
        self._update_mean()

    def _follow_the_ranks(self, cloud: list[Member], pace: float) -> None:
        space, covariance = self.space, self.covariance
        offsets = points_of(cloud) - self._centre
        weights = np.maximum(rank_weights(len(cloud)), 0)
        rate = pace / (1 + self._age / tuning.Averaging.slowing)
        self._centre = space.clip(self._centre + rate * weights.dot(offsets) / weights.sum())
        covariance.update(covariance.whiten(offsets) / self._radius, pace, None)

    def _follow_the_planes(self, pace: float) -> None:
        """Move the centre by a Gauss-Newton step, and shape the cloud to show every slope."""
        space, covariance, centre, radius = self.space, self.covariance, self._centre, self._radius
        assert self.residual_model
        points, vectors = self.residual_model.with_residuals()
        with fitting():
            residuals, z = condensed(vectors), covariance.whiten(points - centre) / radius
            if (quadratic := sum_of_squared_planes(z, residuals)) is None:
                return
            axes = radius * covariance.colouring
            bounds = Bounds(axes, space.lower - centre, space.upper - centre)
            step = solve_in_bounds(quadratic, tuning.Averaging.reach * math.sqrt(space.dim), bounds)
            if np.isfinite(step).all():
                self._centre = space.clip(centre + step.dot(axes))
            if (noise := squared_noise(points, residuals)) is None:
                return
            _, _, eigenvalues, eigenvectors = quadratic
            signal = (
                tuning.Averaging.planes_signal / len(vectors[0])
                + tuning.Averaging.planes_signal_each
            )
            wanted = noise * signal
            factors = np.sqrt(wanted / np.maximum(eigenvalues, 1e-300)).clip(
                tuning.Averaging.shrinking, tuning.Averaging.growth
            )
            widths = np.linalg.norm(eigenvectors.T.dot(axes) / _ranges(space), axis=1)
            covariance.stretch(
                eigenvectors, np.minimum(factors, tuning.Averaging.widest / widths) ** pace
            )

    def _resize(self, cloud: list[Member], pace: float) -> None:
        """Compare its interquartile range with the noise. Both are rough, so clip the ratio."""
        values = sorted(member.value for member in cloud if abs(member.value) < _LARGEST)
        if self._differences and len(values) > 3:
            spread = interquartile_range(values)
            noise = _typical_difference(self._differences, values)
            lack = (
                math.log(min(max(tuning.Averaging.signal * noise / spread, 0.5), 3))
                if spread
                else 1
            )
            self._radius = min(
                self._radius * math.exp(tuning.Averaging.widening * pace * lack), 1.0
            )

    def _update_mean(self) -> None:
        behind: Array = self._centre - self._mean
        if np.square(self.covariance.whiten(behind)).mean() > self._radius**2:
            self._age /= 2  # the cloud is on its way
        self._age += 1
        self._mean = self._mean + behind * (
            tuning.Averaging.memory / (self._age + tuning.Averaging.memory - 1)
        )


def _typical_difference(differences: Sequence[float], values: Sequence[float]) -> float:
    """Return the mean difference of two repeats, in which an outlier counts as a large one.

    If the values are mostly ties, as wins and losses are, rare differences are no outliers.
    """
    is_coarse = 2 * len(set(values)) < len(values)
    most = math.inf if is_coarse else _OUTLYING * median_low(differences)
    return float((np.minimum(differences, most) / len(differences)).sum())


def _ranges(space: Space) -> Array:
    """Return the start ranges. A guess of 0 with an open side says nothing of its own."""
    if space.x0 is None or not space.start_is_guessed:
        return space.scale
    is_unknown = space.reduce((space.x0 == 0) * np.isinf(space.bounds).any(axis=1) * 1.0) > 0
    return np.where(is_unknown, _UNKNOWN * space.scale, space.scale)
