"""The settings that finished trials have had, so that none is evaluated twice."""

from __future__ import annotations

from optuna.trial import FrozenTrial, TrialState

from sspcx_optuna._layout import Layout
from sspcx_optuna._outcomes import internal_values


class Tried:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        # By the parameters that a trial had: in a conditional space, the others make no difference.
        self._settings: dict[tuple[str, ...], set[tuple[float, ...]]] = {}

    def add(self, trial: FrozenTrial) -> None:
        values = internal_values(trial)
        names = tuple(name for name in self._layout.axes if name in values)
        # A trial that failed or was pruned may have stopped before its last parameter.
        is_whole = names in self._settings or len(names) == len(self._layout.axes)
        if names and (is_whole or trial.state == TrialState.COMPLETE):
            self._settings.setdefault(names, set()).add(tuple(values[name] for name in names))

    def __contains__(self, values: dict[str, float]) -> bool:
        return any(
            tuple(values[name] for name in names) in settings and self._decide_all(names)
            for names, settings in self._settings.items()
        )

    def _decide_all(self, names: tuple[str, ...]) -> bool:
        """Say whether equal values of these parameters still make two trials the same."""
        axes = self._layout.axes.items()
        return all(not axis.is_moving if name in names else axis.conditional for name, axis in axes)
