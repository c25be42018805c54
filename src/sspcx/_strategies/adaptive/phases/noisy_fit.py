"""How the averaging phase's cloud moves under noisy residuals: by their planes, not by ranks."""

from __future__ import annotations

import math

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array
from sspcx._strategies.adaptive.state import AdaptiveState
from sspcx._strategies.adaptive.steps.small import SmallTrustRegion
from sspcx._surrogates.condensing import condensed
from sspcx._surrogates.linalg import fitting
from sspcx._surrogates.planes import squared_noise, sum_of_squared_planes
from sspcx._trust_region.subproblem import Bounds, solve_in_bounds

_REACH = 2  # of a step, in typical distances of the cloud's points
# The squared change of the residuals over one width of the cloud, in variances of one residual's
# noise: so many, and so many more for each residual, as each adds its error to the slopes.
_SIGNAL, _SIGNAL_EACH = 12, 0.2
_SHRINKING, _GROWTH, _WIDEST = 0.5, 6, 0.07  # of a width at one review; and in start ranges
_UNKNOWN = 1e9  # times a range that was made up


def residuals_of(search: AdaptiveState) -> SmallTrustRegion | None:
    """Return what holds the run's residuals. Under constraints, only ranks show the way."""
    region = search.models and search.models.trust_region
    if isinstance(region, SmallTrustRegion) and region.has_residuals:
        return None if region.merit.is_active or search.space.feasible else region
    return None


def _ranges(space: Space) -> Array:
    """A guess of 0 with an open side says nothing of how far that parameter must move to matter."""
    if space.x0 is None or not space.start_is_guessed:
        return space.scale
    is_unknown = space.reduce((space.x0 == 0) * np.isinf(space.bounds).any(axis=1) * 1.0) > 0
    return np.where(is_unknown, _UNKNOWN * space.scale, space.scale)


def follow_the_planes(search: AdaptiveState, centre: Array, radius: float, pace: float) -> Array:
    """Return the centre after a Gauss-Newton step, and shape the cloud to show every slope."""
    space, covariance, region = search.space, search.covariance, residuals_of(search)
    assert region
    points, vectors = region.with_residuals()
    with fitting():
        residuals = condensed(vectors)
        quadratic = sum_of_squared_planes(covariance.whiten(points - centre) / radius, residuals)
        axes = radius * covariance.colouring
        bounds = Bounds(axes, space.lower - centre, space.upper - centre)
        step = solve_in_bounds(quadratic, _REACH * math.sqrt(space.dim), bounds)
        centre = space.clip(centre + step.dot(axes)) if np.isfinite(step).all() else centre
        _, _, eigenvalues, eigenvectors = quadratic
        wanted = squared_noise(points, residuals) * (_SIGNAL / len(vectors[0]) + _SIGNAL_EACH)
        factors = np.sqrt(wanted / np.maximum(eigenvalues, 1e-300)).clip(_SHRINKING, _GROWTH)
        widths = np.linalg.norm(eigenvectors.T.dot(axes) / _ranges(space), axis=1)
        covariance.stretch(eigenvectors, np.minimum(factors, _WIDEST / widths) ** pace)
    return centre
