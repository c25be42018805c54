"""The coordinates of a study's search: one for every parameter that a finished trial has had."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from sspcx_optuna._units import Scale

_MOST_CHANGES = 3
_EXPLORING = 10  # trials since a change


def is_whole(trial: FrozenTrial) -> bool:
    """Say whether a trial came to all its parameters, as one with a reported value will have."""
    return trial.state != TrialState.FAIL and bool(trial.values)


@dataclass
class Axis:
    scale: Scale  # of the latest range
    since: int  # the number of the first trial that had the parameter
    changes: int = 0
    conditional: bool = False  # a later trial has done without it

    @property
    def is_moving(self) -> bool:
        """Whether the range keeps changing, as when it depends on another parameter.

        The coordinate is then a position within each trial's own range.
        """
        return self.changes > _MOST_CHANGES


class Layout:
    def __init__(self) -> None:
        self.axes: dict[str, Axis] = {}  # sorted by name
        self.fingerprint = 0
        self._widened: list[str] = []  # the parameters of the latest change that gave new room
        self._seen = self._seen_before = 0  # trials; and those before that change

    @property
    def may_branch(self) -> bool:
        has_choices = any(scale and not scale.ordered for scale in self.cells())
        return has_choices and any(axis.conditional for axis in self.axes.values())

    def cells(self) -> list[Scale | None]:
        """Return the scale of each coordinate that is discrete."""
        axes = self.axes.values()
        return [axis.scale if axis.scale.levels and not axis.is_moving else None for axis in axes]

    def unexplored(self, trials: int) -> list[int]:
        """Return the coordinates with new room, in which the first `trials` have hardly looked."""
        is_recent = trials - self._seen_before < min(self._seen_before, _EXPLORING)
        return [list(self.axes).index(name) for name in self._widened] if is_recent else []

    def outside(self, trials: Sequence[FrozenTrial]) -> set[int]:
        """Return the numbers of those beyond a parameter's latest range, which may be one value."""
        numbers = set()
        for name in {name for trial in trials for name in trial.params}:
            own = [trial for trial in trials if name in trial.params]
            scale, axis = Scale(own[-1].distributions[name]), self.axes.get(name)
            others = [trial for trial in own if not scale.is_of(trial.distributions[name])]
            if not (others and scale.ordered) or (axis and axis.is_moving):
                continue
            latest = [trial for trial in own if scale.is_of(trial.distributions[name])]
            if not any(
                self._tells_apart(each, latest, others) for each in self.axes.keys() - {name}
            ):
                numbers |= {each.number for each in others if not scale.holds(each.params[name])}
        return numbers

    def _tells_apart(self, name: str, some: list[FrozenTrial], others: list[FrozenTrial]) -> bool:
        """Say whether a discrete parameter does, and so may be what a range depends on."""
        own, theirs = ({repr(each.params.get(name)) for each in part} for part in (some, others))
        return bool(self.axes[name].scale.levels) and own.isdisjoint(theirs)

    def observe(self, trial: FrozenTrial) -> bool:
        """Take in a finished trial's parameters, and say whether that changed anything."""
        distributions = trial.distributions.items()
        names = [name for name, each in distributions if self._observe(name, each, trial.number)]
        if changed := bool(names):
            self._widened, self._seen_before = sorted(names), self._seen
        self._seen += 1
        if is_whole(trial):
            for name in self.axes.keys() - trial.distributions.keys():
                axis = self.axes[name]
                if not axis.conditional and trial.number > axis.since:
                    axis.conditional = changed = True
        if changed:
            self.axes = dict(sorted(self.axes.items()))
            facts = [
                (name, axis.changes, axis.conditional, axis.scale.levels * (not axis.is_moving))
                for name, axis in self.axes.items()
            ]
            self.fingerprint = zlib.crc32(repr(facts).encode())
        return changed

    def _observe(self, name: str, distribution: BaseDistribution, number: int) -> bool:
        if distribution.single():  # it is held at one value for now, which its range need not have
            return False
        axis = self.axes.get(name)
        if axis is None:
            self.axes[name] = Axis(Scale(distribution), number)
            return True
        if axis.is_moving or axis.scale.is_of(distribution):
            return False
        axis.scale, axis.changes = Scale(distribution), axis.changes + 1
        return True
