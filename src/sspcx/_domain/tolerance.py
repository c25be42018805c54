"""How near to 0 an equality has to be."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.checks import brief, real_array
from sspcx._domain.notices import warn
from sspcx._domain.outcome import EQUALITY_TOLERANCE, misses_of
from sspcx._domain.types import Array

_SUSPICIOUS = 3  # random points that meet an equality


class Tolerance:
    def __init__(self, given: ArrayLike | None) -> None:
        remedy = "pass a number above 0, or one for each equality"
        given = EQUALITY_TOLERANCE if given is None else given
        self.sizes = real_array("equality_tolerance", given, remedy).copy()
        if self.sizes.ndim > 1 or not np.all((self.sizes > 0) & (self.sizes < np.inf)):
            raise ValueError(f"equality_tolerance={brief(given)} is not a tolerance; {remedy}")
        self.sizes = self.sizes.ravel()
        self.is_default = self.sizes.tolist() == [EQUALITY_TOLERANCE]
        self._hits: Array | int = 0  # how many random points have met each equality

    def beyond(self, equalities: Array) -> Array:
        """Return the misses of rows of equalities, once their number is checked."""
        count = equalities.shape[1]
        if count and len(self.sizes) not in (1, count):
            raise ValueError(
                f"equality_tolerance={brief(self.sizes)} has {len(self.sizes)} numbers for "
                f"{count} equalities; pass one number, or one for each equality"
            )
        return misses_of(equalities, self.sizes) if count else equalities

    def of_the_last(self, equalities: Array) -> Array:
        """The same, for rows that may lack the first equalities."""
        lacking = max(len(self.sizes) - equalities.shape[1], 0) if len(self.sizes) > 1 else 0
        return self.beyond(np.pad(equalities, ((0, 0), (lacking, 0))))[:, lacking:]

    def standardised(self, equalities: Array) -> Array:
        """Return them in the units in which the default tolerance holds, as the model expects."""
        with np.errstate(over="ignore"):
            return equalities * (EQUALITY_TOLERANCE / self.sizes) if equalities.size else equalities

    def warn_if_idle(self, equalities: Array) -> None:
        """Take the equalities of random points, which should hardly ever meet one."""
        if not self.is_default or np.max(self._hits) >= _SUSPICIOUS:
            return
        hits = ((equalities != 0) & (np.abs(equalities) <= self.sizes)).sum(axis=0)
        self._hits = self._hits + hits
        if np.max(self._hits) >= _SUSPICIOUS:
            i = int(np.argmax(self._hits))
            warn(
                f"equality {i} is met by points drawn at random, as its values (such as "
                f"{equalities[-1, i]:.2g}) are below the default tolerance of "
                f"{EQUALITY_TOLERANCE:g}; pass a smaller equality_tolerance=, or scale it up"
            )
