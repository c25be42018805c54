"""The coordinates that `Adaptive` runs PCX in, learnt from how its children rank."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from sspcx._checks import Array

FULL_MATRIX_LIMIT = 100  # in more dimensions only the diagonal is learnt, at a cost linear in D
_RATE = 0.43
_DIAGONAL_BOOST = 0.54  # times √D: the D scales of the axes can be learnt faster than D² angles
_PATH_RATE = 0.45
_PATH_MEMORY = 0.58
_LARGEST_CHANGE = 0.6
_LARGEST_STRETCH = 1e12  # past this ratio of scales, whitening would lose all its digits


class Metric:
    """A linear map between whitened steps and steps in the problem's own coordinates.

    The map is stretched along the normal draws of children that ranked well and shrunk along those
    of the others. Its volume stays the same: the length of a step is the population's business.
    """

    def __init__(self, scale: Array) -> None:
        self._scale = scale
        self._dim = len(scale)
        self._is_full = self._dim <= FULL_MATRIX_LIMIT
        self._identity = np.eye(self._dim) if self._is_full else np.ones(self._dim)
        self._path: Array = np.zeros(self._dim)  # the fading sum of the best member's moves
        self._set(self._identity, self._identity)

    def _set(self, matrix: Array, inverse: Array) -> None:
        self._matrix, self._inverse = matrix, inverse
        self._colouring = matrix * self._scale
        self._whitening = inverse / (self._scale[:, None] if self._is_full else self._scale)

    def whiten(self, rows: Array) -> Array:
        return rows.dot(self._whitening) if self._is_full else rows * self._whitening

    def colour(self, rows: Array) -> Array:
        return rows.dot(self._colouring) if self._is_full else rows * self._colouring

    def learn(self, draws: Array, pace: float, move: Array | None) -> None:
        """Learn from the normal draws of children, best first, at `pace` times the usual rate.

        `move` is how the best member has moved meanwhile. It is given in local search only, where
        the best one's way is worth following and the axes can be scaled at a higher rate.
        """
        count, dim = draws.shape
        squares = draws * draws
        lengths = squares.sum(axis=1) + 1e-100
        weights = _rank_weights(count) * (pace * _RATE * dim / (dim + 2) ** 1.75) / lengths
        change = (draws.T * weights).dot(draws) if self._is_full else weights.dot(squares)
        diagonal = change.ravel()[:: dim + 1] if self._is_full else change  # a view
        if move is not None:
            diagonal *= 1 + _DIAGONAL_BOOST * math.sqrt(dim)
            if self._follow(move):
                path = self._path[:, None] if self._is_full else self._path
                change += path * (self._path * (_PATH_RATE * count * dim / (dim + 2) ** 2.75))
        diagonal -= diagonal.sum() / dim
        size = math.sqrt(np.vdot(change, change))
        if size > _LARGEST_CHANGE:
            change *= _LARGEST_CHANGE / size
        self._apply(change)

    def _follow(self, move: Array) -> bool:
        direction = self.whiten(move)
        length = math.sqrt(direction.dot(direction))
        if length < 1e-100:
            return False
        weight = math.sqrt(1 - _PATH_MEMORY**2) / length
        self._path = _PATH_MEMORY * self._path + weight * direction
        return True

    def _apply(self, change: Array) -> None:
        """Multiply the map by exp(change), to the second order."""
        if self._is_full:
            factor = self._identity + change + change.dot(change) / 2
            matrix, inverse = factor.dot(self._matrix), self._inverse.dot(np.linalg.inv(factor))
        else:
            matrix = self._matrix * np.exp(change)
            inverse = 1 / matrix
        stretch = np.vdot(matrix, matrix) * np.vdot(inverse, inverse)
        if stretch < (_LARGEST_STRETCH * self._dim) ** 2:
            self._set(matrix, inverse)

    def state(self) -> dict[str, Any]:
        return {"matrix": self._matrix, "inverse": self._inverse, "path": self._path}

    def restore(self, state: dict[str, Any]) -> None:
        self._set(state["matrix"], state["inverse"])
        self._path = state["path"]


@lru_cache(maxsize=16)
def _rank_weights(count: int) -> Array:
    """Return weights that sum to zero, and reward the best more than they punish the worst."""
    shares = (np.arange(count) + 0.5) / count
    weights: Array = 0.3 * np.log(1 - shares) - 0.7 * np.log(shares)
    weights -= weights.mean()
    return weights
