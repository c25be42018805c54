"""The quadratics around one result: which others they are fitted to, and in what coordinates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sspcx._domain.types import Array, Indices
from sspcx._numerics.condensing import are_bulky, condensed, sampled
from sspcx._surrogates.covariance import Covariance
from sspcx._surrogates.quadratic import Quadratic, Quadratics
from sspcx._surrogates.regression import NEAREST
from sspcx._surrogates.results import Results, capped
from sspcx._surrogates.taylor import Hyperparameters, Sample, TaylorRegression

_LEAST_POINTS, _MOST_POINTS = 12, 250  # a fit costs the cube of their number
_STRAIGHT = 1e-7  # an output that a plane misses by less than this share is linear
_FARTHEST = 1e5  # in units: a point beyond adds nothing but rounding
_DOUBLE = float(np.finfo(float).max)  # which users give as a penalty, and a difference exceeds


def sample_size(dim: int) -> int:
    """Return twice as many points as a quadratic has terms: the rest show the higher orders."""
    return min(max((dim + 1) * (dim + 2), _LEAST_POINTS), _MOST_POINTS)


class _Chosen(NamedTuple):
    rows: Indices  # of the results that are fitted, the nearest last
    unit: float
    offsets: Array  # the step to each of all results
    residuals: Array | None  # at the centre, if they are fitted


class LocalFit:
    """Models around the result at `centre`. A step is a whitened offset from it, ÷ `unit`."""

    is_full_space = True

    @classmethod
    def around(
        cls,
        results: Results,
        centre: int,
        covariance: Covariance,
        hyper: Hyperparameters,
        most: int = _MOST_POINTS,
        n_fixed: int = 0,
    ) -> LocalFit | None:
        """Return the fit to the nearest results, or None if they are too few.

        They do not differ in `n_fixed` directions, so fewer will do.
        """
        freedom, most = max(covariance.dim - n_fixed, 1), min(sample_size(covariance.dim), most)
        offsets = covariance.whiten(results.points - results.points[centre])
        distances = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        known = np.flatnonzero((distances > 0) & (results.violations < np.inf))
        residuals = results.residuals[centre]
        if residuals is not None:
            with_residuals = known[[results.residuals[i] is not None for i in known]]
            if len(with_residuals) >= freedom:
                known = with_residuals
            else:  # earlier results may have only their sum
                residuals = None
        if len(known) < freedom + (residuals is None):
            return None
        rows = known[distances[known].argsort(kind="stable")[:most]]
        unit = float(distances[rows[min(2 * freedom, len(rows) - 1)]])
        near = distances[rows] / unit
        rows = rows[(near > NEAREST) & (near < _FARTHEST)][::-1]
        return cls(
            results, centre, covariance, hyper, _Chosen(rows, unit, offsets / unit, residuals)
        )

    def __init__(
        self,
        results: Results,
        centre: int,
        covariance: Covariance,
        hyper: Hyperparameters,
        chosen: _Chosen,
    ) -> None:
        self._results, self.centre, self._hyper = results, centre, hyper
        self._rows, self.unit, self.offsets, self._residuals = chosen
        self.x: Array = results.points[centre].copy()
        ordered = covariance.ordered
        self._ordered = ordered if covariance.dim < len(self.x) else slice(None)
        scale = covariance.scale[ordered]  # divided out for a while, so that no square overflows
        colouring = covariance.colouring[:, self._ordered] / scale
        lengths = np.sqrt(np.einsum("ij,ij->j", colouring, colouring))
        self._widths = lengths * self.unit * scale
        self._sample = Sample(self.offsets[self._rows], colouring / lengths, self._choices())

    def _choices(self) -> Array | None:
        """Return Σ (eᵤ − e₀)·(eᵥ − e₀) over the categoricals, where e is a choice, one-hot."""
        if isinstance(self._ordered, slice):
            return None
        choices = np.delete(np.arange(len(self.x)), self._ordered)
        taken = self._results.points[np.ix_(self._rows, choices)]
        differs = taken != self.x[choices]
        agreed = np.zeros((len(taken), len(taken)))
        for choice, is_other in zip(taken.T, differs.T, strict=True):
            agreed += np.outer(is_other, is_other) * (1 + (choice[:, None] == choice))
        return agreed

    def point(self, step: Array) -> Array:
        x = self.x.copy()
        x[self._ordered] += step.dot(self._sample.axes) * self._widths
        return x

    def step_to(self, x: Array) -> Array:
        moves = (x - self.x)[self._ordered] / self._widths
        return np.linalg.solve(self._sample.axes.T, moves)

    def slopes_of(self, rows: Array) -> Array:
        """Turn rows of slopes along the point's coordinates into those along a step's."""
        slopes: Array = (rows[:, self._ordered] * self._widths).dot(self._sample.axes.T)
        return slopes

    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """Return A, l and u, such that a step s keeps to these bounds if l <= sA <= u."""
        low, high = ((side - self.x)[self._ordered] / self._widths for side in (lower, upper))
        return self._sample.axes, low, high

    def _regress(
        self, outputs: Array, *hypers: Hyperparameters
    ) -> tuple[list[TaylorRegression], Array, Array]:
        """Fit outputs that lack the same rows, by each kernel. Also return offsets and units."""
        targets, zeros = outputs[self._rows], outputs[self.centre]
        sample, known = self._sample, np.isfinite(targets[:, 0])
        if not known.all():
            sample, targets = sample.part(known), targets[known]
        is_anchored = bool(np.isfinite(zeros[0]))
        zeros = zeros if is_anchored else targets[-1]
        targets = (targets - zeros).clip(-_DOUBLE, _DOUBLE)
        nearest = np.sort(np.abs(targets[-2 * len(sample.axes) - 1 :]), axis=0)
        units = np.where(nearest[len(nearest) // 2] > 0, nearest[len(nearest) // 2], nearest[-1])
        units[units == 0] = 1
        targets = capped((targets / units).clip(-_DOUBLE, _DOUBLE))
        fits = [TaylorRegression(sample, targets, hyper, is_anchored) for hyper in hypers]
        return fits, zeros, units

    def constraints(self, chosen: Any, outputs: Array) -> Quadratics:
        """Return the models of the constraints that have these numbers and values."""
        return self.quadratics(outputs)

    def quadratics(self, outputs: Array, rivals: Sequence[Hyperparameters] = ()) -> Quadratics:
        """Fit each output, in its own units, to the points at which it is known.

        It takes whichever is likeliest for it, of the fit's own hyperparameters and their `rivals`.
        """
        count, dim = outputs.shape[1], len(self._sample.axes)
        fits = Quadratics(*(np.zeros((count, *[dim] * order)) for order in (0, 1, 2, 0)))
        gaps = ~np.isfinite(outputs[[*self._rows, self.centre]])
        groups: dict[bytes, list[int]] = {}
        for i in np.flatnonzero((~gaps[:-1]).sum(axis=0) >= 2):
            groups.setdefault(gaps[:, i].tobytes(), []).append(int(i))
        for group in groups.values():
            is_linear, *planes = self._planes(outputs[:, group])
            fits.constants[group], fits.gradients[group] = planes
            if not (group := np.array(group)[~is_linear].tolist()):
                continue
            for whole, part in zip(fits, self._likeliest(outputs[:, group], rivals), strict=True):
                whole[group] = part
        return fits

    def _likeliest(self, outputs: Array, rivals: Sequence[Hyperparameters]) -> Quadratics:
        (regression, *others), zeros, units = self._regress(outputs, self._hyper, *rivals)
        fits = regression.quadratics()
        least = regression.negative_log_likelihoods() if rivals else np.inf
        for rival in others:
            if (wins := (own := rival.negative_log_likelihoods()) < least).any():
                least = np.minimum(least, own)
                for whole, part in zip(fits, rival.quadratics(), strict=True):
                    whole[wins] = part[wins]
        fits = Quadratics(*((part.T * units).T for part in fits))
        return fits._replace(constants=fits.constants + zeros)

    def _planes(self, outputs: Array) -> tuple[Any, Array, Array]:
        """Say which outputs are linear, and return their constants and gradients.

        Many constraints are. The kernel would give them curvature, and every step would then miss.
        """
        rows = np.append(self._rows, self.centre)
        rows = rows[np.isfinite(outputs[rows, 0])]
        design = np.column_stack([self.offsets[rows], np.ones(len(rows))])
        weights = 1 / np.linalg.norm(design, axis=1, keepdims=True)
        zeros = outputs[rows[-1]]
        design, targets = design * weights, (outputs[rows] - zeros) * weights
        planes, _, rank, _ = np.linalg.lstsq(design, targets, _STRAIGHT)
        misses = np.linalg.norm(design.dot(planes) - targets, axis=0)
        is_linear = misses <= _STRAIGHT * np.linalg.norm(targets, axis=0)
        is_linear &= rank == design.shape[1] < len(rows)
        return is_linear, zeros + planes[-1] * (rows[-1] != self.centre), planes[:-1].T

    def _regress_values(self, hyper: Hyperparameters) -> tuple[TaylorRegression, float]:
        """Fit the values, or the residuals if there are any. Also return the unit of the values."""
        if self._residuals is None:
            (regression,), _, units = self._regress(self._results.values[:, None], hyper)
            return regression, float(units[0])
        return self._regress_changes(self._changes[:-1], hyper)

    @cached_property
    def _vectors(self) -> list[Array]:
        """The residuals of the results that are fitted, and last those of the centre."""
        own = (self._results.residuals[i] for i in (*self._rows, self.centre))
        return [each for each in own if each is not None]

    @cached_property
    def _changes(self) -> Array:
        """A row for each of those. All but the centre's are measured from that."""
        return condensed(self._vectors, as_changes=True)

    def _regress_changes(
        self, changes: Array, hyper: Hyperparameters
    ) -> tuple[TaylorRegression, float]:
        unit = float(np.abs(changes[-len(self._sample.axes) :]).max(initial=0)) or 1.0
        return TaylorRegression(self._sample, capped(changes / unit), hyper), unit**2

    @cached_property
    def _value_fit(self) -> tuple[TaylorRegression, float]:
        return self._regress_values(self._hyper)

    @cached_property
    def value(self) -> Quadratics:
        """The change of the value, in `value_unit`."""
        regression, unit = self._value_fit
        if self._residuals is None:
            return regression.quadratics()
        return regression.sum_of_squares(self._changes[-1] / math.sqrt(unit))

    @property
    def value_unit(self) -> float:
        return self._value_fit[1]

    @cached_property
    def quadratic(self) -> Quadratic:
        return Quadratic.of(self.value.gradients[0], self.value.hessians[0])

    @property
    def has_values(self) -> bool:
        """Whether the value can be fitted. Infeasible points may have only their constraints."""
        return self.has_residuals or int(np.isfinite(self._results.values[self._rows]).sum()) > 1

    @property
    def has_residuals(self) -> bool:
        return self._residuals is not None

    def residuals_after(self, step: Array) -> tuple[Array, Array]:
        """Return the residuals (m,) and their slopes (D, m), in the root of `value_unit`."""
        regression, unit = self._value_fit
        changes, slopes = regression.at(step)
        return self._changes[-1] / math.sqrt(unit) + changes, slopes

    def change(self, step: Array) -> float:
        """Return how a step is expected to change the value."""
        if self._residuals is None:
            return float(self.value.at(step)[0]) * self.value_unit
        changes = self._value_fit[0].at(step)[0] * math.sqrt(self.value_unit)
        return float(changes.dot(changes + 2 * self._changes[-1]))

    def prefers(self, hyper: Hyperparameters) -> bool:
        """Say whether the values have a higher marginal likelihood with other hyperparameters."""
        if self.has_residuals and are_bulky(self._vectors):  # condensing changes the likelihood
            changes = condensed(sampled(self._vectors), as_changes=True)[:-1]
            other, own = (self._regress_changes(changes, each)[0] for each in (hyper, self._hyper))
        else:
            other, own = self._regress_values(hyper)[0], self._value_fit[0]
        return other.negative_log_likelihood() < own.negative_log_likelihood()
