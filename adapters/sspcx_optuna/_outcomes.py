"""A finished trial as a result for the search: a point, a value and a violation."""

from __future__ import annotations

import math
import zlib

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from sspcx_optuna._layout import Layout
from sspcx_optuna._units import Scale

# Trials whose values cannot be compared with the rest are ranked in tiers of their own, by
# violations far smaller than any real one: complete, outdated, pruned, infeasible, failed.
_OUTDATED = 1e-250
_PRUNED = 1e-200

Outcome = tuple[list[float], float, float]


def random_unit(seed: int, number: int, name: str) -> float:
    """Return a uniform number that depends on the seed, the trial and the parameter alone."""
    return np.random.default_rng([seed, number, 2, zlib.crc32(name.encode())]).random()


def internal_values(trial: FrozenTrial) -> dict[str, float]:
    distributions = trial.distributions
    return {name: distributions[name].to_internal_repr(x) for name, x in trial.params.items()}


class Reader:
    """Reads the trials of one study under one layout."""

    def __init__(self, layout: Layout, sign: float, seed: int) -> None:
        self._layout = layout
        self._sign = sign
        self._seed = seed
        # For each parameter, the rank of the best trial that had it, and its coordinate there.
        self._incumbents: dict[str, tuple[tuple[float, float], float]] = {}

    def read_earlier(self, trials: list[FrozenTrial]) -> list[Outcome]:
        """Read the trials from before a change of layout.

        If the change has outdated some, it outdates all: otherwise the one trial that revealed it
        would lead the search, however bad it was.
        """
        outcomes = [self.read(trial) for trial in trials]
        if any(violation == _OUTDATED for _, _, violation in outcomes):
            return [(x, value, max(violation, _OUTDATED)) for x, value, violation in outcomes]
        return outcomes

    def read(self, trial: FrozenTrial) -> Outcome:
        values = internal_values(trial)
        units, outdated = {}, False
        for name, axis in self._layout.axes.items():
            if name in values:
                scale = Scale(trial.distributions[name]) if axis.is_moving else axis.scale
                units[name] = scale.to_unit(values[name])
                outdated |= not scale.holds(values[name])
            elif trial.number < axis.since and not axis.conditional:
                outdated = True  # the objective has gained a parameter since
        value, violation = self._score(trial, outdated)

        rank = (violation, value) if value < math.inf else (math.inf, math.inf)
        for name, unit in units.items():
            if name not in self._incumbents or rank < self._incumbents[name][0]:
                self._incumbents[name] = rank, unit
        point = [units[n] if n in units else self._fill(n, trial.number) for n in self._layout.axes]
        return point, value, violation

    def _fill(self, name: str, number: int) -> float:
        """Stand in for a parameter that a trial lacks: its best value yet, or else any value."""
        if name in self._incumbents:
            return self._incumbents[name][1]
        return random_unit(self._seed, number, name)

    def _score(self, trial: FrozenTrial, outdated: bool) -> tuple[float, float]:
        if trial.state == TrialState.FAIL or trial.value is None:
            return math.inf, 0.0
        violation = sum(max(amount, 0.0) for amount in trial.constraints.values())
        if trial.state == TrialState.PRUNED:  # the longer it lasted, the better it was
            violation += _PRUNED / (1 + (trial.last_step or 0))
        return self._sign * trial.value, violation + _OUTDATED * outdated
