"""The individuals of the core's front, and what pymoo's indicators see of them."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.util.display.multi import MultiObjectiveOutput

import sspcx
from sspcx_pymoo._coding import Array, Coding
from sspcx_pymoo._memory import estimate, note_results

_LATEST = 1000  # individuals that are kept beside the front, as under noise they may join it


def population_of(individuals: Sequence[Individual]) -> Population:
    """Return a population of these individuals. pymoo's own way takes several times as long."""
    return np.fromiter(individuals, object, len(individuals)).view(Population)


def _keys(points: Array) -> list[bytes]:
    """Return the bytes of each row, without a loop: the whole front is looked up at every step."""
    rows = np.ascontiguousarray(points).view(f"V{points.itemsize * points.shape[-1]}")
    keys: list[bytes] = rows.ravel().tolist()
    return keys


class Individuals:
    """Remembers them by their points, so that they keep all that the problem has put into them."""

    def __init__(self) -> None:
        self._known: dict[bytes, Individual] = {}

    def add(self, points: Array, individuals: Sequence[Individual]) -> None:
        note_results(self._known, _keys(points), individuals)

    def of(self, front: sspcx.Front, coding: Coding, judged: Array | None) -> Population:
        """Return those of a front, and forget old ones that are not on it.

        Under noise, `judged` has the inequalities of each.
        """
        keys = _keys(front.x)
        found = [*map(self._known.get, keys)]
        if len(self._known) > 2 * len(keys) + _LATEST:
            kept = {*keys, *list(self._known)[-_LATEST:]}
            self._known = {key: each for key, each in self._known.items() if key in kept}
        for i in [i for i, told in enumerate(found) if told is None or judged is not None]:
            row = np.empty(0) if judged is None else judged[i]
            found[i] = estimate(coding.design(front.x[i]), front.fun[i], row, found[i])
        return population_of(found)


def measurable(algorithm: Any) -> Any:
    """Return a view whose front has finite values only. pymoo's indicators raise on any other."""
    view, values = copy.copy(algorithm), np.ma.filled(algorithm.opt.get("F"), np.nan)
    view.opt = algorithm.opt[np.isfinite(values).all(axis=1)]
    return view


class FrontOutput(MultiObjectiveOutput):
    def update(self, algorithm: Any) -> None:
        if len((seen := measurable(algorithm)).opt):
            super().update(seen)
        else:  # the counts alone
            super(MultiObjectiveOutput, self).update(algorithm)
