"""Averaging, under noise: a cloud of points that stays wide enough for its ranks to mean something.

The population has closed in on lucky points, so it is left as it is. The cloud moves towards its
better points, and the mean of its path is the estimate of the optimum. That estimate is evaluated
again and again, which shows the noise, and the cloud is kept wide enough to stand out from it.

Once it has results enough, a quadratic through them steers it in place of the ranks. That averages
over all of them, and so can use a far wider cloud.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from statistics import median_low

import numpy as np

from sspcx._domain.types import Array, Stored
from sspcx._engine.population import Member, points_of
from sspcx._engine.proposals import Batch, Kind, Origin, Proposal, Proposer, Request
from sspcx._strategies.adaptive.cloud import MOST_COUPLED, Cloud, interquartile_range
from sspcx._strategies.adaptive.phases.base import Ending, Phase
from sspcx._strategies.adaptive.phases.noisy_fit import follow_the_planes, residuals_of
from sspcx._strategies.adaptive.state import AdaptiveState
from sspcx._strategies.estimate import tamed, typical_difference
from sspcx._surrogates.covariance import rank_weights

_REPEATS = 0.15  # the share of points that evaluate the estimate
_REVIEW, _FIT_REVIEW = 2, 0.6  # times the usual results between reviews: ranks need more
_PAIRS = 21  # of repeats, which the noise is judged by
_SIGNAL = 1.6  # the cloud's spread of values, in differences of two repeats
_WIDENING = 0.3  # each review corrects this share of log(wanted ÷ actual spread)
# Luck has shrunk the population, so the cloud starts this much wider, up to a share of the range.
_FIRST_WIDENING, _FIRST_RADIUS = 20, 0.1
_SLOWING = 200  # reviews after which the cloud moves at half the rate
_MEMORY = 3.0  # later terms of a mean weigh more, by this power of their age
_LARGEST = 1e307  # the difference of two larger values could overflow
_FEWEST_REPEATS = 3  # before their mean counts: fewer have no median to show an outlier by
# The variance that the quadratic is to explain ÷ the rest. Beyond so many stages' results that aim
# falls, and the cloud narrows: else a function that is no quadratic would keep a bias.
_TREND_SIGNAL, _AMPLE = 0.9, 5
# Its spread in differences of repeats, from which that counts as signal (noise alone gives 1.4);
# and how many times that it counts at most, as the noise is known only roughly.
_WELL_BEYOND, _MOST_BEYOND = 2.5, 4
_SHAPED = 4  # times the results between reviews: so many of another release's show its cloud
_PATIENCE = 2000  # evaluations a coordinate, and ten times what came before


class Averaging(Phase):
    name = Ending.GO_AVERAGING.value
    _start: Stored[int]
    _rival: Stored[tuple[Array, float] | None]  # the estimate of the earlier runs, and its value
    _centre: Stored[Array]  # of the cloud
    _mean: Stored[Array]  # of the centre's path
    _radius: Stored[float] = 0.0  # in whitened coordinates
    _age: Stored[float] = 0.0  # the reviews that the mean is over
    _cloud: Stored[list[Member]]  # since the last review
    _last: Stored[Member | None] = None  # the latest repeat
    _values: Stored[list[float]]  # of the latest repeats
    _differences: Stored[list[float]]  # of the latest pairs of repeats
    _level: Stored[float] = 0.0  # the mean value of the repeats
    _looks: Stored[float] = 0.0  # and of how many
    _trend: Stored[Cloud]
    _seeks_a_trend: Stored[bool]  # until failures or constraints get in the way

    def __init__(self, search: AdaptiveState) -> None:
        super().__init__(search)
        self._start = search.evaluations
        self._rival = (search.estimate.x, search.estimate.value) if search.estimate else None
        self._centre = self._mean = search.space.middle
        self._cloud, self._values, self._differences = [], [], []
        self._trend = Cloud(search.space)
        is_small = search.space.dim <= MOST_COUPLED
        self._seeks_a_trend = bool(search.models) and is_small and not residuals_of(search)

    @property
    def _follows_a_trend(self) -> bool:
        return self._seeks_a_trend and self._trend.stages > 0

    def on_full(self) -> Ending | None:
        points = points_of(self.search.members)
        self._centre = self._mean = points[: len(points) // 2].mean(axis=0)
        radius = math.sqrt(np.square(self.search.covariance.whiten(points - self._mean)).mean())
        if residuals_of(self.search) and radius:
            self._radius = radius
            self._centre = self._mean = follow_the_planes(self.search, points[0], radius, 1.0)
        else:
            self._radius = max(radius, min(_FIRST_WIDENING * radius, _FIRST_RADIUS))
        return None if self._radius else Ending.SETTLED

    def take_over(self, cloud: Array, latest: list[Member], estimate: Member | None) -> None:
        """Go on from another release's `cloud` for a trend, and its run's results and estimate."""
        search, dim = self.search, self.search.space.dim
        self.on_full()
        counts = Counter(each.x.tobytes() for each in latest)
        single = points_of(each for each in latest if counts[each.x.tobytes()] == 1)
        points = cloud[:, :dim] if len(cloud) > dim + 1 else single
        points = points[-_SHAPED * search.review_size :]
        if len(points) > dim + 1:
            self._radius = search.covariance.take_shape_from(points) or self._radius
            self._centre = self._mean = points.mean(axis=0)
        self._rival = None if estimate else self._rival
        for repeat in (each for each in latest if counts[each.x.tobytes()] > 1):
            self._look_at(repeat)
        if estimate:
            search.estimate, self._mean, self._level = estimate, estimate.x, estimate.value
            self._age = _FEWEST_REPEATS
        if self._seeks_a_trend and len(cloud):
            self._trend.take_over(cloud, search.evaluations)

    def proposers(self, can_step: bool) -> Iterable[Proposer | None]:
        return (*super().proposers(can_step), self._repeat)

    def _repeat(self, request: Request) -> Proposal | None:
        is_due = self.search.draws.uniform() < _REPEATS
        return self.search.proposal(self._mean, Kind.REPEAT) if is_due else None

    def fill(self, count: int) -> Batch:
        search = self.search
        z = search.draws.normals((count, search.space.dim))
        if self._follows_a_trend:
            return search.as_newcomers(self._trend.points(z))
        steps = self._radius * search.covariance.colour(z)
        # Clipping would throw a point out of a narrow valley, so the other way is tried first.
        is_outside = (search.space.clip(self._centre + steps) != self._centre + steps).any(axis=1)
        return search.as_newcomers(self._centre + np.where(is_outside[:, None], -steps, steps))

    def learn(self, child: Member, origin: Origin) -> Ending | None:
        search = self.search
        if origin.asked < self._start:
            return None
        if origin.kind is Kind.REPEAT:
            self._look_at(child)
            return None
        if self._seeks_a_trend:
            self._add_to_the_trend(child, origin)
        if not self._follows_a_trend:
            self._cloud.append(child)
            share = _FIT_REVIEW if residuals_of(search) else _REVIEW
            if len(self._cloud) < share * search.review_size:
                return None
            self._review(lag=search.evaluations - origin.asked)
        now, patience = search.evaluations, max(_PATIENCE * search.space.dim, 10 * self._start)
        is_due = now - self._start > patience and search.schedule.can_afford_a_restart(now)
        return Ending.SETTLED if is_due or self._radius < 1e-14 else None  # mere rounding

    def _add_to_the_trend(self, child: Member, origin: Origin) -> None:
        search, trend = self.search, self._trend
        trend.add(child, origin.asked)
        if trend.is_obstructed:
            self._seeks_a_trend = False
        elif trend.is_due:
            if not trend.stages:
                trend.place(self._centre, self._radius, search.covariance)
            signal = _TREND_SIGNAL / math.sqrt(1 + trend.kept / (_AMPLE * trend.stage))
            fit = trend.follow(signal, search.evaluations, self._signal_by_repeats())
            self._seeks_a_trend = fit is not None
            self._centre, self._age, self._cloud = trend.centre, 0, []  # a fit needs no averaging
            self._update_mean()

    def _signal_by_repeats(self) -> float:
        """A fit takes its own misfit for noise, and noise that grows away from the optimum too."""
        noise = typical_difference(self._differences, self._values) if self._differences else 0.0
        ratio = self._trend.spread / (_WELL_BEYOND * noise) if noise > 0 else 0.0
        return min(ratio, _MOST_BEYOND) ** 2 - 1

    def _look_at(self, repeat: Member) -> None:
        if not abs(repeat.value) < _LARGEST:
            return
        if self._last and (repeat.x == self._last.x).all():
            self._differences = [*self._differences, abs(repeat.value - self._last.value)][-_PAIRS:]
        self._last = repeat
        if not repeat.is_valid:
            return
        self._looks += 1
        self._values = [*self._values, repeat.value][-_PAIRS:]
        noise = typical_difference(self._differences or [0.0], self._values)
        value = float(tamed(repeat.value, median_low(self._values), noise))
        if self._looks <= _FEWEST_REPEATS:  # the first may have been an outlier itself
            self._level = value
        self._level += (value - self._level) * _MEMORY / (self._looks + _MEMORY - 1)
        if self._looks >= _FEWEST_REPEATS:
            own = repeat.x, self._level
            x, level = min(own, self._rival or own, key=lambda each: each[1])
            self.search.estimate = Member(0.0, level, 0, x)

    def _review(self, lag: int) -> None:
        cloud, self._cloud = sorted(self._cloud), []
        # Results that come late were all drawn around one centre, and together would overshoot.
        pace = min(1, 2 * len(cloud) / max(lag, 1))
        if residuals_of(self.search):
            self._centre = follow_the_planes(self.search, self._centre, self._radius, pace)
        else:
            self._follow_the_ranks(cloud, pace)
            self._resize(cloud, pace)
        self._update_mean()

    def _follow_the_ranks(self, cloud: list[Member], pace: float) -> None:
        space, covariance = self.search.space, self.search.covariance
        offsets = points_of(cloud) - self._centre
        weights = np.maximum(rank_weights(len(cloud)), 0)
        rate = pace / (1 + self._age / _SLOWING)
        self._centre = space.clip(self._centre + rate * weights.dot(offsets) / weights.sum())
        covariance.update(covariance.whiten(offsets) / self._radius, pace, None)

    def _resize(self, cloud: list[Member], pace: float) -> None:
        """Compare its interquartile range with the noise. Both are rough, so clip the ratio."""
        values = sorted(member.value for member in cloud if abs(member.value) < _LARGEST)
        if self._differences and len(values) > 3:
            spread = interquartile_range(values)
            noise = typical_difference(self._differences, values)
            lack = math.log(min(max(_SIGNAL * noise / spread, 0.5), 3)) if spread else 1
            self._radius = min(self._radius * math.exp(_WIDENING * pace * lack), 1.0)

    def _update_mean(self) -> None:
        behind: Array = self._centre - self._mean
        if np.square(self.search.covariance.whiten(behind)).mean() > self._radius**2:
            self._age, self._looks = self._age / 2, self._looks / 2  # the cloud is on its way
        self._age += 1
        self._mean = self._mean + behind * (_MEMORY / (self._age + _MEMORY - 1))
