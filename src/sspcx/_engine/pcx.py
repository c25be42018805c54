"""Parent-centric recombination: the random step of the paper's equation 1, and equations 2 and 3.

A step is ω_ξ·ξ·D⃗ along D⃗, plus ω_η·d times a standard normal in every direction across it. Both
come from one z ~ N(0, I): its component along D⃗ is a standard normal that is independent of the
rest, so it serves as ξ. No basis is built, and a child costs O(μD).
"""

from __future__ import annotations

from functools import lru_cache
from math import sqrt

import numpy as np

from sspcx._domain.types import Array

_NO_LENGTH = 1e-100  # a shorter D⃗ gives no direction, and steps are then alike in all of them


def step_widths(modality: int, progress: float) -> tuple[float, float]:
    """Return ω_ξ (equation 2) and ω_η (equation 3) for κ and α."""
    along = modality**-progress - 1 / modality + 0.2
    return along, along / 2


def mean_centric_share(modality: int) -> float:
    """Return the chance that equation 1 takes its second branch."""
    return 0.5 * (1 - 1 / modality)


def pcx_steps(
    parents: Array, z: Array, along: float, across: float, lead: float = 0.0, least: float = 0.0
) -> Array:
    """Turn normals (λ, D) into steps for parents (μ, D), whose first is the index parent.

    A stack of families (S, μ, D) takes a stack of normals (S, λ, D). The mean of a step is
    `lead`·D⃗, and d is at least `least`·|D⃗|. In the paper both are zero.
    """
    if parents.ndim == 3:
        return _stacked_steps(parents, z, along, across, lead, least)
    # For one family, plain floats are several times as quick as the arrays of _stacked_steps.
    spokes = _spoke_weights(len(parents)).dot(parents)
    shadows, *others = spokes.dot(spokes.T).tolist()  # the Gram matrix, D⃗'s row first
    length = sqrt(shadows[0])
    inverse = 1 / length if length > _NO_LENGTH else 0.0
    distances = 0.0
    for i, row in enumerate(others, 1):
        square = row[i] - (shadows[i] * inverse) ** 2
        if square > 0.0:
            distances += sqrt(square)
    width = across * distances / len(others)
    if width < across * least * length:
        width = across * least * length
    axis = spokes[:1]
    stretch = (along * length - width) * inverse**2
    steps: Array = width * z
    if lead:
        steps += np.array([[stretch * xi + lead] for xi in z.dot(spokes[0]).tolist()]).dot(axis)
    else:
        steps += z.dot(axis.T).dot(axis * stretch)
    return steps


def _stacked_steps(
    parents: Array, z: Array, along: float, across: float, lead: float, least: float
) -> Array:
    spokes = _spoke_weights(parents.shape[1]) @ parents
    squares = np.einsum("sid,sid->si", spokes, spokes)[..., None]
    length = np.sqrt(squares[:, :1])
    axis = spokes[:, :1] / np.where(length > _NO_LENGTH, length, np.inf)
    shadows = spokes[:, 1:] @ axis.swapaxes(1, 2)
    distances = np.sqrt(np.maximum(squares[:, 1:] - shadows**2, 0.0))
    width = across * np.maximum(distances.mean(axis=1, keepdims=True), least * length)
    steps: Array = (z @ axis.swapaxes(1, 2)) * (along * length - width) * axis + width * z
    return steps + lead * spokes[:, :1] if lead else steps


@lru_cache(maxsize=8)
def _spoke_weights(n_parents: int) -> Array:
    """Return the matrix that takes parents to D⃗ = X_p − G and then each X_i − X_p."""
    weights = np.eye(n_parents)
    weights[0] -= 1 / n_parents
    weights[1:, 0] = -1
    return weights
