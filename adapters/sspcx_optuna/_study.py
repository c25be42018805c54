"""A study's search, kept in step with its storage.

Nothing of the search itself is stored. Every process learns each finished trial once, and a
trial carries a small ticket that says how it was proposed.
"""

from __future__ import annotations

import contextlib
import math
import operator
import secrets
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

import sspcx
from sspcx._running.judged import is_noisy
from sspcx.hosting import Replica
from sspcx_optuna import _attribute
from sspcx_optuna._branches import BranchReplicas, is_of_a_branch
from sspcx_optuna._layout import Layout
from sspcx_optuna._outcomes import Reader, TrialResult, internal_values, is_feasible, random_unit
from sspcx_optuna._tried import Tried
from sspcx_optuna._units import Scale


@dataclass(frozen=True)
class Options:
    n_trials: int | None
    strategy: sspcx.Adaptive | sspcx.Classic
    seed: int | None
    noisy: bool | None = False
    constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None
    reference: tuple[float, ...] | None = None


def all_trials(study: Study) -> list[FrozenTrial]:
    # The public get_trials shows one bracket only under Hyperband.
    return study._get_trials(deepcopy=False)


class StudySearch:
    def __init__(self, study: Study, options: Options) -> None:
        self._options = options
        # The search keeps its seed. That of the proposals to come can be drawn anew.
        self._seed = self._stream = secrets.randbits(63) if options.seed is None else options.seed
        self._signs = [-1.0 if d == StudyDirection.MAXIMIZE else 1.0 for d in study.directions]
        self._reference = options.reference
        if options.reference and len(options.reference) == len(self._signs):
            self._reference = tuple(map(operator.mul, self._signs, options.reference))
        self._new_replica([None])  # which refuses, before any trial runs, what does not fit
        self._layout = Layout()
        self._reader = Reader(self._layout, self._signs, self._seed)
        self._replica: Replica | None = None  # built when it is next needed
        self._branches: BranchReplicas | None = None  # with it, if the study may have any
        self._cursor = 0
        self._trials: Sequence[FrozenTrial] = []  # all, as last seen
        self._tickets = _attribute.Tickets()
        self._unabsorbed: list[FrozenTrial] = []  # seen, and unfinished at the last catch-up
        self._finished: list[FrozenTrial] = []  # in the order seen
        self._tried = Tried(self._layout)  # built with the replica
        self._proposals: dict[int, dict[str, tuple[Scale | None, float]]] = {}  # by trial number

    def reseed(self) -> None:
        self._stream = secrets.randbits(63)

    def follows(self, trials: Sequence[FrozenTrial]) -> bool:
        """Say whether this is still our study: one that is deleted and made again keeps its id."""
        return len(trials) >= self._cursor and all(
            trials[trial.number].datetime_start == trial.datetime_start
            for trial in self._finished[-1:]
        )

    def _look_again(self, trials: Sequence[FrozenTrial]) -> None:
        self._unabsorbed = [trials[trial.number] for trial in self._unabsorbed]
        self._unabsorbed += trials[self._cursor :]
        self._cursor, self._trials = len(trials), trials

    def catch_up(self, trials: Sequence[FrozenTrial]) -> None:
        self._look_again(trials)
        candidates, self._unabsorbed = self._unabsorbed, []
        for trial in candidates:
            if not trial.state.is_finished():
                self._unabsorbed.append(trial)
                continue
            if self._layout.observe(trial):
                self._replica = None
            self._finished.append(trial)
            self._proposals.pop(trial.number, None)
            if self._replica:
                self._tried.add(trial)
                self._learn(self._replica, trial)

    def search_space(self) -> dict[str, BaseDistribution]:
        axes = self._layout.axes.items()
        return {name: axis.scale.distribution for name, axis in axes if not axis.is_moving}

    def propose(self, study: Study, trial: FrozenTrial, wanted: Collection[str]) -> None:
        """Choose a trial's point. Parameters that are not `wanted` are being fixed by the user."""
        axes = self._layout.axes
        if not axes:
            return
        replica = self._current()
        held = self._held(trial, wanted)

        values: dict[str, float] = {}  # of the point that was looked at last
        units: dict[str, float] = {}
        was_new = False

        def is_new(point: Any) -> bool:
            nonlocal was_new
            units.update(zip(axes, point.tolist(), strict=True))
            for name, axis in axes.items():
                values[name] = held[name] if name in held else axis.scale.from_unit(units[name])
            was_new = self._is_new(values, units, trial.number)
            return was_new

        for attempt in range(20):  # two processes that keep in step may both give way several times
            point, ticket = self._choose(replica, trial.number, is_new, held)
            self._proposals[trial.number] = {
                name: (None if axis.is_moving else axis.scale, unit)
                for (name, axis), unit in zip(axes.items(), point.tolist(), strict=True)
            }
            facts = {"layout": self._layout.fingerprint, "values": list(values.values())}
            self._tickets.write(study, trial, self._finished[-1], ticket=ticket, **facts)
            # Another process may have taken the same cell, corner or model step meanwhile. Each
            # looks after it has written, so at least one of the two sees the other.
            if self._options.noisy:
                return
            self._look_again(all_trials(study))
            if len(self._unabsorbed) == 1 or self._is_new(values, units, trial.number):
                return
            # It is a repeat on purpose, or else the space is used up.
            if not was_new and (attempt or self._is_free(values, trial.number)):
                return

    def _choose(
        self, replica: Replica, number: int, is_new: Callable[[Any], bool], held: dict[str, float]
    ) -> tuple[Any, Any]:
        running = (each for each in self._unabsorbed if each.state == TrialState.RUNNING)
        in_flight = [self._point_of(each) for each in running if each.number != number]
        if self._branches:
            axes = enumerate(self._layout.axes.items())
            units = {i: axis.scale.to_unit(held[name]) for i, (name, axis) in axes if name in held}
            rng = np.random.default_rng([self._stream, number, 3])
            if found := self._branches.propose(
                is_new, units, len(in_flight), rng, self._options.noisy
            ):
                return found
        return replica.propose(number, is_new, in_flight=in_flight, seed=self._stream)

    def _point_of(self, trial: FrozenTrial) -> list[float] | None:
        values, axes = self._values_of(trial), self._layout.axes.values()
        return values and [axis.scale.to_unit(v) for axis, v in zip(axes, values, strict=True)]

    def _values_of(self, trial: FrozenTrial) -> list[float] | None:
        """Return those of an unfinished trial, if it has them or a sampler has chosen them yet."""
        if trial.params.keys() >= self._layout.axes.keys():
            return [*map(internal_values(trial).__getitem__, self._layout.axes)]
        return _attribute.read(trial, self._layout.fingerprint).get("values")

    def value(self, number: int, name: str, distribution: BaseDistribution) -> Any:
        """Return a parameter of a proposed trial, within the range that is asked for now."""
        known, unit = self._proposals.get(number, {}).get(name, (None, math.nan))
        scale = known if known and known.is_of(distribution) else Scale(distribution)
        if known and known is not scale:  # the range has just changed
            value = known.from_unit(unit)
            unit = scale.to_unit(value) if scale.holds(value) else math.nan
        if math.isnan(unit):
            unit = random_unit(self._stream, number, name)
        return scale.external(unit)

    def best_trial(self) -> FrozenTrial | None:
        """Return the best complete, feasible trial within the present ranges, if there is any.

        Under noise, it is the one at the search's estimate.
        """
        reader = Reader(self._layout, self._signs, self._seed)
        results = [(trial, reader.read(trial)) for trial in self._finished]
        outside = self._layout.outside(self._finished)
        results = [
            (trial, result)
            for trial, result in results
            if trial.state == TrialState.COMPLETE
            and is_feasible(trial)
            and trial.number not in outside
        ]
        may_be_noisy = self._layout.axes and self._options.noisy is not False
        replica = self._current() if may_be_noisy else None
        point = replica.best() if replica and is_noisy(replica) else None

        def loss(each: tuple[FrozenTrial, TrialResult]) -> float:
            return each[1].value if point is None else math.dist(each[1].point, point)

        return min(results, key=loss)[0] if results else None

    def _new_replica(self, cells: Any, earlier: Any = (), **more: Any) -> Replica:
        options = self._options
        settings: dict[str, Any] = {"strategy": options.strategy, "noisy": options.noisy, **more}
        goal: dict[str, Any] = {"objectives": len(self._signs), "reference": self._reference}
        return Replica(cells, earlier, seed=self._seed, **settings, **goal)

    def _current(self) -> Replica:
        """Return the replica. If a branch has shown noise, all start again as for `noisy=True`."""
        replica = self._replica or self._rebuild()
        if self._options.noisy is None and self._branches and self._branches.have_differed:
            self._options = replace(self._options, noisy=True)
            return self._rebuild()
        return replica

    def _rebuild(self) -> Replica:
        """Start from the best trials of earlier layouts and samplers, and replay this layout's."""
        self._reader = Reader(self._layout, self._signs, self._seed)
        self._tried = Tried(self._layout)
        for trial in self._finished:
            self._tried.add(trial)
        earlier = list(takewhile(lambda trial: self._ticket(trial) is None, self._finished))
        layout, outcomes = self._layout, self._reader.read_earlier(earlier)
        self._replica = self._new_replica(
            layout.cells(),
            outcomes,
            budget=self._options.n_trials,
            unexplored=layout.unexplored(len(earlier)),
        )
        self._branches = None
        if layout.may_branch and isinstance(self._options.strategy, sspcx.Adaptive):
            self._branches = BranchReplicas(layout, self._new_replica)
            for trial, outcome in zip(earlier, outcomes, strict=True):
                self._branches.add(trial, outcome, None)
        for trial in self._finished[len(earlier) :]:
            self._learn(self._replica, trial)
        return self._replica

    def _learn(self, replica: Replica, trial: FrozenTrial) -> None:
        outcome, ticket = self._reader.read(trial), self._ticket(trial)
        outcome.teach(replica, None if is_of_a_branch(ticket) else ticket)
        if self._branches:
            self._branches.add(trial, outcome, ticket)

    def _ticket(self, trial: FrozenTrial) -> Any:
        return self._tickets.own(trial, self._layout.fingerprint, self._trials)

    def _held(self, trial: FrozenTrial, wanted: Collection[str]) -> dict[str, float]:
        """Return the values that `PartialFixedSampler` or `enqueue_trial` will put over ours."""
        held, fixed = {}, trial.system_attrs.get("fixed_params", {})
        for name, axis in self._layout.axes.items():
            if name in fixed:
                # A value that does not fit is for optuna to refuse, should the trial ask for it.
                with contextlib.suppress(ValueError, TypeError):
                    held[name] = axis.scale.distribution.to_internal_repr(fixed[name])
            elif name not in wanted and not axis.is_moving:
                last = next(each for each in reversed(self._finished) if name in each.distributions)
                held[name] = last.distributions[name].to_internal_repr(last.params[name])
        return held

    def _is_new(self, values: dict[str, float], units: dict[str, float], number: int) -> bool:
        return not self._tried.has(values, units) and self._is_free(values, number)

    def _is_free(self, values: dict[str, float], number: int) -> bool:
        """Say whether no other running trial has a setting."""
        others = (trial for trial in self._unabsorbed if trial.number != number)
        return [*values.values()] not in map(self._values_of, others)
