"""The settings that finished trials have had, so that none is evaluated twice."""

from __future__ import annotations

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from sspcx_optuna._layout import Layout
from sspcx_optuna._outcomes import internal_values
from sspcx_optuna._units import Scale

_DIGITS = 9  # of a position in a range, beyond which it has been rounded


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
            setting = (self._key(n, values[n], trial.distributions[n]) for n in names)
            self._settings.setdefault(names, set()).add(tuple(setting))

    def __contains__(self, values: dict[str, float]) -> bool:
        """The values are in the latest ranges."""
        axes = self._layout.axes
        keys = {
            name: self._key(name, x, axes[name].scale.distribution) for name, x in values.items()
        }
        return any(
            tuple(keys[name] for name in names) in settings and self._decide_all(names)
            for names, settings in self._settings.items()
        )

    def _key(self, name: str, value: float, distribution: BaseDistribution) -> float:
        """Where the other parameters decide on a range, equal positions in it are equal values."""
        if self._layout.axes[name].is_moving:
            return round(Scale(distribution).to_unit(value), _DIGITS)
        return value

    def _decide_all(self, names: tuple[str, ...]) -> bool:
        """Say whether equal values of these parameters still make two trials the same."""
        return all(name in names or axis.conditional for name, axis in self._layout.axes.items())
