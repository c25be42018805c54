"""Between nevergrad's candidates and the core's points."""

from __future__ import annotations

from typing import Any

import nevergrad as ng
import numpy as np

from sspcx_nevergrad._blocks import block_of
from sspcx_nevergrad._space import Array


class Coding:
    """It follows from the parametrization alone, and is never stored."""

    def __init__(self, parametrization: ng.p.Parameter) -> None:
        self._parametrization = parametrization
        self._arrays = ng.p.helpers.list_data(parametrization)
        parts = [part for _, part in ng.p.helpers.flatten(parametrization)]
        transitions = [part for part in parts if isinstance(part, ng.p.TransitionChoice)]
        unordered = [part.indices for part in transitions if part._ref is not None]
        self._blocks = [block_of(a, any(a is each for each in unordered)) for a in self._arrays]
        self._ends = np.cumsum([len(block.bounds) for block in self._blocks])[:-1]
        self.has_integers = any(data.integer for data in self._arrays)
        choices = [p for p in parts if isinstance(p, ng.p.BaseChoice) and p.choices.dimension]
        self._options = [(self._axes(p.indices), [*map(self._axes, p.choices)]) for p in choices]
        # The values of each coordinate that says, by itself, which others count.
        self.deciders = {
            index[0]: range(len(options)) for index, options in self._options if len(index) == 1
        }
        # Two points can be one setting: in a branch that is not chosen, or within one integer.
        self.has_twins = bool(choices) or any(
            data.integer and not block.is_discrete
            for data, block in zip(self._arrays, self._blocks, strict=True)
        )

    def _axes(self, part: ng.p.Parameter) -> list[int]:
        own = {*map(id, ng.p.helpers.list_data(part))}
        sizes = [len(block.bounds) for block in self._blocks]
        is_own = np.repeat([id(data) in own for data in self._arrays], sizes)
        return [*map(int, np.flatnonzero(is_own))]

    def in_use(self, point: Array) -> Array:
        """Return a point with NaN in the coordinates of the options that it does not choose."""
        used = point.copy()
        for index, options in self._options:
            for option, axes in enumerate(options):
                if option not in point[index]:
                    used[axes] = np.nan
        return used

    def space(self) -> dict[str, Any]:
        """Return the arguments that describe the space to the core."""
        bounds = np.vstack([block.bounds for block in self._blocks])
        first = self._parametrization.spawn_child()
        with ng.p.helpers.deterministic_sampling(first):
            x0 = self.point(first.set_standardized_data(np.zeros(first.dimension)))
        levels = [each for block in self._blocks for each in block.levels]
        return {
            "bounds": bounds,
            "init_bounds": np.vstack([block.start for block in self._blocks]),
            "x0": np.where([each is None for each in levels], 0, x0.clip(*bounds.T)),
            "integrality": levels,
        }

    def candidate(self, point: Array) -> ng.p.Parameter:
        candidate = self._parametrization.spawn_child()
        if not self.has_integers:
            return candidate.set_standardized_data(point)
        self.write(ng.p.helpers.list_data(candidate), point)
        return candidate

    def write(self, arrays: list[ng.p.Data], point: Array) -> None:
        """Set the arrays of a candidate, whatever they held."""
        parts = zip(self._blocks, arrays, np.split(point, self._ends), self._arrays, strict=True)
        for block, data, coordinates, reference in parts:
            block.write(data, coordinates, reference)

    def point(self, candidate: ng.p.Parameter) -> Array:
        arrays = zip(self._blocks, ng.p.helpers.list_data(candidate), self._arrays, strict=True)
        return np.concatenate([block.read(data, reference) for block, data, reference in arrays])
