"""The sampler."""

from __future__ import annotations

import secrets
import threading
from collections.abc import Hashable
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial

import sspcx
from sspcx.hosting import resolve_strategy, whole_number
from sspcx_optuna._follower import Follower, Options, all_trials

_KEPT_STUDIES = 8


class SSPCXSampler(BaseSampler):
    """Steady-state, parent-centric search for a study with one objective.

    Args:
        n_trials: how many trials the study will have in all, if you know. optuna does not tell a
            sampler. It is a plan, and stops nothing.
        strategy: `sspcx.Adaptive()`, the default, or an `sspcx.Classic`.
        seed: one seed gives one sequential study. Parallel workers may share it.
    """

    def __init__(
        self,
        *,
        n_trials: int | None = None,
        strategy: sspcx.Adaptive | sspcx.Classic | None = None,
        seed: int | None = None,
    ) -> None:
        self._options = Options(
            None if n_trials is None else whole_number("n_trials", n_trials, 1),
            resolve_strategy(strategy),
            secrets.randbits(63) if seed is None else whole_number("seed", seed, 0),
        )
        self._forget()

    def _forget(self) -> None:
        self._lock = threading.Lock()
        self._followers: dict[Hashable, Follower] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self._options)  # the rest is rebuilt from the study

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._options = Options(**state)
        self._forget()

    def reseed_rng(self) -> None:
        """Do nothing: each trial already has a random stream of its own."""

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        with self._lock:
            return self._follower(study, catch_up=True).search_space()

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            follower = self._follower(study, catch_up=False)
            follower.propose(study, trial, search_space)
            return {
                name: follower.value(trial.number, name, distribution)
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
            follower = self._follower(study, catch_up=False)
            return follower.value(trial.number, param_name, param_distribution)

    def _follower(self, study: Study, catch_up: bool) -> Follower:
        if len(study.directions) > 1:
            raise ValueError(
                f"directions has {len(study.directions)} objectives, and SSPCXSampler optimises "
                "one; combine them into one, or use a multi-objective sampler such as NSGAIISampler"
            )
        # Every in-memory study has the id 0, so the id alone does not tell studies apart.
        key = (study._storage, study._study_id, study.study_name)
        follower = self._followers.pop(key, None)
        if follower is None or catch_up:
            trials = all_trials(study)
            if follower is None or not follower.follows(trials):
                follower = Follower(study, self._options)
            follower.catch_up(trials)
        self._followers[key] = follower
        if len(self._followers) > _KEPT_STUDIES:
            del self._followers[next(iter(self._followers))]
        return follower
