"""Do the results show that the best point is a minimum? This is for searches that make no probes.

The paper's procedure has none, and under declared noise they would cost too much. That many results
lie close to the best point is not enough, as a population also closes in on a slope or a ridge. So
a quadratic is fitted to them. It must clearly rise in every direction, from a bottom among them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from sspcx._domain.neighbours import is_within, next_settings
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Flags, Lasting
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind
from sspcx._numerics.linalg import fitting
from sspcx._strategies.single import SingleTally
from sspcx._surrogates.response_surface import count_terms, fit_surface

_CLOSE = 0.01  # of a coordinate's size, and at most of its start range
_LEVEL = 1e-6  # of all that the search has gained: a result that is much worse was not close
_MOST_FITTED = 30  # coordinates: with more, a quadratic needs too many results
_SAMPLE = 2.5  # results for each of its terms
_SURE = 2.5  # standard errors of a curvature or a slope
_AMONG = 1.5  # the most that the bottom may be off, in deviations of the points
_THIN = 1e-7  # points that are thinner than this beside their length leave a direction out


def closeness(space: Space, x: Array) -> Array:
    """Return how near to `x` is close."""
    radius: Array = _CLOSE * np.minimum(space.scale, np.maximum(np.abs(x), 1))
    radius[space.choices] = 0
    return radius


def sample_size(dim: int) -> float:
    """Return how many results a fit in so many coordinates needs."""
    return math.ceil(_SAMPLE * count_terms(dim, is_dense=True)) if dim <= _MOST_FITTED else math.inf


class Bottom(NamedTuple):
    gain: float  # from the point to there
    scatter: float  # the deviation of the values from the quadratic


def bottom_among(
    space: Space, axes: Flags, x: Array, points: Array, values: Array
) -> Bottom | None:
    """Return the minimum that some results show along some axes, or None if they show none."""
    bounds = space.snap(np.array([space.lower, space.upper]))
    # The side on which each coordinate has a bound among the points.
    is_near = np.abs(bounds - x) <= points.std(axis=0)
    sides = is_near[1] * 1.0 - is_near[0]
    if ((is_still := axes & (np.ptp(points, axis=0) == 0)) & (sides == 0)).any():
        return None
    if not (axes := axes & ~is_still).any():
        return Bottom(0.0, float(values.std()))
    offsets, sides = (points - x)[:, axes], sides[axes]
    # A triangular whitening with the bounded coordinates first leaves the others their own space.
    order = np.argsort(sides == 0, kind="stable")
    offsets, sides = offsets[:, order] / offsets[:, order].std(axis=0), sides[order]
    with fitting():
        triangle = np.linalg.qr(offsets - offsets.mean(axis=0))[1] / math.sqrt(len(points))
        if np.abs(triangle.diagonal()).min() < _THIN:
            return None
        z = np.linalg.solve(triangle.T, offsets.T).T
        if np.abs(z.mean(axis=0)).max() > 2 * _AMONG:
            return None
        if (surface := fit_surface(z, values, np.ones(len(z)), is_dense=True)) is None:
            return None
        gradient, hessian = surface.quadratic.gradient, surface.quadratic.hessian
        slopes = np.linalg.solve(triangle, gradient)
        errors = surface.slope_error * np.linalg.norm(np.linalg.inv(triangle), axis=1)
        is_pressed = sides * slopes < -_SURE * errors
        free = np.linalg.qr(np.linalg.inv(triangle)[~is_pressed].T)[0]
        gradient, hessian = gradient.dot(free), free.T.dot(hessian).dot(free)
        if (np.linalg.eigvalsh(hessian) <= _SURE * surface.curvature_error).any():
            return None
        step = np.linalg.solve(hessian, gradient)
        to_bounds = np.abs((bounds - x)[:, axes][:, order] / points[:, axes][:, order].std(axis=0))
        gain = gradient.dot(step) / 2 + np.abs(slopes * to_bounds.min(axis=0))[is_pressed].sum()
        if np.linalg.norm(step) <= _AMONG:
            return Bottom(gain * values.std(), values.std() / math.sqrt(1 + surface.signal))
    return None


class CloseLooks:
    """Follows the results of the paper's procedure that lie close to its best point."""

    # The best point when the count began.
    _anchor: Annotated[Array | None, Lasting("looks_centre")] = None
    _radius: Annotated[Array, Lasting("looks_radius")] = np.empty(0)
    _looks: Annotated[int, Lasting("looks")] = 0
    _rows: Annotated[list[Array], Lasting("looks_results")]  # since the latest fit: point, value
    _has_a_bottom: Annotated[bool, Lasting("looks_have_a_bottom")] = False
    is_tried: Callable[[Array], bool] | None = None  # a discrete point

    def __init__(self, space: Space, tally: SingleTally) -> None:
        self._space, self._tally, self._rows = space, tally, []
        self._is_real = ~space.is_discrete & (space.lower < space.upper)
        self._needed = sample_size(int(self._is_real.sum()))

    @property
    def is_examined(self) -> bool:
        best, space = self._tally.best, self._space
        if self._is_real.any():
            return self._has_a_bottom
        if not (best and self.is_tried):
            return self._looks >= 2 * space.dim
        return all(self.is_tried(x) for _, x in next_settings(space, best.x))

    def note(self, member: Member, kind: Kind) -> None:
        """Count a result that closes in on the best point, or shows that all is level."""
        best, first = self._tally.best, self._tally.first_value
        if best is None or (member is not best and self._has_a_bottom):
            return
        if self._anchor is None or (member is best and self._has_left(member)):
            self._anchor, self._radius = best.x, closeness(self._space, best.x)
            self._looks, self._rows, self._has_a_bottom = 0, [], False
        elif kind is not Kind.NEWCOMER and first is not None and not self._has_a_bottom:
            # A radius may be far too wide for the function, so its values must be close too.
            is_level = member.value - best.value <= _LEVEL * (first - best.value)
            if is_level and is_within(self._radius, member.x, self._anchor):
                self._look_at(member, best)

    def _has_left(self, best: Member) -> bool:
        return self._anchor is None or not is_within(self._radius, best.x, self._anchor)

    def _look_at(self, member: Member, best: Member) -> None:
        self._looks += 1
        if self._needed < math.inf:
            self._rows.append(np.append(member.x, member.value))
        if len(self._rows) >= self._needed:
            rows, self._rows = np.array(self._rows), []
            bottom = bottom_among(self._space, self._is_real, best.x, rows[:, :-1], rows[:, -1])
            self._has_a_bottom = bottom is not None
