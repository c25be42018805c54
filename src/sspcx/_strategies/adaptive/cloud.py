"""A cloud of points that follows a quadratic: Newton's method, with derivatives by regression.

It goes in stages. Each gathers results around the centre, and ends in four steps:

1. A quadratic is fitted to the nearest results. Its error says how far it is to be trusted.
2. The centre takes a trust-region step on it. As far as it is not trusted, the centre goes to the
   mean of the best results, as in CMA-ES.
3. The cloud takes on the shape of the Hessian, or else of the best results.
4. Its width follows the length of the move.

So it closes in as fast as it can, which suits the rounds of many workers. Where noise or small dips
hide the bowl, its owner names a `signal` to hold. It then stays wide enough for that, and gathers
results from stage to stage, so that the bottom grows ever surer.
"""

from __future__ import annotations

import math

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Flags, Indices, Stored
from sspcx._engine.held import OF_A_CLOUD, ResultTable
from sspcx._engine.population import Member
from sspcx._numerics.linalg import fitting
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.allowance import is_coarse
from sspcx._surrogates.covariance import FULL_MATRIX_LIMIT, Covariance
from sspcx._surrogates.quadratic import Quadratic
from sspcx._surrogates.response_surface import RIDGES, Surface, count_terms, fit_surface
from sspcx._trust_region.subproblem import Bounds, solve_in_bounds

MOST_COUPLED = 50  # coordinates: a full quadratic takes D⁴ operations for each result
NARROWEST = 1e-13  # of the start range
_FLATTEST = 1e-6  # of the largest curvature
_MOST_STAGES, _MOST_NUMBERS = 100, 400_000  # it keeps the results of so many, and no more in all
_SHAPED = 10  # results a coordinate, at least, that show the shape of another release's cloud


def suits_a_quadratic(space: Space) -> bool:
    is_ordered = not (len(space.choices) or is_coarse(space) or space.size == 1)
    return is_ordered and space.dim <= FULL_MATRIX_LIMIT


def stage_size(dim: int, is_dense: bool) -> int:
    """Return the least number of results in a stage of a cloud that holds a signal."""
    return max(count_terms(dim, is_dense), tuning.Cloud.least_stage * dim)


class Cloud:
    centre: Stored[Array]
    scale: Stored[Array]
    covariance: Stored[Covariance]  # of the points, so its volume counts
    is_dense: Stored[bool]  # its Hessian; or else that is diagonal
    stages: Stored[int] = 0  # so far
    since: Stored[int] = 0  # when this one began
    kept: Stored[int] = 0  # the results that were asked before it, which come first
    _misses: Stored[int] = 0  # those of the others that have failed, or are infeasible
    _rows: list[Array]  # each a point, its violation and its value

    def __init__(
        self,
        space: Space,
        is_dense: bool = True,
        scale: Array | None = None,
        role: str = OF_A_CLOUD,
    ) -> None:
        """Its range is `scale` wide, or else the start range. `role` is that of its results."""
        self._space, self._rows, self.is_dense, self._role = space, [], is_dense, role
        self.scale = space.scale if scale is None else scale
        self.centre, self.covariance = space.middle, Covariance(self.scale, space.ordered)

    @property
    def _table(self) -> Stored[ResultTable]:
        return ResultTable(self._role, np.reshape(self._rows, (-1, self._space.dim + 2)))

    @_table.setter
    def _table(self, table: ResultTable) -> None:
        self._rows = list(table.rows)

    def restored(self) -> None:
        self.covariance.rescale(self.scale)

    def place(
        self, centre: Array, deviation: float, now: int, shape: Covariance | None = None
    ) -> None:
        """Set it up for its first stage."""
        self.centre, self.since = centre, now
        self.covariance.take_shape_of(shape or self.covariance)
        self.covariance.widen(deviation)

    def place_over(self, points: Array, now: int) -> None:
        """Lie as some points do."""
        self.covariance = Covariance(self.scale, self._space.ordered)
        deviation = self.covariance.take_shape_from(points)
        self.place(points.mean(axis=0), deviation or tuning.Cloud.if_at_a_point, now)

    def take_over(self, table: Array, now: int) -> None:
        """Take the rows of another release's cloud. If they bear a fit, lie as the latest do.

        The stage then ends at once, as that fit knows the centre better than they do.
        """
        dim = self._space.dim
        self._rows, self.since = list(table), now
        if self.bears_a_fit:
            stage = stage_size(dim, self.is_dense)
            count = max(stage, _SHAPED * dim, int(tuning.Cloud.growth * len(table) / 2))
            self.place_over(table[-count:, :dim], now)
            self.stages, self.kept = 1, max(len(table) - 2 * count, 0)

    # What it holds

    @property
    def width(self) -> float:
        """The largest deviation of a coordinate, as a share of its range."""
        return float(np.linalg.norm(self.covariance.colouring / self.scale, axis=0).max())

    @property
    def fresh(self) -> int:
        """The number of results that were asked in this stage."""
        return len(self._rows) - self.kept

    @property
    def values(self) -> Array:
        """Those of this stage's feasible results, rising."""
        rows = np.reshape(self._rows[self.kept :], (-1, self._space.dim + 2))
        return np.sort(rows[_are_valid(rows), -1])

    @property
    def is_obstructed(self) -> bool:
        """Whether failures or constraints are in the way, which a fit cannot see."""
        most = tuning.Cloud.most_misses * self.fresh + self._space.dim + 2
        return self._misses > most or self._space.n_fixed > 0

    @property
    def bears_a_fit(self) -> bool:
        """Whether it has results enough for a fit to see through dips or noise."""
        dim = self._space.dim
        return len(self._rows) - self._misses >= 2 * count_terms(dim, self.is_dense) + 4 * dim

    def has_gathered(self, least: float) -> bool:
        """Say whether this stage has so many results, and enough to bear the cost of its fit."""
        return self.fresh >= max(least, tuning.Cloud.growth * self.kept)

    def covers(self, x: Array) -> bool:
        return bool(np.square(self.covariance.whiten(x - self.centre)).mean() <= 1)

    def points(self, z: Array) -> Array:
        """Map normal draws onto it. They bounce off the bounds, where many would say little."""
        points = self.centre + self.covariance.colour(z)
        return 2 * self._space.clip(points) - points

    def add(self, member: Member, asked: float) -> None:
        """Take a result. One that was asked in an earlier stage only serves the fit."""
        row = np.append(member.x, (member.violation, math.inf if member.caveat else member.value))
        if asked >= self.since:
            self._rows.append(row)
            self._misses += not _are_valid(row)
        elif _are_valid(row) and self.kept < 2 * self._capacity:
            self._rows.insert(self.kept, row)
            self.kept += 1

    def forget(self, now: int) -> None:
        self._rows, self.since, self.kept, self._misses = [], now, 0, 0

    @property
    def _capacity(self) -> int:
        dim = self._space.dim
        return min(_MOST_STAGES * stage_size(dim, self.is_dense), _MOST_NUMBERS // (dim + 2))

    # The end of a stage

    def follow(
        self, now: int, signal: float = 0.0, known: float = 0.0, may_fit: bool = True
    ) -> Surface | None:
        """End a stage, and return the fit that it has gone by, if any.

        The `signal` to hold is the variance that the bowl explains ÷ the rest. The caller may know
        of a larger one than the fit shows.
        """
        rows, fit, gathers = self._table.rows, None, signal > 0
        with fitting():
            z = self.covariance.whiten(rows[:, :-2] - self.centre)
            if may_fit and len(near := self._nearest(rows, gathers)) > 2:
                fit = fit_surface(z[near], rows[near, -1], _weights(z[near]), self.is_dense, RIDGES)
            ranked = z[self.kept :][np.lexsort((rows[self.kept :, -1], rows[self.kept :, -2]))]
            elite = tuning.Cloud.elite_held if gathers else tuning.Cloud.elite
            trust, factor = self._move(fit, ranked, _mean_of_the_best(ranked, elite), gathers)
            fit = fit if trust else None
            if gathers:
                factor = max(factor, _to_hold(signal, max(fit.signal if fit else 0, known)))
            self.covariance.widen(factor, tuning.Cloud.widest)
            rows = rows[np.sort(self._nearest(rows, gathers))]
        self._rows = list(rows[-self._capacity :])
        self.stages, self.since, self.kept, self._misses = self.stages + 1, now, len(self._rows), 0
        return fit

    def _move(
        self, fit: Surface | None, ranked: Array, step: Array, gathers: bool
    ) -> tuple[float, float]:
        """Move and turn it. Return the trust in the fit, and the factor that suits the width.

        The `step` is the one that the ranks suggest.
        """
        numbers, covariance = tuning.Cloud, self.covariance
        trust, bowl = 0.0, _bowl(fit) if fit else None
        if fit and bowl and (newtons := self._newton_step(bowl, fit.error)) is not None:
            # What a fit to many gathered results misses is noise, and no fault of its own.
            trust = 1.0 if gathers else max(1 - fit.error / numbers.poor, 0)
            step += trust * (newtons - step)
        move = covariance.colour(step)
        self.centre = self._space.clip(self.centre + move)

        if bowl and trust:
            _, _, curvatures, axes = bowl
            logarithms = numbers.shaping * trust * np.log(curvatures)
            change = (logarithms.mean() - logarithms).clip(-numbers.turn, numbers.turn)
            covariance.stretch(axes, np.exp(change - change.mean()))
        if trust < 1 and len(ranked) > 1:
            covariance.update(ranked, numbers.by_ranks * (1 - trust), None)

        length = numbers.by_move * math.sqrt(np.square(covariance.whiten(move)).mean())
        length = min(max(length, numbers.least), numbers.most)
        blind = numbers.blind_held if gathers else numbers.blind
        return trust, length**trust * blind ** (1 - trust)

    def _nearest(self, rows: Array, gathers: bool) -> Indices:
        """Return the indices of the results that are near enough for a fit."""
        numbers = tuning.Cloud
        z = self.covariance.whiten(rows[:, :-2] - self.centre)
        order = np.square(z).sum(axis=1).argsort(kind="stable")
        order = order[_are_valid(rows[order])]
        inside = np.count_nonzero(_weights(z[order]) > numbers.least_weight) if gathers else 0
        enough = int(numbers.memory * count_terms(z.shape[1], self.is_dense))
        nearest: Indices = order[: max(enough, inside or self.fresh)]
        return nearest

    def _newton_step(self, bowl: Quadratic, error: float) -> Array | None:
        """Return the step to its bottom, or None if that may not be asked."""
        space, covariance, numbers = self._space, self.covariance, tuning.Cloud
        radius = math.sqrt(space.dim) * max(numbers.reach * error**-numbers.reach_power, 1)
        bounds = Bounds(covariance.colouring, space.lower - self.centre, space.upper - self.centre)
        step = solve_in_bounds(bowl, radius, bounds)
        bottom = space.snap(self.centre + covariance.colour(step))
        return step if np.isfinite(step).all() and space.admits(bottom) else None


def _are_valid(rows: Array) -> Flags:
    are_valid: Flags = (rows[..., -2] == 0) & np.isfinite(rows[..., -1])
    return are_valid


def _bowl(fit: Surface) -> Quadratic:
    """Return a convex fit. A curvature that is lost in its error must not send the centre far."""
    gradient, _, curvatures, axes = fit.quadratic
    least = max(tuning.Cloud.doubt * fit.curvature_error, _FLATTEST * np.abs(curvatures).max())
    curvatures = np.maximum(curvatures, least)
    return Quadratic(gradient, (axes * curvatures).dot(axes.T), curvatures, axes)


def _to_hold(signal: float, found: float) -> float:
    """Return a factor on the width, whose fourth power the signal goes with at an even noise."""
    factor = math.sqrt(math.sqrt(signal / max(found, 1e-9)))
    return min(max(factor, tuning.Cloud.least_held), tuning.Cloud.most_held)


def _mean_of_the_best(ranked: Array, share: float) -> Array:
    count = min(max(int(share * len(ranked)), 2), len(ranked))
    weights = np.log((count + 0.5) / np.arange(1, count + 1))
    mean: Array = (weights / weights.sum()).dot(ranked[:count])
    return mean


def _weights(z: Array) -> Array:
    """Return weights that fall beyond the shell in which most whitened points lie."""
    dim = z.shape[1]
    beyond = np.maximum(np.square(z).sum(axis=1) / (dim + math.sqrt(2 * dim)), 1)
    weights: Array = beyond ** -math.sqrt(tuning.Cloud.fading * dim)
    return weights
