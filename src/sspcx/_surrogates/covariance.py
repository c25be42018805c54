"""The sampling covariance C = AᵀA of a step zA, adapted as in CMA-ES and xNES.

An update is A ← exp(G)·A, where G is symmetric and has no trace, so the volume stays the same: the
length of a step is set by the population's spread. G is the sum of

    rank-μ    Σᵢ wᵢ zᵢzᵢᵀ / |zᵢ|², over the normal draws of children; wᵢ < 0 for the poor ones
    rank-one  ppᵀ, where the evolution path p is a fading sum of the best member's directions

or else −log H, for a fitted Hessian H, which leads towards C ∝ H⁻¹.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from sspcx._domain.types import Array, Indices, Stored

FULL_MATRIX_LIMIT = 100  # in more dimensions only the diagonal is learnt, at a cost linear in D
_LARGEST_CHANGE = 0.6  # of |G|: up to here, exp(G) to the second order will do
_FLATTEST = 1e-5  # a smaller share of the largest curvature is not to be trusted
_LARGEST_TURN = 0.4  # the logarithm of the most that one Hessian may stretch a direction
_THINNEST = 1e-6  # of a sample's largest deviation: less may be a bound or a step
_LARGEST_STRETCH = 1e12  # past this ratio of scales, whitening would lose all its digits


class Rates:
    """The tuned numbers of the updates."""

    rank_mu, rank_one = 0.43, 0.45  # before they fall with D, as C has more to learn
    diagonal_boost = 0.54  # times √D: the D scales of the axes can be learnt faster than D² angles
    path_memory = 0.58  # what is left of the path after one update


class Covariance:
    """The map between whitened steps and steps in the problem's own coordinates."""

    _matrix: Stored[Array]  # A, in units of the scale
    _inverse: Stored[Array]
    _path: Stored[Array]

    def __init__(self, scale: Array, ordered: Indices) -> None:
        """It starts as diag(`scale`²), over the `ordered` coordinates: choices have no distance."""
        self.ordered, self.dim = ordered, len(ordered)
        self._is_full = len(scale) <= FULL_MATRIX_LIMIT
        self._ones = np.ones(self.dim)
        self._identity = np.eye(self.dim) if self._is_full else self._ones
        self._matrix, self._inverse, self._path = self._identity, self._identity, np.zeros(self.dim)
        self.rescale(scale)

    def rescale(self, scale: Array) -> None:
        self.scale = scale
        if self._is_full:
            self._stretch = np.diag(scale)[self.ordered]
            self._shrink = np.diag(1 / scale)[:, self.ordered]
        self._set(self._matrix, self._inverse)

    def restored(self) -> None:
        self._set(self._matrix, self._inverse)

    def _set(self, matrix: Array, inverse: Array) -> None:
        self._matrix, self._inverse = matrix, inverse
        if self._is_full:
            self.colouring: Array = matrix.dot(self._stretch)
            self._whitening: Array = self._shrink.dot(inverse)
        else:
            scale = self.scale[self.ordered]
            self.colouring, self._whitening = matrix * scale, inverse / scale

    def whiten(self, rows: Array) -> Array:
        if self._is_full:
            whitened: Array = rows @ self._whitening if rows.ndim > 2 else rows.dot(self._whitening)
            return whitened
        return rows.take(self.ordered, axis=-1) * self._whitening

    def colour(self, rows: Array) -> Array:
        if self._is_full:
            coloured: Array = rows.dot(self.colouring)
            return coloured
        steps = np.zeros((*rows.shape[:-1], len(self.scale)))
        steps[..., self.ordered] = rows * self.colouring
        return steps

    def update(self, draws: Array, pace: float, move: Array | None) -> None:
        """Take the normal draws of children, best first, at `pace` times the usual rate.

        `move` is how the best member has moved meanwhile. It is given in local search only, where
        the best one's way is worth following and the axes can be scaled at a higher rate.
        """
        count, dim = draws.shape
        if not dim:
            return
        squares = draws * draws
        lengths = squares.dot(self._ones) + 1e-100
        weights = rank_weights(count) * (pace * Rates.rank_mu * dim / (dim + 2) ** 1.75) / lengths
        change = (draws.T * weights).dot(draws) if self._is_full else weights.dot(squares)
        diagonal = change.ravel()[:: dim + 1] if self._is_full else change  # a view
        if move is not None:
            diagonal *= 1 + Rates.diagonal_boost * math.sqrt(dim)
            if self._follow(move):
                path, rate = self._path, Rates.rank_one * count * dim / (dim + 2) ** 2.75
                change += path[:, None].dot(rate * path[None]) if self._is_full else rate * path**2
        diagonal -= float(diagonal.dot(self._ones)) / dim
        size = math.sqrt(np.vdot(change, change))
        if size > _LARGEST_CHANGE:
            change *= _LARGEST_CHANGE / size
        self._apply(change)

    def adapt_to_hessian(self, eigenvalues: Array, axes: Array, pace: float) -> None:
        """Move towards the coordinates in which a Hessian, given by its eigenpairs, is round."""
        eigenvalues = np.abs(eigenvalues)
        if (largest := eigenvalues.max()) > 0:
            logarithms = np.log(np.maximum(eigenvalues / largest, _FLATTEST))
            change = pace * (logarithms.sum() / self.dim - logarithms)
            change = np.minimum(np.maximum(change, -_LARGEST_TURN), _LARGEST_TURN)
            self.stretch(axes, np.exp(change - change.sum() / self.dim))

    def stretch(self, axes: Array, factors: Array) -> None:
        """Lengthen the steps along orthogonal whitened directions, one a column."""
        self._multiply((axes * factors).dot(axes.T), (axes / factors).dot(axes.T))

    def widen(self, factor: float, widest: float = math.inf) -> None:
        """Lengthen all steps, but in no direction to more than `widest` times the scale."""
        matrix, inverse = self._matrix * factor, self._inverse / factor
        if not self._is_full:
            matrix = np.minimum(matrix, widest)
            inverse = 1 / matrix
        self._set(matrix, inverse)
        if self._is_full and np.vdot(matrix, matrix) > widest**2:
            axes, lengths, _ = np.linalg.svd(matrix)
            self.stretch(axes, np.minimum(widest / lengths, 1))

    def volume(self) -> float:
        """Return the geometric mean of its deviations, in units of the scale."""
        lengths = np.linalg.svd(self._matrix, compute_uv=False) if self._is_full else self._matrix
        return math.exp(np.log(lengths).mean()) if self.dim else 1.0

    def shape(self) -> tuple[Array, Array]:
        """Return A and its inverse, in units of the scale, and with a volume of 1."""
        size = self.volume()
        return self._matrix / size, self._inverse * size

    def take_shape_of(self, other: Covariance) -> None:
        self._set(*other.shape())

    def take_shape_from(self, points: Array) -> float:
        """Take that of a sample, and return its root-mean-square deviation in the new metric.

        The logarithms of its deviations are shrunk towards their mean by what chance gives a round
        sample of that size (Marchenko and Pastur 1967), as James and Stein shrink means.
        """
        if len(points) < 2 or not self.dim:
            return 0.0
        offsets = points - points.mean(axis=0)
        if self._is_full and len(points) > self.dim + 1:
            _, deviations, axes = np.linalg.svd(self.whiten(offsets), full_matrices=False)
            if deviations[0] > 0:
                logarithms = np.log(np.maximum(deviations / deviations[0], _THINNEST))
                logarithms -= logarithms.mean()
                by_chance = -math.log(1 - self.dim / (len(points) - 1)) / 4
                trust = 1 - by_chance / max(logarithms.var(), by_chance)
                self.stretch(axes.T, np.exp(trust * logarithms))
        return math.sqrt(np.square(self.whiten(offsets)).mean())

    def _follow(self, move: Array) -> bool:
        direction = self.whiten(move)
        length = math.sqrt(direction.dot(direction))
        if length < 1e-100:
            return False
        weight = math.sqrt(1 - Rates.path_memory**2) / length
        self._path = Rates.path_memory * self._path + weight * direction
        return True

    def _apply(self, change: Array) -> None:
        """Multiply the map by exp(change), to the second order."""
        if self._is_full:
            factor = self._identity + change + change.dot(change) / 2
            self._multiply(factor, np.linalg.inv(factor))
        else:
            self._multiply(np.exp(change), np.exp(-change))

    def _multiply(self, factor: Array, undoing: Array) -> None:
        product = np.dot if self._is_full else np.multiply
        matrix, inverse = product(factor, self._matrix), product(self._inverse, undoing)
        stretch = np.vdot(matrix, matrix) * np.vdot(inverse, inverse)
        if stretch < (_LARGEST_STRETCH * self.dim) ** 2:
            self._set(matrix, inverse)


@lru_cache(maxsize=16)
def rank_weights(count: int) -> Array:
    """Return the wᵢ, best first. They sum to 0, and the best gets more than the worst loses."""
    shares = (np.arange(count) + 0.5) / count
    weights: Array = 0.3 * np.log(1 - shares) - 0.7 * np.log(shares)
    weights -= weights.mean()
    return weights
