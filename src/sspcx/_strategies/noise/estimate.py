"""Under noise: a search's best point, and whether it has met a target or is a minimum."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Lasting
from sspcx._engine.population import Member, meets
from sspcx._strategies.convergence import bottom_among, sample_size
from sspcx._strategies.noise.measurements import Measurements
from sspcx._strategies.noise.sample import Estimate, Sample

_CHECK_EVERY, _CONFIRMATIONS = 16, 4  # results between checks of a target; and checks in a row
_REPEATS = 3  # differences of repeats that show the noise
_MISFIT, _EXACT = 3, 1e-6  # times that, which is at least this of the values' range: within noise


class Estimator:
    # Of the results that have been let go.
    _kept: Annotated[Estimate | None, Lasting("earlier_estimate")] = None
    # Checks in a row at which it met the target.
    _confirmed: Annotated[int, Lasting("confirmations")] = 0

    def __init__(self, measurements: Measurements) -> None:
        self._measurements = measurements
        self._verdict: tuple[Sample, bool] | None = None

    def note(self) -> None:
        """Follow a result that the measurements have taken."""
        if self._measurements.is_noisy and self._measurements.is_full:
            self._kept = self.best()

    def best(self) -> Estimate | None:
        """Return None unless there is noise, and a feasible result to go by."""
        if not self._measurements.is_noisy:
            return None
        sample = self._measurements.sample
        found, kept = sample.best, self._kept
        if found and (
            sample.spikes[0] or sample.limits.spikes
        ):  # it may be from before they showed
            return found
        return kept if not found or (kept and kept.is_clearly_better(found)) else found

    def check(self, target: float, luckiest: Member | None) -> None:
        """Now and then, see if the estimate meets a target. Once may be luck, so it takes more."""
        if self._measurements.count % _CHECK_EVERY == 0:
            is_met = meets(luckiest, target) and self._meets(target)
            self._confirmed = self._confirmed + 1 if is_met else 0

    def has_met(self, target: float) -> bool:
        return self._confirmed >= _CONFIRMATIONS and self._meets(target)

    def _meets(self, target: float) -> bool:
        best = self.best()
        return meets(best and best.member, target)

    def inequalities_at(self, x: Array) -> Array:
        """Return the row by which a point is judged."""
        sample = self._measurements.sample
        own = sample.limits.medians_at(x)[None]
        return sample.limits.estimated(x[None], own, sample.anchor if sample.best else None)

    def is_examined(self, space: Space) -> bool:
        """Say whether the results around the estimate show a minimum there, within the noise."""
        sample, best = self._measurements.sample, self.best()
        if not (self._verdict and self._verdict[0] is sample):
            self._verdict = sample, bool(best and _shows_a_bottom(sample, best.member.x, space))
        return self._verdict[1]


def _shows_a_bottom(sample: Sample, x: Array, space: Space) -> bool:
    """Say whether a quadratic through the results around a point has its minimum there."""
    is_alike = (sample.points[:, space.choices] == x[space.choices]).all(axis=1)
    points, values = sample.points[is_alike], sample.bulk[is_alike]
    if not len(space.ordered):
        return len(points) >= 2 * space.dim
    count = sample_size(len(space.ordered))
    if len(sample.differences) < _REPEATS or len(points) < count or sample.spikes[0].varies:
        return False
    most = _MISFIT * max(sample.differences.mean(), _EXACT * np.ptp(values))
    axes = np.isin(np.arange(space.dim), space.ordered)
    nearest = (np.abs(points - x) / np.maximum(points.std(axis=0), 1e-300)).max(axis=1).argsort()
    while count < 2 * len(nearest):
        chosen, count = nearest[: int(count)], 2 * count
        if bottom := bottom_among(space, axes, x, points[chosen], values[chosen]):
            return bool(max(bottom) <= most)
    return False
