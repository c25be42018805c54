"""The settings that finished trials have had, so that none is evaluated twice."""

from __future__ import annotations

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
            units = {
                name: Scale(trial.distributions[name]).to_unit(values[name])
                for name in names
                if self._layout.axes[name].is_moving
            }
            self._settings.setdefault(names, set()).add(self._setting(names, values, units))

    def has(self, values: dict[str, float], units: dict[str, float]) -> bool:
        """Say whether a setting has been tried.

        `units` has the same parameters as positions in their ranges.
        """
        return any(
            self._setting(names, values, units) in settings and self._decide_all(names)
            for names, settings in self._settings.items()
        )

    def _setting(
        self, names: tuple[str, ...], values: dict[str, float], units: dict[str, float]
    ) -> tuple[float, ...]:
        """Return the key by which a setting is known again.

        Where the other parameters decide on a range, equal positions in it are equal values.
        """
        axes = self._layout.axes
        return tuple(round(units[n], _DIGITS) if axes[n].is_moving else values[n] for n in names)

    def _decide_all(self, names: tuple[str, ...]) -> bool:
        """Say whether equal values of these parameters still make two trials the same."""
        return all(name in names or axis.conditional for name, axis in self._layout.axes.items())
