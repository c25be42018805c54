"""The sampler."""

from __future__ import annotations

import copy
import math
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

import sspcx
from sspcx.hosting import flag, resolve_strategy, whole_number
from sspcx_optuna._outcomes import CONSTRAINTS, best_feasible, count_constraints
from sspcx_optuna._study import Options, StudySearch, all_trials

_KEPT_STUDIES = 8


def _read_reference(reference: Any) -> tuple[float, ...]:
    try:
        return tuple(map(float, reference))
    except (TypeError, ValueError):
        raise TypeError(
            f"reference={reference!r} is not a row of numbers; pass one for each objective"
        ) from None


class SSPCXSampler(BaseSampler):
    """Steady-state, parent-centric search, for a study with one objective or several.

    Args:
        n_trials: how many trials the study will have in all, if you know. optuna does not tell a
            sampler. It is a plan, and stops nothing.
        strategy: `sspcx.Adaptive()`, the default, or an `sspcx.Classic`.
        seed: one seed gives one sequential study. Parallel workers may share it.
        noisy: whether one setting gives another value each time. By default that is found out, by
            at most two repeats. Under noise, settings may be tried again, and `best_trial` gives
            the estimate of the best.
        constraints_func: takes a finished trial, and returns values that are 0 or less if it is
            feasible. From optuna 5 on, `trial.set_constraint` does the same.
        reference: the worst value of interest for each of several objectives, in its direction.
    """

    def __init__(
        self,
        *,
        n_trials: int | None = None,
        strategy: sspcx.Adaptive | sspcx.Classic | None = None,
        seed: int | None = None,
        noisy: bool | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        reference: Sequence[float] | None = None,
    ) -> None:
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(
                f"constraints_func={constraints_func!r} is not callable; pass a function or None"
            )
        self._options = Options(
            None if n_trials is None else whole_number("n_trials", n_trials, 1),
            resolve_strategy(strategy),
            None if seed is None else whole_number("seed", seed, 0),
            None if noisy is None else flag("noisy", noisy),
            constraints_func,
            None if reference is None else _read_reference(reference),
        )
        self._forget()

    def _forget(self) -> None:
        self._lock = threading.Lock()
        self._searches: dict[Hashable, StudySearch] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self._options)  # the rest is rebuilt from the study

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._options = Options(**state)
        self._forget()

    def reseed_rng(self) -> None:
        """Draw later trials from a new random stream. The search keeps what it has learnt."""
        with self._lock:
            self._options = replace(self._options, seed=None)
            for search in self._searches.values():
                search.reseed()

    def best_trial(self, study: Study) -> FrozenTrial:
        """Return the trial that the search takes for the best.

        Under noise this goes by the trials around it too, where `study.best_trial` is the
        luckiest. It lies within the ranges that the objective has now.
        """
        is_single = len(study.directions) == 1
        with self._lock:
            found = self._search_of(study, catch_up=True).best_trial() if is_single else None
        return copy.deepcopy(best_feasible(study) if found is None else found)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        function = self._options.constraints_func
        if function is None or state == TrialState.FAIL:
            return
        found = None
        try:
            found = [float(amount) for amount in function(trial)]
            if any(map(math.isnan, found)):
                raise ValueError(f"constraints_func returned {found}; return inf in place of NaN")
        finally:  # the study may go on, and optuna takes a trial that has none for feasible
            if found is None:
                found = [math.nan] * count_constraints(all_trials(study))
            amounts = [math.inf if math.isnan(amount) else amount for amount in found]
            study._storage.set_trial_system_attr(trial._trial_id, CONSTRAINTS, amounts)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        with self._lock:
            return self._search_of(study, catch_up=True).search_space()

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            search = self._search_of(study, catch_up=False)
            search.propose(study, trial, search_space)
            return {
                name: search.value(trial.number, name, distribution)
                for name, distribution in search_space.items()
            }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        with self._lock:
            search = self._search_of(study, catch_up=False)
            return search.value(trial.number, param_name, param_distribution)

    def _search_of(self, study: Study, catch_up: bool) -> StudySearch:
        # Every in-memory study has the id 0, so the id alone does not tell studies apart.
        key = (study._storage, study._study_id, study.study_name)
        search = self._searches.pop(key, None)
        if search is None or catch_up:
            trials = all_trials(study)
            if search is None or not search.follows(trials):
                search = StudySearch(study, self._options)
            search.catch_up(trials)
        self._searches[key] = search
        if len(self._searches) > _KEPT_STUDIES:
            del self._searches[next(iter(self._searches))]
        return search
