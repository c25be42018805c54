"""Objectives normalised by the extent of the front, so that their offsets and scales drop out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array, Indices
from sspcx._strategies.pareto import tuning

_FARTHEST = 1e100  # so that no square overflows


class Normalisation(NamedTuple):
    low: Array
    extent: Array
    reference: Array  # scaled: the worst values of interest

    def scaled(self, objectives: Array) -> Array:
        with np.errstate(over="ignore"):
            scaled = (objectives - self.low) / self.extent
        return np.minimum(np.maximum(scaled, -_FARTHEST), _FARTHEST)

    def leads(self, points: Array, front: Array) -> Array:
        """Return how much worse scaled points could be in all objectives, and still be unbeaten.

        That is the additive ε-indicator: negative for one that is beaten or beyond the reference.
        """
        margins = front[:, 0] - points[:, :1]
        for i in range(1, front.shape[1]):
            np.maximum(margins, front[:, i] - points[:, i, None], out=margins)
        leads: Array = np.minimum(margins.min(axis=1), (self.reference - points).min(axis=1))
        return leads

    def gains(self, points: Array, front: Array) -> Array:
        """Return a length for what each scaled point would add to the front, or else its lead.

        With two objectives that is the root of the added area, the hypervolume.
        """
        leads = self.leads(points, front)
        if front.shape[1] > 2:
            return leads
        across, up = np.minimum(front[_staircase(front)], self.reference).T
        edges, roofs = np.append(across, self.reference[0]), np.append(self.reference[1], up)
        widths = edges - np.maximum(np.append(-np.inf, across), points[:, :1])
        areas = (np.maximum(widths, 0) * np.maximum(roofs - points[:, 1:], 0)).sum(axis=1)
        return np.where(leads > 0, np.sqrt(areas), leads)

    def contributions(self, front: Array) -> Array:
        """Return the area that each member alone adds to a front of two objectives."""
        order = _staircase(front)
        across, up = np.minimum(front[order], self.reference).T
        areas = np.empty(len(front))
        areas[order] = np.diff(across, append=self.reference[0]) * -np.diff(
            up, prepend=self.reference[1]
        )
        return areas


def _staircase(front: Array) -> Indices:
    """Return the order along a front of two objectives, in which scaling may have made ties."""
    return np.lexsort((-front[:, 1], front[:, 0]))


def measure(front: Array, others: Array, reference: Array | None) -> Normalisation:
    """Return the normalisation of a front.

    `others` are further results, which give a scale where the front has no extent.
    """
    from moocore import is_nondominated

    core = front
    if reference is not None and (is_inside := (front < reference).all(axis=1)).any():
        core = front[is_inside]
    for _ in range(2):
        low, extent = core.min(axis=0), np.ptp(core, axis=0)
        if len(core) > 2:
            scaled = (core - low) / np.where(extent > 0, extent, 1)
            core = core[
                is_nondominated(scaled + tuning.Members.tilt * scaled.sum(axis=1, keepdims=True))
            ]
    low, extent = core.min(axis=0), np.ptp(core, axis=0)
    for i in np.flatnonzero(extent == 0):  # a lone point takes its scale from the results near it
        distances = np.sort(np.abs(others[:, i] - low[i]))
        distances = distances[distances > 0]
        extent[i] = distances[min(len(distances) // 2, 8)] if len(distances) else 1
    own = Normalisation(low, extent, np.full(len(low), 1 + tuning.Members.beyond + 2 / len(core)))
    if reference is None:
        return own
    return Normalisation(low, extent, np.minimum(own.scaled(reference), own.reference))
