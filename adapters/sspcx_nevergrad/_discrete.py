"""Choices and integers, which nevergrad reads off continuous coordinates."""

from __future__ import annotations

import contextlib

import nevergrad as ng
import numpy as np

from sspcx_nevergrad._space import Array

_HOP_CHANCE = 0.25


class Discrete:
    def __init__(self, parametrization: ng.p.Parameter) -> None:
        arrays = ng.p.helpers.list_data(parametrization)
        self._places = [
            place for place, data in enumerate(arrays) if data.integer and _arity(data) != 1
        ]
        self._is_random = not ng.p.helpers.analyze(parametrization).deterministic

    def set_data(self, candidate: ng.p.Parameter, point: Array) -> None:
        """Give each Choice its likeliest option: a lucky draw would credit the wrong weights."""
        if not self._is_random:
            candidate.set_standardized_data(point)
            return
        with ng.p.helpers.deterministic_sampling(candidate):
            candidate.set_standardized_data(point)
            for data in ng.p.helpers.list_data(candidate):
                data.value  # noqa: B018 - reading it makes the choice, which is then kept

    def hop(self, candidate: ng.p.Parameter, rng: np.random.RandomState) -> bool:
        """Now and then, set one choice to another or move one integer by one; say if it did.

        Once the population has narrowed, its own steps no longer reach another value.
        """
        if not self._places or rng.random_sample() >= _HOP_CHANCE:
            return False
        data = ng.p.helpers.list_data(candidate)[rng.choice(self._places)]
        arity = _arity(data)
        old = np.array(data.value)
        entry, sign = rng.randint(old.size), rng.choice((-1, 1))
        for step in (sign, -sign):
            new = old.copy()
            new.flat[entry] += rng.randint(1, arity) if arity > 1 else step
            new.flat[entry] = new.flat[entry] % arity if arity else new.flat[entry]
            # It may be past a bound, or be zero on a log scale.
            with contextlib.suppress(ValueError, FloatingPointError), np.errstate(all="raise"):
                data.value = new if new.ndim else new.item()
                return True
        return False


def _arity(data: ng.p.Data) -> int:
    """Return the number of options of a choice, or 0 for an integer."""
    return int(max(getattr(layer, "arity", None) or 0 for layer in data._layers))
