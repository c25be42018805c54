"""The model around one point: which results it is fitted to, and in what coordinates."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from sspcx._domain.checks import Array
from sspcx._domain.space import Space
from sspcx._strategies.archive import Archive
from sspcx._surrogates.covariance import Covariance
from sspcx._surrogates.taylor import Hyperparameters, Quadratics, Sample, TaylorRegression
from sspcx._trust_region.subproblem import Bounds, Quadratic, solve_in_bounds

_DATA = 0.95
_MOST_POINTS = 250
_LEAST_POINTS = 12
_ROUNDS, _ENOUGH = 12, 1e-3  # of steps on the residuals' models, and a gain that ends them
_STRAIGHT = 1e-7  # a column that a plane misses by less than this share is linear
_NEAREST, _FARTHEST = 1e-5, 1e5  # in units: a point beyond either adds nothing but rounding


def sample_size(dim: int) -> int:
    """Return about twice as many points as a quadratic has terms, within limits."""
    return min(max(int(_DATA * (dim + 1) * (dim + 2)), _LEAST_POINTS), _MOST_POINTS)


class LocalFit:
    """Steps are in the metric's coordinates ÷ `unit`, from the archive's point `centre`."""

    is_whole = True  # steps can go in every direction

    def __init__(
        self,
        archive: Archive,
        centre: int,
        space: Space,
        covariance: Covariance,
        shape: Hyperparameters,
        most: int = _MOST_POINTS,
    ) -> None:
        self._archive, self._centre, self._space = archive, centre, space
        self._shape = shape
        self.x: Array = archive.points[centre].copy()
        self._ordered = space.ordered if len(space.choices) else slice(None)
        offsets = covariance.whiten(archive.points - self.x)
        distances = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        known = np.flatnonzero((distances > 0) & (archive.violations < np.inf))
        self._residuals = archive.residuals[centre]
        has_residuals = (
            [archive.residuals[i] is not None for i in known] if archive.n_with_residuals else []
        )
        if self._residuals is not None and sum(has_residuals) >= covariance.dim:
            known = known[has_residuals]
        else:  # earlier results may have only their sum
            self._residuals = None
        if len(known) < covariance.dim + (self._residuals is None):
            raise np.linalg.LinAlgError("too few points")
        rows = known[
            distances[known].argsort(kind="stable")[: min(sample_size(covariance.dim), most)]
        ]
        self.unit = float(distances[rows[min(2 * covariance.dim, len(rows) - 1)]])
        near = distances[rows] / self.unit
        self._offsets = offsets
        self._rows = rows[(near > _NEAREST) & (near < _FARTHEST)][::-1]

        colouring = covariance.colouring[:, self._ordered] / space.scale[self._ordered]
        lengths = np.sqrt(np.einsum("ij,ij->j", colouring, colouring))
        self._widths = lengths * self.unit * space.scale[self._ordered]
        self._sample = Sample(offsets[self._rows] / self.unit, colouring / lengths, self._choices())

    def _choices(self) -> Array | None:
        columns = self._space.choices
        if not len(columns):
            return None
        taken = self._archive.points[np.ix_(self._rows, columns)]
        differs = taken != self.x[columns]
        agreed = np.zeros((len(taken), len(taken)))
        for choice, is_other in zip(taken.T, differs.T, strict=True):
            agreed += np.outer(is_other, is_other) * (1 + (choice[:, None] == choice))
        return agreed

    def offsets(self) -> Array:
        """Return the step to each result of the archive."""
        return self._offsets / self.unit

    def point(self, step: Array) -> Array:
        x = self.x.copy()
        x[self._ordered] += step.dot(self._sample.axes) * self._widths
        return x

    def step_to(self, x: Array) -> Array:
        moves = (x - self.x)[self._ordered] / self._widths
        return np.linalg.solve(self._sample.axes.T, moves)

    def bounds(self, lower: Array, upper: Array) -> Bounds:
        sides = ((side - self.x)[self._ordered] / self._widths for side in (lower, upper))
        return Bounds(self._sample.axes, *sides)

    def regress(
        self, columns: Array, shape: Hyperparameters
    ) -> tuple[TaylorRegression, Array, Array]:
        """Fit columns that have the same gaps. Also return their zeros and units."""
        targets, zeros = columns[self._rows], columns[self._centre]
        sample, known = self._sample, np.isfinite(targets[:, 0])
        if not known.all():
            sample, targets = sample.part(known), targets[known]
        if len(targets) < 2:
            raise np.linalg.LinAlgError("too few values")
        is_anchored = bool(np.isfinite(zeros[0]))
        zeros = zeros if is_anchored else targets[-1]
        targets = targets - zeros
        nearest = np.sort(np.abs(targets[-2 * len(sample.axes) - 1 :]), axis=0)
        units = np.where(nearest[len(nearest) // 2] > 0, nearest[len(nearest) // 2], nearest[-1])
        units[units == 0] = 1
        return TaylorRegression(sample, targets / units, shape, is_anchored), zeros, units

    def constraints(self, chosen: Any, told: Array) -> Quadratics:
        """Return the models of the constraints with these numbers and values."""
        return self.quadratics(told)

    def quadratics(self, columns: Array) -> Quadratics:
        """Fit each column, in its own units, to the points at which it is known."""
        count, dim = columns.shape[1], len(self._sample.axes)
        fits = Quadratics(*(np.zeros((count, *[dim] * order)) for order in (0, 1, 2, 0)))
        gaps = ~np.isfinite(columns[[*self._rows, self._centre]])
        groups: dict[bytes, list[int]] = {}
        for i in np.flatnonzero((~gaps[:-1]).sum(axis=0) >= 2):
            groups.setdefault(gaps[:, i].tobytes(), []).append(int(i))
        for group in groups.values():
            is_linear, fits.constants[group], fits.gradients[group] = self._planes(
                columns[:, group]
            )
            if not (group := np.array(group)[~is_linear].tolist()):
                continue
            regression, zeros, units = self.regress(columns[:, group], self._shape)
            for whole, part in zip(fits, regression.quadratics(), strict=True):
                whole[group] = (part.T * units).T
            fits.constants[group] += zeros
        return fits

    def _planes(self, columns: Array) -> tuple[Any, Array, Array]:
        """Say which columns are linear, and return their constants and gradients.

        Many constraints are. The prior would bend them, and every step would then miss.
        """
        rows = np.append(self._rows, self._centre)
        rows = rows[np.isfinite(columns[rows, 0])]
        design = np.column_stack([self._offsets[rows] / self.unit, np.ones(len(rows))])
        weights = 1 / np.linalg.norm(design, axis=1, keepdims=True)
        zeros = columns[rows[-1]]
        design, targets = design * weights, (columns[rows] - zeros) * weights
        planes, _, rank, _ = np.linalg.lstsq(design, targets, _STRAIGHT)
        misses = np.linalg.norm(design.dot(planes) - targets, axis=0)
        is_linear = misses <= _STRAIGHT * np.linalg.norm(targets, axis=0)
        is_linear &= rank == design.shape[1] < len(rows)
        return is_linear, zeros + planes[-1] * (rows[-1] != self._centre), planes[:-1].T

    def _regress_values(self, shape: Hyperparameters) -> tuple[TaylorRegression, float]:
        """Fit the values, or the residuals if there are any. Also return the unit of the values."""
        if self._residuals is None:
            regression, _, units = self.regress(self._archive.values[:, None], shape)
            return regression, float(units[0])
        changes = np.array([self._archive.residuals[i] for i in self._rows]) - self._residuals
        unit = float(np.abs(changes[-len(self._sample.axes) :]).max(initial=0)) or 1.0
        return TaylorRegression(self._sample, changes / unit, shape), unit**2

    @cached_property
    def _value_fit(self) -> tuple[TaylorRegression, float]:
        return self._regress_values(self._shape)

    @cached_property
    def value(self) -> Quadratics:
        """The change of the value, in `value_unit`."""
        regression, unit = self._value_fit
        if self._residuals is None:
            return regression.quadratics()
        return regression.sum_of_squares(self._residuals / math.sqrt(unit))

    @property
    def value_unit(self) -> float:
        return self._value_fit[1]

    @cached_property
    def quadratic(self) -> Quadratic:
        return Quadratic.of(self.value.gradients[0], self.value.hessians[0])

    def _residuals_after(self, step: Array) -> tuple[Array, Array]:
        assert self._residuals is not None
        regression, unit = self._value_fit
        changes, slopes = regression.at(step)
        return self._residuals / math.sqrt(unit) + changes, slopes

    def change(self, step: Array) -> float:
        """Return how a step is expected to change the value."""
        if self._residuals is None:
            return float(self.value.at(step)[0]) * self.value_unit
        changes = self._value_fit[0].at(step)[0] * math.sqrt(self.value_unit)
        return float(changes.dot(changes + 2 * self._residuals))

    def least(self, radius: float, bounds: Bounds) -> Array:
        """Return the step that lowers the value most.

        The squares of curved residuals are no quadratic. Gauss-Newton steps on their models
        follow a bent valley much further than its tangent does.
        """
        best = step = solve_in_bounds(self.quadratic, radius, bounds)
        if self._residuals is None:
            return step
        least = math.inf
        for _ in range(_ROUNDS):
            residuals, slopes = self._residuals_after(step)
            if not (value := residuals.dot(residuals)) < least:
                step = (best + step) / 2
                continue
            best, least, gain = step, value, least - value
            if gain < _ENOUGH * min(-self.change(best) / self.value_unit, least):
                break
            quadratic = Quadratic.of(slopes.dot(residuals - step.dot(slopes)), slopes.dot(slopes.T))
            step = solve_in_bounds(quadratic, radius, bounds)
        return best

    def prefers(self, shape: Hyperparameters) -> bool:
        """Say whether the values are likelier with another shape."""
        return (
            self._regress_values(shape)[0].negative_log_likelihood()
            < self._value_fit[0].negative_log_likelihood()
        )
