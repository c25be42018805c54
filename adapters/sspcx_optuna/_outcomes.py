"""A finished trial as a result for the search: a point, a value and a violation."""

from __future__ import annotations

import math
import zlib
from typing import Any, NamedTuple

import numpy as np
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from sspcx.hosting import MAX_CONSTRAINTS, Replica
from sspcx_optuna._layout import Layout
from sspcx_optuna._units import Scale

CONSTRAINTS = "constraints"  # optuna's own attribute


class TrialResult(NamedTuple):
    point: list[float]
    value: Any  # a float, or a row of several objectives
    violation: float
    inequalities: list[float] | None
    outdated: bool  # its value is from before the objective changed
    pruned_at: int | None  # its last step

    @property
    def is_inside(self) -> bool:
        return all(0 <= unit <= 1 for unit in self.point)

    def teach(self, replica: Replica, ticket: Any) -> None:
        point, value, violation, row, outdated, pruned_at = self
        facts: dict[str, Any] = {"inequalities": row, "outdated": outdated, "pruned_at": pruned_at}
        replica.learn(point, value, violation, ticket, **facts)


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    """Return a trial's constraints by their names.

    Before optuna 5, they are a list that a sampler's `constraints_func` has left.
    """
    named: dict[str, float] | None = getattr(trial, "constraints", None)
    listed = trial.system_attrs.get(CONSTRAINTS, ())
    if listed is None:  # that function has raised, under another sampler or an older release
        return {**(named or {}), "0": math.inf}
    return {str(i): amount for i, amount in enumerate(listed)} if named is None else named


def count_constraints(trials: list[FrozenTrial]) -> int:
    """Return how many `constraints_func` gives, or 1 if no trial shows that."""
    return max([1, *(len(trial.system_attrs.get(CONSTRAINTS) or ()) for trial in trials)])


def is_feasible(trial: FrozenTrial) -> bool:
    return all(amount <= 0 for amount in constraints_of(trial).values())


def best_feasible(study: Study) -> FrozenTrial:
    """Return `study.best_trial`, unless the constraints of that are unknown."""
    if is_feasible(best := study.best_trial):
        return best
    trials = [*filter(is_feasible, study.get_trials(False, [TrialState.COMPLETE]))]
    if not trials:
        raise ValueError("no complete trial is feasible; run more trials")
    sign = -1 if study.direction == StudyDirection.MAXIMIZE else 1
    return min(trials, key=lambda trial: sign * trial.values[0])


def random_unit(seed: int, number: int, name: str) -> float:
    """Return a uniform number that depends on the seed, the trial and the parameter alone."""
    return np.random.default_rng([seed, number, 2, zlib.crc32(name.encode())]).random()


def internal_values(trial: FrozenTrial) -> dict[str, float]:
    distributions = trial.distributions
    return {name: distributions[name].to_internal_repr(x) for name, x in trial.params.items()}


class Reader:
    """Reads the trials of one study under one layout."""

    def __init__(self, layout: Layout, signs: list[float], seed: int) -> None:
        self._layout = layout
        self._signs = signs
        self._seed = seed
        # For each parameter, the rank of the best trial that had it, and its coordinate there.
        self._incumbents: dict[str, tuple[tuple[float, ...], float]] = {}
        self._constraint_names: dict[str, None] = {}  # in the order first seen

    def read_earlier(self, trials: list[FrozenTrial]) -> list[TrialResult]:
        """Read the trials from before a change of layout.

        If the change has outdated some, it outdates all: otherwise the one trial that revealed it
        would lead the search, however bad it was.
        """
        outcomes = [self.read(trial) for trial in trials]
        if any(
            each.outdated and not each.violation and each.pruned_at is None for each in outcomes
        ):
            return [each._replace(outdated=True) for each in outcomes]
        return outcomes

    def read(self, trial: FrozenTrial) -> TrialResult:
        values = internal_values(trial)
        units, outdated = {}, False
        for name, axis in self._layout.axes.items():
            if name in values:
                scale = Scale(trial.distributions[name]) if axis.is_moving else axis.scale
                units[name] = scale.as_measured(values[name])
            elif trial.number < axis.since and not axis.conditional:
                outdated = True  # the objective has gained a parameter since
        constraints = constraints_of(trial)
        violation = sum(max(amount, 0.0) for amount in constraints.values())
        objectives, pruned_at = self._score(trial, violation)

        value = objectives[0] if max(objectives) < math.inf else math.inf
        outdated &= value < math.inf
        # The longer a pruned trial lasted, the better.
        pruning = (0, 0) if pruned_at is None else (1, -pruned_at)
        rank = (violation, *pruning, outdated, value) if value < math.inf else (math.inf,)
        for name, unit in units.items():
            unit = min(max(float(unit), 0), 1)
            if name not in self._incumbents or rank < self._incumbents[name][0]:
                self._incumbents[name] = rank, unit
        point = [units[n] if n in units else self._fill(n, trial.number) for n in self._layout.axes]
        told = objectives if len(objectives) > 1 else value
        return TrialResult(point, told, violation, self._row(constraints), outdated, pruned_at)

    def _row(self, constraints: dict[str, float]) -> list[float] | None:
        names = self._constraint_names
        if not (names or constraints):
            return None
        if len(names) < MAX_CONSTRAINTS:
            names.update(dict.fromkeys(sorted(constraints)))
        return [constraints.get(name, math.nan) for name in names][:MAX_CONSTRAINTS] or None

    def _fill(self, name: str, number: int) -> float:
        """Stand in for a parameter that a trial lacks: its best value yet, or else any value."""
        if name in self._incumbents:
            return self._incumbents[name][1]
        return random_unit(self._seed, number, name)

    def _score(self, trial: FrozenTrial, violation: float) -> tuple[list[float], int | None]:
        """Return the values to minimise, and the last step if the trial was pruned."""
        is_pruned = trial.state == TrialState.PRUNED
        if trial.state == TrialState.FAIL or not trial.values or (is_pruned and violation):
            return [math.inf] * len(self._signs), None  # but it may rank by its violation
        values = [sign * value for sign, value in zip(self._signs, trial.values, strict=True)]
        return values, (trial.last_step or 0) if is_pruned else None
