"""The constraints that are kept, as conditions on a step. They are worked out, and not modelled."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sspcx._domain.feasible.polytope import Planes
from sspcx._domain.space import Space
from sspcx._domain.types import Array
from sspcx._surrogates.local_fit import LocalFit
from sspcx._surrogates.subspace import SubspaceFit
from sspcx._trust_region.slsqp import Conditions
from sspcx._trust_region.subproblem import Bounds

_INSIDE = 1e-14  # of the fit's unit, for the rounding of a step
_UNDEFINED = 10.0  # radii: how far outside a point counts at which a constraint has no value


class KeptConstraints:
    def __init__(self, space: Space, fit: LocalFit | SubspaceFit) -> None:
        assert space.feasible
        self._space, self._fit, self._region = space, fit, space.feasible
        self._axes = np.isin(np.arange(space.dim), space.ordered)
        self._latest: tuple[bytes, Planes] | None = None

    @cached_property
    def _centre(self) -> Planes:
        return self._planes(self._fit.x)

    def _planes(self, x: Array) -> Planes:
        if self._latest is None or self._latest[0] != x.tobytes():
            self._latest = x.tobytes(), self._region.known.planes(x, self._axes)
        return self._latest[1]

    def _values(self, step: Array) -> Array:
        """Between two discrete values, and beyond a bound, they go on straight."""
        space, aimed = self._space, self._fit.point(step)
        x = space.snap(aimed)
        planes = self._planes(x) if space.grid else self._centre
        there = planes.values if space.grid else self._region.known.values(x)
        values: Array = there + planes.slopes.dot(aimed - x)
        return values

    def _slopes(self, step: Array) -> Array:
        x = self._space.snap(self._fit.point(step))
        return self._fit.slopes_of(self._planes(x).slopes)

    def as_bounds(self, bounds: Bounds) -> Bounds | None:
        """Return the bounds with these among them, if they are linear and the centre meets all."""
        known, x = self._region.known, self._fit.x
        if not (known.is_linear and self._region.holds(x)):
            return None
        if (bounds.lower > 0).any() or (bounds.upper < 0).any():  # as for a rounded integer
            return None
        values, slopes, is_equality = self._centre
        values = values + 2 * known.rounding(x) * ~is_equality
        planes = Planes(values, self._fit.slopes_of(slopes), is_equality)
        values, slopes, is_equality = planes.normalised()
        upper = -values - _INSIDE * ~is_equality
        return Bounds(
            np.hstack([bounds.axes, slopes.T]),
            np.append(bounds.lower, np.where(is_equality, upper, -np.inf)),
            np.append(bounds.upper, upper),
        )

    def conditions(self, radius: float) -> Conditions:
        """Return them in shares of the radius. Those with no slope at the centre need a `cut`."""
        known, (values, slopes, is_equality) = self._region.known, self._centre
        slopes = self._fit.slopes_of(slopes)
        reaches = radius * np.linalg.norm(slopes, axis=1)
        units = -np.maximum(reaches, np.abs(values))
        used = (units < 0) & ~known.is_level
        if known.is_linear:
            used &= is_equality | (values + reaches > 0)

        def at(step: Array) -> Array:
            shares = self._values(step)[used] / units[used]
            return np.where(np.isfinite(shares), shares, -_UNDEFINED)

        def slopes_at(step: Array) -> Array:
            shares: Array = self._slopes(step)[used] / units[used, None]
            return shares

        return Conditions(at, slopes_at, is_equality[used])

    def allow(self, step: Array) -> bool:
        return self._region.holds(self._space.snap(self._fit.point(step)))

    def cut(self, step: Array) -> Conditions | None:
        """Return the tangent plane of a boundary without slopes, if the step has crossed one."""
        fit = self._fit
        if not (plane := self._region.cut(self._space.snap(fit.point(step)), fit.x)):
            return None
        x, normal = plane
        slopes = fit.slopes_of(normal[None])
        unit = -np.linalg.norm(slopes) * np.linalg.norm(step)
        # Where the boundary curves outwards, its tangent may cut the centre off.
        room = max(normal.dot(fit.x - x) / unit, 0)
        return Conditions.linear(np.array([room]), slopes / unit, np.zeros(1, dtype=bool))
