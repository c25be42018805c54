"""Averaging, under noise: a `Cloud` that stays wide enough for its results to mean something.

The population has closed in on lucky points, so it is left as it is. The mean of the cloud's path
is the estimate of the optimum. That estimate is evaluated again and again, which shows the noise.

Once the results bear a fit, that averages over all of them, and the centre is the estimate. With
residuals, planes through those steer the cloud.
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
from sspcx._strategies.adaptive.cloud import MOST_COUPLED, NARROWEST, Cloud, stage_size
from sspcx._strategies.adaptive.controller import Event
from sspcx._strategies.adaptive.runs.base import AdaptiveRun, Setup
from sspcx._surrogates.planes import squared_noise, sum_of_squared_planes
from sspcx._trust_region.subproblem import Bounds, solve_in_bounds

_LARGEST = 1e307  # the difference of two larger values could overflow
_OUTLYING = 4  # times the median: a larger difference of two repeats counts as this
_SETTLED = 3  # stages that another release's estimate counts for
_SHAPED = 4  # times the results between reviews: so many of another release's show its cloud
_UNKNOWN = 1e9  # times a range that was made up


class Averaging(AdaptiveRun):
    cloud: Stored[Cloud]
    _start: Stored[int]
    _mean: Stored[Array]  # of the centre's path
    _age: Stored[float] = 0.0  # the stages that the mean is over
    _last: Stored[Member | None] = None  # the latest repeat
    _values: Stored[list[float]]  # of the latest repeats
    _differences: Stored[list[float]]  # of the latest pairs of repeats
    _has_had_its_trial: Stored[bool] = False
    _may_fit: Stored[bool] = False  # until failures or constraints get in the way

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._start, self._mean = self.now, setup.space.middle
        self._values, self._differences = [], []
        self.cloud = Cloud(setup.space)

    def on_full(self) -> Event | None:
        numbers, points = tuning.Averaging, points_of(self.members)
        is_small = self.space.dim <= MOST_COUPLED
        self._may_fit = bool(self.setup.allowance) and is_small and not self.residual_model
        centre = points[: len(points) // 2].mean(axis=0)
        radius = math.sqrt(np.square(self.covariance.whiten(points - centre)).mean())
        if not radius:
            return Event.FINISHED
        if self.residual_model:
            self.cloud.place(points[0], radius, self.now, self.covariance)
            self._follow_the_planes()
        else:
            if not self.number and (estimate := self.setup.measurements.sample.best):
                centre = estimate.member.x
            radius = max(radius, min(numbers.first_widening * radius, numbers.first_radius))
            self.cloud.place(centre, radius, self.now, self.covariance)
        self._mean = self.cloud.centre
        return None

    def take_over(self, cloud: Array, latest: list[Member], estimate: Array | None) -> None:
        """Go on from another release's `cloud`, and its run's results and estimate."""
        dim = self.space.dim
        self.on_full()
        counts = Counter(each.x.tobytes() for each in latest)
        single = points_of(each for each in latest if counts[each.x.tobytes()] == 1)
        points = cloud[:, :dim] if len(cloud) > dim + 1 else single
        if len(points) > dim + 1:
            self.cloud.place_over(points[-_SHAPED * self.review_size :], self.now)
            self._mean = self.cloud.centre
        for repeat in (each for each in latest if counts[each.x.tobytes()] > 1):
            self._look_at(repeat)
        if estimate is not None:
            self._mean, self._age = estimate, _SETTLED
        if self._may_fit and len(cloud):
            self.cloud.take_over(cloud, self.now)

    def proposers(self, can_breed: bool) -> Iterable[Proposer | None]:
        return (self._repeat,)

    def _repeat(self, request: Request) -> Proposal | None:
        is_due = self.draws.uniform() < tuning.Averaging.repeats
        return self.proposal(self._mean, Kind.REPEAT) if is_due else None

    def fill(self, count: int) -> Batch:
        return self.as_newcomers(self.cloud.points(self.draws.normals((count, self.space.dim))))

    def learn(self, child: Member, origin: Origin) -> Event | None:
        if origin.asked < self._start:
            return None
        if origin.kind is Kind.REPEAT:
            self._look_at(child)
        else:
            self.cloud.add(child, origin.asked)
            self._may_fit &= not self.cloud.is_obstructed
        return None

    def review(self, origin: Origin) -> Event | None:
        """Under small noise, make way for the check once. A ridge can look like a bowl here."""
        measurements, trial = self.setup.measurements, tuning.Averaging.trial
        length = max(trial * self.space.dim**2, tuning.Averaging.least_trial)
        if self._has_had_its_trial or self.now - self._start < length:
            return None
        self._has_had_its_trial = True
        return Event.NO_BOTTOM if measurements.is_small else None

    @property
    def _goes_by_a_fit(self) -> bool:
        return self._may_fit and self.cloud.bears_a_fit

    @property
    def stage_is_due(self) -> bool:
        numbers = tuning.Averaging
        if self._goes_by_a_fit:
            return self.cloud.has_gathered(stage_size(self.space.dim, True))
        share = numbers.review_of_planes if self.residual_model else numbers.review
        return self.cloud.fresh >= share * self.review_size

    def end_a_stage(self) -> Event | None:
        numbers, cloud, dim = tuning.Averaging, self.cloud, self.space.dim
        if self.residual_model:
            self._follow_the_planes()
        else:
            has_a_fit, ample = self._goes_by_a_fit, numbers.ample * stage_size(dim, True)
            signal = numbers.signal / math.sqrt(1 + cloud.kept / ample)
            if has_a_fit:
                known = self._signal_by_repeats(numbers.well_beyond) or 0.0
            else:  # a few values show it only roughly, so go half the way
                found = self._signal_by_repeats(numbers.beyond)
                known = signal if found is None else math.sqrt(signal * max(found, 0))
            if cloud.follow(self.now, signal, known, has_a_fit):
                self._age = 0  # a fit needs no averaging
            if not self._may_fit:
                cloud.forget(self.now)
        self._update_mean()
        is_due = self.now - self._start > max(numbers.patience * dim, 10 * self._start)
        # A new run must first catch up with this one, so it needs a few times as long.
        is_due = is_due and self.tally.left >= 3 * (self.now - self.stopping.start)
        return Event.FINISHED if is_due or cloud.width < NARROWEST else None

    def _signal_by_repeats(self, beyond: float) -> float | None:
        """Return the signal that repeats show. A fit takes its own misfit for noise as well."""
        values = self.cloud.values.clip(-_LARGEST, _LARGEST)
        if not (self._differences and len(values) > 3):
            return None
        spread = values[3 * len(values) // 4] - values[len(values) // 4]
        noise = _typical_difference(self._differences, self._values)
        ratio = float(spread / (beyond * noise)) if noise > 0 else 0.0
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

    def _follow_the_planes(self) -> None:
        """Move the centre by a Gauss-Newton step, and shape the cloud to show every slope."""
        space, covariance, centre = self.space, self.cloud.covariance, self.cloud.centre
        self.cloud.forget(self.now)
        assert self.residual_model
        points, vectors = self.residual_model.with_residuals()
        with fitting():
            residuals, z = condensed(vectors), covariance.whiten(points - centre)
            if (quadratic := sum_of_squared_planes(z, residuals)) is None:
                return
            axes = covariance.colouring
            bounds = Bounds(axes, space.lower - centre, space.upper - centre)
            step = solve_in_bounds(quadratic, tuning.Averaging.reach * math.sqrt(space.dim), bounds)
            if np.isfinite(step).all():
                self.cloud.centre = space.clip(centre + step.dot(axes))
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
            covariance.stretch(eigenvectors, np.minimum(factors, tuning.Averaging.widest / widths))

    def _update_mean(self) -> None:
        behind: Array = self.cloud.centre - self._mean
        if not self.cloud.covers(self._mean):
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
