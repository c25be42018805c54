"""The optimizer, and its place in the registry."""

from __future__ import annotations

import warnings
from contextlib import suppress
from functools import cached_property
from typing import Any

import nevergrad as ng
import numpy as np
from nevergrad.optimization import base
from scipy.optimize import Bounds

import sspcx
from sspcx._domain.notices import MovedGuessWarning, NoFeasiblePointError, warn
from sspcx._running.judged import is_a_repeat, is_noisy
from sspcx.hosting import MAX_CONSTRAINTS, flag, remember, resolve_strategy
from sspcx_nevergrad._branches import BranchSearches
from sspcx_nevergrad._cheap import CheapConstraints, checkers_of
from sspcx_nevergrad._coding import Coding
from sspcx_nevergrad._front import Front, subset_of
from sspcx_nevergrad._space import Array

_FAILED = 5e20  # what nevergrad turns NaN, inf and larger losses into
_TRIES = 300  # for a setting that is new


class _SSPCX(base.Optimizer):
    _noisy: bool | None = False
    _constraints: Array | None = None  # of the candidate being told
    _n_constraints = 0
    _tries = _TRIES
    _front: Front | None = None  # if the core has several objectives
    _reference: Array | None = None
    _branches: BranchSearches | None = None  # a dump of an older release goes on without

    def __init__(
        self,
        parametrization: base.IntOrParameter,
        budget: int | None = None,
        num_workers: int = 1,
        strategy: sspcx.Adaptive | sspcx.Classic | None = None,
        noisy: bool | None = None,
        reference: Any = None,
    ) -> None:
        super().__init__(parametrization, budget=budget, num_workers=num_workers)
        self._reference = reference
        self._strategy, self._noisy = (
            resolve_strategy(strategy),
            None if noisy is None else flag("noisy", noisy),
        )

    @cached_property
    def _coding(self) -> Coding:
        return Coding(self.parametrization)

    @cached_property
    def _settings(self) -> set[Any]:
        """Those asked or told, where the core cannot tell them apart by their points."""
        return set()

    @cached_property
    def _core(self) -> sspcx.Optimizer:
        # Made at first use, because users seed the parametrization after making the optimizer.
        if not self.parametrization.function.deterministic:
            self._noisy = True
        seed = int(self._rng.randint(2**31 - 1))
        if self._coding.deciders and isinstance(self._strategy, sspcx.Adaptive):
            self._branches = BranchSearches(seed + 1)
        arguments = self._coding.space() | {"seed": seed, "budget": self.budget or None}
        if (core := self._within_cheap_constraints(**arguments)) is None:
            self._warn_of_cheap_constraints()
            core = self._start(**arguments)
        if self._front and self.num_ask:
            core.ask(1)  # the initial value, which has been asked already
        return core

    def _start(self, bounds: Any, **arguments: Any) -> sspcx.Optimizer:
        return sspcx.Optimizer(
            Bounds(*bounds.T),
            **arguments,
            strategy=self._strategy,
            noisy=self._noisy,
            objectives=self.num_objectives if self._front else 1,
            reference=self._reference if self._front else None,
        )

    def _within_cheap_constraints(self, **arguments: Any) -> sspcx.Optimizer | None:
        """Start a search, or return None if they cannot be met."""
        if not checkers_of(self.parametrization):
            return self._start(**arguments)
        quietly = warnings.catch_warnings(action="ignore", category=MovedGuessWarning)
        with suppress(NoFeasiblePointError), quietly:  # an initial value need not meet them
            return self._start(**arguments, constraints=CheapConstraints(self.parametrization))
        return None

    def _warn_of_cheap_constraints(self) -> None:
        """Warn that they cannot be met, and raise nothing.

        nevergrad promises to go on all the same.
        """
        checkers = checkers_of(self.parametrization)
        names = ", ".join(getattr(each, "__name__", repr(each)) for _, each in checkers)
        warn(
            f"no candidate was found that meets the cheap constraints ({names}), so those that "
            "are asked may not; check them, or start from a value that meets them",
            ng.errors.FailedConstraintWarning,
        )

    def _num_objectives_set_callback(self) -> None:
        """Begin a search for a front, if there are several losses.

        The first loss says how many there are, so the asks before it were of another core.
        """
        if self._num_objectives > 1 and isinstance(self._strategy, sspcx.Classic):
            warn(
                "Classic is the paper's procedure for one objective, so it sees several losses "
                "only as nevergrad's hypervolume score; use the default strategy"
            )
        elif self._num_objectives > 1:
            self._front, self._no_hypervolume = Front(self._num_objectives), True
            self.__dict__.pop("_core", None)

    @property
    def _point_key(self) -> str:
        """Under the plain key, release 0.1 kept points that have a weight for each option."""
        return "sspcx-mixed" if self._coding.has_integers else "sspcx"

    def _internal_ask_candidate(self) -> ng.p.Parameter:
        core, branches = self._core, self._branches
        points = branches.points(self._coding, self._within_cheap_constraints) if branches else ()
        for candidate in map(self._candidate, points):
            if candidate.satisfies_constraints(no_tabu=True) and self._take_setting(candidate):
                return candidate
        for _ in range(self._tries):
            candidate = self._candidate(point := core.ask(1)[0])
            if self._take_setting(candidate) or is_a_repeat(core, point):
                break
        else:
            self._tries = 1  # the space is used up
        return candidate

    def _candidate(self, point: Array) -> ng.p.Parameter:
        candidate = self._coding.candidate(point)
        candidate._meta[self._point_key] = point  # reading it back would round it
        return candidate

    def _take_setting(self, candidate: ng.p.Parameter) -> bool:
        """Remember a candidate's setting, and say whether it is worth evaluating."""
        if self._noisy or not self._coding.has_twins:
            return True
        return remember(candidate.get_value_hash(), self._settings)

    def tell(
        self,
        candidate: ng.p.Parameter,
        loss: Any,
        constraint_violation: Any = None,
        penalty_style: Any = None,
    ) -> None:
        if isinstance(candidate, ng.p.MultiobjectiveReference) and not self.num_tell:
            self._reference = np.asarray(loss, dtype=float)
            self.__dict__.pop("_core", None)
        # nevergrad passes on only a penalised loss, whose penalty changes as the run goes and is
        # zero for negative losses. The search learns from the constraints themselves.
        if constraint_violation is not None:
            self._constraints = np.ma.filled(
                np.ma.array(constraint_violation, float), np.nan
            ).ravel()
        try:
            super().tell(candidate, loss, constraint_violation, penalty_style)
        finally:
            self._constraints = None

    def _internal_tell_candidate(self, candidate: ng.p.Parameter, loss: float) -> None:
        # A candidate that nevergrad has repaired carries no point.
        self._tell(candidate, loss, candidate._meta.get(self._point_key))

    def _internal_tell_not_asked(self, candidate: ng.p.Parameter, loss: float) -> None:
        self._take_setting(candidate)
        self._tell(candidate, loss, None)

    def _tell(self, candidate: ng.p.Parameter, loss: float, point: Array | None) -> None:
        told = self._constraints
        violation = 0.0 if told is None else float(np.maximum(told, 0.0).sum())
        if not (self.skip_constraints or candidate.satisfies_constraints(no_tabu=True)):
            violation += 1.0
        if violation and candidate.loss is not None:
            loss = candidate.loss
        losses = np.asarray(loss, dtype=float)
        if self._front:  # one that a cheap constraint has rejected may have none
            losses = np.asarray(np.nan if candidate._losses is None else candidate.losses)
            if not violation and (losses < _FAILED).all():
                self._front.add(candidate, losses)
        point = self._coding.point(candidate) if point is None else point
        losses = np.where(losses < _FAILED, losses, np.nan)
        stated = violation if violation or told is not None or self._n_constraints else None
        row = None if told is None else self._row(told)
        self._core.tell(point, losses, stated, inequalities=row)
        if self._branches:
            self._branches.add((point, losses, stated, row))

    def _row(self, told: Array) -> Array | None:
        """Return the constraints as a row of the length that the first had.

        nevergrad lets the number of constraints change, and the core does not.
        """
        count = self._n_constraints = self._n_constraints or min(len(told), MAX_CONSTRAINTS)
        return np.append(told, np.full(count, np.nan))[:count] if count else None

    def recommend(self) -> ng.p.Parameter:
        luckiest = super().recommend()
        result = self._core.result if self.num_tell and is_noisy(self._core) else None
        if result is None or result.x is None or result.violation:
            return luckiest
        estimate = self._coding.candidate(result.x)
        estimate.loss = result.fun
        return estimate

    def pareto_front(
        self, size: int | None = None, subset: str = "random", subset_tentatives: int = 12
    ) -> list[ng.p.Parameter]:
        """Return every feasible candidate that none beats; under noise, the estimate of those."""
        if not self._front:
            return list(super().pareto_front(size, subset, subset_tentatives))
        candidates, estimate = self._front.candidates, self._core.result.front
        if estimate and is_noisy(self._core):
            candidates = [*map(self._coding.candidate, estimate.x)]
            for candidate, losses in zip(candidates, estimate.fun, strict=True):
                candidate._losses = losses
        return subset_of(candidates, size, subset, subset_tentatives, self._rng)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_coding"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        was_discrete = self.__dict__.pop("_discrete", None)
        if self._num_objectives > 1 and not (
            self._front or isinstance(self._strategy, sspcx.Classic)
        ):
            # Up to release 0.2 it saw only a score, so the results are told to a new search.
            told = [entry.parameter for entry in self.archive.values()]
            told += self._hypervolume_pareto._pf.get_raw() if self._hypervolume_pareto else []
            self._num_objectives_set_callback()
            for candidate in {each.uid: each for each in told}.values():
                self._internal_tell_not_asked(candidate, 0.0)
        elif was_discrete and "_core" in state and self._coding.has_integers:
            # Release 0.1 searched other coordinates, so its results are told to a new search.
            del self._core
            for entry in self.archive.values():
                self._internal_tell_not_asked(entry.parameter, entry.mean)


class ConfiguredSSPCX(base.ConfiguredOptimizer):
    """A variant of SSPCX. Call it like any nevergrad optimizer.

    Args:
        strategy: `sspcx.Adaptive()`, the default, or an `sspcx.Classic`.
        noisy: whether one candidate gives another loss each time, so that `recommend` gives an
            estimate. By default that is found out. `parametrization.function.deterministic = False`
            says that it does.
        reference: the worst value of interest for each of several losses. A
            `MultiobjectiveReference` says the same.
    """

    def __init__(
        self,
        *,
        strategy: sspcx.Adaptive | sspcx.Classic | None = None,
        noisy: bool | None = None,
        reference: Any = None,
    ) -> None:
        listed = None if reference is None else np.asarray(reference, dtype=float).tolist()
        super().__init__(_SSPCX, {"strategy": strategy, "noisy": noisy, "reference": listed})


base.registry.unregister("SSPCX")  # or a reload would collide with itself
SSPCX = ConfiguredSSPCX().set_name("SSPCX", register=True)
