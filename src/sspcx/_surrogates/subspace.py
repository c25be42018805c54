"""A least-change model, restricted to the few directions that a step needs.

They are the gradients of the nearest constraints, and the Krylov space of g, Hg, H²g, …, in which
conjugate gradients would search. With residuals, Levenberg-Marquardt steps (JᵀJ + λI)⁻¹g for a few
λ take the place of that. Coordinates that are pressed against a bound are left out.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from sspcx._domain.types import Array
from sspcx._numerics.linalg import cholesky, solve_lower
from sspcx._surrogates.least_change import LeastChangeModel
from sspcx._surrogates.quadratic import Quadratic, Quadratics
from sspcx._surrogates.results import Results

_NEAR_CONSTRAINTS = 30  # that get a direction of their own
_POWERS = 10  # of the Hessian, which span as much as that many steps of conjugate gradients
_DAMPINGS = (1e-12, 1e-6, 1e-4, 1e-2)  # λ, beside the mean curvature


def _extended(basis: Array, vectors: Iterable[Array]) -> Array:
    """Add what each vector has beyond the rows, by Gram-Schmidt: twice, against rounding."""
    for vector in vectors:
        rest = vector - basis.dot(vector).dot(basis)
        rest -= basis.dot(rest).dot(basis)
        if (length := np.linalg.norm(rest)) > 1e-8 * np.linalg.norm(vector):
            basis = np.vstack([basis, rest / length])
    return basis


def _damped(slopes: Array, gradient: Array) -> Iterator[Array]:
    normal = slopes.dot(slopes.T)
    for damping in _DAMPINGS:
        factor = cholesky(normal + damping * normal.diagonal().mean() * np.eye(len(normal)))
        yield solve_lower(factor, solve_lower(factor, gradient[:, None]), transposed=True)[:, 0]


class SubspaceFit:
    """It stands in for a `LocalFit`. The outputs are the value, constraints and residuals."""

    unit = 1.0
    is_full_space = False

    def __init__(
        self,
        model: LeastChangeModel,
        factors: Array,
        results: Results,
        centre: int,
        box: tuple[Array, Array],
        known: tuple[Array, Array] | None = None,
    ) -> None:
        """A point times `factors` is in the model's coordinates, less those whose factor is 0.

        `known` are the values and the slopes (a row each) of further constraints at the centre.
        """
        self._model, self._results, self._centre = model, results, centre
        self._axes = np.flatnonzero(factors)
        self._factors = factors[self._axes]
        self.x: Array = results.points[centre].copy()
        self._slopes = model.slopes(self.x[self._axes] * self._factors)
        self._residuals = residuals = results.residuals[centre]
        count = self._slopes.shape[1] - 1 - (0 if residuals is None else len(residuals))
        self._jacobian, self._normals = self._slopes[:, 1 + count :], self._slopes[:, 1 : 1 + count]
        gradient = self._slopes[:, 0] if residuals is None else 2 * self._jacobian.dot(residuals)
        self._basis = self._span(gradient, box, self._near_normals(known))

    def _span(self, gradient: Array, box: tuple[Array, Array], normals: Array) -> Array:
        """Return an orthonormal basis, a row each. It is empty if there is no way down."""
        pull = gradient
        if normals.size:  # what is left of it along the constraints
            pull = gradient - normals.dot(np.linalg.lstsq(normals, gradient, None)[0])
        x, lower, upper = (each[self._axes] for each in (self.x, *box))
        is_free = ~(((x <= lower) & (pull > 0)) | ((x >= upper) & (pull < 0)))
        basis = _extended(np.empty((0, len(gradient))), [*normals.T * is_free, gradient * is_free])
        if not len(basis):
            return basis
        if self._residuals is not None:
            return _extended(basis, _damped(self._jacobian * is_free[:, None], gradient * is_free))
        for _ in range(_POWERS):
            basis = _extended(basis, [self._model.hessian_times(basis[-1]) * is_free])
        return basis

    def _near_normals(self, known: tuple[Array, Array] | None) -> Array:
        """Return the gradients of the constraints that the shortest steps would reach."""
        normals, values = self._normals, np.empty(0)
        if normals.size:
            values = self._results.modelled[self._centre, : normals.shape[1]]
        if known:
            normals = np.hstack([normals, (known[1][:, self._axes] / self._factors).T])
            values = np.append(values, known[0])
        distances = np.abs(values) / np.linalg.norm(normals, axis=0)  # NaN sorts last
        return normals[:, distances.argsort(kind="stable")[:_NEAR_CONSTRAINTS]]

    @property
    def has_a_way_down(self) -> bool:
        return len(self._basis) > 0

    @property
    def offsets(self) -> Array:
        moves = (self._results.points - self.x)[:, self._axes] * self._factors
        offsets: Array = moves.dot(self._basis.T)
        return offsets

    def point(self, step: Array) -> Array:
        x = self.x.copy()
        x[self._axes] += step.dot(self._basis) / self._factors
        return x

    def step_to(self, x: Array) -> Array:
        step: Array = self._basis.dot((x - self.x)[self._axes] * self._factors)
        return step

    def slopes_of(self, rows: Array) -> Array:
        slopes: Array = (rows[:, self._axes] / self._factors).dot(self._basis.T)
        return slopes

    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """There are none: a step that crosses a bound is clipped afterwards."""
        far = np.full(len(self._basis), np.inf)
        return np.eye(len(far)), -far, far

    def constraints(self, chosen: Any, outputs: Array) -> Quadratics:
        count, is_modelled = self._normals.shape[1], chosen < self._normals.shape[1]
        models = self._model.within(self._basis, np.minimum(chosen + 1, count), self._slopes)
        models.gradients[~is_modelled], models.hessians[~is_modelled] = 0, 0
        return models._replace(constants=np.nan_to_num(outputs[self._centre]))

    @cached_property
    def value(self) -> Quadratics:
        if self._residuals is None:
            return self._model.within(self._basis, [0], self._slopes)
        jacobian, zero = self._basis.dot(self._jacobian), np.zeros(1)
        gradient, hessian = 2 * jacobian.dot(self._residuals), 2 * jacobian.dot(jacobian.T)
        return Quadratics(zero, gradient[None], hessian[None], zero)

    def change(self, step: Array) -> float:
        return float(self.value.at(step)[0])

    @cached_property
    def quadratic(self) -> Quadratic:
        return Quadratic.of(self.value.gradients[0], self.value.hessians[0])
