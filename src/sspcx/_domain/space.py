"""Where a search may go: the box of a problem, less what its kept constraints rule out."""

from __future__ import annotations

from copy import copy
from typing import Self

from sspcx._domain.box import Box
from sspcx._domain.feasible.region import FeasibleRegion
from sspcx._domain.types import Array


class Space(Box):
    """It never changes. A run that starts in another range gets a copy, by `starting_in`."""

    feasible: FeasibleRegion | None = None  # the part of it inside the constraints that are kept

    def keeping_to(self, region: FeasibleRegion) -> Space:
        """Return the part inside a region, with `x0` moved there."""
        space = copy(self)
        space.feasible = region
        if self.x0 is not None and not space.admits(x0 := self.snap(self.reduce(self.x0))):
            space.x0 = self.expand(space.moved_in(x0))
        return space

    def starting_in(self, lower: Array, scale: Array) -> Self:
        space = super().starting_in(lower, scale)
        space.feasible = self.feasible and self.feasible.measured_in(space)
        return space

    def admits(self, x: Array) -> bool:
        """Say whether a snapped point may be asked."""
        return self.feasible is None or self.feasible.holds(x)

    def moved_in(self, x: Array, anchor: Array | None = None) -> Array:
        """Return a point nearby that may be asked. The `anchor` is one that it has come from."""
        x = self.snap(x)
        return self.feasible.nearest(x, anchor) if self.feasible else x

    @property
    def n_fixed(self) -> int:
        """How many directions the equalities that are kept take away."""
        return self.feasible.n_fixed if self.feasible else 0

    @property
    def freedom(self) -> int:
        """How many are left, choices aside."""
        return len(self.ordered) - self.n_fixed
