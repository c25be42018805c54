"""How near to 0 an equality has to be.

By default that is 1e-4, times the equality's own size if that is under 1. Its size at a point is
that of its terms, Σ|∂h/∂xᵢ·xᵢ|: two lengths that sum to 1 mm have a size of 1e-3, in any bounds.
The slopes come from the results, by Broyden's update.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.box import Box
from sspcx._domain.checks import brief, real_array
from sspcx._domain.outcome import EQUALITY_TOLERANCE, misses_of
from sspcx._domain.types import Array, Flags, Lasting

_NEAR_0 = 1e-3  # of its range: a coordinate counts as no smaller, or no point near 0 would do
_ROUNDING = 1e-13  # of the point: the least tolerance, and the only one until a slope is known
_LEAST_MOVE = 1e-9  # of the coordinates: a shorter one shows only rounding
_STEADY = 2  # a size that has changed by a smaller factor keeps its tolerance


def default_for(sizes: Array) -> Array:
    """Return the tolerances of equalities with these sizes. One of 0 or NaN says nothing."""
    tolerances: Array = EQUALITY_TOLERANCE * np.where(sizes > 0, sizes, 1).clip(max=1)
    return tolerances


class Seen(NamedTuple):
    """What the results have shown of the equalities."""

    slopes: Array
    largest: Array  # their values, in size
    x: Array  # the latest result
    at_x: Array

    def after(self, x: Array, h: Array, box: Box) -> Seen:
        # A move is measured beside the coordinates, which may be in very unlike units.
        move, slopes = x - self.x, self.slopes
        weighted = move / np.square(_sizes_of(np.maximum(np.abs(x), np.abs(self.x)), box))
        if (length := weighted.dot(move)) > _LEAST_MOVE**2:
            slopes = slopes + np.outer(h - self.at_x - slopes.dot(move), weighted / length)
        return Seen(np.nan_to_num(slopes), np.maximum(self.largest, np.abs(h)), x, h)

    def tolerances(self, x: Array, box: Box) -> Array:
        coordinates = _sizes_of(x, box)
        sizes = np.minimum(np.abs(self.slopes).dot(coordinates), self.largest)
        least = _ROUNDING * max(np.abs(x).max(), coordinates.min())
        tolerances: Array = np.clip(EQUALITY_TOLERANCE * sizes, least, EQUALITY_TOLERANCE)
        return tolerances


def _sizes_of(x: Array, box: Box) -> Array:
    guess = np.zeros(box.dim) if box.x0 is None else np.abs(box.reduce(box.x0))
    least = _NEAR_0 * np.where(guess > 0, np.minimum(guess, box.scale), box.scale)
    sizes: Array = np.clip(np.abs(x), least, box.scale)
    return sizes


class Tolerance:
    sizes: Annotated[Array, Lasting("equality_tolerances")]  # one, or one for each equality
    _seen: Annotated[Seen | None, Lasting("equality_sizes")] = None

    def __init__(self, given: ArrayLike | None, seen: Seen | None = None) -> None:
        self._seen = seen
        remedy = "pass a number above 0, one for each equality, or None"
        self.is_default, given = given is None, EQUALITY_TOLERANCE if given is None else given
        self.sizes = real_array("equality_tolerance", given, remedy).copy()
        if self.sizes.ndim > 1 or not np.all((self.sizes > 0) & (self.sizes < np.inf)):
            raise ValueError(f"equality_tolerance={brief(given)} is not a tolerance; {remedy}")
        self.sizes = self.sizes.ravel()

    def after(self, points: Array, equalities: Array, is_learnt: Flags, box: Box) -> Tolerance:
        """Return the tolerance that these results are judged by. This one stays as it is.

        An equality that is kept has no slopes to show, as all points meet it.
        """
        count = equalities.shape[1]
        if not (self.is_default and is_learnt.any()):
            return self
        seen = self._seen if self._seen and len(self._seen.at_x) == count else None
        sizes, needed = self.sizes if seen else EQUALITY_TOLERANCE, np.full(count, np.inf)
        is_known = np.isfinite(equalities).all(axis=1)
        with np.errstate(all="ignore"):
            for x, h in zip(points[is_known], equalities[is_known], strict=True):
                seen = (seen or Seen(np.zeros((count, box.dim)), 0 * h, x, h)).after(x, h, box)
            for x, h in zip(points, equalities, strict=True):
                could_pass = is_learnt & (h != 0) & (np.abs(h) <= EQUALITY_TOLERANCE)
                if seen and could_pass.any():
                    needed = np.where(could_pass, np.fmin(needed, seen.tolerances(x, box)), needed)
        is_steady = (needed < _STEADY * sizes) & (sizes < _STEADY * needed)
        is_kept = (needed == np.inf) | (is_steady & (needed < EQUALITY_TOLERANCE))
        new = Tolerance(None, seen)
        new.sizes = np.where(is_kept, sizes, needed)
        return new

    def beyond(self, equalities: Array) -> Array:
        """Return the misses of rows of equalities, once their number is checked."""
        count = equalities.shape[1]
        if count and len(self.sizes) not in (1, count):
            if self.is_default:  # they are not the rows that its sizes are of
                return misses_of(equalities)
            raise ValueError(
                f"equality_tolerance={brief(self.sizes)} has {len(self.sizes)} numbers for "
                f"{count} equalities; pass one number, or one for each equality"
            )
        return misses_of(equalities, self.sizes) if count else equalities

    def of_the_last(self, equalities: Array) -> Array:
        """The same, for rows that may lack the first equalities."""
        lacking = max(len(self.sizes) - equalities.shape[1], 0) if len(self.sizes) > 1 else 0
        return self.beyond(np.pad(equalities, ((0, 0), (lacking, 0))))[:, lacking:]

    def for_models(self, equalities: Array) -> tuple[Array, Array]:
        """Return them in units that never change, with their tolerances in those.

        If a tolerance was given, these are the units in which it is 1e-4.
        """
        usual = np.full(count := equalities.shape[1], EQUALITY_TOLERANCE)
        if self.is_default or not count:
            return equalities, self.sizes if len(self.sizes) == count else usual
        with np.errstate(over="ignore"):
            return equalities * (usual / self.sizes), usual
