"""How near to 0 an equality has to be.

By default that is 1e-4, times the equality's own size if that is under 1. Its size at a point is
that of its terms, Σ|∂h/∂xᵢ·xᵢ|: two lengths that sum to 1 mm have a size of 1e-3, in any bounds.
The slopes come from a plane through the latest results.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.box import Box
from sspcx._domain.checks import brief, real_array
from sspcx._domain.outcome import EQUALITY_TOLERANCE, misses_of
from sspcx._domain.types import Array, Flags, Lasting

_NEAR_0 = 1e-8  # of its range: a coordinate counts as no smaller, or no point near 0 would do
_ROUNDING = 1e-10  # of its terms: the least tolerance
_LAST_DIGITS = 4e-15  # of the point: the same, until a slope is known
_MOST_ROWS = 100
_NEAR = 0.3  # of each coordinate: a point that differs less has the same sizes
_LEAST_DISTANCE = 1e-6  # beside the farthest result: a nearer one weighs no more
_STEADY = 2  # a size that has changed by a smaller factor keeps its tolerance


def default_for(sizes: Array) -> Array:
    """Return the tolerances of equalities with these sizes. One of 0 or NaN says nothing."""
    tolerances: Array = EQUALITY_TOLERANCE * np.where(sizes > 0, sizes, 1).clip(max=1)
    return tolerances


class Seen(NamedTuple):
    """What the results have shown of the equalities."""

    rows: list[Array]  # the latest: a point, and then its equalities
    extents: Array  # how far each has been below 0, and above
    anchor: Array | None = None  # the point that the tolerances were last worked out for

    def after(self, x: Array, h: Array) -> Seen:
        rows = [*self.rows, np.append(x, h)][-min(2 * len(x) + 6, _MOST_ROWS) :]
        return Seen(rows, np.maximum(self.extents, [-h, h]), self.anchor)

    def is_near(self, x: Array) -> bool:
        return self.anchor is not None and bool(
            (np.abs(x - self.anchor) <= _NEAR * np.abs(x)).all()
        )

    def tolerances(self, x: Array, h: Array, box: Box) -> Array:
        """Return those at a result.

        A plane through far results may be far too steep. But an equality is no larger than it gets
        on this side of 0: lengths fall short of their sum by no more than that sum.
        """
        offsets, changes = np.hsplit(np.nan_to_num(np.array(self.rows) - np.append(x, h)), [len(x)])
        units = np.abs(offsets).max(axis=0).clip(1e-300)
        distances = np.linalg.norm(offsets / units, axis=1, keepdims=True)
        weights, terms = (distances > 0) / distances.clip(_LEAST_DISTANCE), np.zeros(len(h))
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # which leaves it strict
            slopes = np.linalg.lstsq(weights * offsets / units, weights * changes, None)[0]
            terms = np.nan_to_num((sizes_of(x, box) / units).dot(np.abs(slopes)), posinf=0)
        sizes = np.minimum(terms, np.where(h < 0, *self.extents))
        rounding = np.minimum(_ROUNDING * terms, EQUALITY_TOLERANCE * self.extents.max(axis=0))
        least = np.where(terms > 0, rounding, _LAST_DIGITS * np.abs(x).max())
        tolerances: Array = np.maximum(EQUALITY_TOLERANCE * sizes, least)
        return tolerances.clip(1e-300, EQUALITY_TOLERANCE)


def sizes_of(x: Array, box: Box) -> Array:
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
        is_first = not (self._seen and self._seen.extents.shape[1] == count)
        seen = Seen([], np.zeros((2, count))) if is_first or not self._seen else self._seen
        sizes, needed = EQUALITY_TOLERANCE if is_first else self.sizes, np.full(count, np.inf)
        for x, h in zip(points, equalities, strict=True):
            seen = seen.after(x, h) if np.isfinite(h).all() else seen
        for x, h in zip(points, equalities, strict=True):
            could_pass = is_learnt & (h != 0) & (np.abs(h) <= EQUALITY_TOLERANCE)
            passes = seen.is_near(x) and (np.abs(h) <= sizes)[could_pass].all()
            if could_pass.any() and seen.rows and not passes:
                own, seen = seen.tolerances(x, h, box), seen._replace(anchor=x.copy())
                needed = np.where(could_pass, np.minimum(needed, own), needed)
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
